# SPDX-License-Identifier: GPL-3.0-or-later
"""Reports on their way to stream ports, and the tags that go with them."""

from __future__ import annotations

from collections import deque
from typing import Any

import numpy as np
import pmt

from kalmanpmu.blocks import tags
from kalmanpmu.blocks.base import Block, Buffers, store
from kalmanpmu.pmu import Reports

FIELDS = ("phasor", "frequency", "rocof", "positive")  # in the order of the ports


class ReportPorts:
    """Holds reports until the output buffers have room.

    A report is known by its frame: whole seconds times the report rate, plus its place in the
    second. That is an integer, so a tag lands on the same report however long the run.
    """

    def __init__(self, block: Block) -> None:
        self._block = block
        self._batches: deque[Reports] = deque()
        self._written = 0  # of the first batch
        self._added = self._produced = 0  # reports so far
        self._waiting: deque[tuple[int, Any]] = deque()  # (frame, tag): its report is yet to come
        self._placed: list[tuple[int, Any, Any, Any]] = []  # (report, key, value, source)
        self.restart()

    @property
    def pending(self) -> bool:
        return bool(self._batches)

    def restart(self) -> None:
        """Have the next report say its time, rate and validity afresh."""
        self._validity = tags.ValidityTagger()
        self._next_frame: int | None = None

    def note_jump(self) -> None:
        """The frames that tags are waiting for will not come: they go on the next report."""
        self._waiting = deque((0, tag) for _, tag in self._waiting)
        self._next_frame = None

    def carry(self, tag: Any, frame: int) -> None:
        """Put an input tag on the first report at or after `frame`."""
        self._waiting.append((frame, tag))

    def add(self, reports: Reports, rate: int) -> None:
        frames = reports.second * rate + np.rint(reports.fraction * rate).astype(np.int64)
        stamped = set((np.flatnonzero(np.diff(frames) != 1) + 1).tolist())
        if frames[0] != self._next_frame:
            stamped.add(0)
            self._placed.append((self._added, tags.RX_RATE, pmt.from_double(rate), None))
        while self._waiting and self._waiting[0][0] <= frames[-1]:
            frame, tag = self._waiting.popleft()
            index = int(np.searchsorted(frames, frame))
            if pmt.eq(tag.key, tags.RX_TIME):
                stamped.add(index)
            else:
                self._placed.append((self._added + index, tag.key, tag.value, tag.srcid))
        for index in stamped:
            if reports.second[index] >= 0:  # the tag has no way to say an earlier time
                time = tags.time_to_pmt(reports.second[index], reports.fraction[index])
                self._placed.append((self._added + index, tags.RX_TIME, time, None))
        self._next_frame = int(frames[-1]) + 1
        self._added += len(frames)
        self._batches.append(reports)

    def write(self, outputs: Buffers) -> int:
        """Write what fits, and return how many reports that was."""
        count, valid = 0, []
        while self._batches and count < len(outputs[0]):
            batch = self._batches[0]
            size = min(len(batch.time) - self._written, len(outputs[0]) - count)
            rows = slice(self._written, self._written + size)
            for field, output in zip(FIELDS, outputs, strict=False):
                store(output[count : count + size], getattr(batch, field)[rows])
            valid.append(batch.valid[rows])
            count += size
            self._written += size
            if self._written == len(batch.time):
                self._batches.popleft()
                self._written = 0
        if count:
            self._validity.write(self._block, np.concatenate(valid), len(outputs))
            end = self._produced + count
            for report, key, value, source in self._placed:
                if report < end:
                    self._block.put_tag(report - self._produced, key, value, source)
            self._placed = [tag for tag in self._placed if tag[0] >= end]
            self._produced = end
        return count
