# SPDX-License-Identifier: GPL-3.0-or-later
"""Times that are written with few significant digits, and so get coarser as they grow.

Their steps look uneven, lost or repeated. The rows are taken as evenly spaced only if one
straight line passes within the rounding of every time.
"""

from __future__ import annotations

import math
from collections.abc import Callable, Iterator

import numpy as np

from kalmanpmu.formats.timing import Timing, round_rate
from kalmanpmu.stream import Floats

_DIGITS = range(3, 9)
_LEAST_ODD_STEPS = 4  # fewer may as well be lost or repeated rows


def _last_place(time: Floats, digits: int) -> Floats:
    return np.asarray(10.0 ** (np.floor(np.log10(np.maximum(np.abs(time), 1e-9))) - digits + 1))


def even_timing(times: Callable[[], Iterator[Floats]], origin: float) -> Timing | None:
    """Each call of `times` gives the seconds from `origin`, a piece at a time."""
    digits = _DIGITS[0]
    for time in times():
        written = (time + origin)[np.abs(time + origin) > 1e-6]
        while (np.abs((written / _last_place(written, digits) + 0.5) % 1 - 0.5) > 1e-3).any():
            if (digits := digits + 1) not in _DIGITS:
                return None

    def pieces() -> Iterator[tuple[Floats, Floats, Floats]]:
        """The number, time and last place of each row."""
        row = 0.0
        for time in times():
            # Times near zero are exact, but must not take all the weight.
            size = np.maximum(np.abs(time + origin), 1e-3 * abs(origin) + 1e-6)
            yield row + np.arange(len(time)), time, _last_place(size, digits)
            row += len(time)

    sums, length = np.zeros((2, 3)), 0
    for rows, time, unit in pieces():
        terms = np.stack([rows**0, rows, time])
        sums, length = sums + (terms[:2] / unit) @ terms.T, length + len(rows)
    if length < 4 * _LEAST_ODD_STEPS:
        return None
    start, step = np.linalg.solve(sums[:, :2], sums[:, 2])
    odd, margin, first_unit, coarsest = 0, math.inf, 0.0, 0.0
    for rows, time, unit in pieces():
        if not (
            step > 0 and (np.abs(time - start - step * rows) < 0.55 * unit + 0.05 * step).all()
        ):
            return None
        odd += int((np.abs(np.diff(time) - step) > 0.02 * step).sum())
        first_unit = first_unit or float(unit[0])
        margin = float(((unit + first_unit) / (rows + 1))[rows > length / 50].min(initial=margin))
        coarsest = max(coarsest, float(unit.max()))
    if odd < _LEAST_ODD_STEPS:
        return None
    rate = round_rate(float(step), min(margin, 0.01 * float(step)))
    return Timing(
        rate, math.inf, tolerance=coarsest, repeats=True, span=(length - 1) / rate, length=length
    )
