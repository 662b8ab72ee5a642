# SPDX-License-Identifier: GPL-3.0-or-later
"""The strongest sinusoid in a table's first rows: evidence for how to read its times."""

from __future__ import annotations

from collections.abc import Iterable
from typing import NamedTuple

import numpy as np

from kalmanpmu.stream import Floats

CLEAR = 0.85  # of a signal's AC power; a wrapped angle has 0.61 in its fundamental
_LEAST_CYCLES = 1.5


class Tone(NamedTuple):
    cycles_per_row: float
    purity: float  # its share of the AC power
    values: Floats

    def is_mains(self, rate: float, tolerance: float = 0.04) -> bool:
        """Whether it lies at 50 or 60 Hz, if there are `rate` rows a second."""
        return any(abs(self.cycles_per_row * rate / freq - 1) < tolerance for freq in (50, 60))


def purity(values: Floats, cycles: Floats) -> float:
    """The share of the AC power that a sinusoid explains. `cycles` is its phase at each value."""
    basis = np.column_stack([np.cos(2 * np.pi * cycles), np.sin(2 * np.pi * cycles), cycles**0])
    residual = values - basis @ np.linalg.lstsq(basis, values, rcond=None)[0]
    return float(1 - residual.var() / values.var())


def clearest_tone(columns: Iterable[Floats]) -> Tone | None:
    """Of the first few columns, the one that is most nearly a sinusoid, if any clearly is."""
    tones = []
    for values, _ in zip(columns, range(8), strict=False):
        if len(values) < 16 or not (np.abs(values) < 1e30).all() or not values.std() > 1e-30:
            continue
        size = 64 * len(values)
        spectrum = np.abs(np.fft.rfft((values - values.mean()) * np.hanning(len(values)), size))
        freq = int(spectrum.argmax()) / size
        if freq * len(values) >= _LEAST_CYCLES and freq < 0.3:
            tones.append(Tone(freq, purity(values, freq * np.arange(len(values))), values))
    return max((t for t in tones if t.purity > CLEAR), key=lambda t: t.purity, default=None)
