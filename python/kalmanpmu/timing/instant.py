# SPDX-License-Identifier: GPL-3.0-or-later
"""A point in time as whole seconds plus a fraction."""

from __future__ import annotations

import math
import time
from typing import Any, NamedTuple

MAX_SECONDS = 1e15  # within this, a double still holds every whole second


class Instant(NamedTuple):
    """POSIX time in two parts, since one double resolves today's time only to 0.2 us.

    Every method returns a fraction in [0, 1), so instants compare and sort as tuples.
    """

    second: int
    fraction: float = 0.0

    @classmethod
    def of(cls, value: Any, name: str = "time") -> Instant:
        """Convert a number of seconds, or a pair of numbers that add up to the time.

        Anything else raises a ValueError that calls the value `name`.
        """
        try:
            seconds, fraction = value if isinstance(value, tuple | list) else (value, 0.0)
            if abs(seconds) < MAX_SECONDS and abs(fraction) < MAX_SECONDS:
                return cls(0).plus(seconds).plus(fraction)
        except (TypeError, ValueError):
            pass
        raise ValueError(f"{name} = {value!r}: must be seconds, or (whole seconds, fraction)")

    @classmethod
    def now(cls) -> Instant:
        """The time on the system clock."""
        second, nanoseconds = divmod(time.time_ns(), 10**9)
        return cls(second, nanoseconds / 1e9)

    def plus(self, seconds: float) -> Instant:
        """The instant so many seconds later."""
        whole = math.floor(seconds)
        carry, fraction = divmod(self.fraction + float(seconds - whole), 1.0)
        return Instant(int(self.second) + whole + int(carry), float(fraction))

    def since(self, earlier: Instant) -> float:
        """Seconds from `earlier` to this instant."""
        return (self.second - earlier.second) + (self.fraction - earlier.fraction)

    def next_frame(self, rate: int) -> int:
        """The first frame at or after this instant, counted from time 0 at `rate` a second."""
        return self.second * rate + math.ceil(self.fraction * rate)
