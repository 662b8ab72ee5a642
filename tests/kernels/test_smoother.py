# SPDX-License-Identifier: GPL-3.0-or-later
import numpy as np
import pytest

from kalmanpmu import estimate_phasor, read, smooth, unwrap_angle
from support.frame_twins import smoother_twin, wrap

RATE = 50
T = np.arange(60 * RATE) / RATE


def noisy(runs=20, sigma=1e-4, frames=T.size):
    return 1 + sigma * np.random.default_rng(0).standard_normal((frames, runs))


def oscillation(t=T, runs=20):
    return 0.01 * np.sin(2 * np.pi * 0.8 * t[:, None] + np.linspace(0, 2 * np.pi, runs))


@pytest.mark.parametrize("scale", [1, 1e-9, 4e5])
def test_at_most_5_percent_of_an_oscillation_is_left(scale):
    from_start = smooth(scale * (noisy() + oscillation()), RATE)
    assert np.abs(from_start.value / scale - 1)[T >= 5].max() < 5e-4
    assert from_start.valid[T >= 5].all()


@pytest.mark.parametrize("onset", [2, 5, 10, 20])
def test_at_most_5_percent_of_a_burst_of_oscillation_is_left(onset):
    burst = oscillation() * ((onset < T) & (onset + 15 > T))[:, None]
    assert np.abs(smooth(noisy() + burst, RATE).value - 1).max() < 5e-4


@pytest.mark.parametrize("rate", [10, 30, 120])
def test_other_frame_rates_do_as_well(rate):
    t = np.arange(60 * rate) / rate
    x = noisy(frames=len(t))
    assert np.abs(smooth(x + oscillation(t), rate).value - 1)[t > 10].max() < 5e-4
    stepped = smooth(x + 0.02 * (t >= 20)[:, None], rate).value
    assert np.abs(stepped - 1.02)[t >= 22].max() < 0.002


@pytest.mark.parametrize("size", [5e-4, 0.01, -0.5, 1e6])
def test_at_most_1_percent_of_a_spike_passes(size):
    x = noisy()
    spiked = x + size * (T == 20)[:, None]
    assert np.abs(smooth(spiked, RATE).value - smooth(x, RATE).value).max() < 0.01 * abs(size)


@pytest.mark.parametrize("sigma", [0, 1e-4, 1e-3])
@pytest.mark.parametrize("step", [0.02, -0.02])
def test_a_step_is_followed_within_2_s(sigma, step):
    result = smooth(noisy(sigma=sigma) + step * (T >= 20)[:, None], RATE)
    assert np.abs(result.value - 1 - step)[T >= 22].max() < 0.1 * abs(step)
    assert not result.valid[(T >= 20) & (T < 21.4)].any()
    assert result.valid[T >= 22].all()


def test_a_step_among_spikes_or_under_an_oscillation_is_followed():
    x = noisy() + 0.02 * (T >= 20)[:, None]
    assert np.abs(smooth(x + oscillation(), RATE).value - 1.02)[T >= 23].max() < 0.002
    x[200::20] += 0.3
    assert np.abs(smooth(x, RATE).value - 1.02)[T >= 22].max() < 0.002


@pytest.mark.parametrize("sigma", [0, 1e-4])
@pytest.mark.parametrize("slope", [1e-4, 1e-2])
def test_a_drift_is_followed_about_a_second_behind(sigma, slope):
    truth = slope * np.maximum(T - 10, 0)[:, None]
    result = smooth(noisy(sigma=sigma) + truth, RATE)
    assert np.abs(result.value - 1 - truth)[T > 20].max() < 1.5 * slope + 3 * sigma
    # It says that it trails, unless the drift is of the size of the noise.
    assert (result.valid[T > 20] == (slope <= sigma)).all()


@pytest.mark.parametrize("rate", [50, 6400])
def test_a_ramp_taken_for_a_level_is_not_valid_until_it_ends(rate):
    t = np.arange(50 * rate) / rate
    x = np.float32(0.6 * np.minimum(t, 30) + noisy(1, 1e-3, len(t))[:, 0])
    result = smooth(x, rate)
    assert abs(result.value - x)[result.valid].max() < 0.03
    assert result.valid[t > 40].all()


def test_noise_is_cut_tenfold():
    assert (smooth(noisy(), RATE).value[T > 5] - 1).std() < 1e-5


def test_gaps_are_held():
    x = noisy(1)[:, 0]
    x[1000:1400] = np.nan
    result = smooth(x, RATE)
    assert (result.value[1000:1400] == result.value[999]).all()
    np.testing.assert_array_equal(result.valid[RATE:], ~np.isnan(x[RATE:]))


def test_a_new_level_after_a_long_gap_is_taken_at_once():
    x = noisy(1)[:, 0] + (T >= 30)
    x[1000:1500] = np.nan
    assert np.abs(smooth(x, RATE).value[1500:] - 2).max() < 5e-4


