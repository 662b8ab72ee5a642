# SPDX-License-Identifier: GPL-3.0-or-later
"""The STAT word of a station and the time quality of a frame."""

from __future__ import annotations

import math
from bisect import bisect_left, bisect_right

DATA_ERROR = 0xC000
"""Any of these bits means that the values are not to be used."""
DO_NOT_USE = 0x8000
ABSENT = 0xFFFF
"""The whole word, as a concentrator writes it for a PMU that sent nothing. It holds no flags."""
SYNC_LOST = 0x2000
CONFIG_CHANGE = 0x0400
TIME_DETAIL = 0x01F0
"""Time error (bits 8-6) and time since lock (bits 5-4)."""
CLOCK_FAILED = 0xF

_STAT_ERROR_BOUNDS = (1e-7, 1e-6, 1e-5, 1e-4, 1e-3, 1e-2)  # s, codes 1 to 6
_UNLOCKED_BOUNDS = (10, 100, 1000)  # s, codes 0 to 2
_FRAME_ERROR_BOUNDS = tuple(float(f"1e{power}") for power in range(-9, 2))  # s, codes 1 to 11


def time_flags(locked: bool, error: float, since_lock: float) -> tuple[int, int]:
    """Return STAT's time bits and the frame's time quality.

    `error` bounds the distance from UTC and `since_lock` is the age of the last lock, both in
    seconds; either is infinite when unknown.
    """
    error = math.inf if math.isnan(error) else abs(error)
    stat = (bisect_right(_STAT_ERROR_BOUNDS, error) + 1) << 6
    if locked:
        return stat, 0
    stat |= SYNC_LOST | bisect_right(_UNLOCKED_BOUNDS, since_lock) << 4
    code = bisect_left(_FRAME_ERROR_BOUNDS, error) + 1
    return stat, code if code <= len(_FRAME_ERROR_BOUNDS) else CLOCK_FAILED
