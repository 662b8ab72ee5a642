# SPDX-License-Identifier: GPL-3.0-or-later
"""The error bars of the estimator and the PMU against analytic truth, on a real socket's wave."""

import numpy as np
import pytest

from kalmanpmu import measure
from support.known_truth import RATE, SIGNALS, errors_and_bars, ramp_errors, steady_bars
from support.usual_waveform import usual_waveform


@pytest.mark.parametrize("signal", SIGNALS.values(), ids=SIGNALS)
@pytest.mark.parametrize(
    ("method", "report_rate"), [("estimator", None), ("P", 50), ("P", 10), ("M", 50), ("fault", 50)]
)
def test_the_error_bars_cover_and_are_tight(method, report_rate, signal):
    coverage, width = steady_bars(method, report_rate, **signal).T
    assert coverage.min() >= 0.9
    assert width.max() <= 4


@pytest.mark.parametrize("profile", ["P", "M"])
@pytest.mark.parametrize("at", [2, 2.007, 2.013])
def test_the_error_bars_cover_a_step(profile, at):
    t = np.arange(5 * RATE) / RATE
    angle = 2 * np.pi * 50.04 * t + np.radians(5) * (t >= at)
    time, pairs = errors_and_bars(profile, usual_waveform(RATE, angle, 4), angle, 50.04, 0)
    for error, bar in pairs:
        worst = np.argmax(error * (time > 1))
        assert error[worst] <= bar[worst]
        assert np.median(bar[time > 4.5]) < 2 * np.median(bar[time < 1.8])


@pytest.mark.parametrize("seed", range(4))
def test_the_estimator_follows_the_start_and_the_end_of_a_ramp(seed):
    tve, fe, overshoot, coverage = ramp_errors(seed)
    assert tve < 0.01
    assert fe < 0.06
    assert overshoot < 0.4
    assert coverage >= 0.9


def test_the_error_bars_follow_gain_and_are_one_for_a_set():
    t = np.arange(RATE) / RATE
    x = np.column_stack([usual_waveform(RATE, 2 * np.pi * (50 * t - k / 3), k) for k in range(3)])
    alone, scaled = measure(x, RATE), measure(x, RATE, three_phase=True, gain=-100)
    np.testing.assert_allclose(scaled.phasor_uncertainty, 100 * alone.phasor_uncertainty)
    np.testing.assert_allclose(
        scaled.frequency_uncertainty[10:], alone.frequency_uncertainty[10:].mean(axis=1), rtol=0.01
    )
