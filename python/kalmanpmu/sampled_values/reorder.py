# SPDX-License-Identifier: GPL-3.0-or-later
"""Put samples in order by smpCnt alone."""

from __future__ import annotations

from collections import deque
from dataclasses import dataclass

from kalmanpmu.sampled_values.frame import Asdu

Placed = tuple[int, Asdu]
"""A sample and its index, which equals smpCnt modulo the counter's wrap."""


@dataclass
class Counts:
    """Numbers of samples."""

    received: int = 0
    lost: int = 0
    repeated: int = 0
    discarded: int = 0
    """Too late, or with an smpCnt that fits no neighbour."""
    conflicts: int = 0
    """The same smpCnt came with different values."""


class Reorderer:
    """Orders one run of samples, in which no outage is as long as half the counter's wrap.

    A sample in sequence passes at once. One that comes early waits for `window` more: by then
    the samples before it have come, or the stream has confirmed a loss, or it is discarded.
    """

    def __init__(self, modulus: int, window: int, first_count: int, counts: Counts) -> None:
        self._modulus, self._window, self._counts = modulus, window, counts
        self._memory = 4 * window  # samples that are remembered, to compare with a repeat
        self._next = first_count - window  # so that the first sample too must be confirmed
        self._arrivals = 0
        self._early: dict[int, tuple[Asdu, int]] = {}  # with the number of its arrival
        self._recent: deque[int] = deque(maxlen=window)  # the indices that came last
        self._passed: dict[int, bytes] = {}  # the data that went out, by index modulo `_memory`
        self._late_run = self._distrusted = 0
        self.is_behind = False
        """Whether only late samples come: the counter has been set back."""

    def push(self, asdu: Asdu, out: list[Placed]) -> None:
        """Append to `out` the samples that are now in order."""
        half = self._modulus // 2
        ahead = (asdu.number - self._next + half) % self._modulus - half
        index = self._next + ahead
        self._arrivals += 1
        self._recent.append(index)
        if not (ahead or self._early):
            self._late_run = 0
            self._pass(asdu, out)
            return
        self._late_run = self._late_run + 1 if ahead < 0 else 0
        self.is_behind = self._late_run > self._memory
        if ahead < -self._memory:
            self._counts.discarded += 1
        elif ahead < 0:
            self._on_repeat(asdu, self._passed.get(index % self._memory))
        elif index in self._early:
            if not self._on_repeat(asdu, self._early[index][0].data):
                del self._early[index]
        elif ahead:
            self._early[index] = asdu, self._arrivals
        else:
            self._pass(asdu, out)
        if self._early:
            self._settle(out)

    def flush(self, out: list[Placed]) -> None:
        """End the run. A waiting sample passes if it has a neighbour."""
        early = self._early
        for index in sorted(early):
            if index - self._next <= self._window or index + 1 in early:
                self._skip_to(index)
                self._pass(early[index][0], out)
        early.clear()

    def _settle(self, out: list[Placed]) -> None:
        early = self._early
        while early:
            if self._next in early:
                self._pass(early.pop(self._next)[0], out)
                continue
            oldest = next(iter(early))
            if self._arrivals - early[oldest][1] < self._window:
                return
            # A loss is confirmed when most of what came since lies beyond it.
            lowest = min(early)
            if sum(index >= lowest for index in self._recent) > 0.6 * self._window:
                self._skip_to(lowest)
            else:
                del early[oldest]
                self._counts.discarded += 1

    def _skip_to(self, index: int) -> None:
        for lost in range(max(self._next, index - self._memory), index):
            self._passed.pop(lost % self._memory, None)
        self._next = index

    def _pass(self, asdu: Asdu, out: list[Placed]) -> None:
        self._passed[self._next % self._memory] = asdu.data
        if self._distrusted:
            self._distrusted -= 1
        else:
            out.append((self._next, asdu))
        self._next += 1

    def _on_repeat(self, asdu: Asdu, first: bytes | None) -> bool:
        """Count a second sample for one index, and return whether the two agree."""
        if first is None:
            self._counts.discarded += 1
        elif first == asdu.data:
            self._counts.repeated += 1
        else:
            # Two publishers may share one identity. Nothing tells which is right.
            self._counts.conflicts += 1
            self._distrusted = self._window
        return first == asdu.data
