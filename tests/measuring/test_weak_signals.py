# SPDX-License-Identifier: GPL-3.0-or-later
"""The defaults that make `measure` useful with no flags."""

import re

import numpy as np
import pytest

from kalmanpmu import measure_file
from support.sample_files import write_wav


def room(tmp_path, rate, freq, hum, seed=0, seconds=30):
    """Hum with the given RMS at each order, under white noise of RMS 1 and a louder voice."""
    rng, time = np.random.default_rng(seed), np.arange(seconds * rate) / rate
    true = freq + 0.02 * np.sin(2 * np.pi * time / 60)
    angle = 2 * np.pi * np.cumsum(true) / rate
    pitch = 2 * np.pi * np.cumsum(140 + 40 * np.sin(2.1 * time) * np.cos(0.7 * time)) / rate
    voice = (np.cos(pitch) + np.cos(2 * pitch)) * (np.sin(3 * time) > 0.3)
    x = rng.normal(size=len(time)) + voice
    x += sum(rms * 2**0.5 * np.cos(order * (angle + 1)) for order, rms in hum.items())
    return write_wav(tmp_path / "room.wav", x / 20, rate), lambda at: np.interp(at, time, true)


@pytest.mark.parametrize(
    ("rate", "freq", "hum", "said"),
    [
        (8000, 50.03, {1: 0.32}, "a weak hum"),
        (8000, 59.95, {1: 0.13}, "a very weak hum"),
        (1000, 49.9, {2: 0.2, 4: 0.5}, "harmonic 4 at 200 Hz"),
        (44100, 60.05, {2: 0.2}, "harmonic 2 at 120 Hz"),
        (4000, 60.4, {3: 0.3, 5: 0.3, 6: 0.1}, "harmonic 5 at 300 Hz"),
    ],
)
def test_hum_is_measured_within_its_bounds(tmp_path, rate, freq, hum, said):
    path, truth = room(tmp_path, rate, freq, hum)
    result = measure_file(path)
    assert said in result.summary
    reports = result.reports.rows(result.reports.valid[:, 0])
    error = np.abs(reports.frequency[:, 0] - truth(reports.time))
    assert len(error) >= 18
    assert np.mean(error < reports.frequency_uncertainty[:, 0]) > 0.9
    assert np.median(error) < 0.01
    assert np.isnan(reports.phasor).all() == (said != "a weak hum")


@pytest.mark.parametrize("seed", range(5))
def test_noise_and_speech_are_never_taken_for_hum(tmp_path, seed):
    with pytest.warns(UserWarning, match="neither a tone nor hum stands out"):
        result = measure_file(room(tmp_path, 1000, 50, {}, seed, seconds=4 + 5 * seed)[0])
    assert not result.reports.valid.any()


def test_the_room_recording(cases, tmp_path):
    result = measure_file(cases / "room_hum.wav", plot=tmp_path / "a.png")
    assert result.reports.valid.mean() > 0.7
    assert result.reports.frequency[result.reports.valid] == pytest.approx(50.02, abs=0.005)


@pytest.fixture
def jump(tmp_path):
    """A steady 50 Hz with a phase jump of 10 degrees."""
    time = np.arange(8 * 2000) / 2000
    return write_wav(tmp_path / "a.wav", np.cos(100 * np.pi * time + 0.17 * (time > 4)) / 2, 2000)


@pytest.mark.parametrize(
    ("options", "profile"),
    [
        ({"report_rate": 10}, "P"),
        ({"report_rate": 5}, "grid"),
        ({"report_rate": 5, "profile": "P"}, "P"),
        ({"latency": 0.1}, "grid"),
    ],
)
def test_slow_reports_default_to_the_grid_profile(jump, options, profile):
    assert measure_file(jump, **options).plan.profile == profile


def test_under_p_the_summary_and_the_plot_show_the_grid_frequency(jump, tmp_path):
    result = measure_file(jump)
    assert np.ptp(result.reports.frequency) > 0.5
    extremes = re.search(r"(\S+) +(\S+) +ch1\n", result.summary).groups()
    assert [float(text) for text in extremes] == pytest.approx([50, 50], abs=0.005)
    axis = result.plot(tmp_path / "a.png").axes[1]
    lines = {line.get_label(): line.get_ydata() for line in axis.lines}
    assert np.nanmax(lines["grid"]) < 50.005 < np.nanmax(lines["P reports"])
    assert axis.collections, "the bounds are shaded"
