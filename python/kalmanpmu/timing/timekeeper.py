# SPDX-License-Identifier: GPL-3.0-or-later
"""Date the samples of a live source by the system clock, and notice when some are lost.

Samples can arrive late but never early. So `arrival - seconds of signal received` has a lower
bound, the *origin*: the time on the monotonic clock at which the stream began. A delay raises
that difference for a moment, and a loss of samples raises it for good. Late pieces are held
until it is clear which of the two happened.
"""

from __future__ import annotations

import math
import time
from collections.abc import Callable
from typing import NamedTuple

from kalmanpmu.timing.clock import Clock
from kalmanpmu.timing.instant import Instant
from kalmanpmu.timing.piece import Piece

TOLERANCE = 0.25  # s of disagreement that is acted on: above buffering jitter, below a PPS's 0.4
PATIENCE = 0.5  # s without catching up after which late samples count as a loss
PROGRESS = 0.05  # s by which the delay must shrink to count as catching up
BURST = 0.1  # s in which a source hands over what it had buffered
MAX_DRIFT = 2e-3  # a sample clock that is slower than this is losing samples
DRIFT_INTERVAL = 5.0  # s between comparisons of the counted time with the system clock
MAX_FIRST_WAIT = 5.0  # s of signal held at the start, for a replay that never stops catching up
WAKE_EARLY = 0.001  # s; a sleep ends late by some tenths of this
LONGEST_SLEEP = 0.05  # s, so that a stop or a change of settings is prompt


def _system_offset() -> float:
    return time.time() - time.monotonic()


class _Held(NamedTuple):
    piece: Piece
    arrival: float
    origin: float  # as this piece alone suggests


