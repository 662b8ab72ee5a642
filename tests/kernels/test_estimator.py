# SPDX-License-Identifier: GPL-3.0-or-later
import numpy as np
import pytest

from kalmanpmu import PhasorEstimator, estimate_phasor
from support.paper_signals import novanda
from support.waveform_twins import run_estimator_twin

SQRT2 = np.sqrt(2)


@pytest.mark.parametrize("samp_rate", [3200, 6400, 25600])
@pytest.mark.parametrize("dynamic", [False, True])
def test_novanda_amplitude_and_dc_within_a_hundredth_of_a_percent(dynamic, samp_rate):
    worst = np.zeros(3)
    for turn in np.arange(8) * np.pi / 4:
        case = novanda(dynamic, samp_rate, turn=turn)
        estimate = estimate_phasor(case.x, samp_rate)
        errors = [
            100 * abs(abs(estimate.phasor) * SQRT2 / case.amplitude - 1),
            100 * abs(estimate.dc - case.dc) / case.amplitude,
            abs(estimate.frequency - case.frequency),
        ]
        worst = np.maximum(worst, [error[case.t >= 0.4].max() for error in errors])
        assert estimate.valid[case.t >= 0.4].all()
    print("amplitude {:.4f} %, DC {:.4f} %, frequency {:.4f} Hz".format(*worst))
    assert (worst < [0.01, 0.01, 0.02]).all()


@pytest.mark.parametrize(
    ("samp_rate", "settings"),
    [
        (6400, {}),
        (6400, {"alpha": 0.3, "beta": 0, "kappa": 0}),
        # Noisy and slow, so that the sigma points lie far out and the filter is no EKF.
        (800, {"harmonics": (5, 2, 3), "noise": 0.1}),
    ],
)
def test_paper_settings_equal_filterpy(samp_rate, settings):
    case = novanda(False, samp_rate, duration=0.09)
    x = case.x + np.random.default_rng(1).normal(0, 0.01, len(case.x))
    start = round(0.045 * samp_rate)
    estimator = PhasorEstimator(samp_rate, paper=True, **settings)
    estimator.process(x[:start])
    states, twin = run_estimator_twin(estimator, x[start:])
    estimate = estimator.process(x[start:])

    phasor = (states[:, 6] + 1j * states[:, 7]) * np.exp(-2j * np.pi * 50 * case.t[start:]) / SQRT2
    frequency = 50 + (states[:, 0] - states[:, 1] / 2) * samp_rate / (2 * np.pi)
    np.testing.assert_allclose(estimate.phasor, phasor, atol=1e-9, rtol=0)
    np.testing.assert_allclose(estimate.dc, states[:, 2], atol=1e-9, rtol=0)
    np.testing.assert_allclose(estimate.frequency, frequency, atol=1e-7, rtol=0)
    spread = np.sqrt(np.diag(twin.P)) + 1e-30
    assert abs((estimator.state().p - twin.P) / np.outer(spread, spread)).max() < 1e-7


def test_a_default_step_equals_filterpy_with_decaying_dc_and_a_full_q():
    t = np.arange(400) / 6400
    x = np.cos(2 * np.pi * 50.4 * t) + np.exp(-t / 0.03)
    x += np.random.default_rng(2).normal(0, 0.01, len(t))
    estimator = PhasorEstimator(6400)
    estimator.process(x[:300])
    for sample in x[300:310, None]:
        _, twin = run_estimator_twin(estimator, sample)
        q_amplitude = estimator.state().q_amplitude
        estimator.process(sample)
        state = estimator.state()
        twin.P[6:8, 6:8] += q_amplitude * np.outer(state.x[6:8], state.x[6:8])
        spread = np.sqrt(np.diag(twin.P))
        assert spread.min() > 0 < q_amplitude
        assert abs((state.x - twin.x) / spread).max() < 1e-8
        assert abs((state.p - twin.P) / np.outer(spread, spread)).max() < 1e-8


def test_harmonics_come_in_the_order_asked_against_their_own_reference():
    t = np.arange(6400) / 6400
    angle = 2 * np.pi * 50.5 * t
    x = np.cos(angle) + 0.2 * np.cos(7 * angle + 1) + 0.1 * np.cos(2 * angle - 2)
    estimate = estimate_phasor(x, 6400, harmonics=(7, 2))
    slip = 2 * np.pi * 0.5 * t[-1]
    expected = np.array([0.2 * np.exp(1j * (7 * slip + 1)), 0.1 * np.exp(1j * (2 * slip - 2))])
    np.testing.assert_allclose(estimate.harmonics[-1], expected / SQRT2, atol=1e-6)


def test_orders_at_nyquist_drop_out_of_the_default_but_not_of_a_request():
    assert PhasorEstimator(400).orders == (3,)
    assert PhasorEstimator(500).orders == (3,)
    assert estimate_phasor(np.zeros((9, 2)), 400, harmonics=()).harmonics.shape == (9, 2, 0)
    with pytest.raises(ValueError, match="harmonics = 5: must be below Nyquist"):
        PhasorEstimator(400, harmonics=(3, 5))


def test_rocof_and_modulation_are_followed_through_noise():
    t = np.arange(19200) / 6400
    amplitude = 1 + 0.1 * np.cos(4 * np.pi * t)
    angle = 2 * np.pi * (-t + t**2 / 2)
    x = amplitude * np.cos(2 * np.pi * 50 * t + angle)
    estimate = estimate_phasor(x + np.random.default_rng(3).normal(0, 7e-4, len(t)), 6400)
    late = t > 0.5
    assert estimate.valid[late].all()
    assert abs(estimate.phasor * SQRT2 / (amplitude * np.exp(1j * angle)) - 1)[late].max() < 0.004
    assert estimate.rocof[late].mean() == pytest.approx(1, abs=0.02)


@pytest.mark.parametrize("extra", [{7: 0.57, 11: 0.2}, {1.5: 0.1}], ids=["rectifier", "tone"])
def test_what_the_model_lacks_causes_no_restart_storm(extra):
    t = np.arange(12800) / 6400
    angle = 2 * np.pi * 50.2 * t
    x = np.cos(angle) + sum(size * np.cos(order * angle + 1) for order, size in extra.items())
    estimator = PhasorEstimator(6400)
    estimate = estimator.process(x)
    assert estimator.state().restarts <= 3
    assert estimate.valid[t > 0.5].all()
    assert abs(abs(estimate.phasor[t > 0.5]) * SQRT2 - 1).max() < 0.05


def test_a_fixed_bandwidth_trades_noise_for_speed():
    t = np.arange(12800) / 6400
    x = np.cos(2 * np.pi * 50 * t) + np.random.default_rng(4).normal(0, 0.003, len(t))
    narrow, wide = (estimate_phasor(x, 6400, bandwidth=b).frequency[t > 1].std() for b in (2, 20))
    assert 15 < wide / narrow < 70  # it goes as the bandwidth to the power 1.5


@pytest.mark.parametrize("harmonics", [None, range(2, 51)], ids=["default", "all"])
def test_a_sharp_notch_in_every_cycle_does_not_prevent_a_lock(harmonics):
    t = np.arange(12800) / 12800
    angle = 2 * np.pi * 50.6 * t
    x = np.cos(angle) + sum(0.02 * np.cos(order * (angle + 1)) for order in range(2, 51))
    estimate = estimate_phasor(x, 12800, harmonics=harmonics)
    assert estimate.valid[t > 0.6].all()
    np.testing.assert_allclose(abs(estimate.phasor[t > 0.6]) * SQRT2, 1, atol=0.02)
