# SPDX-License-Identifier: GPL-3.0-or-later
"""The picture of `events`: the whole recording, and a close-up of each event."""

from __future__ import annotations

import math
import re
from collections.abc import Sequence
from typing import TYPE_CHECKING, Any

import numpy as np

from kalmanpmu.events.detector import Detector
from kalmanpmu.events.event import KINDS, Event
from kalmanpmu.events.roles import Roles
from kalmanpmu.events.window import frame_weights
from kalmanpmu.formats.output import PathLike
from kalmanpmu.formats.output.escape import plot_text
from kalmanpmu.formats.recording import Recording, Samples, StatusChange
from kalmanpmu.plots.figure import Envelope, finish, new_figure
from kalmanpmu.stream import Floats

if TYPE_CHECKING:
    from kalmanpmu.measuring.plan import Plan

MOST_EVENTS = 9
COLUMNS = 3
MARKED_EVENTS = 40
MOST_STATUS = 16
MARGIN_CYCLES = 3
LONGEST_CYCLES = 20
FREQUENCY_MARGIN, FREQUENCY_LONGEST = 1.5, 30.0  # s
CYCLE_POINTS = 100  # faster recordings are thinned to between this and twice this
LEAST_DC = 0.1  # of the main current; smaller offsets are left to the table
LEAST_RANGE = 0.05  # to either side, on an axis of magnitudes: ripple should look small
PANEL_HEIGHT = 1.35  # inches

_TRIP_OR_BREAKER = re.compile(r"trip|open|clos|breaker|bkr|\bcb|\b52", re.IGNORECASE)


