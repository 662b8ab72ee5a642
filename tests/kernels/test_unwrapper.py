# SPDX-License-Identifier: GPL-3.0-or-later
import numpy as np
import pytest

from kalmanpmu import AngleUnwrapper, unwrap_angle
from support.frame_twins import unwrapper_twin, wrap

TURN = 2 * np.pi


def ramp(seconds, offset, rate=60, noise=1e-3, seed=0):
    """The true angle at `offset` Hz off nominal, and its noisy, wrapped measurement."""
    truth = 0.4 + TURN * offset * np.arange(round(seconds * rate)) / rate
    return truth, wrap(truth + noise * np.random.default_rng(seed).standard_normal(len(truth)))


def bursts(sigma, runs, floor=1e-3, offset=0.03):
    """Five minutes at 60 frames/s of a wandering grid, with the paper's three noisy stretches."""
    rng = np.random.default_rng(7)
    t = np.arange(300 * 60)[:, None] / 60
    swing = 0.02 * np.sin(TURN * t * rng.uniform(0.01, 0.3, runs))
    truth = TURN * np.cumsum(offset * rng.uniform(-1, 1, runs) + swing, axis=0) / 60
    noisy = ((t > 30) & (t < 60)) | ((t > 90) & (t < 150)) | ((t > 170) & (t < 190))
    return truth, wrap(truth + np.where(noisy, sigma, floor) * rng.standard_normal(truth.shape))


def runs_off(angle, truth):
    return int((np.abs(angle[-1] - truth[-1]) > np.pi).sum())


@pytest.mark.parametrize(("floor", "offset"), [(0, 0.03), (1e-3, 0.03), (0.1, 0.03), (1e-3, 5)])
def test_bursts_of_one_radian_cost_a_turn_in_at_most_2_runs_of_100(floor, offset):
    truth, x = bursts(1.0, 100, floor, offset)
    assert runs_off(unwrap_angle(x, 60).angle, truth) <= 2


def test_the_same_bursts_defeat_numpy_and_the_papers_settings():
    truth, x = bursts(1.0, 20)
    assert runs_off(np.unwrap(x, axis=0), truth) > 15
    assert runs_off(unwrap_angle(x, 60, paper=True).angle, truth) > 15


@pytest.mark.parametrize("rate", [25, 60, 240, 6400])
@pytest.mark.parametrize("noise", [0, 1e-4, 1e-2])
@pytest.mark.parametrize("offset", [0, 0.02, -5, 5])
def test_clean_data_with_jumps_equals_numpy(rate, noise, offset):
    _, x = ramp(3000 / rate, offset, rate, noise)
    jumps = np.zeros(3000)
    jumps[[3, 300, 700, 705, 1100, 1500, 1520, 1540, 1560]] = [1, 1, -1, -1, 1, 1, 1, 1, 1]
    x = wrap(x + np.cumsum(jumps) * np.pi / 3)
    result = unwrap_angle(x, rate)
    np.testing.assert_allclose(result.angle, np.unwrap(x), rtol=0, atol=1e-9)
    np.testing.assert_allclose(result.angle, x + TURN * result.turns, rtol=0, atol=1e-9)
    assert result.valid.mean() > 0.98


@pytest.mark.parametrize("noise", [0, 1e-3])
def test_steps_and_ramps_of_frequency_equal_numpy(noise):
    hertz = np.concatenate([np.repeat([0, 5, 0, -5, 0.1], 203), np.linspace(0.1, 5, 300)])
    x = wrap(TURN * np.cumsum(hertz) / 60 + ramp(len(hertz) / 60, 0, noise=noise)[1])
    np.testing.assert_allclose(unwrap_angle(x, 60).angle, np.unwrap(x), rtol=0, atol=1e-9)


@pytest.mark.parametrize("rate", [0.5, 1, 10])
def test_slow_frames_equal_numpy(rate):
    _, x = ramp(2000 / rate, 0.11 * rate, rate, noise=0.02)
    result = unwrap_angle(x, rate)
    np.testing.assert_allclose(result.angle, np.unwrap(x), rtol=0, atol=1e-9)
    assert result.valid[8:].all()


def test_a_spike_of_half_a_turn_costs_none():
    truth, x = ramp(10, 0.5)
    x[100::50] = wrap(x[100::50] + np.linspace(2.9, 3.4, 10))
    error = np.delete(unwrap_angle(x, 60).angle - truth, np.s_[100::50])
    assert np.abs(error).max() < 0.01


def test_denoised_is_quieter_than_the_input_and_has_no_lag():
    truth, x = ramp(120, 2, noise=0.2)
    error = (unwrap_angle(x, 60).denoised - truth)[300:]
    assert error.std() < 0.06
    assert abs(error.mean()) < 0.01


@pytest.mark.parametrize(
    "tuning",
    [{}, {"q_angle": 1e-4, "q_step": 1e-6, "r": 0.5}, {"alpha": 0.5, "kappa": 0.0}],
    ids=["paper", "stiff", "narrow"],
)
def test_paper_mode_equals_filterpy(tuning):
    _, x = ramp(10, 1, noise=0.4)
    x[200:205] = np.nan
    twin = {name: value for name, value in tuning.items() if not name.startswith("q_")}
    q = tuning.get("q_angle", 0.001), tuning.get("q_step", 0.01)
    angle, denoised = unwrapper_twin(x, q, beta=2.0 if tuning else 0.0, **twin)
    result = unwrap_angle(x, 60, paper=True, **tuning)
    np.testing.assert_allclose(result.denoised, denoised, rtol=0, atol=1e-10)
    np.testing.assert_allclose(result.angle[~np.isnan(x)], angle[~np.isnan(x)], rtol=0, atol=1e-10)


