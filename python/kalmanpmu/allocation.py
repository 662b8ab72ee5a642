# SPDX-License-Identifier: GPL-3.0-or-later
"""Output arrays that are quick to fill."""

from __future__ import annotations

from collections.abc import Mapping

import numpy as np
from numpy.typing import DTypeLike

from kalmanpmu.results import Columns

REUSED_BYTES = 64 << 20  # the most freed memory that the C library keeps for the next call
HUGE_PAGE = 2 << 20  # bytes
STAGGER = 67 * 64  # bytes between the arrays' places in a page, so that they share no cache set


def empty_columns(layout: Mapping[str, tuple[tuple[int, ...], DTypeLike]]) -> Columns:
    """An unfilled array for each shape and type.

    Large results get new pages from Linux on every call. Each array then starts on a huge
    page, since faults on the small ones before it can take a tenth of a kernel's time.
    """
    columns = {name: np.empty(*form) for name, form in layout.items()}
    if sum(column.nbytes for column in columns.values()) > REUSED_BYTES:
        for place, (name, column) in enumerate(columns.items()):
            room = np.empty(column.nbytes + place * STAGGER + HUGE_PAGE, np.uint8)
            offset = -room.ctypes.data % HUGE_PAGE + place * STAGGER
            columns[name] = np.ndarray(column.shape, column.dtype, room, offset)
    return columns
