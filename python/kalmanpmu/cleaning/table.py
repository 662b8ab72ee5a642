# SPDX-License-Identifier: GPL-3.0-or-later
"""The table that `clean` writes."""

from __future__ import annotations

import numpy as np

from kalmanpmu.cleaning.archive import Archive
from kalmanpmu.cleaning.cleaner import Cleaned
from kalmanpmu.cleaning.frame_grid import Frames
from kalmanpmu.formats.dates import iso_timestamps
from kalmanpmu.formats.output.csv_rows import Column, format_rows
from kalmanpmu.formats.output.escape import csv_cell


class CleanTable:
    """The text of the output. A missing number is an empty cell."""

    def __init__(self, archive: Archive) -> None:
        self._archive = archive
        self._start = archive.start_time
        stored = len(archive.recording.channels)
        exact = f"%.{archive.recording.digits}g"
        cleaner = archive.cleaner
        cells = [
            "%.6f",
            *["%%s"] * (self._start is not None),
            *[exact] * stored,
            *["%.9g"] * (archive.shown - stored),
            *["%%s"] * len(archive.recording.text_columns),
            *["%.13g"] * len(cleaner.angles),
            *("%.11g" if column.role == "angle" else "%.9g" for column in cleaner.measured),
            "%d,%d\n",
        ]
        self._template = ",".join(cells)

    def header(self) -> str:
        archive = self._archive
        times = ["time", "timestamp"] if self._start else ["time"]
        inputs = [column.name for column in archive.columns[: archive.shown]]
        names = [*times, *archive.cleaner.names]
        taken = set(names)
        for place, name in enumerate([*inputs, *archive.recording.text_columns], len(times)):
            while name in taken:
                name += "_input"
            taken.add(name)
            names.insert(place, name)
        return ",".join(map(csv_cell, names)) + "\n"

    def rows(self, frames: Frames, cleaned: Cleaned) -> str:
        archive = self._archive
        time = (frames.first + np.arange(len(frames.values))) / archive.frame_rate
        numbers = [time, *frames.values.T[: archive.shown], *archive.cleaner.table(cleaned).T]
        lines = format_rows(self._template, numbers).replace("nan", "")
        # Text goes in last, so that none of it is taken for a missing number.
        texts: list[Column] = [list(map(csv_cell, cells)) for cells in frames.text.T]
        if start := self._start:
            offset = archive.recording.utc_offset
            texts.insert(0, iso_timestamps(start.second, start.fraction + time, offset))
        return lines % tuple(cell for row in zip(*texts, strict=True) for cell in row)
