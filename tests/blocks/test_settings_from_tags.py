# SPDX-License-Identifier: GPL-3.0-or-later
"""The rate from tags, the nominal frequency from the signal, and a warning when one is wrong."""

import numpy as np
import pytest
from gnuradio import gr
from gnuradio import kalmanpmu as ours

from kalmanpmu.errors import UsageError
from support.flowgraphs import Capture, run_block, source_of, tag
from support.usual_waveform import usual_waveform

each_block = pytest.mark.parametrize(
    ("block", "port"), [(ours.frequency_tracker, 0), (ours.phasor_estimator, 1), (ours.pmu, 1)]
)


@each_block
def test_rate_and_nominal_frequency_need_not_be_given(block, port, capfd):
    x = np.concatenate([usual_waveform(2000, 60.1), usual_waveform(3000, 60.1)])
    tags = [tag(0, "rx_rate", 2000.0), tag(4000, "rx_rate", 3000)]
    instance = block(None, None, invalid="nan")
    assert instance.settings["samp_rate"] is None
    (frequency,) = run_block(instance, x, [port], tags)
    count = len(frequency.data)
    for part in (frequency.data[count // 5 : count // 3], frequency.data[-count // 5 :]):
        assert np.mean(part) == pytest.approx(60.1, abs=0.01)
    assert instance.settings["samp_rate"] == 3000
    assert capfd.readouterr().err == ""


def test_without_a_tag_the_rate_is_the_flowgraph_s_or_an_error():
    top, block = gr.top_block(), ours.pmu()
    top.samp_rate = 2000
    top.connect(source_of(usual_waveform(2000)), block)
    frequency = Capture(top, block, 1)
    top.run()
    assert frequency.data[-1] == pytest.approx(50.03, abs=0.02)
    with pytest.raises(UsageError, match="no rx_rate tag"):
        run_block(ours.pmu(), usual_waveform(2000))


def test_harmonics_that_a_tagged_rate_cannot_hold_are_nan():
    x, tags = usual_waveform(400), [tag(0, "rx_rate", 400.0)]
    (harmonics,) = run_block(ours.phasor_estimator(), x, [4], tags)
    assert abs(harmonics.data[-1, 0]) == pytest.approx(0.015 / 2**0.5, rel=0.1)
    assert np.isnan(harmonics.data[:, 1]).all()


@each_block
@pytest.mark.parametrize(
    ("true", "declared", "words"),
    [
        ((12800, 50, 2), (32000, 50), "is 125.00 Hz, too far from 50 Hz: check the sample rate"),
        ((12800, 50, 0.3), (32000, None), "is 125.00 Hz, too far from 50 or 60 Hz"),
        ((4800, 50, 3), (2400, 50), "is 25.00 Hz"),
        ((1000, 60, 9), (1000, 50), "set the nominal frequency to 60 Hz"),
        ((48000, 50, 0.1), (400, 50), "no signal near 50 Hz was found"),
    ],
)
def test_a_wrong_setting_brings_one_warning(block, port, true, declared, words, capfd, recwarn):
    rate, frequency, seconds = true
    run_block(block(*declared), usual_waveform(rate, frequency, seconds=seconds), [port])
    (line,) = capfd.readouterr().err.splitlines()
    assert words in line
    assert not recwarn


def test_a_small_error_of_the_rate_is_known_from_the_tag_once_for_a_chain(capfd):
    top, smoother = gr.top_block(), ours.adaptive_smoother(2020)
    source = source_of(usual_waveform(2000), [tag(0, "rx_rate", 2000.0)])
    top.connect(source, ours.frequency_tracker(2020), smoother)
    top.run()
    (line,) = capfd.readouterr().err.splitlines()
    assert line.endswith("an rx_rate tag says 2000 S/s, but 2020 is in use")


def test_a_late_start_and_a_channel_with_another_tone_bring_no_warning(capfd):
    other = np.cos(2 * np.pi * 310 * np.arange(6000) / 1000)
    mains = usual_waveform(1000, seconds=6) * (np.arange(6000) > 2300)
    run_block(ours.pmu(1000, vlen=2), np.column_stack([other, mains]))
    assert capfd.readouterr().err == ""


def test_weak_hum_that_the_grid_profile_measures_brings_no_warning(capfd):
    x = usual_waveform(8000, snr_db=-10, seconds=10)
    (valid,) = run_block(ours.pmu(8000, report_rate=1, profile="grid"), x, [4])
    assert valid.data[-3:].all()
    assert capfd.readouterr().err == ""
