# SPDX-License-Identifier: GPL-3.0-or-later
"""Format many CSV rows at once."""

from __future__ import annotations

from collections.abc import Sequence
from typing import Any

import numpy as np
from numpy.typing import NDArray

Column = NDArray[Any] | Sequence[str]


def format_rows(template: str, columns: Sequence[Column]) -> str:
    """`template`, a %-format that ends in a newline, filled in for each row of `columns`.

    One call formats the whole batch, which is several times faster than a call a row.
    """
    count = len(columns[0])
    cells: list[object] = [None] * (count * len(columns))
    for index, column in enumerate(columns):
        cells[index :: len(columns)] = column.tolist() if isinstance(column, np.ndarray) else column
    return (template * count) % tuple(cells)
