# SPDX-License-Identifier: GPL-3.0-or-later
"""Find the sample rate of a stream, which most publishers do not state."""

from __future__ import annotations

import math
from collections.abc import Sequence
from typing import NamedTuple

import numpy as np
from numpy.typing import NDArray

from kalmanpmu.errors import DataError
from kalmanpmu.sampled_values.frame import Asdu

# The rates of 9-2LE and IEC 61869-9, each with the mains frequency that it implies.
STANDARD_RATES = {4000: 50, 4800: None, 5760: 60, 12800: 50, 14400: None, 15360: 60, 96000: None}
COUNTER_RANGE = 1 << 16
MIN_RATE = 400
_PACE_TOLERANCE = 0.025  # under half the 6.5 % between the closest standard rates
_PACE_NOISE = 0.003  # by so much an unusual rate must fit the arrivals better than a standard one
_WRAP_LOSS = 0.05  # the share of a second that may be lost on either side of the wrap
_PER_SECOND = 1  # smpMod


class Rate(NamedTuple):
    per_second: int
    modulus: int
    """Where smpCnt wraps. Only if that is `per_second` does it give the time within a second."""
    origin: str


def find_rate(asdus: Sequence[Asdu], given: float | None) -> Rate | None:
    """The rate of a stream that starts with `asdus`; None if they do not show it.

    The wrap of smpCnt is exact unless frames were lost just there. The pace of arrival is only
    approximate, and wrong in a replay. So the pace picks among exact candidates, and the wrap
    decides when the pace fits none.
    """
    counts = np.array([asdu.number for asdu in asdus])
    arrivals = np.array([asdu.arrival for asdu in asdus])
    has_neighbour = np.isin(counts - 1, counts) | np.isin(counts + 1, counts)
    if has_neighbour.any():  # the others may be corrupt
        counts, arrivals = counts[has_neighbour], arrivals[has_neighbour]
    span = int(counts.max()) + 1
    drops = (counts[:-1] >= (1 - _WRAP_LOSS) * span) & (counts[1:] < _WRAP_LOSS * span)
    wraps = np.count_nonzero(drops & (np.diff(arrivals) < 2 * _WRAP_LOSS))  # not over an outage
    wrapped = wraps >= (1 if span >= MIN_RATE else 8)  # swapped frames can look like a few
    if wrapped and span < MIN_RATE:
        raise DataError(f"smpCnt wraps at {span}: must wrap once a second, or at 65536")

    stated = _stated_rates(asdus[len(asdus) // 2])
    known = [*stated, *STANDARD_RATES]
    unusual = [span] if wrapped and 0 in (span % 10, span % 64) else []
    pace = _pace(counts, arrivals)
    misfit = {r: abs(math.log(r / pace)) + _PACE_NOISE * (r not in known) for r in known + unusual}
    by_pace = sorted((r for r in misfit if misfit[r] < _PACE_TOLERANCE), key=misfit.__getitem__)
    by_wrap = [r for r in known if wrapped and 0 <= r - span <= _WRAP_LOSS * r]
    choices = (
        ([] if given is None else [round(given)], "as given"),
        ([r for r in by_pace if r in by_wrap + unusual], "from the wrap of smpCnt"),
        ([r for r in by_pace if r >= span], "from the times of arrival"),
        (sorted(by_wrap), "from the wrap of smpCnt"),
        (stated if len(stated) == 1 else [], "from smpRate"),
        (by_pace, "from the times of arrival"),
        (unusual if span < COUNTER_RANGE else [], "from the wrap of smpCnt"),
    )
    rate, origin = next(((found[0], how) for found, how in choices if found), (None, ""))
    if rate is None:
        return None
    if given is not None and (rate != given or not MIN_RATE <= rate <= 1e6):
        raise DataError(f"--rate = {given:g}: must be a whole number from {MIN_RATE} to 1e6")
    modulus = rate if span <= rate else COUNTER_RANGE
    if wrapped and not 0.75 * modulus < span <= modulus:
        raise DataError(f"smpCnt wraps at {span}: must wrap at the rate, {rate}, or at 65536")
    return Rate(rate, modulus, origin)


def _stated_rates(asdu: Asdu) -> list[int]:
    """smpRate counts samples a cycle by default, but some publishers mean a second."""
    value = int.from_bytes(asdu.rate[:4], "big")
    per_second = int.from_bytes(asdu.rate_mode, "big") == _PER_SECOND or value >= 2000
    return [r for r in ([value] if per_second else [50 * value, 60 * value]) if MIN_RATE <= r < 1e6]


def _pace(counts: NDArray[np.int64], arrivals: NDArray[np.float64]) -> float:
    """Counts a second, by the capture's clock; NaN if that does not advance."""
    starts = np.flatnonzero(np.diff(arrivals, prepend=-np.inf))  # the first ASDU of each frame
    lag = min(len(starts) // 2, 400)  # frames: long against jitter, short against the wrap
    steps, times = (
        values[starts[lag:]] - values[starts[: -lag or None]] for values in (counts, arrivals)
    )
    usable = (steps > 0) & (times > 0)
    return float(np.median(steps[usable] / times[usable])) if usable.any() else math.nan
