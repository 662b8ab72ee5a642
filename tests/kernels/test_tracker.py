# SPDX-License-Identifier: GPL-3.0-or-later
import numpy as np
import pytest

from kalmanpmu import FrequencyTracker, track_frequency
from support.paper_signals import DASH_RATE, DASH_STEPS, dash, dash_settling
from support.usual_waveform import usual_waveform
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
    slow = dash_settling(case, track.amplitude, track.frequency, 0.9)
    print(signal, step, *(f"{cycles:.2f}" for cycles in (ours, slow, as_published, baseline)))
    assert ours <= (0.5 if signal == "I" and "Hz" not in step else 1)
    # The real EKF keeps up with an amplitude step, but not with a frequency step.
    assert ours < baseline or "Hz" not in step


@pytest.mark.parametrize("frequency", [46, 54])
def test_a_frequency_step_settles_within_a_cycle_whatever_the_harmonics_phases(frequency):
    """Dash's signal II on a grid of phases, with the step at 20 points of the wave in each."""
    t = np.arange(-1920, 512)[:, None] / DASH_RATE
    phase = 2 * np.pi * (np.where(t < 0, 50, frequency) * t + np.arange(20) / 20)
    noise = np.random.default_rng(0).normal(0, 0.01, phase.shape)
    for third, fifth in np.pi / 3 * np.array(list(np.ndindex(6, 6))):
        x = np.cos(phase) + 0.1 * np.cos(3 * phase + third) + 0.05 * np.cos(5 * phase + fifth)
        error = track_frequency(x + noise, DASH_RATE).frequency[1920 + 128 :] - frequency
        assert (abs(error).max(axis=0) < 1).mean() >= 0.9


def usual(samp_rate, frequency, **options):
    t = np.arange(2 * samp_rate)[:, None] / samp_rate
    phase = 2 * np.pi * frequency * t + np.arange(8)
    return t, phase, usual_waveform(samp_rate, phase, **options)


@pytest.mark.parametrize("heavy", [False, True])
@pytest.mark.parametrize(
    ("samp_rate", "nominal", "frequency"),
    [(400, 50, 50.07), (1000, 60, 59.9), (6400, 50, 50.07), (6400, 50, 42), (44100, 60, 68)],
)
def test_harmonics_leave_no_ripple(samp_rate, nominal, frequency, heavy):
    t, phase, x = usual(samp_rate, frequency, heavy=heavy)
    track = track_frequency(x, samp_rate, nominal)
    late = t[:, 0] > 0.5
    assert track.valid[late].all()
    assert np.sqrt(np.mean((track.frequency[late] - frequency) ** 2)) < 0.003
    assert abs(track.amplitude * np.exp(1j * (track.phase - phase)) - 1)[late].max() < 0.005


@pytest.mark.parametrize("samp_rate", [400, 1000, 6400])
def test_it_locks_on_a_large_dc_when_a_cycle_is_not_whole_samples(samp_rate):
    t, _, x = usual(samp_rate, 60.07)
    assert track_frequency(x + 2048, samp_rate, 60).valid[t[:, 0] > 0.2].all()


def test_a_drifting_dc_is_followed_though_every_cycle_has_a_gap():
    t, _, x = usual(6400, 50.07)
    x[::50] = np.nan
    track = track_frequency(x + 2048 + 0.1 * t, 6400)
    assert abs(track.frequency[6400:] - 50.07).max() < 0.03


def test_a_filter_that_is_set_wide_does_not_learn_itself_unstable():
    _, phase, _ = usual(6400, 50.07)
    track = track_frequency(np.cos(phase) + 0.002 * np.cos(3 * phase), 6400, noise=0.001)
    assert track.valid[3200:].all()
    assert abs(track.frequency[3200:] - 50.07).max() < 0.1


