# SPDX-License-Identifier: GPL-3.0-or-later
"""What the outputs share: a description of the stream, a bounded queue, and a thread."""

from __future__ import annotations

import itertools
import threading
import time
from collections import deque
from collections.abc import Iterator, Sequence
from dataclasses import dataclass
from typing import ClassVar, Generic, TypeVar

import numpy as np

from kalmanpmu.formats.output.report_csv import EARLIEST_DATE, ReportTable
from kalmanpmu.formats.recording import Channel
from kalmanpmu.measuring.measurement import Batch
from kalmanpmu.outputs.health import Health, log
from kalmanpmu.timing import Clock, Instant

Item = TypeVar("Item")

STALL = 5.0  # s in one step after which an output counts as stalled
MAX_DELAY = 2.0  # s by which undated samples may fall behind the system clock; over 1 s of rounding
NO_SAMPLES = np.empty((0, 0), np.float32)


@dataclass(frozen=True)
class StreamInfo:
    """What is measured, and how. An output starts afresh when this changes."""

    channels: tuple[Channel, ...]
    sets: tuple[tuple[int, ...], ...]  # positions in `channels` of phases A, B and C
    nominal_freq: float
    report_rate: float = 0.0  # 0 where there are only samples
    profile: str = ""
    latency: float = 0.0  # s
    samp_rate: float = 0.0  # corrected for the clock's error; 0 where there are only reports
    gain: tuple[float, ...] = ()  # from each channel's samples to its unit

    @property
    def names(self) -> list[str]:
        return [channel.name for channel in self.channels]


class Backlog(Generic[Item]):
    """A queue whose items have weights. Past `limit`, it drops its oldest. Not thread-safe."""

    def __init__(self, limit: float) -> None:
        self._limit, self._weight = limit, 0.0
        self._items: deque[tuple[Item, float]] = deque()

    def __len__(self) -> int:
        return len(self._items)

    def fits(self, weight: float) -> bool:
        return not self._items or self._weight + weight <= self._limit

    def add(self, item: Item, weight: float) -> list[Item]:
        """Return the items that were dropped to make room."""
        dropped = []
        while not self.fits(weight):
            dropped.append(self.pop())
        self._items.append((item, weight))
        self._weight += weight
        return dropped

    def first(self) -> Item:
        return self._items[0][0]

    def pop(self) -> Item:
        item, weight = self._items.popleft()
        self._weight = self._weight - weight if self._items else 0.0
        return item


