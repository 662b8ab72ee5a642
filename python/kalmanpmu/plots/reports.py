# SPDX-License-Identifier: GPL-3.0-or-later
"""The plot of `measure`: magnitude, frequency, ROCOF and angle against time."""

from __future__ import annotations

from typing import TYPE_CHECKING, Any

import numpy as np

from kalmanpmu.events.roles import Roles
from kalmanpmu.formats.output import PathLike
from kalmanpmu.formats.output.escape import plot_text
from kalmanpmu.formats.output.report_csv import ReportTable
from kalmanpmu.plots.figure import MAX_POINTS, Envelope, finish, time_axes
from kalmanpmu.stream import Floats

if TYPE_CHECKING:
    from kalmanpmu.measuring.review import Review
    from kalmanpmu.measuring.summary import Summary

MAX_UNITS = 3
MAX_CHANNELS = 12
MAX_LABELS = 8  # events that are named in the plot
_COLOURS = (*(f"C{i}" for i in range(10)), "navy", "gold")
_PANELS = {"frequency": "frequency (Hz)", "rocof": "ROCOF (Hz/s)", "angle": "angle (°)"}

Trace = tuple[Floats, Floats]


class ReportPlot:
    def __init__(self, summary: Summary, review: Review) -> None:
        self._summary, self._review, self._plan = summary, review, summary.plan
        self._roles = Roles(self._plan.channels, self._plan.sets)
        self._reports = 0
        self._traces = {name: Envelope() for name in ("all", "size", *_PANELS)}

    def add(self, table: ReportTable) -> None:
        self._reports += len(table.time)
        size = np.abs(table.phasor)
        # An exact 0 is the estimate for missing samples, and would look like an outage.
        self._traces["all"].add(table.time, np.where(size > 0, size, np.nan))
        angle = np.degrees(np.angle(table.phasor))
        trusted = {"size": size, "frequency": table.frequency, "rocof": table.rocof, "angle": angle}
        for name, values in trusted.items():
            self._traces[name].add(table.time, np.where(table.valid, values, np.nan))

    def draw(self, path: PathLike | None = None) -> Any:
        if not self._reports:
            raise ValueError("there are no reports to plot")
        plan, shown = self._plan, self._shown()
        units = list(dict.fromkeys(plan.channels[i].unit for i in shown))
        # Thinned out, a turning angle is only a moiré pattern.
        panels = [key for key in _PANELS if key != "angle" or self._reports <= MAX_POINTS]
        traces = {key: envelope.trace() for key, envelope in self._traces.items()}
        (time, sizes), reach = traces["all"], self._summary.latency
        for start, end in self._review.gaps:  # a report's window may reach into a gap
            sizes[(time > start - reach) & (time < end + reach)] = np.nan
        figure, axes = time_axes(len(units) + len(panels), self._title(len(shown)), path)
        lower = dict(zip(panels, axes[len(units) :], strict=True))
        # The frequency of a neutral or of a light load is mostly noise, and would set the scale.
        phases = [i for three in plan.sets for i in three if i in shown] or shown
        voltages = [i for i in phases if self._roles.voltage[i] and self._summary.valid[i]]
        for channel, colour in zip(shown, _COLOURS, strict=False):
            axis = axes[units.index(plan.channels[channel].unit)]
            label = plot_text(f"{plan.columns[channel] + 1}: {plan.channels[channel].name}", 30)
            _draw(axis, traces["all"], channel, color=colour, linestyle=":", marker="")
            _draw(axis, traces["size"], channel, color=colour, label=label)
            if channel in phases and "angle" in lower:
                _draw(
                    lower["angle"], traces["angle"], channel, color=colour, linestyle="", marker="."
                )
            for key in ("frequency", "rocof") if channel in (voltages or phases) else ():
                _draw(lower[key], traces[key], channel, color=colour)
        self._mark(axes)
        for axis, unit in zip(axes, units, strict=False):
            axis.set_ylabel(f"RMS ({plot_text(unit)})" if unit else "RMS")
            axis.legend(loc="upper left", bbox_to_anchor=(1, 1), fontsize="small")
        for key, axis in lower.items():
            axis.set_ylabel(_PANELS[key])
        if "angle" in lower:
            lower["angle"].set(ylim=(-190, 190), yticks=range(-180, 181, 90))
        axes[-1].set_xlabel("time (s); dotted or absent: not valid")
        return finish(figure, path)

    def _title(self, shown: int) -> str:
        plan = self._plan
        name = plan.recording.path.name if plan.recording else self._summary.name
        part = f", {shown} of {len(plan.channels)} channels" if shown < len(plan.channels) else ""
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
                axis.axvspan(*gap, color="0.88", label=None if number else "no waveform")
            for event in review.events:
                axis.axvline(review.time_of(event), color="0.3", linewidth=0.6, linestyle="--")
        labelled, (left, right) = -np.inf, top.get_xlim()
        for event in review.events:
            if (time := review.time_of(event)) - labelled > (right - left) / MAX_LABELS:
                labelled, name = time, f"{event.kind.replace('_', ' ')} {event.phases}"
                top.text(time, 1.02, name, transform=top.get_xaxis_transform(), fontsize="small")


def _draw(axis: Any, trace: Trace, channel: int, **style: Any) -> None:
    time, values = trace
    few = len(time) < 200
    style = {"linewidth": 0.9, "marker": "." if few else "", "markersize": 5 if few else 1} | style
    axis.plot(time, values[:, channel], **style)
