# SPDX-License-Identifier: GPL-3.0-or-later
"""A block that plays any recording that `kalmanpmu.read` opens."""

from __future__ import annotations

import itertools
import weakref
from collections.abc import Iterator, Mapping
from pathlib import Path
from typing import Any

import numpy as np
import pmt

from kalmanpmu.blocks.base import WORK_DONE, Block, Buffers, port
from kalmanpmu.blocks.tags import RX_RATE, RX_TIME, time_to_pmt
from kalmanpmu.formats.dates import Instant
from kalmanpmu.formats.output import PathLike
from kalmanpmu.formats.reader import read
from kalmanpmu.formats.recording import PIECE_VALUES, Recording, Samples, Selection

GAP = pmt.intern("gap")  # double: seconds of signal that are missing from this item on
MAX_FILL_TIME = 1.0  # s of NaN for a gap; the rest of it is a jump in rx_time
MAX_FILL_ITEMS = 1 << 16

_Tags = list[tuple[Any, Any]]
_sources: weakref.WeakSet[recording_source] = weakref.WeakSet()


def files_in_use() -> list[Path]:
    """What the sources of this process read, and so what no sink may replace."""
    return [file for source in _sources for file in source.recording.files]


class recording_source(Block):
    """One float32 output with an item of `vlen` channels for each sample, in the file's units.

    `path` is a file name or an open recording. `channels` selects by name or by number from 1;
    `vlen`, if given, is checked against their count. `options` are those of `kalmanpmu.read`.
    The first item, and the first after each gap, carries `rx_time` and `rx_rate`. A gap starts
    with a `gap` tag and is filled with NaN.
    With `repeat`, the file starts again at its end while time runs on.
    """

    def __init__(
        self,
        path: PathLike | Recording,
        channels: Selection = None,
        vlen: int | None = None,
        repeat: bool = False,
        samp_rate: float | None = None,
        options: Mapping[str, Any] | None = None,
    ) -> None:
        if not isinstance(path, Recording):
            path = read(path, **{"samp_rate": samp_rate, **(options or {})})
        elif options or samp_rate:
            raise ValueError(f"options = {options}: must go to read() for an open recording")
        self.recording = path
        self.samp_rate = path.require_rate()
        self._numbers = [column + 1 for column in path.columns(channels)]
        self.names = [path.channels[number - 1].name for number in self._numbers]
        self.vlen = len(self._numbers)
        if vlen not in (None, self.vlen):
            raise ValueError(f"vlen = {vlen}: must be {self.vlen}, the number of channels selected")
        super().__init__("recording_source", outputs=[port(np.float32, self.vlen)])
        # At audio rates a report spans a thousand samples, and a batch should hold many.
        self.use_large_buffers(self.vlen, inputs=False, times=8 if self.samp_rate > 2e4 else 1)
        self._repeat = repeat
        self.rewind()
        _sources.add(self)

    def rewind(self) -> None:
        """Play from the start at the next run."""
        self._pieces = self._tagged_pieces()
        self._pending: Samples = np.empty((0, self.vlen))

    def general_work(self, inputs: Buffers, outputs: Buffers) -> int:
        out = outputs[0].reshape(-1, self.vlen)
        count = 0
        while count < len(out):
            if not len(self._pending):
                if (piece := next(self._pieces, None)) is None:
                    return count or WORK_DONE
                self._pending, tags = piece
                for key, value in tags:
                    offset = self.nitems_written(0) + count
                    self.add_item_tag(0, offset, key, value, self.alias_pmt())
            taken = min(len(self._pending), len(out) - count)
            with np.errstate(over="ignore"):  # past float32 is infinite, which means missing
                out[count : count + taken] = self._pending[:taken]
            self._pending = self._pending[taken:]
            count += taken
        return count

    def _tagged_pieces(self) -> Iterator[tuple[Samples, _Tags]]:
        rate = self.samp_rate
        start = self.recording.start_time or Instant(0, 0.0)
        start = start._replace(second=max(start.second, 0))  # rx_time is unsigned

        def time_tags(time: float) -> _Tags:
            return [(RX_TIME, time_to_pmt(*start.plus(time))), (RX_RATE, pmt.from_double(rate))]

        # Reading a short file again at every repeat would cost more than playing it.
        short = self._repeat and self.recording.length * self.vlen <= PIECE_VALUES
        held = list(self.recording.chunks(self._numbers)) if short else []
        end = 0.0
        for _ in itertools.count() if self._repeat else [0]:
            start, fresh = start.plus(end), True
            for time, samples, gap in held or self.recording.chunks(self._numbers):
                if gap:
                    fill = min(round(min(gap, MAX_FILL_TIME) * rate), MAX_FILL_ITEMS)
                    tags = (time_tags(time - gap) if fresh else []) + [(GAP, pmt.from_double(gap))]
                    yield np.full((fill, self.vlen), np.nan, np.float32), tags
                yield samples, time_tags(time) if fresh or gap else []
                end, fresh = time + len(samples) / rate, False
            if fresh:
                return
