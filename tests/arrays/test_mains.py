# SPDX-License-Identifier: GPL-3.0-or-later
"""Detecting 50 or 60 Hz, and the warning when the stated frequency is the other."""

import numpy as np
import pytest

import kalmanpmu
from kalmanpmu import FrequencyTracker, PhasorEstimator, Pmu, detect_nominal, measure
from kalmanpmu.mains import MainsDetector, NominalFreqWarning
from support.cutting import assert_same, in_pieces
from support.usual_waveform import usual_waveform

pytestmark = pytest.mark.filterwarnings("error")
each_function = pytest.mark.parametrize(
    "run", [kalmanpmu.track_frequency, kalmanpmu.estimate_phasor, measure]
)
each_class = pytest.mark.parametrize("kind", [FrequencyTracker, PhasorEstimator, Pmu])


@each_function
@pytest.mark.parametrize(("freq", "nominal"), [(47, 50), (52, 50), (58, 60), (60.02, 60)])
def test_none_gives_what_the_right_frequency_gives(run, freq, nominal):
    x = 1e-6 * usual_waveform(3200, freq, seconds=0.5)
    assert_same(run(x, 3200, None), run(x, 3200, nominal))


@each_class
@pytest.mark.parametrize("nominal", [50, 60])
def test_a_stream_detects_after_a_dead_start_however_it_is_cut(kind, nominal):
    x = np.concatenate([np.zeros(6 * 1600), usual_waveform(1600, nominal - 0.1, seconds=1)])
    stream = kind(1600, None)
    assert stream.nominal_freq is None
    whole, told = stream.process(x), kind(1600, nominal).process(x)
    assert stream.nominal_freq == nominal
    last = 35 if kind is Pmu else 1100  # 0.7 s
    assert whole.valid[-last:].all()
    np.testing.assert_array_equal(whole.frequency[-last:], told.frequency[-last:])
    assert_same(in_pieces(kind(1600, None), x), whole)
    stream.reset()
    assert stream.nominal_freq is None


def test_time_and_settings_given_while_detecting_are_kept():
    pmu, x = Pmu(1600, None), np.cos(2 * np.pi * 60 * np.arange(1600) / 1600)
    pmu.set_time(1000, 0.5)
    assert len(pmu.process(x[:100]).time) == 0
    pmu.retune(gain=2)
    reports = pmu.process(x[100:])
    assert (pmu.report_rate, reports.second[-1]) == (60, 1001)
    assert reports.phasor[-1] == pytest.approx(2**0.5, abs=1e-3)


@each_function
@pytest.mark.parametrize(("freq", "stated"), [(60, 50), (49.5, 60)])
def test_the_other_frequency_gets_one_warning_at_the_call(run, freq, stated):
    with pytest.warns(NominalFreqWarning, match=f"near {110 - stated} Hz") as caught:
        run(usual_waveform(1600, freq), 1600, stated)
    assert [warning.filename for warning in caught] == [__file__]


def test_no_warning_within_the_standards_range_or_when_turned_off():
    measure(usual_waveform(1600, 55), 1600, 50)
    measure(usual_waveform(1600, 60), 1600, 50, freq_range=20)
    pmu = Pmu(1600)
    pmu.warn = False
    assert len(pmu.process(usual_waveform(1600, 60)).time)


def test_silence_shows_no_frequency():
    with pytest.warns(NominalFreqWarning, match="neither"):
        assert not measure(np.zeros(1600), 1600, None).valid.any()


@pytest.mark.parametrize("seed", range(3))
def test_hum_under_noise_decides_a_stream_and_noise_alone_never_does(seed):
    noise = np.random.default_rng(seed).normal(size=60_000)
    hum = 0.45 * np.cos(2 * np.pi * 60 * np.arange(len(noise)) / 1000)  # 10 dB below
    for x, expected in [(noise, None), (noise.cumsum(), None), (noise + hum, 60)]:
        detector = MainsDetector(1000)
        detector.feed(x)
        assert detector.nominal_freq == expected


@pytest.mark.parametrize(
    ("name", "nominal"), [("spcup_A_P4", 60), ("spcup_B_P5", 50), ("whu_001_ref", 50)]
)
def test_real_mains(recordings, name, nominal):
    recording = kalmanpmu.read(recordings / "wav" / f"{name}.wav")
    x, rate = next(iter(recording.chunks())).samples, recording.samp_rate
    assert detect_nominal(x[: round(0.05 * rate)], rate) == nominal
    reports = measure(x[: round(5 * rate)], rate, recording.nominal_freq)
    assert np.mean(reports.frequency[reports.valid]) == pytest.approx(nominal, abs=1)