def test_r_never_collapses():
    x = noisy(1, frames=200_000)[:, 0]
    for tuning in ({}, {"q": 1e-6}):
        r = smooth(x, RATE, **tuning).r[RATE:]
        assert r.min() > 1e-9
        assert r.mean() < 3e-8
    # The published filter does collapse when Q passes the noise, and a floor mends it.
    assert smooth(x, RATE, q=1e-6, paper=True).r[-1] < 1e-20
    assert smooth(x, RATE, q=1e-6, r_min=1e-8, paper=True).r[-1] == 1e-8


@pytest.mark.parametrize("level", [0, 1, -3e5])
def test_a_constant_is_itself(level):
    result = smooth(np.full(100_000, float(level)), RATE)
    assert (result.value == level).all()
    assert (result.r > 0).all()
    assert result.valid[RATE:].all()


def test_a_step_of_a_quantised_input_is_no_outlier():
    x = np.round(50 + 0.002 * np.sin(T / 5), 3)
    result = smooth(x, RATE)
    assert result.valid[T > 5].all()
    assert np.abs(result.value - x).max() < 0.0015


def slow_inputs(rate):
    """Smooth or quiet signals that rounding makes repeat, after a stretch with no repeat."""
    t = np.arange(30 * rate) / rate
    swing = np.sin(2 * np.pi * 3 * t)
    return {
        "float32": np.float32(2 + 1e-4 * np.sin(2 * np.pi * t)),
        "decimals": np.round(2 + 1e-3 * swing, 6),
        "noise": np.float32(noisy(1, 1e-6, len(t))[:, 0]),
        "transient": np.where(t < 0.03, 1 + 0.01 * swing, 1),
    }


@pytest.mark.parametrize("function", [smooth, unwrap_angle])
@pytest.mark.parametrize("kind", slow_inputs(1))
def test_a_smooth_or_quantised_input_is_not_frozen(kind, function):
    x = slow_inputs(6400)[kind]
    assert (x[3:] == x[:-3]).any()
    assert function(x, 6400).valid[5 * 6400 :].all()


@pytest.mark.parametrize("function", [smooth, unwrap_angle])
@pytest.mark.parametrize("rate", [50, 6400])
def test_a_stuck_single_precision_input_is_frozen(rate, function):
    x = np.float32(noisy(frames=10 * rate))
    x[5 * rate :] = x[5 * rate]
    assert not function(x, rate).valid[5 * rate + 3 :].any()


@pytest.mark.parametrize("paper", [False, True])
def test_a_longer_window_gives_a_larger_r(paper):
    """The paper's comparison: random load swings from 45 to 115 s."""
    t = np.arange(150 * RATE) / RATE
    swings = sum(0.004 * np.sin(2 * np.pi * f * t + f) for f in (0.13, 0.35, 0.8))
    x = noisy(1, frames=len(t))[:, 0] + swings * ((t > 45) & (t < 115))
    r = [smooth(x, RATE, window, paper=paper).r[t > 10] for window in (0.5, 2, 5)]
    assert r[0].mean() < r[1].mean() < r[2].mean()
    assert r[0].std() < r[2].std()


def test_a_longer_window_slows_the_published_filter():
    x = noisy(1)[:, 0] + 0.02 * (T >= 20)
    values = [smooth(x, RATE, window, paper=True).value for window in (0.5, 2, 5)]
    delays = [T[np.argmax(value > 1.018)] - 20 for value in values]
    assert 0 < delays[0] < delays[1] < delays[2]


@pytest.mark.parametrize(("window", "q"), [(0.5, None), (2, None), (5, 1e-9)])
def test_paper_mode_equals_filterpy(window, q):
    x = (noisy() + oscillation() * (T > 12)[:, None])[:1200, 3]
    x[500] += 0.05
    x[800:820] = np.nan
    frames = round(window * RATE)
    value, r = smoother_twin(x, frames, q)
    result = smooth(x, RATE, window, q=q, paper=True)
    np.testing.assert_allclose(result.value, value, rtol=1e-12)
    np.testing.assert_allclose(result.r[frames:], r[frames:], rtol=1e-8)


@pytest.mark.parametrize(("unit", "turn"), [("rad", 2 * np.pi), ("deg", 360)])
@pytest.mark.parametrize("offset", [0, 0.05, -5])
def test_a_drifting_angle_is_followed_without_lag(unit, turn, offset):
    radian = turn / (2 * np.pi)
    truth = turn * (0.5 + offset * T)[:, None]
    x = wrap(truth + radian * (noisy() - 1 + oscillation()), turn)
    x[2000:2005] = np.nan
    x[2500] += radian
    result = smooth(x, RATE, angle=unit)
    assert np.abs(result.value).max() <= turn / 2 + 1e-9
    error = np.abs(wrap(result.value - truth, turn)) / radian
    assert error[(T > 20) & (T < 40)].max() < 5e-4
    assert error[T > 20].max() < 1.5e-3
    assert result.r[1500].mean() == pytest.approx((0.005 * radian) ** 2, rel=0.5)


