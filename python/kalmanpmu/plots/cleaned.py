# SPDX-License-Identifier: GPL-3.0-or-later
"""The plot of `clean`: a few columns, before and after."""

from __future__ import annotations

from typing import Any

import numpy as np

from kalmanpmu.cleaning.archive import Archive
from kalmanpmu.cleaning.cleaner import Cleaned
from kalmanpmu.cleaning.frame_grid import Frames
from kalmanpmu.formats.output import PathLike
from kalmanpmu.formats.output.escape import plot_text
from kalmanpmu.plots.figure import Envelope, finish, time_axes

PANELS = 5
FIRST_OF_ROLE = {"frequency": 1, "magnitude": 2, "angle": 2, "quantity": 0}


class BeforeAndAfter:
    def __init__(self, archive: Archive) -> None:
        self._archive = archive
        measured = archive.cleaner.measured
        lively = [index for index, column in enumerate(measured) if column.counts]
        firsts = [
            index
            for role, count in FIRST_OF_ROLE.items()
            for index in [i for i in lively if measured[i].role == role][:count]
        ]
        self._shown = list(dict.fromkeys(firsts + lively))[:PANELS]
        self._traces = [Envelope() for _ in self._shown]

    def add(self, frames: Frames, cleaned: Cleaned) -> None:
        cleaner = self._archive.cleaner
        time = (frames.first + np.arange(len(frames.values))) / cleaner.frame_rate
        for index, envelope in zip(self._shown, self._traces, strict=True):
            # Drop-outs are left out, or a frequency of 0 would flatten the rest.
            before = cleaned.usable[:, index]
            after = np.full(len(time), np.nan)
            if index in cleaner.angles:
                after = cleaned.unwrapped[:, cleaner.angles.index(index)]
            traces = [before, after, cleaned.steady[:, index], ~cleaned.valid]
            envelope.add(time, np.column_stack(traces))

    def draw(self, path: PathLike | None = None) -> Any:
        archive = self._archive
        measured = archive.cleaner.measured
        title = f"{archive.recording.path.name}: {len(self._shown)} of {len(measured)} columns"
        figure, axes = time_axes(len(self._shown), title, path)
        for axis, index, envelope in zip(axes, self._shown, self._traces, strict=True):
            column = measured[index]
            time, values = envelope.trace()
            before, after, steady, flagged = values.T
            axis.plot(time, before, color="0.6", linewidth=0.7, label="input")
            if column.role == "angle":
                axis.plot(time, after, color="C1", linewidth=2.5, label="unwrapped")
            axis.plot(time, steady, color="C0", linewidth=1.2, label="steady")
            if (flagged > 0).any():
                limits = axis.get_ylim()  # the band would stretch them to 0
                band = {"color": "C3", "alpha": 0.2, "transform": axis.get_xaxis_transform()}
                axis.fill_between(time, 0, 1, where=flagged > 0, label="not valid", **band)
                axis.set_ylim(limits)
            axis.set_title(plot_text(column.name), loc="left", fontsize="medium")
            axis.set_ylabel(plot_text(column.unit))
            axis.legend(loc="upper left", bbox_to_anchor=(1, 1), fontsize="small")
        axes[-1].set_xlabel("time (s)")
        return finish(figure, path)
