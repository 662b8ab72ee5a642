# SPDX-License-Identifier: GPL-3.0-or-later
"""Real PMU exports, against what NumPy makes of them."""

import numpy as np
import pytest

from kalmanpmu.cleaning.archive import Archive, CleanOptions
from kalmanpmu.formats.reader import read


def test_oge_has_its_14_gaps_flagged_and_loses_no_turn(clean, recordings):
    out = clean(recordings / "pmu_csv/oge_terminal1.csv")
    assert len(out["time"]) == 12_431
    assert (np.diff(out["valid"]) < 0).sum() == 14
    there = out["valid"] == 1
    assert there.sum() == 11_173
    frequency = np.interp(out["time"], out["time"][there], out["Frequency"][there])
    expected = 360 * np.cumsum(frequency - 60) / 30
    for name in ("VoltageAng", "CurrentAng"):
        assert np.ptp(out[f"{name}_unwrapped"] - expected) < 45
        turns = (out[f"{name}_unwrapped"] - out[name])[there] / 360
        np.testing.assert_allclose(turns, np.rint(turns), atol=1e-9)


def swing(values, start=2250, frames=900):
    """The amplitude from 1.0 to 1.3 Hz, from 75 to 105 s."""
    part = values[start : start + frames]
    t = np.arange(frames)
    part = part - np.polyval(np.polyfit(t, part, 3), t)
    hertz = np.fft.rfftfreq(frames, 1 / 30)
    return np.linalg.norm(np.fft.rfft(part * np.hanning(frames))[(hertz > 1) & (hertz < 1.3)])


@pytest.mark.parametrize("flags", [[], ["--offline"]])
def test_isone_has_its_dropouts_bridged_and_its_oscillation_gone(clean, recordings, flags):
    out = clean(recordings / "pmu_csv/derived/isone_case3_first3.csv", *flags)
    dropped = out["Sub:1:Ln:1 F"] == 0
    assert dropped.sum() == 63
    np.testing.assert_array_equal(out["valid"] == 0, dropped)
    assert np.abs(out["Sub:1:Ln:1 F_steady"] - out["Sub:1:Ln:1-11 F"]).max() < 0.01
    assert np.ptp(out["Sub:1:Ln:1 VA_unwrapped"] - out["Sub:1:Ln:1-11 VA_unwrapped"]) < 0.5
    for name in [name[:-7] for name in out if name.endswith("_steady")]:
        before = out.get(f"{name}_unwrapped", out[name])[~dropped]
        before = np.interp(out["time"], out["time"][~dropped], before)
        assert swing(out[f"{name}_steady"]) < 0.05 * swing(before), name


def test_nameless_radians_equal_numpy(clean, recordings):
    path = recordings / "pmu_csv/multi_angles_rad.csv"
    assert "--rate" in clean.refusal(path)
    out = clean(path, "--rate", 10)
    unwrapped = np.column_stack([out[name] for name in out if name.endswith("_unwrapped")])
    expected = np.unwrap(np.loadtxt(path, delimiter=",", skiprows=1), axis=0)
    np.testing.assert_allclose(unwrapped, expected, atol=1e-9)


def test_rectangular_phasors(clean, recordings):
    out = clean(recordings / "pmu_csv/oge_rectangular_short.csv")
    phasor = out["Real Voltage"] + 1j * out["Imag. Voltage"]
    np.testing.assert_allclose(out["Voltage_angle_unwrapped"], np.angle(phasor, deg=True))
    np.testing.assert_allclose(out["Voltage_magnitude_steady"], abs(phasor), rtol=1e-3)


def test_a_blackout_is_followed_and_its_stuck_frequency_flagged(clean, recordings):
    out = clean(recordings / "pmu_csv/toledo_blackout_2025.csv")
    voltage, steady = out["AnalyzerL1PhaseVoltage"], out["AnalyzerL1PhaseVoltage_steady"]
    assert np.nanmedian(np.abs(steady - voltage)[:2800]) < 50
    assert (steady[2815:] < 100).all()
    missing = np.isnan(voltage) | (out["AnalyzerL1Frequency"] == 40)
    np.testing.assert_array_equal(out["valid"] == 0, missing)


def test_a_comtrade_phasor_record_with_a_fault(recordings):
    recording = read(recordings / "comtrade/rpv310_500kV_phasors.cfg")
    archive = Archive(recording, CleanOptions())
    fields = zip(*(cleaned for _, cleaned in archive), strict=True)
    usable, unwrapped, steady, _, valid = map(np.concatenate, fields)
    assert unwrapped.shape == (26_110, 18)
    assert steady[3590, 0] == pytest.approx(312.4, abs=0.2)
    for live in (np.s_[:3600], np.s_[3930:]):
        assert np.ptp(unwrapped[live, 0] - np.unwrap(usable[live, 1], period=360)) < 1e-6
    assert valid[:3600].mean() > 0.99
    assert valid[3620:3900].mean() < 0.1
