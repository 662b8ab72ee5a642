# SPDX-License-Identifier: GPL-3.0-or-later
"""Public recordings, against model-measured facts that come from separate fits."""

import numpy as np
import pytest

import kalmanpmu
from kalmanpmu.formats.recording import Channel
from support.events import detect


@pytest.mark.parametrize(
    ("name", "phases", "channel", "time", "share", "time_constant"),
    [
        ("sel411l_220kV_fault.CFG", ["AG"], 1, 0.198, 0.62, 0.013),
        ("cn220kV_xtz_multirate.cfg", ["AG", "AG"], 33, 1.3422, -0.91, 0.031),
        ("line275kV_fault_reclose.cfg", ["CG"], 3, 0.978, 0.42, 0.025),
        ("c60_nrates0_fault.cfg", ["BG"], 2, 0.465, -0.51, 0.024),
        ("line500kV_nrates0_tracking.cfg", ["BG"], 2, 0.478, -0.74, 0.034),
    ],
)
def test_relay_records(recordings, name, phases, channel, time, share, time_constant):
    """`share` is the offset at `time` over the AC peak."""
    recording = kalmanpmu.read(recordings / "comtrade" / name)
    result = kalmanpmu.find_events(recording)
    faults = [event for event in result.events if event.kind == "fault"]
    assert [fault.phases for fault in faults] == phases
    assert {event.kind for event in result.events} == {"fault", "interruption"}
    main, since = faults[-1].main, time - result.seconds(faults[-1])
    assert main.name == recording.channels[channel - 1].name and 0 < since < 0.01
    assert main.dc_time_constant == pytest.approx(time_constant, rel=0.15)
    offset = main.dc_peak * np.exp(-since / main.dc_time_constant)
    assert offset / main.during / np.sqrt(2) == pytest.approx(share, rel=0.1)


@pytest.mark.parametrize(
    ("name", "phases", "sample"),
    [
        ("comtrade/rpv310_500kV_fault.cfg", "CAG", 2880),
        ("waveform_csv/usp_gen_fault_ABC.csv", "ABC", 161),
    ],
)
def test_faults_that_the_model_fits_badly(recordings, name, phases, sample):
    result = kalmanpmu.find_events(recordings / name)
    fault = result.events[0]
    assert (fault.kind, fault.phases) == ("fault", phases)
    assert abs(fault.sample - sample) < 0.002 * result.plan.samp_rate
    cycle = round(result.plan.samp_rate / 60)
    current = result.plan.recording.samples(fault.main.name)[sample:, 0]
    second_cycle = np.fft.rfft(current[cycle : 2 * cycle])[1] * np.sqrt(2) / cycle
    assert fault.main.during == pytest.approx(abs(second_cycle), rel=0.12)


@pytest.mark.parametrize(
    ("name", "kinds"),
    [
        ("wav/whu_001_ref.wav", set()),
        ("wav/spcup_A_P4.wav", set()),
        ("wav/spcup_B_P5.wav", set()),
        ("wav/openpmu_example.flac", set()),
        ("comtrade/rev1991_cp866_steady.cfg", set()),
        ("comtrade/psl603_bad_rates.cfg", set()),
        ("comtrade/float32_2013_trip.cfg", {"interruption"}),
        ("comtrade/ru_83rates.cfg", {"dip", "swell"}),
        ("comtrade/sepam_overspeed.CFG", {"frequency", "swell", "dip"}),
    ],
)
def test_recordings_without_a_fault(recordings, name, kinds):
    assert {event.kind for event in kalmanpmu.find_events(recordings / name).events} == kinds


def test_single_channels_of_real_faults(faults):
    late, errors = [], []
    for path in sorted(faults.glob("*/*.npz")):
        case = np.load(path)
        rate, freq, onset = float(case["samp_rate"]), float(case["nominal_freq"]), case["onset"]
        unit = "V" if case["kind"] == "voltage" else "A"
        for event in detect(case["x"], rate, [Channel("x", unit)], freq):
            if abs(event.sample - onset) < rate / freq and event.kind == "fault":
                late.append(abs(event.sample - onset) / rate)
                reference = abs(case["reference"][onset + round(1.5 * rate / freq)])
                errors.append(abs(event.main.during / reference - 1))
    assert len(late) >= 50
    assert np.percentile(late, 90) < 0.002 and np.percentile(errors, 90) < 0.04
