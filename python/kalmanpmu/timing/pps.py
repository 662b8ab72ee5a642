# SPDX-License-Identifier: GPL-3.0-or-later
"""Give the samples of a free-running converter their UTC time, from a pulse-per-second."""

from __future__ import annotations

import math
from collections import deque
from dataclasses import dataclass

import numpy as np
from numpy.typing import ArrayLike

from kalmanpmu.stream import Floats, as_samples
from kalmanpmu.timing.clock import Clock
from kalmanpmu.timing.pulses import Edge, EdgeFinder

MIN_RATE, MAX_RATE = 400.0, 1e7  # S/s
MAX_ERROR = 2e-3  # of the sample rate: pulses further than this from a second apart are no PPS
PULSES_TO_LOCK = 4
OVERDUE = 1.15  # s after a pulse at which the next counts as missing
PULSE_TIMEOUT = 2.5  # s: after one missing pulse the next restores the lock
ROUGH_TIME_LIFE = 10.0  # s for which a rough time is trusted over the count of samples
# The model is a crystal with no temperature control. Its drift, in ppm/s, starts within about 0.3
# and changes by 0.03 in a second.
DRIFT, DRIFT_WANDER = 0.3e-6, 0.03e-6


@dataclass(frozen=True)
class Fix:
    """The time of one sample."""

    sample: int
    second: int
    fraction: float
    ppm: float
    """How much faster than nominal the converter runs."""
    clock: Clock


class _Oscillator:
    """A Kalman filter of where the seconds fall: position in samples, samples a second, drift."""

    def __init__(self, samp_rate: float, second: int, position: float) -> None:
        self.second = second  # the one that x[0] is the position of, counted from `_origin`
        self._samp_rate = samp_rate
        self._origin = math.floor(position)
        self.x = np.array([position - self._origin, samp_rate, 0.0])
        self.R = 1 / 12  # the variance of rounding to a sample, until the noise is measured
        self.P = np.diag([self.R, (MAX_ERROR * samp_rate) ** 2, (DRIFT * samp_rate) ** 2])
        self._recent: deque[float] = deque([position], maxlen=4)

    @property
    def position(self) -> float:
        return self._origin + float(self.x[0])

    def seconds_to(self, sample: float) -> float:
        """Seconds from `second` to a sample. Drift is not extrapolated past the next pulse."""
        rough = (sample - self.position) / self.x[1]
        return float((sample - self.position) / self.rate_after(rough / 2))

    def rate_after(self, seconds: float) -> float:
        return float(self.x[1] + self.x[2] * min(seconds, 1.0))

    def spread(self, seconds: float) -> float:
        """The standard deviation of the position predicted so far ahead, in samples."""
        return math.sqrt(self._predict(seconds)[1][0, 0])

    def update(self, seconds: int, position: float) -> None:
        """Take in a pulse that came `seconds` after the last."""
        if seconds != 1:
            self._recent.clear()
        self._recent.append(position)
        if len(self._recent) == 4:
            # A third difference cancels rate and drift, and has 20 times the noise's variance.
            noise = float(np.diff(np.array(self._recent), 3)[0]) ** 2 / 20
            self.R = max(self.R + (noise - self.R) / 8, 0.03**2)
        x, P = self._predict(seconds)
        K = P[0] / (P[0, 0] + self.R)
        x += K * (position - self._origin - x[0])
        A = np.eye(3) - np.outer(K, [1, 0, 0])
        self.P = A @ P @ A.T + self.R * np.outer(K, K)
        whole = math.floor(x[0])  # keeps x[0] small, so that it loses no precision
        self._origin += whole
        x[0] -= whole
        self.x = x
        self.second += seconds

    def _predict(self, t: float) -> tuple[Floats, Floats]:
        F = np.array([[1, t, t**2 / 2], [0, 1, t], [0, 0, 1]])
        Q = (DRIFT_WANDER * self._samp_rate) ** 2 * np.array(
            [
                [t**5 / 20, t**4 / 8, t**3 / 6],
                [t**4 / 8, t**3 / 3, t**2 / 2],
                [t**3 / 6, t**2 / 2, t],
            ]
        )
        return F @ self.x, F @ self.P @ F.T + Q


