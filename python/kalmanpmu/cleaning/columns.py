# SPDX-License-Identifier: GPL-3.0-or-later
"""What a column of PMU frames holds."""

from __future__ import annotations

from collections.abc import Sequence
from dataclasses import dataclass

MEASURED = ("angle", "magnitude", "frequency", "quantity")
ROLES = (*MEASURED, "status", "label")


@dataclass(frozen=True)
class Column:
    """One column. `frequency`, `status` and `magnitude` are the positions of its companions."""

    name: str
    role: str
    """One of ROLES. A quantity is any other measurement; a status is a C37.118 STAT word."""
    unit: str = ""
    """Must be "deg" or "rad" for an angle; a frequency is in Hz unless it says "mHz"."""
    frequency: int | None = None
    status: int | None = None
    magnitude: int | None = None
    """Of an angle, which means nothing while its magnitude is 0."""
    nominal: float = 0.0
    """What a frequency column reads at the nominal frequency: 0 if it holds the deviation."""
    wrapped: bool = True
    """An angle stays within a turn of zero, so a value far outside is a missing-value code."""
    counts: bool = True
    """False for a column that is empty or noise throughout, and must not flag every frame."""


def positions(columns: Sequence[Column], *roles: str) -> list[int]:
    return [index for index, column in enumerate(columns) if column.role in roles]
