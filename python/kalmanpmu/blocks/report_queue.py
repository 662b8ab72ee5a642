# SPDX-License-Identifier: GPL-3.0-or-later
"""Reports on their way to stream ports, and the tags that go with them."""

from __future__ import annotations

from collections import deque
from typing import Any

import numpy as np
import pmt

from kalmanpmu.blocks import tags
from kalmanpmu.blocks.base import Block, Buffers
from kalmanpmu.blocks.ports import OutputPorts
from kalmanpmu.pmu import Reports
from kalmanpmu.timing import Instant

MAX_WAITING_TAGS = 10_000  # on a dead line no report may come to take them


class ReportQueue:
    """Holds reports until the output buffers have room.

    A report is known by its frame: whole seconds times the report rate, plus its place in the
    second. That is an integer, so a tag lands on the same report however long the run.
    """

    def __init__(self, ports: OutputPorts) -> None:
        self._ports = ports
        self._batches: deque[Reports] = deque()
        self._written = 0  # of the first batch
        self._added = self._produced = 0  # reports so far
        self._rate = 0
        self._next_frame: int | None = None
        self._waiting: deque[tuple[Instant | None, Any]] = deque(maxlen=MAX_WAITING_TAGS)
        self._placed: list[tuple[int, Any, Any, Any]] = []  # (report, key, value, source)

    @property
    def pending(self) -> bool:
        return bool(self._batches)

    def note_jump(self) -> None:
        """Time has jumped: the next report states its time and rate, and takes the waiting tags."""
        self._waiting = deque(((None, tag) for _, tag in self._waiting), MAX_WAITING_TAGS)
        self._next_frame = None

    def carry(self, tag: Any, time: Instant) -> None:
        """Put an input tag on the first report at or after `time`."""
        self._waiting.append((time, tag))

    def add(self, reports: Reports, rate: int) -> None:
        frames = reports.second * rate + np.rint(reports.fraction * rate).astype(np.int64)
        stamped = set((np.flatnonzero(np.diff(frames) != 1) + 1).tolist())
        if frames[0] != self._next_frame or rate != self._rate:
            stamped.add(0)
            self._placed.append((self._added, tags.RX_RATE, pmt.from_double(rate), None))
        while self._waiting:
            time, tag = self._waiting[0]
            index = int(np.searchsorted(frames, time.next_frame(rate))) if time else 0
            if index == len(frames):
                break
            self._waiting.popleft()
            if pmt.eq(tag.key, tags.RX_TIME):
                stamped.add(index)
            else:
                self._placed.append((self._added + index, tag.key, tag.value, tag.srcid))
        for index in stamped:
            if reports.second[index] >= 0:  # the tag has no way to say an earlier time
                stamp = tags.time_to_pmt(reports.second[index], reports.fraction[index])
                self._placed.append((self._added + index, tags.RX_TIME, stamp, None))
        self._next_frame, self._rate = int(frames[-1]) + 1, rate
        self._added += len(frames)
        self._batches.append(reports)

    def write(self, block: Block, outputs: Buffers) -> int:
        """Write what fits, and return how many reports that was."""
        count, room = 0, len(outputs[0]) if outputs else 0
        while self._batches and count < room:
            batch = self._batches[0]
            size = min(len(batch.time) - self._written, room - count)
            rows = slice(self._written, self._written + size)
            arrays = {f: getattr(batch, f) for f in [*self._ports.fields, "valid", "set_valid"]}
            values = {field: array[rows] for field, array in arrays.items() if array is not None}
            self._ports.write(block, outputs, count, values)
            count += size
            self._written += size
            if self._written == len(batch.time):
                self._batches.popleft()
                self._written = 0
        if count:
            end = self._produced + count
            for report, key, value, source in self._placed:
                if report < end:
                    block.put_tag(report - self._produced, key, value, source)
            self._placed = [tag for tag in self._placed if tag[0] >= end]
            self._produced = end
        return count
