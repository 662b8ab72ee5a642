# SPDX-License-Identifier: GPL-3.0-or-later
"""Unwrap and smooth PMU frames as they come."""

from __future__ import annotations

from collections import Counter
from collections.abc import Sequence
from typing import NamedTuple

import numpy as np

from kalmanpmu.cleaning.columns import MEASURED, Column, positions
from kalmanpmu.cleaning.dropouts import Dropouts
from kalmanpmu.cleaning.gap_bridge import FrequencyIntegral, GapBridge
from kalmanpmu.smoother import AdaptiveSmoother
from kalmanpmu.stream import Flags, Floats
from kalmanpmu.unwrapper import TURN, AngleUnwrapper

DOUBT_TIME = 0.2  # s flagged after a guess at the turns
SETTLING_FRAMES = 8  # of the unwrapper
LISTED_GUESSES = 5


class Cleaned(NamedTuple):
    """One row a frame. Estimates are NaN until their column's first value."""

    usable: Floats  # each measured column, with NaN for its drop-outs
    unwrapped: Floats  # each angle; predicted where it is missing
    steady: Floats  # each measured column; an angle lies beside its unwrapped form
    trusted: Flags  # each steady value
    valid: Flags  # the frame has no drop-out, and no count of turns was just guessed


class SteadyBank:
    """A smoother for each of a mix of angles and other quantities."""

    def __init__(self, frame_rate: float, columns: Sequence[Column], hold: float | None) -> None:
        units = [column.unit if column.role == "angle" else None for column in columns]
        self._smoothers = [
            (
                [index for index, own in enumerate(units) if own == unit],
                AdaptiveSmoother(frame_rate, angle=unit, hold=hold),
            )
            for unit in dict.fromkeys(units)
        ]
        for _, smoother in self._smoothers:
            smoother.warn = False  # the units are settled, and an angle may be unwrapped already

    def process(self, values: Floats) -> tuple[Floats, Flags]:
        steady, trusted = np.empty(values.shape), np.empty(values.shape, bool)
        for chosen, smoother in self._smoothers:
            result = smoother.process(values[:, chosen], outputs=["value"])
            steady[:, chosen], trusted[:, chosen] = result.value, result.valid
        return steady, trusted


