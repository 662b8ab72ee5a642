# SPDX-License-Identifier: GPL-3.0-or-later
"""A result that is large enough for huge pages is an ordinary result."""

from dataclasses import fields

import numpy as np

from kalmanpmu import PhasorEstimator
from kalmanpmu.allocation import HUGE_PAGE


def test_a_large_result_equals_its_pieces():
    x = np.cos(2 * np.pi * 50.1 * np.arange(20_001)[:, None] / 6400 + np.arange(15))
    whole, stream = PhasorEstimator(6400).process(x), PhasorEstimator(6400)
    pieces = [stream.process(piece) for piece in np.array_split(x, 10)]
    arrays = {field.name: getattr(whole, field.name) for field in fields(whole)}
    assert whole.frequency.nbytes > HUGE_PAGE
    for name, array in arrays.items():
        assert array.flags.writeable
        np.testing.assert_array_equal(array, np.concatenate([getattr(p, name) for p in pieces]))
