# SPDX-License-Identifier: GPL-3.0-or-later
"""The plot of `measure`: magnitude, frequency, ROCOF and angle against time."""

from __future__ import annotations

from pathlib import Path
from typing import Any

import numpy as np

from kalmanpmu.cli.figure import Envelope, plot_file
from kalmanpmu.cli.plan import Plan
from kalmanpmu.formats.escape import plot_text
from kalmanpmu.formats.report_csv import ReportTable
from kalmanpmu.stream import Floats

MAX_UNITS = 3
MAX_CHANNELS = 12
_COLOURS = (*(f"C{i}" for i in range(10)), "navy", "gold")


class ReportPlot:
    def __init__(self, plan: Plan) -> None:
        self._plan = plan
        self._traces = {name: Envelope() for name in ("all", "size", "frequency", "rocof", "angle")}

    def add(self, table: ReportTable) -> None:
        size = np.abs(table.phasor)
        self._traces["all"].add(table.time, size)
        angle = np.degrees(np.angle(table.phasor))
        trusted = {"size": size, "frequency": table.frequency, "rocof": table.rocof, "angle": angle}
        for name, values in trusted.items():
            self._traces[name].add(table.time, np.where(table.valid, values, np.nan))

    def save(self, path: Path, name: str, valid_counts: Floats) -> None:
        channels = self._plan.channels
        live = [i for i, count in enumerate(valid_counts) if count] or list(range(len(channels)))
        units = list(dict.fromkeys(channels[i].unit for i in live))[:MAX_UNITS]
        shown = [i for i in live if channels[i].unit in units][:MAX_CHANNELS]
        units = [unit for unit in units if any(channels[i].unit == unit for i in shown)]
        title = f"{name}: {self._plan.nominal_freq:g} Hz, profile {self._plan.profile}"
        if len(shown) < len(channels):
            title += f", {len(shown)} of {len(channels)} channels"
        traces = {key: envelope.trace() for key, envelope in self._traces.items()}
        with plot_file(path, len(units) + 3, title) as axes:
            for channel, colour in zip(shown, _COLOURS, strict=False):
                axis = axes[units.index(channels[channel].unit)]
                label = plot_text(channels[channel].name, limit=28)
                _draw(axis, traces["all"], channel, color=colour, linestyle=":", alpha=0.6)
                _draw(axis, traces["size"], channel, color=colour, label=label)
                _draw(axes[-3], traces["frequency"], channel, color=colour)
                _draw(axes[-2], traces["rocof"], channel, color=colour)
                _draw(axes[-1], traces["angle"], channel, color=colour, linestyle="", marker=".")
            for axis, unit in zip(axes, units, strict=False):
                axis.set_ylabel(f"RMS ({plot_text(unit)})" if unit else "RMS")
                axis.legend(loc="upper left", bbox_to_anchor=(1, 1), fontsize="small")
            labels = ("frequency (Hz)", "ROCOF (Hz/s)", "angle (°)")
            for axis, label in zip(axes[-3:], labels, strict=True):
                axis.set_ylabel(label)
            axes[-1].set(xlabel="time (s); dotted or absent: not valid", ylim=(-190, 190))
            axes[-1].set_yticks(range(-180, 181, 90))


def _draw(axis: Any, trace: tuple[Floats, Floats], channel: int, **style: Any) -> None:
    time, values = trace
    few = len(time) < 200
    style = {"linewidth": 0.9, "marker": "." if few else "", "markersize": 5 if few else 1} | style
    axis.plot(time, values[:, channel], **style)
