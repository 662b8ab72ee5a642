# SPDX-License-Identifier: GPL-3.0-or-later
"""The waveform kernels on public recordings, against a one-cycle DFT."""

import numpy as np
import pytest

import kalmanpmu


def load(path, channel):
    recording = kalmanpmu.read(path)
    x = recording.samples([channel])[:, 0]
    return np.arange(len(x)) / recording.samp_rate, x, recording.samp_rate, recording.nominal_freq


def centred_dft(t, x, samp_rate, nominal_freq):
    """RMS magnitude over the cycle around each sample."""
    length = round(samp_rate / nominal_freq)
    mixed = np.nan_to_num(x) * np.exp(-2j * np.pi * nominal_freq * t)
    return abs(np.convolve(mixed, np.ones(length), "same")) * np.sqrt(2) / length


# File, channel, the fault's start and end in seconds, and whether it must become valid.
FAULTS = [
    ("sel411l_220kV_fault.CFG", 1, 0.195, 0.253, True),
    ("cn220kV_xtz_multirate.cfg", 33, 0.211, 0.251, True),
    ("c60_nrates0_fault.cfg", 2, 0.461, 0.519, True),
    ("line275kV_fault_reclose.cfg", 3, 0.971, 1.022, True),
    # A series capacitor adds a large mode at about 40 Hz, so it may stay invalid.
    ("rpv310_500kV_fault.cfg", 5, 0.188, 0.245, False),
]


@pytest.mark.parametrize(("name", "channel", "start", "end", "measurable"), FAULTS)
def test_a_real_fault_has_no_wild_swing_and_no_restart_storm(
    recordings, name, channel, start, end, measurable
):
    t, x, samp_rate, nominal_freq = load(recordings / "comtrade" / name, channel)
    estimator = kalmanpmu.PhasorEstimator(samp_rate, nominal_freq)
    early = t[t < start]
    assert estimator.process(x[t < start]).valid[(early > 0.1) & (early < start - 0.002)].all()
    before = estimator.state().restarts
    during = (t >= start) & (t < end)
    estimate = estimator.process(x[during])
    assert estimator.state().restarts - before <= 2
    level = np.median(centred_dft(t, x, samp_rate, nominal_freq)[during])
    trusted = estimate.valid & (t[during] > start + 0.003)
    assert trusted.any() or not measurable
    error = abs(abs(estimate.phasor) / level - 1)
    assert error[trusted].max(initial=0) < 0.08


def test_a_clean_lock_after_reclosing(recordings):
    t, x, samp_rate, nominal_freq = load(recordings / "comtrade/line275kV_fault_reclose.cfg", 3)
    estimate = kalmanpmu.estimate_phasor(x, samp_rate, nominal_freq)
    assert not estimate.valid[(t > 1.1) & (t < 6)].any()
    # The two ends close at 6.07 and 6.15 s.
    after = (t > 6.21) & (t < 10.9)
    assert estimate.valid[after].all()
    dft = centred_dft(t, x, samp_rate, nominal_freq)
    np.testing.assert_allclose(abs(estimate.phasor[after]), dft[after], rtol=0.03)


@pytest.mark.parametrize("profile", ["P", "M"])
def test_the_voltage_before_the_500_kv_fault(recordings, profile):
    _, x, samp_rate, nominal_freq = load(recordings / "comtrade/rpv310_500kV_fault.cfg", 1)
    reports = kalmanpmu.measure(x, samp_rate, nominal_freq, profile=profile)
    before = reports.valid & (reports.time < 0.187)
    assert before.sum() >= 2
    np.testing.assert_allclose(abs(reports.phasor[before]), 312.5, rtol=0.002)
    np.testing.assert_allclose(reports.frequency[before], 59.953, atol=0.003)


@pytest.mark.parametrize("function", [kalmanpmu.track_frequency, kalmanpmu.estimate_phasor])
def test_swells_six_times_a_second_do_not_keep_resetting_the_filters(recordings, function):
    t, x, samp_rate, _ = load(recordings / "wav/spcup_A_P4.wav", 1)
    result = function(x[t < 200], samp_rate, 60)
    assert result.valid.mean() > 0.95
    crossings = t[1:][(x[:-1] < 0) & (x[1:] >= 0) & (t[1:] < 200)]
    counted = (len(crossings) - 1) / (crossings[-1] - crossings[0])
    assert result.frequency[result.valid].mean() == pytest.approx(counted, abs=0.003)
