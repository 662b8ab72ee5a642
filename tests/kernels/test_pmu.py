# SPDX-License-Identifier: GPL-3.0-or-later
import numpy as np
import pytest

from kalmanpmu import Pmu, estimate_phasor, measure

SQRT2 = np.sqrt(2)
ABC = np.exp(-2j * np.pi / 3 * np.arange(3))


def wave(t, frequency, phasors=1):
    return SQRT2 * np.real(np.multiply.outer(np.exp(2j * np.pi * frequency * t), phasors))


def slip(time, hz):
    return np.exp(2j * np.pi * hz * time)


@pytest.mark.parametrize("profile", ["P", "M", "fault"])
@pytest.mark.parametrize(
    ("samp_rate", "nominal", "rate"),
    [(400, 50, 25), (1000, 60, 60), (44100, 60, 120), (30707.244, 60, 12), (48000, 50, 10)],
)
def test_reports_lie_on_the_grid_with_delay_compensated(samp_rate, nominal, rate, profile):
    start = (1_800_000_000, 0.123456789)
    t = start[1] + np.arange(round(3 * samp_rate)) / samp_rate
    pmu = Pmu(samp_rate, nominal, rate, profile, start_time=start)
    reports = pmu.process(wave(t, nominal + 1.3, 230j) + 5)
    frames = np.ceil(start[1] * rate) + np.arange(len(reports.time))
    np.testing.assert_array_equal(reports.second, start[0] + frames // rate)
    np.testing.assert_array_equal(reports.fraction, frames % rate / rate)
    np.testing.assert_allclose(reports.time, frames / rate - start[1], atol=1e-12)
    assert (reports.sample / samp_rate - reports.time).max() <= pmu.latency + 1e-9
    assert reports.time[-1] > 3 - pmu.latency - 1 / rate - 2 / samp_rate
    late = reports.time > 1
    assert reports.valid[late].all()
    np.testing.assert_allclose(
        reports.phasor[late], 230j * slip(frames / rate, 1.3)[late], rtol=1e-5
    )
    np.testing.assert_allclose(reports.frequency[late], nominal + 1.3, atol=1e-4)
    np.testing.assert_allclose(reports.dc[late], 5, atol=1e-2)


def test_the_fault_profile_is_the_estimate_unsmoothed():
    t = np.arange(3200) / 6400
    x = wave(t, 50.2) * np.where(t > 0.207, 10, 1) + np.random.default_rng(0).normal(0, 0.01, 3200)
    reports, estimate = measure(x, 6400, profile="fault"), estimate_phasor(x, 6400)
    np.testing.assert_allclose(reports.phasor, estimate.phasor[::128], atol=1e-12)
    np.testing.assert_array_equal(reports.valid, estimate.valid[::128])


def test_sequence_components_of_two_sets():
    t = np.arange(4800) / 4800
    first = 100 * ABC + 5j * ABC.conj() - 2
    reports = measure(wave(t, 50, np.r_[first, 7 * ABC]), 4800, three_phase=True)
    assert reports.frequency.shape == reports.set_valid.shape == (len(reports.time), 2)
    np.testing.assert_allclose(reports.positive[-1], [100, 7], atol=1e-6)
    np.testing.assert_allclose(reports.negative[-1], [5j, 0], atol=1e-6)
    np.testing.assert_allclose(reports.zero[-1], [-2, 0], atol=1e-6)
    with pytest.raises(ValueError, match="channels = 4: must be a multiple of 3"):
        measure(np.zeros((9, 4)), 4800, three_phase=True)


@pytest.mark.parametrize("left", ["zeros", "noise", "NaN"])
def test_the_frequency_of_a_set_survives_the_loss_of_a_phase(left):
    t = np.arange(9600) / 4800
    x = wave(t, 49.6, ABC)
    noise = np.random.default_rng(1).normal(0, 1e-3, 4750)
    x[4850:, 0] = {"zeros": 0, "noise": noise, "NaN": np.nan}[left]
    reports = measure(x, 4800, three_phase=True)
    assert reports.frequency.shape == reports.time.shape
    assert abs(reports.frequency[reports.time > 0.2] - 49.6).max() < 0.005
    late = reports.time > 1.2
    assert (reports.valid[late] == [False, True, True]).all()
    # A dead phase is a measured zero; a missing one leaves the sequences unknown.
    assert (reports.set_valid[late] == (left != "NaN")).all()
    if left != "NaN":
        np.testing.assert_allclose(abs(reports.positive[late]), 2 / 3, atol=1e-3)


def test_calibration_and_clock_correction_apply_without_settling():
    t = np.arange(19200) / (9600 * (1 + 80e-6))
    x = wave(t, 50, np.ones(2))
    right = measure(x, 9600, clock_ppm=80, gain=[2, 3], angle_deg=[0, 90])
    np.testing.assert_allclose(right.phasor[-1], [2, 3j], atol=1e-6)
    pmu = Pmu(9600)
    assert pmu.process(x[:9600]).frequency[-1, 0] == pytest.approx(50 / (1 + 80e-6), abs=1e-6)
    pmu.retune(clock_ppm=80, gain=[2, 3])
    after = pmu.process(x[9600:])
    assert after.valid.all()
    np.testing.assert_allclose(after.frequency, 50, atol=1e-6)
    np.testing.assert_allclose(abs(after.phasor[-1]), [2, 3], atol=1e-6)
    with pytest.raises(ValueError, match="the length of gain = 3: must be 1 or the number of"):
        pmu.retune(gain=[1, 2, 3])


def test_a_jump_in_time_is_flagged_and_a_small_step_only_steers():
    t = np.arange(9600) / 9600
    pmu = Pmu(9600)
    assert not pmu.set_time(100, 0.25)
    assert pmu.process(wave(t + 0.25, 50)).second[0] == 100
    assert not pmu.set_time(101, 0.25 + 1e-4)
    steered = pmu.process(wave(t + 0.25, 50))
    assert steered.valid.all()
    assert np.angle(steered.phasor[-1]) == pytest.approx(-2 * np.pi * 50 * 1e-4, abs=1e-6)
    assert pmu.set_time(50, 0.507)
    jumped = pmu.process(wave(t + 0.507, 50))
    assert (jumped.second[0], jumped.fraction[0]) == (50, 0.52)
    assert jumped.time[0] == pytest.approx(50.52 - 100.25)
    assert not jumped.valid[0]
    assert jumped.valid[3:].all()
    np.testing.assert_allclose(jumped.phasor[3:], 1, atol=1e-6)


def test_a_change_of_profile_settles_again_and_time_carries_on():
    x = wave(np.arange(9600) / 4800, 50)
    pmu = Pmu(4800, profile="M")
    pmu.process(x[:4810])
    pmu.retune(profile="P", report_rate=25)
    after = pmu.process(x[4810:])
    assert after.time[0] == pytest.approx(1.04)
    np.testing.assert_allclose(after.phasor[after.valid], 1, atol=1e-4)
    assert after.valid[2:].all()


@pytest.mark.parametrize("profile", ["P", "M"])
def test_a_rectifier_current_is_measured_and_valid(profile):
    t = np.arange(25600) / 12800
    angle = 2 * np.pi * 50.3 * t
    pulses = np.sign(np.cos(angle)) * np.maximum(abs(np.cos(angle)) - np.cos(0.5), 0)
    rms = (1 - np.sin(1)) / np.pi / SQRT2  # of the fundamental, by the Fourier integral
    reports = measure(pulses, 12800, profile=profile)
    late = reports.time > 0.5
    assert reports.valid[late].all()
    np.testing.assert_allclose(reports.phasor[late], rms * slip(reports.time[late], 0.3), rtol=2e-3)


def test_the_p_profile_takes_out_a_decaying_offset():
    t = np.arange(6400) / 6400 - 0.305
    x = np.where(t < 0, wave(t, 50, 0.1), wave(t, 50) - 1.27 * np.exp(-abs(t) / 0.06))
    reports = measure(x, 6400)
    after = reports.time > 0.305
    assert reports.valid[reports.time > 0.38].all()
    error = abs(reports.phasor - np.exp(-2j * np.pi * 50 * 0.305))
    assert error[after & reports.valid].max() < 0.01
    assert abs(reports.frequency - 50)[after & reports.valid].max() < 0.1
