# SPDX-License-Identifier: GPL-3.0-or-later
"""Output arrays that are quick to fill."""

from __future__ import annotations

from typing import Any

import numpy as np
from numpy.typing import DTypeLike, NDArray

HUGE_PAGE = 2 << 20  # bytes
STAGGER = 67 * 64  # bytes: an odd number of cache lines


def empty(shape: tuple[int, ...], dtype: DTypeLike, place: int) -> NDArray[Any]:
    """As `numpy.empty`, but a large array starts on a huge page, where Linux offers them.

    Faults on the small pages before it can take a fifth of a kernel's time. Arrays that are filled
    together need different values of `place`, or they compete for the same part of the cache.
    """
    array = np.empty(shape, dtype)
    if array.nbytes < HUGE_PAGE:
        return array
    room = np.empty(array.nbytes + HUGE_PAGE + place * STAGGER, np.uint8)
    return np.ndarray(shape, dtype, room, -room.ctypes.data % HUGE_PAGE + place * STAGGER)