def test_a_harmonic_that_appears_is_learned():
    t, phase, x = usual(6400, 50.07)
    track = track_frequency(x + (t > 0.7) * (t < 1.3) * 0.2 * np.cos(3 * phase), 6400)
    settled = (abs(t[:, 0] - 1.2) < 0.1) | (t[:, 0] > 1.7)
    assert abs(track.frequency[settled] - 50.07).max() < 0.005


@pytest.mark.parametrize("samp_rate", [1000, 6400])
@pytest.mark.parametrize(
    ("options", "tone"),
    [({}, 0), ({"snr_db": 35}, 0), ({"heavy": True}, 0), *[({}, f) for f in (25, 46, 60, 75, 183)]],
)
def test_the_error_bound_covers_and_is_not_wide(samp_rate, options, tone):
    t, _, x = usual(samp_rate, 50.07, **options)
    track = track_frequency(x + 0.02 * np.sin(2 * np.pi * tone * t), samp_rate)
    late = t[:, 0] > 0.5
    error, bound = abs(track.frequency[late] - 50.07), track.frequency_uncertainty[late]
    print(
        f"{samp_rate} S/s, {options}, tone at {tone} Hz: {1e3 * np.sqrt(np.mean(error**2)):.1f} mHz"
        f" rms, covers {np.mean(error <= bound):.3f}, {bound.mean() / np.quantile(error, 0.95):.1f}"
    )
    assert np.mean(error <= bound) > 0.95
    assert bound.mean() < 4 * np.quantile(error, 0.95)


@pytest.mark.parametrize("event", ["ramp", "swing", "2 degrees", "20 degrees", "1 Hz", "gap"])
def test_the_error_bound_covers_an_event_and_decides_valid(event):
    t = np.arange(12800)[:, None] / 6400
    since = np.maximum(t - 1, 0)
    changes = {"ramp": -since, "swing": 0.5 * np.sin(12 * since), "1 Hz": 1.0 * (t > 1)}
    frequency = 50.07 + changes.get(event, 0 * t)
    jump = np.radians({"2 degrees": 2, "20 degrees": 20}.get(event, 0)) * (t > 1)
    x = usual_waveform(6400, 2 * np.pi * np.cumsum(frequency, 0) / 6400 + jump + np.arange(8))
    x[6400:6500] *= np.nan if event == "gap" else 1
    track = track_frequency(x, 6400)
    np.testing.assert_array_equal(track.valid, track.frequency_uncertainty < 1)
    # The start of a ramp takes three cycles to show above the noise.
    after = slice(6400 + 384, 6400 + 3200)
    assert (abs(track.frequency - frequency) <= track.frequency_uncertainty)[after].mean() > 0.95
    assert track.valid[6400 + 800 :].all()


@pytest.mark.parametrize(("signal", "step"), [("I", "+4 Hz"), ("II", "up")])
def test_paper_settings_equal_the_textbook_filter(signal, step):
    x = dash(signal, step, runs=1).x[:, 0]
    track = track_frequency(x, DASH_RATE, paper=True)
    frequency, amplitude, phase = complex_ekf(x, DASH_RATE)
    np.testing.assert_allclose(track.frequency, frequency, atol=1e-8, rtol=0)
    np.testing.assert_allclose(track.amplitude, amplitude, atol=1e-10, rtol=0)
    np.testing.assert_allclose(np.exp(1j * track.phase), np.exp(1j * phase), atol=1e-10, rtol=0)


def test_the_papers_error_bound_covers_plain_noise():
    t = np.arange(1280)[:, None] / 6400
    x = np.cos(2 * np.pi * 50.3 * t) + np.random.default_rng(0).normal(0, 0.05, (1280, 200))
    track = track_frequency(x, 6400, paper=True, noise=0.05)
    error, bound = abs(track.frequency[-1] - 50.3), track.frequency_uncertainty[-1]
    assert np.mean(error <= bound) > 0.9
    assert bound.mean() < 4 * np.quantile(error, 0.95)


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
