# SPDX-License-Identifier: GPL-3.0-or-later
"""The plot of `measure`: magnitude, frequency, ROCOF and angle against time."""

from __future__ import annotations

from typing import TYPE_CHECKING, Any

import numpy as np

from kalmanpmu.events.roles import Roles
from kalmanpmu.formats.output import PathLike
from kalmanpmu.formats.output.escape import plot_text
from kalmanpmu.formats.output.report_csv import ReportTable
from kalmanpmu.plots.figure import MAX_POINTS, Envelope, Series, draw_trace, finish, time_axes

if TYPE_CHECKING:
    from kalmanpmu.measuring.review import Review
    from kalmanpmu.measuring.summary import Summary

MAX_UNITS = 3
MAX_CHANNELS = 12
MAX_LABELS = 8  # events that are named in the plot
_COLOURS = (*(f"C{i}" for i in range(10)), "navy", "gold")
_LABELS = {"frequency": "frequency (Hz)", "rocof": "ROCOF (Hz/s)"}


class ReportPlot:
    def __init__(self, summary: Summary, review: Review) -> None:
        self._summary, self._review, self._plan = summary, review, summary.plan
        self._roles = Roles(self._plan.channels, self._plan.sets)
        self._reports = 0
        self._sizes, self._angles = Envelope(), Envelope()  # the first, valid or not
        self._series = {name: Series() for name in ("size", "frequency", "rocof")}

    def add(self, table: ReportTable) -> None:
        self._reports += len(table.time)
        time, size, valid = table.time, np.abs(table.phasor), table.valid
        # An exact 0 is the estimate for missing samples, and would look like an outage.
        self._sizes.add(time, np.where(size > 0, size, np.nan))
        self._angles.add(time, np.where(valid, np.degrees(np.angle(table.phasor)), np.nan))
        self._series["size"].add(time, size, table.phasor_uncertainty, valid)
        for name in ("frequency", "rocof"):
            self._series[name].add(time, *table.estimate(name), valid)

    def draw(self, path: PathLike | None = None) -> Any:
        if not self._reports:
            raise ValueError("there are no reports to plot")
        plan, shown = self._plan, self._shown()
        units = list(dict.fromkeys(plan.channels[i].unit for i in shown if plan.phasors))
        # Thinned out, a turning angle is only a moiré pattern.
        angles = plan.phasors and self._reports <= MAX_POINTS
        figure, axes = time_axes(len(units) + 2 + angles, self._title(len(shown)), path)
        colours = dict(zip(shown, _COLOURS, strict=False))
        for axis, unit in zip(axes, units, strict=False):
            self._draw_sizes(
                axis, {i: c for i, c in colours.items() if plan.channels[i].unit == unit}
            )
            axis.set_ylabel(f"RMS ({plot_text(unit)})" if unit else "RMS")
        # The frequency of a neutral or of a light load is mostly noise, and would set the scale.
        phases = [i for three in plan.sets for i in three if i in shown] or shown
        voltages = [i for i in phases if self._roles.voltage[i] and self._summary.valid[i]]
        # The phases of a set share one frequency, so only the one most often valid is drawn.
        rates = sorted(voltages or phases, key=lambda i: self._summary.valid[i])
        rates = sorted({self._roles.group[i][0]: i for i in rates}.values())
        for axis, name in zip(axes[len(units) :], _LABELS, strict=False):
            self._draw_rates(axis, name, {i: colours[i] for i in rates})
            axis.set_ylabel(_LABELS[name])
        if angles:
            dots = {"linestyle": "", "marker": "."}
            for channel in phases:
                draw_trace(axes[-1], self._angles.trace(), channel, color=colours[channel], **dots)
            axes[-1].set(ylabel="angle (°)", ylim=(-190, 190), yticks=range(-180, 181, 90))
        self._mark(axes)
        for axis in axes:
            if axis.get_legend_handles_labels()[1]:
                axis.legend(loc="upper left", bbox_to_anchor=(1, 1), fontsize="small")
        axes[-1].set_xlabel("time (s); dotted or absent: not valid; shaded: 95 % bounds")
        return finish(figure, path)

    def _draw_sizes(self, axis: Any, colours: dict[int, str]) -> None:
        (time, sizes), reach = self._sizes.trace(), self._summary.latency
        for start, end in self._review.gaps:  # a report's window may reach into a gap
            sizes[(time > start - reach) & (time < end + reach)] = np.nan
        for channel, colour in colours.items():
            draw_trace(axis, (time, sizes), channel, color=colour, linestyle=":", marker="")
            self._series["size"].draw(axis, channel, color=colour, label=self._label(channel))

    def _draw_rates(self, axis: Any, name: str, colours: dict[int, str]) -> None:
        """The grid's frequency or ROCOF where there is one, in front of the reports'."""
        reported = self._series[name]
        grid = [channel for channel in colours if np.isfinite(self._review.grid.least[channel])]
        for channel in grid or colours:
            label = None if self._plan.phasors else self._label(channel)
            series = self._review.grid.series[name] if grid else reported
            label = "grid" if grid[:1] == [channel] else label
            series.draw(axis, channel, color=colours[channel], label=label)
        if grid:
            # The scale is the grid's, with room: the reports' noise can be a thousand times wider.
            low, high = axis.get_ylim()
            for number, channel in enumerate(colours):
                label = None if number else f"{self._plan.profile} reports"
                reported.draw(axis, channel, band=False, color="0.88", zorder=0.5, label=label)
            widest = axis.get_ylim()
            axis.set_ylim(
                max(widest[0], 1.5 * low - high / 2), min(widest[1], 1.5 * high - low / 2)
            )

    def _label(self, channel: int) -> str:
        plan = self._plan
        return plot_text(f"{plan.columns[channel] + 1}: {plan.channels[channel].name}", 30)

    def _title(self, shown: int) -> str:
        plan = self._plan
        name = plan.recording.path.name if plan.recording else self._summary.name
        part = f", {shown} of {len(plan.channels)} channels" if shown < len(plan.channels) else ""
        part += f", from harmonic {plan.hum.order}" if plan.hum and not plan.phasors else ""
        return f"{name}: {plan.nominal_freq:g} Hz, profile {plan.profile}{part}"

    def _shown(self) -> list[int]:
        """Whole sets, first those where most happened: for each event, its best of each unit."""
        channels, events = self._plan.channels, self._review.events
        wanted = []
        for event in sorted(events, key=lambda event: event.kind != "fault"):
            changes = sorted(event.channels, key=lambda c: np.nan_to_num(abs(c.during - c.before)))
            changes.sort(key=lambda c: len(self._roles.group[c.position]))  # a set beats a neutral
            best = {change.unit: change for change in [*changes, event.main]}
            wanted += [change.position for change in best.values()]
        live = [i for i, count in enumerate(self._summary.valid) if count]
        # A recorder has dozens of channels, and the others would only hide these.
        if not wanted or len(channels) <= MAX_CHANNELS:
            wanted += [*live, *(c.position for event in events for c in event.channels)]
        if not any(self._roles.voltage[wanted]):
            wanted += [i for i in live if self._roles.voltage[i]][:1]
        shown: set[int] = set()
        for position in wanted or range(len(channels)):
            more = shown | {*self._roles.group[position]}
            if len(more) <= MAX_CHANNELS and len({channels[i].unit for i in more}) <= MAX_UNITS:
                shown = more
        return sorted(shown or {0})

    def _mark(self, axes: list[Any]) -> None:
        review, top = self._review, axes[0]
        for axis in axes:
            for number, gap in enumerate(review.gaps):
                axis.axvspan(
                    *gap, color="0.88", label=None if number or axis != top else "no waveform"
                )
            for event in review.events:
                axis.axvline(review.time_of(event), color="0.3", linewidth=0.6, linestyle="--")
        labelled, (left, right) = -np.inf, top.get_xlim()
        for event in review.events:
            if (time := review.time_of(event)) - labelled > (right - left) / MAX_LABELS:
                labelled, name = time, f"{event.kind.replace('_', ' ')} {event.phases}"
                top.text(time, 1.02, name, transform=top.get_xaxis_transform(), fontsize="small")