class Timekeeper:
    """Takes the pieces of a live source, and gives them back with their times and gaps.

    Time is counted in samples. It is set from the system clock at the start, after a gap, after
    a step of that clock, and when the count has drifted from it by `TOLERANCE`. A source that
    states its own time is believed, and only its unannounced gaps are added.

    Attributes:
        gaps: how many losses of samples were found.
        clock_steps: how many steps of the system clock were followed.
        slow_rate: S/s at which samples really come, once that is persistently too slow.
    """

    def __init__(self, samp_rate: float, offset: Callable[[], float] = _system_offset) -> None:
        """`offset` gives the system clock minus the monotonic clock, in seconds."""
        self.gaps = self.clock_steps = 0
        self.slow_rate: float | None = None
        self._samp_rate, self._read_offset = samp_rate, offset
        self._offset = offset()
        self._time: Instant | None = None  # of the next sample to release
        self._stated = False  # whether the source has ever given its own time
        self._received = self._released = 0.0  # s of signal
        self._origin = self._last_origin = -math.inf
        self._checked = (-math.inf, -math.inf)  # arrival and origin at the last drift check
        self._last_gap = (0.0, 0.0)  # arrival and `_received` then
        self._held: list[_Held] = []
        self._creeping = False  # whether the held pieces became late gradually
        self._least = self._deadline = self._decide_at = math.inf

    def process(self, piece: Piece, arrival: float) -> list[Piece]:
        """Take a piece whose last sample came at `arrival`, as `time.monotonic()` gives it."""
        if not len(piece.samples):
            return []
        length = len(piece.samples) / self._samp_rate
        self._received += length
        self._origin += MAX_DRIFT * length
        origin = arrival - self._received
        if not self._held:
            self._creeping = origin - self._last_origin < TOLERANCE / 2
            self._least = math.inf
        self._last_origin = origin
        if piece.time is not None:
            return self._follow_source(_Held(piece, arrival, origin), piece.time)
        self._held.append(_Held(piece, arrival, origin))
        if origin - self._origin <= TOLERANCE:
            self._origin = min(self._origin, origin)
            return self._release(self._correction(arrival))
        if origin < self._least - PROGRESS:
            self._least, self._deadline, self._decide_at = origin, arrival + PATIENCE, math.inf
        elif arrival > self._deadline:
            # The rest of a burst may still prove to be on time, so it is awaited.
            self._decide_at = min(self._decide_at, arrival + BURST)
        waited = self._time is None and self._received > MAX_FIRST_WAIT
        return self.flush() if waited or arrival > self._decide_at else []

    def idle_time(self, count: int, now: float) -> float:
        """Seconds that a reader can sleep from `now`, and be awake before `count` more samples."""
        due = self._origin + self._received + count / self._samp_rate
        return min(max(due - WAKE_EARLY - now, 0.0), LONGEST_SLEEP)

    def flush(self) -> list[Piece]:
        """Decide on the held pieces now, as at the end of the stream."""
        if not self._held:
            return []
        origin = min(held.origin for held in self._held)
        lost, self._origin = origin - self._origin, origin
        self._offset = self._read_offset()
        (since, before), last = self._last_gap, self._held[-1].arrival
        self._last_gap = (last, self._received)
        if self._time is None:
            return self._release(self._system_time())
        self.gaps += 1
        if self._creeping:
            pace = (self._received - before) / (last - since)
            self.slow_rate = self.slow_rate or pace * self._samp_rate
        else:
            # What was buffered comes first, and may date from either side of the loss.
            fresh = self._held[0].arrival + BURST
            doubtful = [h.arrival < fresh or h.origin > origin + TOLERANCE for h in self._held]
            lost += self._drop(doubtful.index(False) if False in doubtful else len(doubtful))
        start = self._time.plus(lost)
        if not self._stated and self._system_time().since(start) > -TOLERANCE:
            start = self._system_time()
        return self._release(start, lost)

    def _follow_source(self, latest: _Held, stated: Instant) -> list[Piece]:
        held = sum(len(piece.samples) for piece, _, _ in self._held) / self._samp_rate
        start, gap = None, latest.piece.gap
        if self._time is None:
            start = stated.plus(-held)
            self._last_gap = (latest.arrival, self._received)
        elif self._held and abs(stated.since(self._time) - held) > TOLERANCE:
            self._drop(len(self._held))
            gap = max(stated.since(self._time), 0.0)
        self.gaps += gap > 0
        self._stated = True
        late = latest.origin - self._origin > TOLERANCE
        self._origin = latest.origin if late else min(self._origin, latest.origin)
        self._held.append(latest._replace(piece=latest.piece._replace(gap=gap)))
        return self._release(start)

    def _correction(self, arrival: float) -> Instant | None:
        """A new time for the next sample, if the system clock calls for one."""
        if self._stated or self._time is None:
            return None
        offset = self._read_offset()
        step, self._offset = offset - self._offset, offset
        if abs(step) > TOLERANCE:
            self.clock_steps += 1
            return self._time.plus(step)
        if arrival - self._checked[0] < DRIFT_INTERVAL:
            return None
        # Samples that outrun the clock are a replay, and the clock says nothing of their time.
        real_time = abs(self._origin - self._checked[1]) < PROGRESS
        self._checked = (arrival, self._origin)
        drifted = abs(self._system_time().since(self._time)) > TOLERANCE
        return self._system_time() if real_time and drifted else None

    def _system_time(self) -> Instant:
        return Instant.of((self._offset, self._origin + self._released))

    def _drop(self, count: int) -> float:
        """Discard the first held pieces, and return their length in seconds."""
        length = sum(len(piece.samples) for piece, _, _ in self._held[:count]) / self._samp_rate
        self._released += length
        del self._held[:count]
        return length

    def _release(self, start: Instant | None, gap: float = 0.0) -> list[Piece]:
        pieces = [held.piece for held in self._held]
        self._held.clear()
        if start is not None and pieces:
            pieces[0] = pieces[0]._replace(time=start)
            if gap:
                pieces[0] = pieces[0]._replace(gap=gap, clock=Clock())
        for piece in pieces:
            length = len(piece.samples) / self._samp_rate
            self._released += length
            if begins := piece.time or self._time:
                self._time = begins.plus(length)
        return pieces
