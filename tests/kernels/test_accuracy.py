# SPDX-License-Identifier: GPL-3.0-or-later
"""`measure` and `estimate_phasor`, with default settings, against the standard and beyond it."""

import pytest

import kalmanpmu
from kalmanpmu import compliance
from kalmanpmu.compliance import beyond
from kalmanpmu.compliance.conditions import REPORT_RATES

each_profile = pytest.mark.parametrize("profile", "PM")
each_nominal = pytest.mark.parametrize("nominal", [50, 60])
each_wiring = pytest.mark.parametrize("three_phase", [False, True], ids=["1ph", "3ph"])
OTHER_RATES = [(f0, rate) for f0, rates in REPORT_RATES.items() for rate in rates if rate != f0]
# docs/accuracy.md scores each steady signal for 5 s; here every signal is run, for less long.
DWELL = 1


@each_profile
@each_nominal
@each_wiring
@pytest.mark.parametrize("samp_rate", [9600, 14400, 25600, 48000])
def test_every_row_passes(samp_rate, three_phase, nominal, profile):
    result = compliance.run(None, samp_rate, nominal, None, profile, three_phase, dwell=DWELL)
    assert result.passed, str(result)


@each_profile
@pytest.mark.parametrize(("nominal", "rate"), OTHER_RATES)
def test_every_row_passes_at_the_other_report_rates(nominal, rate, profile):
    result = compliance.run(None, 9600, nominal, rate, profile, dwell=DWELL)
    assert result.passed, str(result)


@each_profile
@pytest.mark.parametrize(("samp_rate", "angle"), [(1000, 45), (30707.244, 90), (44100, 135)])
def test_every_row_passes_between_samples_and_elsewhere_on_the_wave(samp_rate, angle, profile):
    result = compliance.run(None, samp_rate, 60, None, profile, angle_deg=angle, dwell=DWELL)
    assert result.passed, str(result)


@each_profile
@each_nominal
@each_wiring
def test_a_distorted_grid_off_nominal(three_phase, nominal, profile):
    errors = beyond.distorted_grid(kalmanpmu.measure, 9600, nominal, profile, three_phase)
    assert errors.worst_tve < 0.2
    assert errors.rms_fe < 0.005
    assert errors.unusable == 0


@each_nominal
@pytest.mark.parametrize("samp_rate", [4800, 6400])
def test_a_fault_is_measured_within_a_cycle_and_before_the_baselines(samp_rate, nominal):
    faults = list(beyond.faults(samp_rate, nominal, points=12))
    worst = {
        name: max(beyond.settling_cycles(fault, method(fault)) for fault in faults)
        for name, method in beyond.FAULT_METHODS.items()
    }
    assert max(worst["estimate_phasor"], worst["fault profile"]) <= 1, worst
    assert 2 < worst["P reference filter"] < 3 < worst["one-cycle DFT"], worst
