# SPDX-License-Identifier: GPL-3.0-or-later
"""The estimator's event bank, on recorded faults and on simulated ones that it does not model."""

import numpy as np
import pytest

from kalmanpmu import estimate_phasor
from kalmanpmu.compliance import beyond
from support import recorded_faults
from support.harder_faults import harder_faults
from support.recorded_faults import dc_compensated_dft, percentile, score_all
from support.usual_waveform import usual_waveform


@pytest.fixture(scope="module")
def events(faults):
    return recorded_faults.load(faults)


def test_the_rival_is_exact_on_one_exponential():
    t = np.arange(640) / 6400
    x = np.sqrt(2) * np.cos(2 * np.pi * 50 * t + 1) + np.exp(-t / 0.03)
    np.testing.assert_allclose(dc_compensated_dft(x, 6400, 50).phasor[140:], np.exp(1j), atol=1e-9)


def test_clear_faults_settle_before_a_relay_does_and_are_not_valid_and_wrong(events):
    ours, relay = (score_all(events["clear"], m) for m in (estimate_phasor, dc_compensated_dft))
    assert percentile(ours["settling"], 50) <= percentile(relay["settling"], 50)
    assert np.isinf(ours["settling"]).sum() <= np.isinf(relay["settling"]).sum()
    assert ours["worst valid"].max() <= 0.1
    assert np.mean(ours["worst valid"] > 0.05) <= 0.1
    assert np.mean(np.isinf(ours["first valid"])) <= 0.05
    assert percentile(ours["overreach"], 90) <= 0.15
    assert ours["coverage"].mean() >= 0.9
    assert np.median(ours["bar"]) < 0.04


def test_hard_faults_keep_up_with_a_relay(events):
    ours, relay = (score_all(events["hard"], m) for m in (estimate_phasor, dc_compensated_dft))
    assert percentile(ours["settling"], 50) <= percentile(relay["settling"], 50) + 0.1
    assert np.mean(ours["worst valid"] > 0.1) <= 0.06


@pytest.mark.parametrize(("samp_rate", "nominal"), [(6400, 50), (4800, 60)])
@pytest.mark.parametrize(("decaying_ac", "limit"), [(0, 1.1), (0.1, 2)])
def test_other_harmonics_and_decaying_ac(decaying_ac, limit, samp_rate, nominal):
    method = beyond.FAULT_METHODS["estimate_phasor"]
    faults = harder_faults(samp_rate, nominal, decaying_ac, points=12, seed=7)
    assert max(beyond.settling_cycles(fault, method(fault)) for fault in faults) <= limit


@pytest.mark.parametrize("frequency", [48, 49.9, 51])
@pytest.mark.parametrize("seed", range(4))
def test_a_sag_with_a_jump_off_nominal_and_the_hand_over_after_it(frequency, seed):
    t = np.arange(9600) / 6400
    cycles = 50 * (t - 0.7) - seed / 4
    size, angle = np.where(cycles < 0, 1, 0.55), 2 * np.pi * frequency * t + 0.3 * (cycles >= 0)
    estimate = estimate_phasor(size * usual_waveform(6400, angle, seed), 6400)
    truth = size * np.exp(1j * (angle - 2 * np.pi * 50 * t)) / np.sqrt(2)
    late = cycles > 2
    assert estimate.valid[late].all()
    assert abs(estimate.phasor / truth - 1)[late].max() < 0.015
    assert abs(estimate.frequency - frequency)[cycles > -5].max() < 0.15


@pytest.mark.parametrize("step", [-4, 1, 4])
def test_a_step_of_frequency_ends_the_hold(step):
    t = np.arange(9600) / 6400
    frequency = 50 + step * (t > 0.7)
    estimate = estimate_phasor(
        usual_waveform(6400, 2 * np.pi * np.cumsum(frequency) / 6400, 1), 6400
    )
    error = abs(estimate.frequency - frequency)
    assert error[t > 0.85].max() < 0.2
    assert estimate.valid[t > 0.9].all()
    assert error[estimate.valid & (t > 0.72)].max() < 1.1
