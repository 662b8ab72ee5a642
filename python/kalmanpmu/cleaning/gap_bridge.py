# SPDX-License-Identifier: GPL-3.0-or-later
"""Carry an angle's count of turns over a long gap, by the frequency on both sides of it."""

from __future__ import annotations

from typing import NamedTuple

import numpy as np

from kalmanpmu.stream import Flags, Floats

LONG_GAP = 0.5  # s; the unwrapper crosses a shorter one by itself
HISTORY = 5.0  # s before a gap in which the angle's slope is held against the frequency
AGREEMENT = 0.005  # Hz; a slope this near to the frequency is taken to be the frequency
MEAN_WANDER = 0.003  # Hz by which the mean in a gap strays from its ends', times sqrt(s)
DOUBTFUL = 0.35  # turns of uncertainty, or of disagreement, at which the count is a guess


class Crossing(NamedTuple):
    """A long gap in one angle."""

    frame: int  # the first after the gap
    frames: int
    sure: bool


class Clockwork(NamedTuple):
    """What a frequency column says of each frame."""

    turns: Floats  # its integral, holding the last value where it is missing
    rate: Floats  # turns a frame; NaN before the first value


class FrequencyIntegral:
    """Integrates a deviation from nominal; a gap counts as the mean of its two ends."""

    def __init__(self) -> None:
        self._turns = 0.0
        self._rate = np.nan
        self._age = 0

    def process(self, rate: Floats) -> Clockwork:
        frame = np.arange(len(rate))
        latest = np.maximum.accumulate(np.where(np.isnan(rate), -1 - self._age, frame))
        held = np.where(latest < 0, self._rate, rate[np.maximum(latest, 0)])
        before = np.concatenate([[self._rate], held[:-1]])
        span = np.diff(latest, prepend=-1 - self._age)
        steps = np.nan_to_num(before + (held - before) * span / 2)
        turns = np.cumsum(np.concatenate([[self._turns], steps]))[1:]
        self._turns, self._rate, self._age = turns[-1], held[-1], int(frame[-1] - latest[-1])
        return Clockwork(turns, held)


class GapBridge:
    """Mends the turns that the unwrapper chose for one angle."""

    def __init__(self, frame_rate: float) -> None:
        self._frame_rate = frame_rate
        self._long = max(round(LONG_GAP * frame_rate), 2)
        self._history = max(round(HISTORY * frame_rate), 8)
        self._past = np.empty((0, 3))  # frame, angle less the integral, rate
        self._added = 0.0

    def process(
        self, first: int, turns: Floats, present: Flags, clockwork: Clockwork | None
    ) -> tuple[Floats, list[Crossing]]:
        """Returns the whole turns to add to `turns`, and the long gaps that ended.

        `first` numbers the first frame.
        """
        rows = np.flatnonzero(present)
        integral, rate = clockwork or (np.zeros(len(turns)), np.full(len(turns), np.nan))
        fresh = np.column_stack([first + rows, turns[rows] - integral[rows], rate[rows]])
        known = np.concatenate([self._past, fresh])
        changes = np.zeros(len(turns))
        crossings = []
        since = 0
        for after in np.flatnonzero(np.diff(known[:, 0]) > self._long) + 1:
            before = known[max(since, after - self._history) : after]
            frame, frames = int(known[after, 0]), int(known[after, 0] - before[-1, 0])
            changes[frame - first], sure = self._cross(before, known[after])
            crossings.append(Crossing(frame, frames - 1, sure))
            since = int(after)
        self._past = known[max(since, len(known) - self._history) :]
        added: Floats = self._added + np.cumsum(changes)
        self._added = added[-1]
        return added, crossings

    def _cross(self, before: Floats, after: Floats) -> tuple[float, bool]:
        frames = after[0] - before[-1, 0]
        seconds = frames / self._frame_rate
        slope = _median_slope(before[:, 0], before[:, 1])
        wander = MEAN_WANDER * seconds**1.5
        if np.isnan(before[-1, 2]):
            # With no frequency, the slope at one end says less than half as much.
            doubt = 3 * wander if len(before) > 1 else np.inf
            recent = before[-max(self._history // 5, 4) :]
            slope = _median_slope(recent[:, 0], recent[:, 1])
        else:
            # An angle against a reference bus, or a biased frequency, keeps its own slope.
            few = len(before) < self._history // 5
            slope = 0 if few or abs(slope) * self._frame_rate < AGREEMENT else slope
            doubt = wander + abs(after[2] - before[-1, 2]) * frames / 4
        miss = before[-1, 1] + slope * frames - after[1]
        return round(miss), bool(max(doubt, abs(miss - round(miss))) < DOUBTFUL)


def _median_slope(frames: Floats, values: Floats) -> float:
    """A slope that a jump among the values does not tilt."""
    if len(frames) < 2:
        return 0.0
    lag = max(len(frames) // 4, 1)
    return float(np.median((values[lag:] - values[:-lag]) / (frames[lag:] - frames[:-lag])))