class PulseClock:
    """Follows the pulses on one channel, and tells the time and its quality as they come.

    A pulse marks a second but does not name it. The name comes from `set_rough_time`; without
    that, sample 0 is taken to be within half a second of time 0.
    """

    def __init__(self, samp_rate: float) -> None:
        if not MIN_RATE <= samp_rate <= MAX_RATE:
            raise ValueError(f"samp_rate = {samp_rate}: must be from {MIN_RATE:g} to {MAX_RATE:g}")
        self._samp_rate = samp_rate
        self._finder = EdgeFinder(samp_rate)
        self._frame = np.empty(self._finder.frame_size)
        self._count = 0
        self._rough = (0, 0, 0.0)  # sample, second, fraction
        self._oscillator: _Oscillator | None = None
        self._candidates: deque[float] = deque(maxlen=PULSES_TO_LOCK)
        self._slipped = False  # samples may be lost, and the oscillator's time wrong
        self._last_fix = 0

    def set_rough_time(self, second: int, fraction: float) -> None:
        """Give the time of the next sample, right to within 0.4 s."""
        self._rough = (self._count, second, fraction)

    def note_gap(self) -> None:
        """Say that an unknown number of samples is missing before the next."""
        self._slipped = True
        self._candidates.clear()
        self._last_fix = -(1 << 62)

    def process(self, x: ArrayLike) -> list[Fix]:
        """Take the next samples of the pulse channel; return fixes for samples among them.

        Once locked there is a fix after each pulse, and about one a second when pulses stop.
        """
        samples, size = as_samples(x), len(self._frame)
        fixes = []
        while len(samples):
            filled = self._count % size
            taken = min(size - filled, len(samples))
            self._frame[filled : filled + taken] = samples[:taken]
            samples = samples[taken:]
            self._count += taken
            if filled + taken == size:
                changed = [self._take(edge) for edge in self._finder.process(self._frame)]
                due = self._count - self._last_fix > OVERDUE * self._samp_rate
                if self._oscillator is not None and (any(changed) or due):
                    fixes.append(self._fix(self._oscillator, self._count - 1))
        return fixes

    def _take(self, edge: Edge) -> bool:
        """Return whether the edge changed the time or its quality."""
        oscillator = self._oscillator
        if oscillator is not None:
            elapsed = oscillator.seconds_to(edge.position)
            seconds = round(elapsed)
            gate = 2 + 5 * math.hypot(oscillator.spread(seconds), math.sqrt(oscillator.R))
            # After a longer silence one edge may be interference, so the lock starts again.
            if 1 <= seconds < PULSE_TIMEOUT and abs(elapsed - seconds) * self._samp_rate < gate:
                oscillator.update(seconds, edge.position)
                self._candidates.clear()
                self._slipped = False
                return True
        if not edge.leading:
            return False
        self._candidates.append(edge.position)
        if self._steady():
            self._lock()
            return True
        # A pulse at the wrong time, where the last ones were right: perhaps an overrun.
        if oscillator is not None and not self._slipped:
            self._slipped = oscillator.seconds_to(edge.position) < PULSE_TIMEOUT
            return self._slipped
        return False

    def _steady(self) -> bool:
        periods = np.diff(np.array(self._candidates))
        return bool(
            len(periods) == PULSES_TO_LOCK - 1
            and np.abs(periods - self._samp_rate).max() < MAX_ERROR * self._samp_rate + 1
            and np.ptp(periods) < 2 + 20e-6 * self._samp_rate
        )

    def _lock(self) -> None:
        first, *others = self._candidates
        oscillator = _Oscillator(self._samp_rate, self._name(others[-1]) - len(others), first)
        for position in others:
            oscillator.update(1, position)
        self._oscillator, self._slipped = oscillator, False
        self._candidates.clear()

    def _name(self, position: float) -> int:
        """The second that a pulse marks."""
        sample, second, fraction = self._rough
        since = (position - sample) / self._samp_rate
        if self._oscillator is None or since < ROUGH_TIME_LIFE:
            return second + round(fraction + since)
        # Lost samples only ever bring a pulse forward.
        return self._oscillator.second + math.ceil(self._oscillator.seconds_to(position) - 0.1)

    def _fix(self, oscillator: _Oscillator, sample: int) -> Fix:
        self._last_fix = sample
        elapsed = oscillator.seconds_to(sample)
        locked = elapsed < 1 and not self._slipped
        # Half a sample, since edges that no filter has rounded can all err the same way. A
        # crystal stays within its tolerance, which bounds a long prediction.
        unsure = 3 * oscillator.spread(elapsed + 1) + abs(oscillator.x[2]) * elapsed**2 / 2
        error = min(unsure / self._samp_rate, 1e-4 * (elapsed + 1)) + 0.5 / self._samp_rate
        clock = Clock(locked, math.inf if self._slipped else error, 0.0 if locked else elapsed)
        ppm = (oscillator.rate_after(elapsed + 0.5) / self._samp_rate - 1) * 1e6
        whole = math.floor(elapsed)
        return Fix(sample, oscillator.second + whole, elapsed - whole, ppm, clock)
