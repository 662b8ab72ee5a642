# SPDX-License-Identifier: GPL-3.0-or-later
"""What the values of a whole file show about each column, gathered in flat memory."""

from __future__ import annotations

from collections import Counter
from collections.abc import Sequence
from typing import Any

import numpy as np
from numpy.typing import NDArray

from kalmanpmu.stream import Floats
from kalmanpmu.unwrapper import TURN

KEPT_ROWS = 2000
MAX_CODES = 1000  # distinct status values that are counted
WRAP_SPREAD = 8  # a wrap continues the curve within this many times its usual roughness
SLACK = 1.002  # a limit of pi or 180, rounded up


class Evidence:
    def __init__(self, width: int, coded: Sequence[int]) -> None:
        """The values of the `coded` columns are counted one by one."""
        self.present = np.zeros(width, int)
        self.nonzero = np.zeros(width, int)
        self.within = {unit: np.zeros(width, int) for unit in TURN}
        """Values within a turn of zero."""
        self.wraps = {unit: np.zeros(width, int) for unit in TURN}
        """Steps across the range that continue the curve, once a turn is taken out."""
        self.jumps = {unit: np.zeros(width, int) for unit in TURN}
        """Steps across the range that do not."""
        self.kinks = {unit: np.zeros(width, int) for unit in TURN}
        """Changes of slope of over a quarter of a turn a frame."""
        self.bends = np.zeros(width, int)
        """Changes of slope that were seen: each takes three values in a row."""
        self.codes: dict[int, Counter[float]] = {index: Counter() for index in coded}
        self._last = np.full((2, width), np.nan)
        self._kept = np.empty((0, width))
        self._stride = 1
        self._rows = 0

    def add(self, values: Floats) -> None:
        values = np.where(np.abs(values) < 1e30, values, np.nan)
        size = np.abs(values)
        self.present += (size >= 0).sum(axis=0)
        self.nonzero += (size > 0).sum(axis=0)
        # A fall to exactly zero is a drop-out, not a wrap.
        nonzero = np.concatenate([self._last, np.where(size > 0, values, np.nan)])
        steps, bends = np.abs(np.diff(nonzero[1:], axis=0)), np.diff(nonzero, 2, axis=0)
        self._last = nonzero[-2:]
        self.bends += (~np.isnan(bends)).sum(axis=0)
        for unit, turn in TURN.items():
            self.within[unit] += (size <= SLACK * turn).sum(axis=0)
            rough = np.abs(bends - turn * np.rint(bends / turn))
            across = (steps > turn / 2) & (steps <= SLACK * turn)
            calm = np.where(across, np.nan, rough)
            usual = np.nansum(calm, axis=0) / np.maximum((calm >= 0).sum(axis=0), 1)
            limit = np.minimum(WRAP_SPREAD * usual + 2e-3 * turn, turn / 8)
            self.wraps[unit] += (across & (rough <= limit)).sum(axis=0)
            self.jumps[unit] += (across & (rough > limit)).sum(axis=0)
            self.kinks[unit] += (rough > turn / 4).sum(axis=0)
        for index, counts in self.codes.items():
            codes, uses = np.unique(values[size[:, index] >= 0, index], return_counts=True)
            if len(counts) < MAX_CODES:
                counts.update(dict(zip(codes.tolist(), uses.tolist(), strict=True)))
        self._kept = np.concatenate(
            [self._kept, values[-self._rows % self._stride :: self._stride]]
        )
        self._rows += len(values)
        while len(self._kept) > KEPT_ROWS:
            self._kept, self._stride = self._kept[::2], 2 * self._stride

    def fill_from(self, other: Evidence) -> None:
        """For each column with too few values here, take those of another reading of the rows."""
        empty = self.bends == 0
        for own, others in zip(self._tallies(), other._tallies(), strict=True):
            own[..., empty] = others[..., empty]

    def _tallies(self) -> list[NDArray[Any]]:
        by_unit = (self.within, self.wraps, self.jumps, self.kinks)
        plain = [self.present, self.nonzero, self.bends, self._kept]
        return plain + [tally[unit] for tally in by_unit for unit in TURN]

    def sample(self, index: int) -> Floats:
        """Values from all through a column, less the missing ones and the zeros."""
        values = self._kept[:, index]
        return np.asarray(values[np.abs(values) > 0])

    def fits(self, index: int, unit: str) -> bool:
        """Whether the column stays within a turn of zero, a few missing-value codes aside."""
        outside = self.present[index] - self.within[unit][index]
        if not outside:
            return True
        values = self.sample(index)
        codes = np.unique(values[np.abs(values) > SLACK * TURN[unit]])
        far = bool((np.abs(codes) > 900).all())
        return len(codes) <= 3 and far and outside < self.present[index] / 2

    def wrapping_unit(self, index: int) -> str | None:
        """The unit in which the column wraps, if it does."""
        for unit in ("rad", "deg"):
            if self.fits(index, unit):
                return unit if self.wraps[unit][index] > self.jumps[unit][index] / 2 else None
        return None

    def is_noise(self, index: int, unit: str) -> bool:
        """Whether an angle changes at random, as that of a phasor with no magnitude does."""
        return bool(self.kinks[unit][index] > 0.08 * self.bends[index])