class _CloseUp:
    """The stretch around one event, in the voltages and the currents that show it best."""

    def __init__(
        self, number: int, start: float, event: Event, plan: Plan, detector: Detector
    ) -> None:
        self.number, self.start, self.event, self._plan = number, start, event, plan
        self._slow = event.kind == "frequency"
        margin = FREQUENCY_MARGIN if self._slow else MARGIN_CYCLES / plan.nominal_freq
        longest = FREQUENCY_LONGEST if self._slow else LONGEST_CYCLES / plan.nominal_freq
        shown = longest if event.duration is None else min(event.duration, longest)
        self._span = (start - margin, start + shown + 1.5 * margin)
        self.groups = _best_groups(event, detector.roles)
        self._freq = event.frequency_before if self._slow else detector.nominal_freq
        self._stride = max(int(plan.samp_rate / plan.nominal_freq / CYCLE_POINTS), 1)
        self._rate = plan.samp_rate / self._stride
        length = math.ceil((self._span[1] - self._span[0]) * self._rate)
        self._columns = [c for group in self.groups for c in group]
        self._samples = np.full((length, len(self._columns)), np.nan)
        self._first = math.floor(self._span[0] * plan.samp_rate)
        self._time = self._first / plan.samp_rate + np.arange(length) / self._rate
        self.status: list[StatusChange] = []

    def add(self, time: float, samples: Samples) -> None:
        offset = self._first - round(time * self._plan.samp_rate)
        index = offset + self._stride * np.arange(len(self._samples))
        inside = (index >= 0) & (index < len(samples))
        self._samples[inside] = samples[index[inside]][:, self._columns]

    def add_status(self, changes: Sequence[StatusChange]) -> None:
        self.status = [change for change in changes if self._span[0] <= change.time < self._span[1]]

    def heights(self) -> list[float]:
        """Of the panels, in units of `PANEL_HEIGHT`."""
        lines = min(len({change.channel for change in self.status}), MOST_STATUS)
        return [1.0] * 2 * len(self.groups) + [0.25 + 0.11 * lines] * bool(lines)

    def draw(self, figure: Any, recording: Recording) -> None:
        event, heights = self.event, self.heights()
        axes = figure.subplots(len(heights), sharex=True, gridspec_kw={"height_ratios": heights})
        title = plot_text(f"{self.number}. {event.describe()}", limit=100)
        figure.suptitle(title.replace(": ", "\n", 1), fontsize=10)
        for index, group in enumerate(self.groups):
            self._draw_group(group, axes[2 * index], axes[2 * index + 1])
        if self.status:
            self._draw_status(axes[-1], recording)
        present = self._time[~np.isnan(self._samples).all(axis=1)]
        end = math.inf if event.duration is None else self.start + event.duration
        for axis in axes:
            axis.axvspan(self.start, min(end, self._span[1]), color="0.5", alpha=0.12, lw=0)
            axis.axvline(self.start, color="k", lw=0.6)
            axis.grid(alpha=0.3)
            axis.tick_params(labelsize=8)
        axes[-1].set(xlabel="s", xlim=(present[0], present[-1]))
        axes[-1].ticklabel_format(axis="x", useOffset=False)
        axes[-1].locator_params(axis="x", nbins=5)

    def _draw_group(self, group: list[int], upper: Any, lower: Any) -> None:
        """The waveforms with their DC offsets, over their magnitudes with the table's values."""
        event, rows = self.event, {row.position: row for row in self.event.channels}
        unit = plot_text(self._plan.channels[group[0]].unit)
        of_angle = event.kind in ("phase_jump", "frequency") and event.main.position in group
        for colour, position in zip(("C0", "C1", "C2"), group, strict=False):
            samples = self._samples[:, self._columns.index(position)]
            name, row = plot_text(self._plan.channels[position].name, 26), rows.get(position)
            time, phasor = self._phasors(samples)
            if of_angle:
                lower.plot(*self._angle_or_frequency(time, phasor), color=colour, lw=1)
            else:
                lower.plot(time, np.abs(phasor), color=colour, lw=1)
            trace = (time, np.abs(phasor)) if self._slow else (self._time, samples)
            upper.plot(*trace, color=colour, lw=0.8, label=name)
            if row is None or of_angle:
                continue
            stop = min(self.start + (event.duration or math.inf), self._span[1])
            lower.plot([self.start, stop], [row.during] * 2, ":", color=colour, lw=1.2)
            if abs(row.dc_peak) > LEAST_DC * event.main.during:
                since = np.linspace(0, stop - self.start, 100)
                known = not math.isnan(row.dc_time_constant)
                offset = row.dc_peak * np.exp(
                    -since * known / (row.dc_time_constant if known else 1)
                )
                label = f"DC {row.dc_peak:.4g}" + f", {1e3 * row.dc_time_constant:.0f} ms" * known
                upper.plot(self.start + since, offset, "--", color=colour, lw=1.3, label=label)
        upper.set_ylabel(f"{unit} RMS" if self._slow else unit)
        lower.set_ylabel(("Hz" if self._slow else "degrees") if of_angle else f"{unit} RMS")
        lower.ticklabel_format(axis="y", useOffset=False)
        for axis in [upper] * self._slow + [lower] * (not of_angle):
            low, high = axis.get_ylim()
            middle = (low + high) / 2
            axis.set_ylim(
                min(low, middle * (1 - LEAST_RANGE)), max(high, middle * (1 + LEAST_RANGE))
            )
        upper.legend(
            loc="lower left", bbox_to_anchor=(0, 1), ncol=3, fontsize=7, frameon=False,
            borderpad=0, borderaxespad=0.2, columnspacing=0.8, handlelength=1.4,
        )  # fmt: skip

    def _phasors(self, samples: Floats) -> tuple[Floats, Any]:
        """Over one cycle, timed at its middle."""
        real, imaginary, _ = frame_weights(self._rate / self._freq)
        phasor = np.convolve(samples, (real + 1j * imaginary)[::-1], "valid")
        return self._time[: len(phasor)] + (len(real) - 1) / 2 / self._rate, phasor

    def _angle_or_frequency(self, time: Floats, phasor: Any) -> tuple[Floats, Floats]:
        """The angle less its course before the event, or the frequency over five cycles."""
        turns = np.angle(phasor[1:] * phasor[:-1].conj())
        cycle = round(self._rate / self._freq)
        if self._slow:
            window = np.hanning(10 * cycle + 1)
            mean = np.convolve(turns, window / window.sum(), "same")[5 * cycle : -5 * cycle]
            return time[1:][5 * cycle : -5 * cycle], mean * self._rate / (2 * np.pi)
        known = ~np.isnan(turns)
        angle = np.cumsum(np.where(known, turns - turns[known][:cycle].mean(), 0))
        return time[1:][known], np.degrees(angle[known])

    def _draw_status(self, axis: Any, recording: Recording) -> None:
        """A bar where a status channel is on, in the order of their first changes."""
        changed = list(dict.fromkeys(change.channel for change in self.status))
        names = [channel.name for channel in recording.status_channels]
        chosen = sorted(changed, key=lambda c: not _TRIP_OR_BREAKER.search(names[c]))[:MOST_STATUS]
        for line, channel in enumerate(c for c in changed if c in chosen):
            own = [change for change in self.status if change.channel == channel]
            edges = [self._span[0]] * (not own[0].value) + [c.time for c in own] + [self._span[1]]
            bars = [(on, off - on) for on, off in zip(edges[::2], edges[1::2], strict=False)]
            axis.broken_barh(bars, (line - 0.4, 0.8), color="C3", alpha=0.35, lw=0)
            name = plot_text(names[channel], 45)
            axis.text(0.005, line, name, transform=axis.get_yaxis_transform(), va="center", size=7)
        axis.set(yticks=[], ylim=(min(len(changed), MOST_STATUS) - 0.5, -0.5), ylabel="on")
        if len(changed) > MOST_STATUS:
            text = f"{MOST_STATUS} of the {len(changed)} status channels that changed"
            axis.set_title(text, fontsize=7, loc="left", pad=2)


