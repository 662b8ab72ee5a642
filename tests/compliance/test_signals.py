# SPDX-License-Identifier: GPL-3.0-or-later
"""The suite's signals and limits, against the standard's formulas written out plainly."""

import numpy as np
import pytest

from kalmanpmu.compliance import Conditions, beyond
from kalmanpmu.compliance.limits import limits_for
from kalmanpmu.compliance.signals import Modulated, Ramp, Steady, Step, Tone
from kalmanpmu.compliance.sweeps import interfering_frequencies
from kalmanpmu.compliance.trial import waveform

RATE = 3071.7
CONDITIONS = Conditions(RATE, 60, 60, "M", three_phase=True, angle_deg=25)
T = np.arange(20_001)[:, None] / RATE
SHIFT = np.radians([0, -120, 120])
CARRIER = 2 * np.pi * 60 * T + np.radians(25) + SHIFT
FORMULAS = [
    (Steady(-1.3, 0.4), 0.4 * np.cos(CARRIER - 2 * np.pi * 1.3 * T)),
    (
        Steady(interference=(Tone(300, 0.1, 5),)),
        np.cos(CARRIER) + 0.1 * np.cos(2 * np.pi * 300 * T + 5 * SHIFT),
    ),
    (Modulated(4.2, 0.1, 0), (1 + 0.1 * np.cos(2 * np.pi * 4.2 * T)) * np.cos(CARRIER)),
    (Modulated(4.2, 0, 0.1), np.cos(CARRIER + 0.1 * np.cos(2 * np.pi * 4.2 * T - np.pi))),
    (Ramp(-1, 0, 10), np.cos(CARRIER - np.pi * (T - 5) ** 2)),
    (Step(1.1, 2.0003), np.where(T < 2.0003, 1, 1.1) * np.cos(CARRIER)),
    (Step(np.exp(0.2j), 2.0003), np.cos(CARRIER + 0.2 * (T >= 2.0003))),
]


@pytest.mark.parametrize(("signal", "formula"), FORMULAS, ids=[repr(s) for s, _ in FORMULAS])
def test_samples_follow_the_formula(signal, formula):
    np.testing.assert_allclose(signal.samples(CONDITIONS, len(T)), 2**0.5 * formula, atol=1e-9)


@pytest.mark.parametrize("signal", [Steady(1.7), Modulated(3, 0.1, 0.1), Ramp(1, 1.00005, 3.00005)])
def test_frequency_and_rocof_are_the_derivatives_of_the_angle(signal):
    time = np.arange(0, 4, 1e-4)
    truth = signal.truth(time)
    slope = np.gradient(np.unwrap(np.angle(truth.phasor)), time) / (2 * np.pi)
    np.testing.assert_allclose(slope[1:-1], truth.deviation[1:-1], atol=1e-4)
    off = np.abs(np.gradient(truth.deviation, time) - truth.rocof)[1:-1] > 1e-4
    assert off.sum() <= 4  # a ramp's two corners


def test_noise_has_the_asked_level_and_repeats():
    noisy = Conditions(9600, 50, 50, "P", snr_db=40)
    x = waveform(Steady(0, 0.1), noisy, 2)
    clean = waveform(Steady(0, 0.1), Conditions(9600, 50, 50, "P"), 2)
    assert np.std(x - clean) / np.std(clean) == pytest.approx(0.01, rel=0.03)
    assert np.array_equal(x, waveform(Steady(0, 0.1), noisy, 2))


@pytest.mark.parametrize(
    ("nominal", "rate", "bands"),
    [(50, 50, [(10, 25), (75, 100)]), (60, 30, [(10, 45), (75, 120)]), (50, 100, [(100, 100)])],
)
def test_interfering_tones_fill_the_bands_and_no_more(nominal, rate, bands):
    tones = np.array(interfering_frequencies(Conditions(9600, nominal, rate, "M")))
    inside = [tones[(low <= tones) & (tones <= high)] for low, high in bands]
    assert sum(map(len, inside)) == len(tones)
    assert [(band[0], band[-1]) for band in inside] == bands
    assert all((np.diff(band) < 3.21).all() for band in inside)


def test_limits_match_the_published_tables():
    p, m = (limits_for(Conditions(9600, 50, 50, profile)) for profile in "PM")
    assert p.modulation == {"TVE": 3, "FE": 0.06, "RFE": 2.3}
    assert m.modulation == {"TVE": 3, "FE": 0.3, "RFE": 14}
    assert p.response_times == pytest.approx({"TVE": 0.04, "FE": 0.09, "RFE": 0.12})
    assert m.response_times == pytest.approx({"TVE": 0.14, "FE": 0.28, "RFE": 0.28})
    assert (p.latency, m.latency, p.delay) == pytest.approx((0.04, 0.14, 0.005))
    slow, fast = (limits_for(Conditions(9600, 60, rate, "M")) for rate in (20, 120))
    assert (slow.frequency_span, slow.harmonics["FE"]) == (4, 0.005)
    assert (fast.frequency_span, fast.harmonics["FE"]) == (5, 0.025)
    assert fast.ramp_exclusion == pytest.approx(7 / 60)


def test_a_fault_is_continuous_and_ends_on_its_phasor():
    for fault in beyond.faults(4800, 50, points=4):
        assert abs(np.diff(fault.x)[fault.inception - 1]) < 0.02
        track = beyond.FAULT_METHODS["P reference filter"](fault)
        assert abs(track.phasor[fault.inception - 1]) == pytest.approx(0.1, abs=1e-3)
        assert track.phasor[-1] == pytest.approx(fault.phasor, abs=1e-3)


def test_settling_is_counted_to_the_last_excursion():
    fault = beyond.Fault(np.zeros(400), 5000, 50, 100, 1j, "")
    sample = np.arange(400.0)
    phasor = np.where((sample < 120) | (sample == 149), 0.98j, 0.995j)
    track = beyond.Track(sample, phasor, sample >= 200)
    assert beyond.settling_cycles(fault, track) == pytest.approx(0.5)
    assert beyond.settling_cycles(fault, track, and_valid=True) == pytest.approx(1)
    phasor[-1] = np.nan
    assert beyond.settling_cycles(fault, track) == np.inf


@pytest.mark.parametrize(
    ("rate", "profile", "fe", "rfe"),
    # NIST has 0.6, then 0.04 and 0.8, then 0.05 and 1.3; and the M rows as they stand.
    [
        (10, "P", 0.03, 0.57),
        (12, "P", 0.036, 0.8),
        (15, "P", 0.045, 1.3),
        (12, "M", 0.14, 3.3),
        (15, "M", 0.18, 5.1),
    ],
)
def test_no_modulation_limit_is_looser_than_nists(rate, profile, fe, rfe):
    limits = limits_for(Conditions(9600, 60, rate, profile))
    assert limits.modulation == {"TVE": 3, "FE": fe, "RFE": rfe}