class Output:
    """Takes batches from any one thread, and handles them in a thread of its own.

    A subclass implements `handle`, and perhaps `tick` and `finish`. An error in one of them is
    counted and logged, and the output goes on.
    """

    name: ClassVar[str]
    counters: ClassVar[dict[str, str]] = {}
    takes_samples: ClassVar[bool] = False
    queue_time: ClassVar[float] = 60.0  # s of signal that may wait
    interval = 0.25  # s between steps; with 0, each batch is handled at once

    def __init__(self) -> None:
        shared = {
            "failures": "Times that the output stopped working",
            "lost_seconds": "Seconds of signal that the output had to drop",
        }
        self.health = Health(self.name, self.counters | shared)
        self._queue: Backlog[tuple[StreamInfo, Batch]] = Backlog(self.queue_time)
        self._changed = threading.Condition()
        self._closing = self._hurry = self._stalled = False
        self._stepped_at = time.monotonic()
        self._thread = threading.Thread(target=self._run, name=self.name, daemon=True)

    def handle(self, info: StreamInfo, batches: Sequence[Batch]) -> None:
        """Take consecutive batches."""
        raise NotImplementedError

    def tick(self) -> None:
        """Called after `handle`, and at least once a second while nothing comes."""

    def finish(self) -> None:
        """Release what the output holds."""

    def start(self) -> None:
        self._stepped_at = time.monotonic()
        self._thread.start()

    def put(self, info: StreamInfo, batch: Batch, wait: bool = False) -> None:
        """Queue a batch. A full queue drops its oldest.

        `wait` is for a source that is faster than real time. It waits for room, unless the output
        has stalled.
        """
        if not self.takes_samples:
            batch = batch._replace(samples=NO_SAMPLES)
        if not (length := self._length(info, batch)):
            return
        with self._changed:
            while wait and not self._queue.fits(length) and not self.check_stall():
                self._hurry = True
                self._changed.notify_all()
                self._changed.wait(0.1)
            for dropped in self._queue.add((info, batch), length):
                self.health.count("lost_seconds", self._length(*dropped))
            if not self.interval:
                self._hurry = True
                self._changed.notify_all()

    def check_stall(self) -> bool:
        """Whether the thread hangs, as on a dead disk. If so, `health` is told."""
        if stalled := time.monotonic() - self._stepped_at > STALL:
            self._stalled = True
            self.health.fail("failures", f"has not responded for {STALL:g} s")
        return stalled

    def close(self, timeout: float = STALL) -> None:
        """Handle what is queued, then stop. A thread that hangs is left behind."""
        with self._changed:
            self._closing = self._hurry = True
            self._changed.notify_all()
        if self._thread.ident is None:
            self.finish()
        else:
            self._thread.join(timeout)

    def _length(self, info: StreamInfo, batch: Batch) -> float:
        if self.takes_samples:
            return len(batch.samples) / info.samp_rate
        return len(batch.table.time) / info.report_rate if batch.table else 0.0

    def _run(self) -> None:
        closing = broken = False
        while not closing:
            with self._changed:
                self._changed.wait_for(lambda: self._hurry, self.interval or 1.0)
                closing, self._hurry = self._closing, False
                items = [self._queue.pop() for _ in range(len(self._queue))]
                self._stepped_at = time.monotonic()
                self._changed.notify_all()
            if self._stalled:
                self._stalled = False
                self.health.recover()
            try:
                for info, same in itertools.groupby(items, lambda item: item[0]):
                    self.handle(info, [batch for _, batch in same])
                self.tick()
            except Exception as error:
                log.debug("%s failed", self.name, exc_info=True)
                self.health.fail("failures", describe(error))
                broken = True
            else:
                if broken and items:
                    broken = False
                    self.health.recover()
        self.finish()


def describe(error: BaseException) -> str:
    """An error as one line for an operator."""
    if isinstance(error, OSError) and error.strerror:
        return f"{error.filename}: {error.strerror}" if error.filename else error.strerror
    return str(error) if isinstance(error, ValueError | OSError) else repr(error)


def tables_of(batches: Sequence[Batch]) -> Iterator[ReportTable]:
    """The reports of the batches, joined, and cut wherever time goes back."""
    table = ReportTable.joined([batch.table for batch in batches if batch.table])
    cuts = np.flatnonzero(np.diff(table.second) + np.diff(table.fraction) <= 0) + 1
    for start, stop in itertools.pairwise([0, *cuts.tolist(), len(table.time)]):
        yield table.rows(slice(start, stop))


class Dater:
    """Moves a stream that has no date to the present, by whole seconds, which keep its angles.

    Such a stream counts from its first sample or from power-up. It is moved again when it falls
    behind the system clock, as after a stall, and when that clock is stepped.
    """

    def __init__(self) -> None:
        self._shift: int | None = None
        self._offset = 0.0  # of the system clock from the monotonic one

    def __call__(self, batch: Batch, end: Instant) -> Batch:
        """`end` is the stream's time of the latest sample in `batch`."""
        if end.second >= EARLIEST_DATE:
            return batch
        behind, offset = Instant.now().since(end), time.time() - time.monotonic()
        stepped, self._offset = abs(offset - self._offset) > 0.5, offset
        if self._shift is None or stepped or behind - self._shift > MAX_DELAY:
            self._shift = int(behind)
        table = batch.table and batch.table._replace(second=batch.table.second + self._shift)
        return batch._replace(start=batch.start.plus(self._shift), table=table, clock=Clock())