def _best_groups(event: Event | None, roles: Roles) -> list[list[int]]:
    """A group of currents, unless none took part in the event, and a group of voltages."""
    rows = sorted(event.channels if event else (), key=lambda row: -abs(row.during - row.before))
    order = [*([event.main.position] if event else []), *(row.position for row in rows)]
    order += [c for c in range(len(roles.channels)) if roles.voltage[c] or not event]
    firsts = [next((c for c in order if mask[c]), None) for mask in (roles.current, roles.voltage)]
    return [roles.group[first] for first in firsts if first is not None]


class EventPlot:
    """Keeps only what is drawn of the samples that are added. `events` come with their times."""

    def __init__(
        self,
        recording: Recording,
        plan: Plan,
        detector: Detector,
        events: Sequence[tuple[float, Event]],
    ) -> None:
        self._recording, self._plan, self._events = recording, plan, events
        ranked = sorted(range(len(events)), key=lambda index: _severity(events[index][1]))
        shown = sorted(ranked[:MOST_EVENTS])
        self._close_ups = [_CloseUp(index + 1, *events[index], plan, detector) for index in shown]
        self._groups = _best_groups(events[ranked[0]][1] if events else None, detector.roles)
        self._envelopes = [Envelope() for _ in self._groups]
        self._gaps: list[tuple[float, float]] = []
        self._end = 0.0
        changes = recording.status_changes() if shown else []
        for close_up in self._close_ups:
            close_up.add_status(changes)

    def add(self, time: float, samples: Samples) -> None:
        samples = np.where(np.isfinite(samples), samples * np.array(self._plan.gain), np.nan)
        if np.isnan(samples).all():
            return
        times = time + np.arange(len(samples)) / self._plan.samp_rate
        if time - self._end > 1 / self._plan.nominal_freq and len(self._gaps) < MARKED_EVENTS:
            self._gaps.append((self._end, time))
        self._end = times[-1]
        for group, envelope in zip(self._groups, self._envelopes, strict=True):
            envelope.add(times, samples[:, group])
        for close_up in self._close_ups:
            close_up.add(time, samples)

    def draw(self, path: PathLike | None = None) -> Any:
        close_ups, count = self._close_ups, len(self._events)
        across = 2 if len(close_ups) == 4 else COLUMNS
        rows = [close_ups[first : first + across] for first in range(0, len(close_ups), across)]
        heights = [0.6 + len(self._groups)]
        heights += [0.9 + max(sum(close_up.heights()) for close_up in row) for row in rows]
        columns = len(rows[0]) if rows else 0
        figure = new_figure((max(5.5 * columns, 11), PANEL_HEIGHT * sum(heights)), path)
        grid = figure.add_gridspec(len(heights), max(columns, 1), height_ratios=heights)
        whole = figure.add_subfigure(grid[0, :])
        title = f"{self._recording.path.name}: {count or 'no'} event{'s' * (count != 1)}"
        title += f", of which the {MOST_EVENTS} most severe are shown" * (count > MOST_EVENTS)
        whole.suptitle(plot_text(title, limit=130))
        if self._end:
            self._draw_whole(whole.subplots(len(self._groups), sharex=True, squeeze=False)[:, 0])
        for index, close_up in enumerate(close_ups):
            cell = grid[1 + index // across, index % across]
            close_up.draw(figure.add_subfigure(cell), self._recording)
        return finish(figure, path)

    def _draw_whole(self, axes: Sequence[Any]) -> None:
        channels = self._plan.channels
        for axis, group, envelope in zip(axes, self._groups, self._envelopes, strict=True):
            time, values = envelope.trace()
            for position, trace in zip(group, values.T, strict=True):
                axis.plot(time, trace, lw=0.5, label=plot_text(channels[position].name, 26))
            for start, _ in self._events[:MARKED_EVENTS]:
                axis.axvline(start, color="k", lw=0.6)
            for index, gap in enumerate(self._gaps):
                label = None if index else "no waveform recorded"
                axis.axvspan(*gap, fc="none", ec="0.75", hatch="//", lw=0, label=label)
            axis.set_ylabel(plot_text(channels[group[0]].unit))
            axis.legend(loc="upper left", bbox_to_anchor=(1, 1), fontsize=7, frameon=False)
            axis.margins(x=0)
            axis.tick_params(labelsize=8)
        for close_up in self._close_ups:
            place = {"transform": axes[0].get_xaxis_transform(), "ha": "center", "va": "bottom"}
            axes[0].text(close_up.start, 1, close_up.number, fontsize=8, **place)
        axes[-1].set_xlabel("s")


def _severity(event: Event) -> tuple[int, float]:
    """Sorts by kind, and then the largest change first."""
    main = event.main
    change = abs(main.during - main.before) / (max(main.during, main.before) or 1)
    return KINDS.index(event.kind), -change
