# SPDX-License-Identifier: GPL-3.0-or-later
"""The plot of `measure`: magnitude, frequency, ROCOF and angle against time."""

from __future__ import annotations

from typing import TYPE_CHECKING, Any

import numpy as np

from kalmanpmu.formats.output import PathLike
from kalmanpmu.formats.output.escape import plot_text
from kalmanpmu.formats.output.report_csv import ReportTable
from kalmanpmu.plots.figure import MAX_POINTS, Envelope, finish, time_axes
from kalmanpmu.stream import Floats

if TYPE_CHECKING:
    from kalmanpmu.measuring.summary import Summary

MAX_UNITS = 3
MAX_CHANNELS = 12
_COLOURS = (*(f"C{i}" for i in range(10)), "navy", "gold")


class ReportPlot:
    def __init__(self, summary: Summary) -> None:
        self._summary, self._plan = summary, summary.plan
        self._reports = 0
        self._traces = {name: Envelope() for name in ("all", "size", "frequency", "rocof", "angle")}

    def add(self, table: ReportTable) -> None:
        self._reports += len(table.time)
        size = np.abs(table.phasor)
        self._traces["all"].add(table.time, size)
        angle = np.degrees(np.angle(table.phasor))
        trusted = {"size": size, "frequency": table.frequency, "rocof": table.rocof, "angle": angle}
        for name, values in trusted.items():
            self._traces[name].add(table.time, np.where(table.valid, values, np.nan))

    def draw(self, path: PathLike | None = None) -> Any:
        if not self._reports:
            raise ValueError("there are no reports to plot")
        recording, valid_counts = self._plan.recording, self._summary.valid
        name = recording.path.name if recording else self._summary.name
        channels = self._plan.channels
        live = [i for i, count in enumerate(valid_counts) if count] or list(range(len(channels)))
        units = list(dict.fromkeys(channels[i].unit for i in live))[:MAX_UNITS]
        shown = [i for i in live if channels[i].unit in units][:MAX_CHANNELS]
        units = [unit for unit in units if any(channels[i].unit == unit for i in shown)]
        title = f"{name}: {self._plan.nominal_freq:g} Hz, profile {self._plan.profile}"
        if len(shown) < len(channels):
            title += f", {len(shown)} of {len(channels)} channels"
        traces = {key: envelope.trace() for key, envelope in self._traces.items()}
        panels = {"frequency": "frequency (Hz)", "rocof": "ROCOF (Hz/s)"}
        if self._reports <= MAX_POINTS:  # thinned out, a turning angle is only a moiré
            panels["angle"] = "angle (°)"
        # The frequency of a neutral current is mostly noise, and would set the scale.
        phases = [i for three in self._plan.sets for i in three if i in shown] or shown
        figure, axes = time_axes(len(units) + len(panels), title, path)
        lower = dict(zip(panels, axes[len(units) :], strict=True))
        for channel, colour in zip(shown, _COLOURS, strict=False):
            axis = axes[units.index(channels[channel].unit)]
            number = self._plan.columns[channel] + 1
            label = plot_text(f"{number}: {channels[channel].name}", limit=30)
            _draw(axis, traces["all"], channel, color=colour, linestyle=":", marker="")
            _draw(axis, traces["size"], channel, color=colour, label=label)
            for key in panels if channel in phases else ():
                dots = {"linestyle": "", "marker": "."} if key == "angle" else {}
                _draw(lower[key], traces[key], channel, color=colour, **dots)
        for axis, unit in zip(axes, units, strict=False):
            axis.set_ylabel(f"RMS ({plot_text(unit)})" if unit else "RMS")
            axis.legend(loc="upper left", bbox_to_anchor=(1, 1), fontsize="small")
        for key, label in panels.items():
            lower[key].set_ylabel(label)
        if "angle" in lower:
            lower["angle"].set(ylim=(-190, 190), yticks=range(-180, 181, 90))
        axes[-1].set_xlabel("time (s); dotted or absent: not valid")
        return finish(figure, path)


def _draw(axis: Any, trace: tuple[Floats, Floats], channel: int, **style: Any) -> None:
    time, values = trace
    few = len(time) < 200
    style = {"linewidth": 0.9, "marker": "." if few else "", "markersize": 5 if few else 1} | style
    axis.plot(time, values[:, channel], **style)
