# SPDX-License-Identifier: GPL-3.0-or-later
"""The time of each row of a COMTRADE record, from its rates or from its timestamps."""

from __future__ import annotations

import math
from collections.abc import Callable, Iterable, Iterator, Sequence

import numpy as np
from numpy.typing import NDArray

from kalmanpmu.formats.comtrade.data import Codes
from kalmanpmu.stream import Floats

STAMP_WRAP = 2.0**32
RESTART_PAUSE = 0.1  # s put before a section whose clock runs back: whole cycles at 50 and 60 Hz


class RateTable:
    """The sample period at each row. Rows past the last section keep its rate."""

    def __init__(self, sections: Sequence[tuple[float, int]]) -> None:
        self.rates: list[float] = []
        self.ends: list[int] = []
        for rate, end in sections:
            if rate > 0 and (not self.ends or end > self.ends[-1]):
                self.rates.append(rate)
                self.ends.append(min(end, 1 << 62))

    def rate_at(self, rows: NDArray[np.int64]) -> Floats:
        section = np.searchsorted(self.ends, rows, side="right")
        return np.asarray(np.take(self.rates, section, mode="clip"))


def _stamp_steps(stamps: Floats) -> Floats:
    """Differences of timestamps, across the overflow of their 32 bits."""
    steps: Floats = np.diff(stamps)
    wrapped = (steps < -STAMP_WRAP / 2) & (stamps[:-1] < STAMP_WRAP)
    return steps + wrapped * STAMP_WRAP


def times_from_stamps(pieces: Iterable[Codes], tick: float) -> Iterator[tuple[Floats, Floats]]:
    """Time and codes of the rows that have a timestamp."""
    last, count = None, 0.0
    for _, stamps, analog in pieces:
        known = np.abs(stamps) < 1e18
        if not known.any():
            continue
        stamps = stamps[known]
        counts = count + np.cumsum(
            _stamp_steps(np.append(stamps[0] if last is None else last, stamps))
        )
        last, count = stamps[-1], counts[-1]
        yield counts * tick, analog[known]


def times_from_rates(
    pieces: Iterable[Codes], table: RateTable, tick: float, note: Callable[[str, str], None]
) -> Iterator[tuple[Floats, Floats]]:
    """Time and codes of each row.

    The rates rule, as the standard says. Timestamps that otherwise agree with them place the
    start of each section, and confirm rows that the sample numbers show to be lost.
    """
    row, time, error = 0, 0.0, 0.0
    before = (math.nan, math.nan)
    for numbers, stamps, analog in pieces:
        rows = np.arange(row, row + len(numbers))
        periods = 1 / table.rate_at(np.maximum(rows - 1, 0))
        skipped = np.diff(numbers, prepend=before[0])
        stamped = _stamp_steps(np.append(before[1], stamps)) * tick
        slack = np.minimum(2 * tick + 0.01 * periods, 0.5 * periods)
        agrees = np.abs(stamped - periods) <= slack
        steps = periods.copy()
        if agrees.mean() > 0.6:
            lost = (skipped > 1) & (np.abs(stamped - skipped * periods) <= slack * skipped)
            placed = np.isin(rows, table.ends[:-1]) & ~agrees & np.isfinite(stamped) & ~lost
            steps[placed] = np.where(stamped > 0, stamped, periods + RESTART_PAUSE)[placed]
            for index in np.flatnonzero(placed & (stamped <= 0))[:1]:
                note(
                    f"the timestamps run back at sample {rows[index] + 1}: each such section is "
                    f"placed {RESTART_PAUSE} s after the one before, so later times are not true",
                    "back",
                )
            for index in np.flatnonzero(
                (np.abs(stamped - periods) > 2 * periods) & ~placed & ~lost
            )[:1]:
                note(f"a jump in the timestamps at sample {rows[index] + 1} is ignored", "jump")
        else:
            # One wrong number steps forward and back again; after a loss, counting goes on.
            lost = (skipped > 1) & (skipped < STAMP_WRAP) & (np.append(skipped[1:], 0) == 1)
            lost &= np.append(1, skipped[:-1]) >= 1
        steps[lost] = (skipped * periods)[lost]
        if row == 0:
            steps[0] = 0.0
        # Summed in extended precision and carried, or a long record would drift off its grid.
        elapsed = np.cumsum(steps, dtype=np.longdouble) + time + error
        time, error = float(elapsed[-1]), float(elapsed[-1] - float(elapsed[-1]))
        row, before = row + len(rows), (numbers[-1], stamps[-1])
        yield elapsed.astype(np.float64), analog
