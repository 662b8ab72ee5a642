# SPDX-License-Identifier: GPL-3.0-or-later
"""The grid profile, and weak signals. tests/compliance/test_rocof.py runs the table of limits."""

import numpy as np
import pytest

import kalmanpmu
from kalmanpmu import Pmu, measure
from support.usual_waveform import usual_waveform


@pytest.mark.parametrize(
    ("nominal", "report_rate", "latency", "most_rocof"),
    [(50, 50, 0.1, 0.2), (60, 60, 0.1, 0.2), (60, 25, None, 0.1), (50, 120, None, 0.1)],
)
def test_jumps_and_sags_show_in_the_phasor_alone(nominal, report_rate, latency, most_rocof):
    rng = np.random.default_rng(0)
    t = np.arange(2 * 6400) / 6400
    for seed in range(30):
        at, frequency = 1 + rng.random() / nominal, nominal + rng.uniform(-0.2, 0.2)
        jump = np.radians(0.3 * 200 ** rng.random()) * rng.choice([-1, 1])
        size = rng.choice([1, 0.55])
        x = usual_waveform(6400, 2 * np.pi * frequency * t + jump * (t >= at), seed)
        x *= np.where(t >= at, size, 1)
        reports = measure(x, 6400, nominal, report_rate, "grid", latency=latency)
        late = reports.time > 0.5
        assert reports.valid[late].all()
        assert abs(reports.rocof[late]).max() < most_rocof
        truth = np.exp(2j * np.pi * (frequency - nominal) * reports.time) / np.sqrt(2)
        truth *= np.where(reports.time >= at, size * np.exp(1j * jump), 1)
        error = abs(reports.phasor - truth)
        assert error[late & (abs(reports.time - at) > 0.04)].max() < 0.002
        assert np.mean((error <= reports.phasor_uncertainty)[late]) >= 0.9


@pytest.mark.parametrize(
    ("report_rate", "latency", "expected"), [(50, None, 0.25), (50, 0.1, 0.1), (1, None, 1.25)]
)
def test_reports_come_on_the_grid_within_the_latency(report_rate, latency, expected):
    pmu = Pmu(44100, 50, report_rate, "grid", latency=latency, start_time=(100, 0.25))
    reports = pmu.process(np.cos(2 * np.pi * 50.5 * (0.25 + np.arange(4 * 44100) / 44100)))
    frames = np.ceil(0.25 * report_rate) + np.arange(len(reports.time))
    np.testing.assert_array_equal(reports.second, 100 + frames // report_rate)
    np.testing.assert_array_equal(reports.fraction, frames % report_rate / report_rate)
    assert expected - 0.02 < pmu.latency <= expected
    assert (reports.sample / 44100 - reports.time).max() <= pmu.latency + 1e-9
    truth = np.exp(1j * np.pi * frames[-1] / report_rate) / np.sqrt(2)
    assert reports.phasor[-1] == pytest.approx(truth, abs=1e-5)


def test_a_ramp_corner_and_a_swing_are_inside_the_error_bars():
    t = np.arange(6 * 6400) / 6400
    frequency = 50 + 0.2 * np.sin(2 * np.pi * t) * (t < 2) - 2 * np.clip(t - 3, 0, 1)
    x = usual_waveform(6400, 2 * np.pi * np.cumsum(frequency) / 6400, 1)
    reports = measure(x, 6400, profile="grid")
    rocof = np.gradient(frequency, t)
    for found, truth, bar in [
        (reports.frequency, frequency, reports.frequency_uncertainty),
        (reports.rocof, rocof, reports.rocof_uncertainty),
    ]:
        assert np.mean((abs(found - np.interp(reports.time, t, truth)) <= bar)[reports.valid]) > 0.9


def test_a_latency_that_cannot_be_met_or_used_is_refused():
    with pytest.raises(ValueError, match=r"latency = 0.05: must be from 0.08 to 60"):
        Pmu(6400, profile="grid", latency=0.05)
    with pytest.raises(ValueError, match=r"latency = 0.2: must be left out, except with the grid"):
        Pmu(6400, latency=0.2)


@pytest.mark.parametrize("profile", ["grid", "M"])
def test_hum_under_noise_is_valid_and_within_its_error_bar(profile):
    t = np.arange(60 * 8000) / 8000
    noise = np.random.default_rng(2).normal(0, np.sqrt(10 / 2), len(t))
    reports = measure(np.cos(2 * np.pi * 50.02 * t) + noise, 8000, 50, 1, profile)
    late = reports.time > 12
    assert reports.valid[late].all()
    assert np.mean((abs(reports.frequency - 50.02) <= reports.frequency_uncertainty)[late]) >= 0.9
    assert np.median(reports.frequency_uncertainty[late]) < 0.03
    for alone in (noise, np.cumsum(noise), noise / 1e4 + np.cos(2 * np.pi * 150.1 * t)):
        assert not measure(alone, 8000, 50, 1, profile).valid.any()


@pytest.mark.parametrize(
    ("name", "nominal"),
    [
        ("whu_001_ref.wav", 50),
        ("spcup_A_P4.wav", 60),
        ("spcup_B_P5.wav", 50),
        ("openpmu_example.flac", 50),
    ],
)
def test_rocof_is_quiet_on_real_mains(recordings, name, nominal):
    recording = kalmanpmu.read(recordings / "wav" / name)
    reports = measure(recording.samples([1])[:, 0], recording.samp_rate, nominal, profile="grid")
    rms = np.sqrt(np.mean(reports.rocof[reports.valid] ** 2))
    print(f"{name}: {rms:.4f} Hz/s rms, {reports.valid.mean():.2%} valid")
    assert reports.valid.mean() > 0.99
    assert rms < 0.03