def test_the_default_update_is_the_unscented_one():
    """With Q and R fixed, it equals a textbook UKF that draws its points from the prior."""
    _, x = ramp(20, 1, noise=0.2)
    q, r = np.diag([1e-3, 1e-4]), 0.2
    state, p, f = np.array([x[0], 0.1]), 0.01 * np.eye(2), np.array([[1, 1], [0, 1]])
    weights = np.array([2, 1, 1, 1, 1]) / 6
    for z in x[1:]:
        state, p = f @ state, f @ p @ f.T + q
        root = np.linalg.cholesky(3 * p).T
        offsets = np.vstack([[0, 0], root, -root])
        seen = np.column_stack([np.cos(state[0] + offsets[:, 0]), np.sin(state[0] + offsets[:, 0])])
        spread = seen - weights @ seen
        s = spread.T * weights @ spread + r * np.eye(2)
        k = offsets.T * weights @ spread @ np.linalg.inv(s)
        state, p = state + k @ ([np.cos(z), np.sin(z)] - weights @ seen), p - k @ s @ k.T
    result = unwrap_angle(x, 60, q_angle=1e-3, q_step=1e-4, r=r)
    assert result.denoised[-1] == pytest.approx(state[0], abs=1e-10)


@pytest.mark.parametrize("rotation", [1.0, 2.7, -3.14])
def test_rotating_the_input_rotates_the_result(rotation):
    _, x = ramp(20, 0.3, noise=0.5)
    x[400:430] = np.nan
    plain, turned = unwrap_angle(x, 60), unwrap_angle(wrap(x + rotation), 60)
    assert np.ptp(turned.denoised - plain.denoised) < 1e-9
    np.testing.assert_array_equal(turned.valid, plain.valid)


def test_a_cold_start_in_heavy_noise_locks():
    rng = np.random.default_rng(3)
    truth = TURN * np.arange(1800)[:, None] / 60 * np.repeat([0.05, 5], 20)
    result = unwrap_angle(wrap(truth + 0.8 * rng.standard_normal(truth.shape)), 60)
    assert np.ptp((result.denoised - truth)[900:], axis=0).max() < np.pi
    assert result.valid[900:].mean() > 0.95


def test_degrees_and_either_range():
    truth, x = ramp(10, 1.3)
    for degrees in (np.degrees(x), np.degrees(x) % 360, np.degrees(truth)):
        result = unwrap_angle(degrees, 60, "deg")
        np.testing.assert_array_equal(result.angle, degrees + 360 * result.turns)
        np.testing.assert_allclose(result.denoised[20:], np.degrees(truth)[20:], atol=0.5, rtol=0)


def test_degrees_given_as_radians_bring_a_warning():
    with pytest.warns(UserWarning, match='unit="deg"'):
        unwrap_angle(np.degrees(ramp(10, 0.2)[1]), 60)


def test_wraps_inside_a_gap_are_counted():
    truth, x = ramp(20, 1.7, noise=0.01)
    x[300:390] = np.nan
    result = unwrap_angle(x, 60)
    assert np.abs(result.angle - truth).max() < 0.2
    np.testing.assert_array_equal(result.valid[8:], ~np.isnan(x[8:]))


def test_half_the_samples_missing_at_random():
    truth, x = ramp(60, 2, noise=0.05)
    x[10:][np.random.default_rng(1).random(len(x) - 10) < 0.5] = np.nan
    assert np.abs(unwrap_angle(x, 60).angle - truth).max() < 0.5


def test_a_guess_at_the_turns_is_flagged():
    _, x = ramp(70, 0.1)
    x[300:3900] = np.nan
    valid = unwrap_angle(x, 60).valid
    assert not valid[300:3912].any()
    assert valid[3912:].all()


@pytest.mark.parametrize("noise", [0, 1e-3])
@pytest.mark.parametrize("kind", ["nan", "inf", "zeros", "stuck", "huge", "noise"])
def test_a_second_of_rubbish_is_flagged_and_costs_no_turn(kind, noise):
    truth, x = ramp(10, 0.7, noise=noise)
    rubbish = {"nan": np.nan, "inf": -np.inf, "zeros": 0, "stuck": x[299], "huge": 1e30}
    x[300:360] = rubbish.get(kind, np.random.default_rng(2).uniform(-np.pi, np.pi, 60))
    result = unwrap_angle(x, 60)
    assert np.isfinite(result.angle).all()
    assert not result.valid[304:360].any()
    assert result.valid[378:].all()
    assert np.abs(result.angle - truth)[378:].max() < 0.01
    assert np.abs(result.denoised - truth)[378:].max() < 0.1


def test_nothing_before_the_first_sample_is_valid():
    _, x = ramp(2, 1)
    result = unwrap_angle(np.concatenate([np.full(50, np.nan), x]), 60)
    assert not result.valid[:58].any()
    np.testing.assert_array_equal(result.angle[50:], unwrap_angle(x, 60).angle)


def test_a_million_turns_lose_no_precision():
    unwrapper = AngleUnwrapper(60)
    x = wrap(TURN * (np.arange(100_000) * 2 % 5) / 5 + 0.1)
    for _ in range(25):
        result = unwrapper.process(x)
    assert result.turns[-1] == 1_000_000
    assert np.abs(result.denoised - result.angle).max() < 1e-8


def test_less_wander_denoises_more():
    truth, x = ramp(60, 0.1, noise=0.1)
    loose, stiff = ((unwrap_angle(x, 60, wander=w).denoised - truth)[600:] for w in (0.5, 0.005))
    assert stiff.std() < loose.std() / 2
