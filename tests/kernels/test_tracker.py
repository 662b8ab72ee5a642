# SPDX-License-Identifier: GPL-3.0-or-later
import numpy as np
import pytest

from kalmanpmu import FrequencyTracker, track_frequency
from support.paper_signals import DASH_RATE, DASH_STEPS, dash, dash_settling
from support.waveform_twins import complex_ekf, real_ekf


@pytest.mark.parametrize("step", DASH_STEPS)
@pytest.mark.parametrize("signal", ["I", "II"])
def test_dash_steps_settle_in_time(signal, step):
    case = dash(signal, step, runs=200)
    track = track_frequency(case.x, DASH_RATE)
    paper = track_frequency(case.x, DASH_RATE, paper=True)
    ours = dash_settling(case, track.amplitude, track.frequency)
    baseline = dash_settling(case, *real_ekf(case.x, DASH_RATE))
    as_published = dash_settling(case, paper.amplitude, paper.frequency)
    print(f"{signal} {step}: {ours:.2f}; paper=True {as_published:.2f}; real EKF {baseline:.2f}")
    assert ours <= (0.5 if signal == "I" and "Hz" not in step else 1)
    # The real EKF keeps up with an amplitude step, but not with a frequency step.
    assert ours < baseline or "Hz" not in step


@pytest.mark.parametrize(("signal", "step"), [("I", "+4 Hz"), ("II", "up")])
def test_paper_settings_equal_the_textbook_filter(signal, step):
    x = dash(signal, step, runs=1).x[:, 0]
    track = track_frequency(x, DASH_RATE, paper=True)
    frequency, amplitude, phase = complex_ekf(x, DASH_RATE)
    np.testing.assert_allclose(track.frequency, frequency, atol=1e-8, rtol=0)
    np.testing.assert_allclose(track.amplitude, amplitude, atol=1e-10, rtol=0)
    np.testing.assert_allclose(np.exp(1j * track.phase), np.exp(1j * phase), atol=1e-10, rtol=0)


def test_outputs_rebuild_a_clean_input():
    t = np.arange(12800) / 6400
    x = 325 * np.cos(2 * np.pi * 49.3 * t + 1)
    track = track_frequency(x, 6400)
    rebuilt = track.amplitude * np.cos(track.phase)
    np.testing.assert_allclose(rebuilt[-640:], x[-640:], atol=1e-6)
    np.testing.assert_allclose(track.frequency[-640:], 49.3, atol=1e-7)


def test_a_slow_drift_is_followed_and_freq_drift_sets_how_closely():
    t = np.arange(25600) / 6400
    x = np.cos(2 * np.pi * (49 * t + 0.25 * t**2))
    tracker = FrequencyTracker(6400)
    before = tracker.process(x[:12800])
    tracker.retune(freq_drift=10)
    after = tracker.process(x[12800:])
    lag = 49 + 0.5 * t - np.concatenate([before.frequency, after.frequency])
    assert 0 < lag[6400:12800].mean() < 0.02
    assert lag[19200:].mean() < lag[6400:12800].mean() / 3
    assert after.valid.all()


def test_frequency_is_clamped_and_flagged_outside_its_range():
    x = np.cos(2 * np.pi * 54 * np.arange(6400) / 6400)
    track = track_frequency(x, 6400, freq_range=2)
    assert track.frequency.max() == pytest.approx(52)
    assert not track.valid.any()