def test_an_angle_follows_a_jump_and_a_change_of_frequency():
    truth = 0.3 * T + 2 * (T >= 20) + 2 * np.pi * 0.5 * np.maximum(T - 40, 0)
    result = smooth(wrap(truth + noisy(1)[:, 0] - 1), RATE, angle="rad")
    assert np.abs(wrap(result.value - truth))[result.valid].max() < 1e-3
    assert result.valid[((T > 22) & (T < 40)) | (T > 42)].all()


@pytest.mark.parametrize("angle", [None, "rad"])
@pytest.mark.parametrize("kind", ["nan", "inf", "zeros", "stuck", "huge", "vast", "noise"])
def test_a_second_of_rubbish_is_flagged_and_leaves_no_trace(kind, angle):
    truth = 1 + (4 * T if angle else 0 * T)
    x = wrap(truth + noisy(1)[:, 0] - 1)
    rubbish = {
        "nan": np.nan,
        "inf": np.inf,
        "zeros": 0,
        "stuck": x[999],
        "huge": 1e30,
        "vast": 1e300,
    }
    x[1000:1050] = rubbish.get(kind, np.random.default_rng(1).uniform(-3, 3, 50))
    result = smooth(x, RATE, angle=angle)
    assert np.isfinite(result.r).all()
    assert not result.valid[1003:1050].any()
    assert result.valid[1065:].all()
    assert np.abs(wrap(result.value - truth))[500:].max() < 2e-4


@pytest.mark.parametrize("factor", [1e3, 1e-3, 1e30])
def test_a_change_of_scale_is_flagged_and_followed(factor):
    scale = np.where((T >= 20) & (T < 40), factor, 1)[:, None]
    result = smooth(noisy() * scale, RATE)
    assert np.abs(result.value / scale - 1)[result.valid].max() < 2e-4
    assert result.valid[((T > 22) & (T < 40)) | (T > 42)].all()


@pytest.mark.parametrize("size", [1, 1e30])
def test_it_recovers_from_lasting_wild_noise(size):
    x = noisy()
    x[500:1000] = size * np.random.default_rng(1).standard_normal((500, 20))
    result = smooth(x, RATE)
    assert np.abs(result.value - 1)[T > 23.5].max() < 1e-3
    assert result.valid[T > 23.5].all()


def test_a_longer_hold_takes_out_a_slower_oscillation():
    t = np.arange(300 * RATE) / RATE
    x = noisy(1, frames=len(t))[:, 0] + 0.01 * np.sin(2 * np.pi * 0.2 * t)
    assert np.abs(smooth(x, RATE, 2, hold=6).value - 1)[t > 60].max() < 5e-4
    assert np.abs(smooth(x, RATE).value - 1)[t > 60].max() > 2e-3


def test_the_lag_behind_a_ramp_of_frequency_does_not_build_up():
    truth = np.pi * 0.01 * T**2  # 10 mHz/s
    result = smooth(wrap(truth + noisy(1)[:, 0] - 1), RATE, angle="rad")
    assert np.degrees(np.abs(wrap(result.value - truth)))[T > 10].max() < 2


@pytest.mark.parametrize(("angle", "radian"), [("unwrapped", 1), ("unwrapped_deg", 180 / np.pi)])
def test_an_unwrapped_angle_stays_continuous_and_equals_the_wrapped_one(angle, radian):
    x = 40 + 3 * T + 0.1 * T**2 + noisy(1)[:, 0]  # 32 mHz/s
    result, wrapped = smooth(radian * x, RATE, angle=angle), smooth(wrap(x), RATE, angle="rad")
    np.testing.assert_allclose(wrap(result.value / radian - wrapped.value), 0, atol=1e-6)
    assert np.degrees(abs(result.value / radian - x))[result.valid].max() < 3
    assert result.valid[T > 5].all()


@pytest.mark.parametrize("name", ["whu_001_ref.wav", "spcup_B_P5.wav", "openpmu_example.flac"])
def test_the_chain_from_recorded_mains_stays_within_3_degrees(recordings, name):
    """At the sample rate, with float32 between the stages as in a flowgraph."""
    recording = read(recordings / "wav" / name)
    rate = recording.samp_rate
    x = recording.samples([1])[: round(120 * rate), 0]
    phasor = estimate_phasor(np.float32(x), rate, 50).phasor.astype(np.complex64)
    angle = np.float32(unwrap_angle(np.angle(phasor), rate).angle)
    result = smooth(angle, rate, angle="unwrapped")
    assert np.degrees(abs(result.value - angle))[result.valid].max() < 3
    assert result.valid.mean() > 0.95
    assert np.diff(result.valid).sum() <= 5
    assert smooth(angle, rate).valid.mean() < 0.1  # as a level it trails, and says so
