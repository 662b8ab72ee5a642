# SPDX-License-Identifier: GPL-3.0-or-later
"""Find the values that a PMU or its concentrator wrote in place of a measurement."""

from __future__ import annotations

import itertools
from collections import Counter, defaultdict
from collections.abc import Sequence

import numpy as np

from kalmanpmu.cleaning.columns import MEASURED, Column, positions
from kalmanpmu.stream import Flags, Floats
from kalmanpmu.unwrapper import TURN

STAT_BAD = 0xC000  # PMU error, test mode or absent data
STAT_UNSYNCHRONISED = 0x2000
FREQUENCY_RANGE = 0.2  # of nominal; a meter with no signal rests at or beyond this end stop
NOISY_FRAMES = 25  # after so many, an exact repeat is no coincidence
ROUNDING_STEPS = 2.5  # a smaller change of slope, in last digits, can come from rounding alone
WHOLE_FRAME = 4  # values that are frozen after two repeats together; fewer need three
LOOK_AHEAD = 2  # frames that tell whether a first repeat is the start of a freeze


class Freeze:
    """Flags exact repeats of some columns, where the columns have been noisy until then."""

    def __init__(self, columns: list[int]) -> None:
        self.columns = columns
        self._needed = 2 if len(columns) >= WHOLE_FRAME else 3
        self._before = np.full((2, len(columns)), np.nan)
        self._noisy = 0
        self._repeats = 0
        self._last_digit = np.full((1, len(columns)), np.nan)  # the least change of slope so far
        self._sudden = False  # the present run of repeats came out of noise
        self._calm = 0  # frames since the last noisy one

    def process(self, frames: Floats, ahead: Floats) -> Flags:
        """A run is flagged from the repeat that proves it, or whole if `ahead` is given."""
        values = np.concatenate([self._before, frames[:, self.columns], ahead[:, self.columns]])
        count = len(frames)
        self._before = values[count : count + 2]
        steps = np.diff(values, axis=0)
        # A column that is missing says nothing either way.
        repeat = (steps[1:] == 0).any(axis=1) & ~(np.abs(steps[1:]) > 0).any(axis=1)
        bends = np.abs(np.diff(steps, axis=0))
        bends[~(bends > 1e-9 * np.abs(values[2:]))] = np.nan
        digits = np.fmin.accumulate(np.concatenate([self._last_digit, bends]))
        self._last_digit = digits[count : count + 1]
        noisy = (bends > ROUNDING_STEPS * digits[1:]).any(axis=1)
        # A smooth curve that comes to rest repeats itself too, but it slows down first.
        frame = np.arange(len(noisy))
        calm = frame - np.maximum.accumulate(np.where(noisy, frame, -1 - self._calm))
        self._calm = int(calm[count - 1])
        noisy_before = np.concatenate([[0], np.cumsum(noisy)])
        frozen = np.zeros(count, bool)
        edges = [0, *(np.flatnonzero(np.diff(repeat)) + 1).tolist(), len(repeat)]
        for start, stop in itertools.pairwise(edges):
            if start >= count:
                break
            if repeat[start]:
                proof = start + max(self._needed - 1 - self._repeats, 0)
                if not self._repeats:
                    self._sudden = bool(calm[start] < NOISY_FRAMES // 5)
                if self._noisy >= NOISY_FRAMES and self._sudden and proof < stop:
                    frozen[start if len(ahead) else proof : stop] = True
                self._repeats += min(stop, count) - start
            else:
                earlier = self._noisy // 2 if self._repeats else self._noisy
                fresh = int(noisy_before[min(stop, count)] - noisy_before[start])
                self._noisy, self._repeats = min(earlier + fresh, 4 * NOISY_FRAMES), 0
        return frozen


class Dropouts:
    """Blanks drop-outs, and counts in `found` the frames that each cause touched."""

    def __init__(self, columns: Sequence[Column]) -> None:
        self.found: Counter[str] = Counter()
        self._columns = columns
        self._measured = positions(columns, *MEASURED)
        self._counted = [i for i in self._measured if columns[i].counts]
        self._by_status: dict[int, list[int]] = defaultdict(list)
        self._by_frequency: dict[int | None, list[int]] = defaultdict(list)
        for index in self._measured:
            column = columns[index]
            if column.status is not None:
                self._by_status[column.status].append(index)
            own = index if column.role == "frequency" else column.frequency
            self._by_frequency[own].append(index)
        angles = positions(columns, "angle")
        devices = [group for group in self._by_frequency.values() if len(group) > 1]
        self._freezes = [Freeze(group) for group in devices + [[i] for i in angles]]

    def process(self, frames: Floats, ahead: Floats) -> tuple[Floats, Flags]:
        """Returns the frames with NaN for each drop-out, and whether each frame has none."""
        values, ahead = (np.where(np.abs(part) < 1e30, part, np.nan) for part in (frames, ahead))
        absent = np.isnan(values[:, self._measured]).all(axis=1)
        frozen = [(freeze.process(values, ahead), freeze.columns) for freeze in self._freezes]
        flagged = absent.copy()

        def flag(cause: str, hits: list[tuple[Flags, list[int]]]) -> None:
            """Each frame is counted under its first cause."""
            touched = np.zeros(len(frames), bool)
            for rows, columns in hits:
                if rows.any():
                    values[np.flatnonzero(rows)[:, None], columns] = np.nan
                    if not columns or any(self._columns[i].counts for i in columns):
                        touched |= rows
            self.found += Counter({cause: int((touched & ~flagged).sum())})
            flagged[touched] = True

        words = {i: np.nan_to_num(values[:, i] % 65536).astype(int) for i in self._by_status}
        flag("a bad status", [(words[i] & STAT_BAD != 0, c) for i, c in self._by_status.items()])
        frequencies = [
            (index, self._columns[index].nominal, group)
            for index, group in self._by_frequency.items()
            if index is not None and self._columns[index].nominal
        ]
        flag("frequency 0", [(values[:, i] == 0, group) for i, _, group in frequencies])
        flag("missing values", [(np.isnan(values[:, self._counted]).any(axis=1), [])])
        out_of_range = [
            (np.abs(values[:, i] / f - 1) > FREQUENCY_RANGE - 1e-9, [i]) for i, f, _ in frequencies
        ]
        flag("values out of range", out_of_range + self._out_of_range_angles(values))
        no_signal = self._zero_phasor_angles(values)
        flag("frozen values", [(rows & ~no_signal[:, c].all(axis=1), c) for rows, c in frozen])
        flag("lost time sync", [(word & STAT_UNSYNCHRONISED != 0, []) for word in words.values()])
        values[no_signal] = np.nan
        return values, ~flagged

    def _out_of_range_angles(self, values: Floats) -> list[tuple[Flags, list[int]]]:
        return [
            (np.abs(values[:, index]) > 2 * TURN[column.unit], [index])
            for index, column in enumerate(self._columns)
            if column.role == "angle" and column.wrapped
        ]

    def _zero_phasor_angles(self, values: Floats) -> Flags:
        """The angles of phasors that are zero: meaningless, but no fault of the data."""
        no_signal = np.zeros(values.shape, bool)
        for index, column in enumerate(self._columns):
            if column.magnitude is not None:
                no_signal[:, index] = values[:, column.magnitude] == 0
        return no_signal
