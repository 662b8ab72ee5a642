# SPDX-License-Identifier: GPL-3.0-or-later
import math
from fractions import Fraction

import numpy as np
import pytest

from kalmanpmu.timing import Instant


def exact(instant):
    return instant.second + Fraction(instant.fraction)


def test_arithmetic_agrees_with_exact_fractions():
    rng = np.random.default_rng(0)
    for _ in range(300):
        second, (fraction, step) = int(rng.integers(-2e9, 2e9)), rng.normal(0, 1e3, 2)
        start = Instant.of((second, fraction))
        end = start.plus(step)
        assert 0 <= start.fraction < 1 and 0 <= end.fraction < 1
        assert abs(exact(end) - second - Fraction(fraction) - Fraction(step)) < 1e-15
        assert end.since(start) == pytest.approx(step, abs=1e-12)
        assert end.next_frame(60) == math.ceil(exact(end) * 60)


def test_a_tiny_negative_fraction_does_not_become_a_fraction_of_one():
    assert Instant.of((5, -1e-20)) == (5, 0.0)


@pytest.mark.parametrize("value", ["1", None, math.nan, 1e16, (1, math.inf), (1, 2, 3), 1j])
def test_what_is_no_time_is_refused_by_name(value):
    with pytest.raises(ValueError, match=r"start_time = .*must be seconds"):
        Instant.of(value, "start_time")
