# SPDX-License-Identifier: GPL-3.0-or-later
"""The ROCOF section: its signals hold what they claim, and its scores tell good from bad."""

import numpy as np
import pytest

from kalmanpmu.compliance import Conditions, Estimates, reference_model, rocof
from kalmanpmu.compliance.grid_signal import GridSignal

CONDITIONS = Conditions(1600, 50, 50, "P", dwell=1)


def always_nominal(valid):
    def estimator(x, samp_rate, **settings):
        time = np.arange(len(x) / samp_rate * 50) / 50
        return Estimates(time, 1 + 0 * time, 50.03 + 0 * time, 0 * time, valid(time))

    return estimator


def test_the_signal_has_its_distortion_noise_and_tone():
    signal = GridSignal(deviation=0, tone=0.05, tone_offset=30, snr_db=50)
    power = 2 * np.abs(np.fft.rfft(signal.samples(CONDITIONS, 1600)[:, 0]) / 1600) ** 2
    assert np.sqrt([power[50], power[100::50].sum(), power[80]]) == pytest.approx(
        [1, 0.032, 0.05], abs=1e-3
    )
    power[::50] = power[80] = 0
    assert 10 * np.log10(power.sum()) == pytest.approx(-50, abs=0.5)


def test_the_truth_is_what_the_reference_model_measures_between_events():
    signal = GridSignal(1, 20, 0.45, ramp=1, step=0.5, swing=0.05, harmonics=0, snr_db=200)
    three = Conditions(1600, 50, 50, "P", three_phase=True)
    reports = reference_model(signal.samples(three, 3200), 1600, three_phase=True)
    truth, away = signal.truth(reports.time), np.abs(reports.time - 1) > 0.05
    assert np.abs(reports.phasor[:, 0] - truth.phasor)[away].max() < 2e-3
    assert np.abs(reports.frequency - 50 - truth.deviation)[away].max() < 1e-3
    assert np.abs(reports.rocof - truth.rocof)[away].max() < 0.01


def test_a_constant_answer_passes_the_jumps_and_fails_whatever_is_real():
    result = rocof.run_rocof(always_nominal(lambda time: time >= 0), 800, dwell=1)
    failed = {row.test for row in result.failures}
    assert failed == {"heavy harmonics", "ramp", "ramp with a jump", "1 Hz swing", "0.5 Hz step"}


@pytest.mark.parametrize(("flagged", "passed"), [(0.05, [1, 1, 1]), (0.2, [1, 1, 0]), (9, [0] * 3)])
def test_flagging_reports_does_not_pass_a_test(flagged, passed):
    estimator = always_nominal(lambda time: np.abs(time - 2) > flagged - 0.02)
    rows = rocof.error_rows(estimator, CONDITIONS, "jump", {"": GridSignal(2, jump_deg=5)})
    assert [row.passed for row in rows] == passed


def test_a_compliant_pmu_reads_a_jump_as_frequency():
    rows = rocof.error_rows(rocof.kalman("P"), CONDITIONS, "jump", {"": GridSignal(2, jump_deg=5)})
    assert [row.share > 50 for row in rows] == [True, True, False]


@pytest.mark.parametrize("nominal", [50, 60])
def test_the_grid_profile_passes(nominal):
    assert rocof.run_rocof(None, 6400, nominal, dwell=2).failures == []
