# SPDX-License-Identifier: GPL-3.0-or-later
import numpy as np

from kalmanpmu.measuring.stages import timed_by_pulses
from kalmanpmu.timing import Instant
from kalmanpmu.timing.piece import Piece

RATE = 2000


def test_pulses_keep_the_right_second_across_a_gap():
    """The first column holds each sample's true time, and the source's clock is 0.2 s fast."""

    def piece(start, gap=0.0):
        true = start + np.arange(8 * RATE) / RATE
        return Piece(np.column_stack([true, true % 1 < 0.1]), Instant.of(start + 0.2), gap=gap)

    pieces = list(timed_by_pulses(iter([piece(100.3), piece(120.9, 12.6)]), RATE, print))
    dated = [piece for piece in pieces[1:] if piece.time and len(piece.samples)]
    errors = [piece.time.since(Instant.of(piece.samples[0, 0])) for piece in dated]
    assert np.abs(errors).max() < 1e-3
    locked = [piece.clock.locked for piece in dated]
    assert locked[0] and locked[-1] and locked.count(False) == 1
