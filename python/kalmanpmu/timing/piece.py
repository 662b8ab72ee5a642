# SPDX-License-Identifier: GPL-3.0-or-later
"""Consecutive samples of a stream, with what is known of their time."""

from __future__ import annotations

from typing import Any, NamedTuple

from numpy.typing import NDArray

from kalmanpmu.timing.clock import Clock
from kalmanpmu.timing.instant import Instant


class Piece(NamedTuple):
    """`time`, `clock` and `ppm` apply from the first sample on; None means no change."""

    samples: NDArray[Any]
    """Of shape (samples, channels); NaN is missing."""
    time: Instant | None = None
    """Of the first sample. With None, it follows the previous piece without a break."""
    clock: Clock | None = None
    ppm: float | None = None
    """How much faster than nominal the sample clock runs."""
    gap: float = 0.0
    """Seconds of signal that are missing before this piece. `time` is then given."""

    def part(self, start: int, stop: int | None = None) -> Piece:
        """A slice of the samples. Only one that begins at 0 keeps the time information."""
        samples = self.samples[start:stop]
        return Piece(samples) if start else self._replace(samples=samples)
