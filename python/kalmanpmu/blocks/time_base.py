# SPDX-License-Identifier: GPL-3.0-or-later
"""The `pmu` block's knowledge of time: tags, their lock state, and the system clock."""

from __future__ import annotations

import math
import time
from numbers import Real
from typing import Any

from numpy.typing import NDArray

from kalmanpmu.timing import Clock, Instant
from kalmanpmu.timing.piece import Piece
from kalmanpmu.timing.timekeeper import TOLERANCE, Timekeeper

PRESENT = 5.0  # s from the system clock within which a stated time marks a source as live
LATE_START = 1.0  # s after a live `start_time` from which the first samples are dated afresh


def checked_time_error(value: object) -> float | None:
    if value is None:
        return None
    if not isinstance(value, Real) or not 0 < float(value) < math.inf:
        raise ValueError(f"time_error = {value!r}: must be seconds above 0, or None")
    return float(value)


def _is_present(instant: Instant | None) -> bool:
    return instant is not None and abs(instant.since(Instant.now())) < PRESENT


class TimeBase:
    """Turns samples into dated pieces. Those of a live source pass through a `Timekeeper`.

    The arguments are those of the `pmu` block.
    """

    def __init__(
        self, start_time: Any, time_error: float | None, system_clock: bool | None
    ) -> None:
        self.time_error = checked_time_error(time_error)
        self.tagged = False  # dated by an rx_time tag, with no samples lost since
        self.tagged_clock: Clock | None = None
        self._start = None if start_time is None else Instant.of(start_time)
        self._starts_now = system_clock is not False and _is_present(self._start)
        self._detects, self.live = system_clock is None, bool(system_clock)
        self._keeper: Timekeeper | None = None
        self._keeper_rate = 0.0
        self._first = True
        self._least_lag = math.inf  # s by which the tags have been behind the system clock

    @property
    def clock(self) -> Clock:
        return self._clock_of_tags() if self.tagged else Clock()

    def date(
        self, samples: NDArray[Any], stated: Instant | None, counted: Instant, samp_rate: float
    ) -> list[Piece]:
        """Take samples whose time is `stated` by a tag, or else `counted` from the last one.

        Late samples are held back until it is clear whether any were lost before them.
        """
        first, self._first = self._first, False
        self.live |= self._detects and _is_present(stated)
        if self.live and stated and self._has_fallen_behind(stated.plus(len(samples) / samp_rate)):
            stated = None
        self.tagged |= stated is not None
        if first and stated is None and self._starts_now:
            self.live = True
            arrived = Instant.now().plus(-len(samples) / samp_rate)
            stated = arrived if arrived.since(counted) > LATE_START else counted
        if not self.live:
            return [Piece(samples, stated)]
        if self._keeper is None or samp_rate != self._keeper_rate:
            self._keeper, self._keeper_rate = Timekeeper(samp_rate), samp_rate
            if self._start or not first:
                stated = stated or counted
        return self._keeper.process(Piece(samples.copy(), stated), time.monotonic())

    def idle_time(self, count: int) -> float:
        """Seconds that so many more samples must take to come; 0 unless the source is live."""
        return self._keeper.idle_time(count, time.monotonic()) if self._keeper else 0.0

    def flush(self) -> list[Piece]:
        """The pieces that are still held, at the end of a run."""
        return self._keeper.flush() if self._keeper else []

    def _clock_of_tags(self) -> Clock:
        if self.tagged_clock is None and self.time_error is not None:
            return Clock(True, self.time_error, 0.0)
        return self.tagged_clock or Clock()

    def _has_fallen_behind(self, stated: Instant) -> bool:
        """Whether a time comes from a writer that counts samples, and may have missed a loss."""
        lag = Instant.now().since(stated)
        self._least_lag = min(self._least_lag, lag)
        return lag > self._least_lag + TOLERANCE and not self._clock_of_tags().locked
