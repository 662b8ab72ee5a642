# SPDX-License-Identifier: GPL-3.0-or-later
"""The CSV of `listen`: one row a frame period, with the columns of the first configuration."""

from __future__ import annotations

import logging
import math
from collections.abc import Iterable, Iterator, Sequence
from dataclasses import replace
from itertools import groupby

import numpy as np

from kalmanpmu.c37118.columns import StreamColumns
from kalmanpmu.c37118.config import Config
from kalmanpmu.c37118.data import Data
from kalmanpmu.c37118.grid import Slot
from kalmanpmu.c37118.status import SYNC_LOST
from kalmanpmu.cleaning.cleaner import Cleaner
from kalmanpmu.cleaning.columns import positions
from kalmanpmu.formats.dates import iso_timestamps
from kalmanpmu.formats.output.csv_rows import format_rows
from kalmanpmu.formats.output.escape import csv_cell
from kalmanpmu.formats.output.files import LiveOutput
from kalmanpmu.formats.recording import piece_rows

log = logging.getLogger(__name__)


def write_csv(
    batches: Iterable[Sequence[Slot]],
    out: LiveOutput,
    clean: bool = False,
    hold: float | None = None,
) -> None:
    """Write the table of a stream as it comes, in whole rows."""
    table = None
    for batch in filter(None, batches):
        if any(slot.jumped for slot in (batch if table else batch[1:])):
            log.warning("warning: the stream's time or rate has jumped; the gap is not filled")
        if table is None:
            table = StreamTable(batch[0], clean, hold)
            out.write(table.header)
        for rows in table.rows(batch):
            out.write(rows)


class StreamTable:
    """Formats slots. A missing number is an empty cell."""

    def __init__(self, first: Slot, clean: bool, hold: float | None = None) -> None:
        self._stream = StreamColumns(first.data.config, validity=True)
        self._origin = first.index / first.data.config.rate
        self._columns = self._stream.columns
        self._stats = positions(self._columns, "status")
        self._hold = hold
        self._cleaner = self._new_cleaner(first.data) if clean else None
        added = ["synchronised", *(self._cleaner.names if self._cleaner else ["valid"])]
        names = ["time", "timestamp", *(column.name for column in self._columns), *added]
        self.header = ",".join(map(csv_cell, names)) + "\n"
        # Eight digits hold a 32-bit float; an unwrapped angle grows without bound.
        cells = ["%.6f", "%s", *["%.8g"] * len(self._columns), *["%.13g"] * len(added)]
        self._template = ",".join(cells) + "\n"

    def rows(self, slots: Sequence[Slot]) -> Iterator[str]:
        """Yield the rows of `slots` and of the gaps before them, a piece at a time."""
        # Consecutive frames are formatted together, so a slow computer catches up.
        for _, run in groupby(enumerate(slots), lambda pair: _run_key(*pair)):
            together = [slot for _, slot in run]
            first = together[0]
            if first.data.config is not self._stream.config:
                self._follow(first.data.config)
            if first.jumped and self._cleaner:
                self._cleaner = self._new_cleaner(first.data)
            step = piece_rows(len(self._columns))
            for start in range(first.index - first.missing, first.index, step):
                yield self._format(start, [None] * min(step, first.index - start))
            yield self._format(first.index, [slot.data for slot in together])

    def _format(self, first: int, frames: Sequence[Data | None]) -> str:
        start = first / self._stream.config.rate
        elapsed = np.arange(len(frames)) / float(self._stream.config.rate)
        stamps = iso_timestamps(math.floor(start), float(start % 1) + elapsed, 0)
        values = np.array([self._stream.values(data) for data in frames])
        synchronised = [bool(d and all(r.synchronised for r in d.readings)) for d in frames]
        if self._cleaner:
            # Sync has its own column: a PMU with no time source still measures.
            usable = values.copy()
            usable[:, self._stats] -= values[:, self._stats] // SYNC_LOST % 2 * SYNC_LOST
            added = self._cleaner.table(self._cleaner.process(usable)).T
        else:
            added = np.array([[bool(d and all(r.valid for r in d.readings)) for d in frames]])
        time = float(start - self._origin) + elapsed
        text = format_rows(
            self._template, [time, stamps, *values.T, np.array(synchronised), *added]
        )
        return text.replace("nan", "")

    def _new_cleaner(self, data: Data) -> Cleaner:
        # A channel that is not wired reads zero for ever, and must not make every row invalid.
        zero = self._stream.values(data) == 0
        columns = [
            replace(c, counts=False) if c.magnitude is not None and zero[c.magnitude] else c
            for c in self._columns
        ]
        return Cleaner(float(data.config.rate), columns, self._hold)

    def _follow(self, config: Config) -> None:
        new, gone = self._stream.follow(config)
        if new:
            log.warning("warning: the stream has %d new values; listen again to get them", new)
        if gone:
            log.warning("warning: %d columns are no longer in the stream, and stay empty", gone)


def _run_key(position: int, slot: Slot) -> object:
    """Equal for neighbours with no gap, jump or new configuration between them."""
    return slot.index - position, id(slot.data.config), slot.jumped and position + 1
