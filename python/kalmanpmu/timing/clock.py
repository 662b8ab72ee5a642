# SPDX-License-Identifier: GPL-3.0-or-later
"""How far the time of a report can be trusted."""

from __future__ import annotations

import math
from dataclasses import dataclass


@dataclass(frozen=True)
class Clock:
    """The state of a time base. The default is one that has never had a time source."""

    locked: bool = False
    """Whether time follows a source of UTC now."""
    error: float = math.inf
    """The estimated worst error against UTC, s; infinite when unknown."""
    unlocked_for: float = math.inf
    """Seconds since it was last locked: 0 while locked, infinite if it never was."""

    def __str__(self) -> str:
        if math.isinf(self.unlocked_for):
            return "never locked"
        state = "locked" if self.locked else f"unlocked for {self.unlocked_for:.0f} s"
        error = "error unknown" if math.isinf(self.error) else f"within {self.error * 1e6:.1f} us"
        return f"{state}, {error}"