class Cleaner:
    """Cleans frames that lie on an even grid, without looking ahead.

    The results do not depend on how the frames are cut into calls.
    """

    def __init__(
        self, frame_rate: float, columns: Sequence[Column], hold: float | None = None
    ) -> None:
        self.frame_rate = frame_rate
        self.hold = hold
        self._columns = columns
        self._measured = positions(columns, *MEASURED)
        self.measured = [columns[index] for index in self._measured]
        self.angles = positions(self.measured, "angle")
        """Positions in `measured`."""
        self.turn = np.array([TURN[self.measured[index].unit] for index in self.angles])
        self.guesses = 0
        """Long gaps in an angle after which its count of turns is a guess."""
        self.first_guesses: list[tuple[int, str]] = []
        """The frame and column of the first few."""
        self._dropouts = Dropouts(columns)
        self._unwrapper = AngleUnwrapper(frame_rate)
        self._unwrapper.warn = False
        self._bank = SteadyBank(frame_rate, self.measured, hold)
        self._bridges = [GapBridge(frame_rate) for _ in self.angles]
        wanted = {self.measured[index].frequency for index in self.angles}
        self._integrals = {index: FrequencyIntegral() for index in wanted if index is not None}
        self._seen = np.zeros(len(self.measured), bool)
        self._last_gap = np.full(len(self.angles), -1)
        self._frame = 0
        self._doubt_until = 0

    @property
    def names(self) -> list[str]:
        """The headings of `table`'s columns."""
        return [
            *(f"{self.measured[index].name}_unwrapped" for index in self.angles),
            *(f"{column.name}_steady" for column in self.measured),
            "settled",
            "valid",
        ]

    @property
    def dropouts(self) -> Counter[str]:
        """How many frames each cause has flagged so far."""
        return self._dropouts.found

    def table(self, cleaned: Cleaned) -> Floats:
        counted = [column.counts for column in self.measured]
        settled = cleaned.trusted[:, counted].all(axis=1)
        return np.column_stack([cleaned.unwrapped, cleaned.steady, settled, cleaned.valid])

    def process(self, frames: Floats, ahead: Floats | None = None) -> Cleaned:
        """`frames` has shape (frames, columns), with NaN for what is missing.

        `ahead` holds the next LOOK_AHEAD frames, where they are known.
        """
        if frames.ndim != 2 or frames.shape[1] != len(self._columns) or not len(frames):
            raise ValueError(
                f"frames has shape {frames.shape}: must be (1 or more, {len(self._columns)})"
            )
        values, valid = self._dropouts.process(frames, frames[:0] if ahead is None else ahead)
        usable = values[:, self._measured]
        steady, trusted = self._bank.process(usable)
        unwrapped = self._unwrap(values, usable[:, self.angles], valid)
        steady[:, self.angles] = self.beside(steady[:, self.angles], unwrapped)

        seen = self._seen | np.logical_or.accumulate(~np.isnan(usable))
        steady[~seen] = np.nan
        unwrapped[~seen[:, self.angles]] = np.nan
        self._seen = seen[-1]
        self._frame += len(frames)
        return Cleaned(usable, unwrapped, steady, trusted, valid)

    def beside(self, angles: Floats, unwrapped: Floats) -> Floats:
        """`angles` plus the whole turns that bring them nearest to `unwrapped`."""
        return np.asarray(angles + self.turn * np.rint((unwrapped - angles) / self.turn))

    def _unwrap(self, values: Floats, angles: Floats, valid: Flags) -> Floats:
        """Also clears `valid` after each guess."""
        if not self.angles:
            return angles
        radians = TURN["rad"]
        result = self._unwrapper.process(angles * (radians / self.turn), ["angle"])
        turns = result.angle / radians
        integrals = {
            index: integral.process(self._deviation(values, index) / self.frame_rate)
            for index, integral in self._integrals.items()
        }
        present = ~np.isnan(angles)
        valid[: max(self._doubt_until - self._frame, 0)] = False
        self._flag_lost_angles(present, result.valid, valid)
        guesses = []
        for place, bridge in enumerate(self._bridges):
            column = self.measured[self.angles[place]]
            own = None if column.frequency is None else integrals[column.frequency]
            added, crossings = bridge.process(self._frame, turns[:, place], present[:, place], own)
            turns[:, place] += added
            guesses += [(c.frame, column.name) for c in crossings if column.counts and not c.sure]
        for frame, _ in guesses:
            stop = frame + max(round(DOUBT_TIME * self.frame_rate), 1)
            valid[frame - self._frame : stop - self._frame] = False
            self._doubt_until = max(self._doubt_until, stop)
        self.guesses += len(guesses)
        self.first_guesses = (self.first_guesses + sorted(guesses))[:LISTED_GUESSES]
        predicted = turns * self.turn
        return np.where(present, self.beside(angles, predicted), predicted)

    def _flag_lost_angles(self, present: Flags, locked: Flags, valid: Flags) -> None:
        """Flag frames where the unwrapper is unlocked, except at the start and just after gaps."""
        frame = self._frame + np.arange(len(present))[:, None]
        last_gap = np.maximum.accumulate(np.where(present, self._last_gap, frame))
        self._last_gap = last_gap[-1]
        running = frame - last_gap > DOUBT_TIME * self.frame_rate + SETTLING_FRAMES
        counted = [self.measured[index].counts for index in self.angles]
        lost = (running & ~locked)[:, counted].any(axis=1) & valid
        self._dropouts.found += Counter({"an angle lost in noise": int(lost.sum())})
        valid[lost] = False

    def _deviation(self, values: Floats, index: int) -> Floats:
        column = self._columns[index]
        return (values[:, index] - column.nominal) * (1e-3 if column.unit == "mHz" else 1)
