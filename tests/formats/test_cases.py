# SPDX-License-Identifier: GPL-3.0-or-later
"""Small files that copy the layout of public ones, or the symptom of a public bug report."""

import numpy as np
import pytest

import kalmanpmu
from kalmanpmu.errors import DataError

SCOPE = {"CH1": 10, "CH2": 5}
PHASES = ("Va", "Vb", "Vc")
# The options, the frequency, and each channel's RMS.
WAVEFORMS = {
    "rigol_sequence_2ch.csv": ({}, 49.9, SCOPE),
    "siglent_source_second.csv": ({}, 49.9, {"CH1": 10}),
    "siglent_settings_beside.csv": ({}, 49.9, SCOPE),
    "scope_in_s_header.csv": ({}, 49.9, {"C1 in V": 10}),
    "yokogawa_names.csv": ({}, 49.9, SCOPE),
    "labview_delta_x.lvm": ({}, 50, {"Voltage": 10}),
    "ltspice_step.txt": ({"part": 2}, 49.9, {"V(n001)": 20}),
    "pscad_01.out": ({}, 49.9, dict.fromkeys(PHASES, 10)),
    "arduino_ide.txt": ({"rate": 998}, 49.9, {"ch1": 200}),
    "arduino_label.txt": ({"rate": 998}, 49.9, {"Voltage": 200}),
    "relay.cev": ({}, 60, {"IA": 100, "VA": 10}),
    "four_samples_a_cycle.cfg": ({}, 59.9, {"VA": 10}),
    "comtrade.zip": ({}, 49.9, {"VA": 10}),
    "wave.mat": ({}, 49.9, {"v": 10}),
    "wave.npy": ({"rate": 5000}, 49.9, {"ch1": 10}),
    "file_meta_sink.bin": ({}, 49.9, {"ch1": 0.7071}),
    "peak_99999.cfg": ({}, 50, {"VA": 70.71}),
    "units_in_cells.csv": ({}, 50.1, {f"{phase} (V)": 936.9 for phase in PHASES}),
}
# The frames a second, and how many are valid.
ARCHIVES = {
    "excel_mmss.csv": (25, 750),
    "excel_serial.csv": (1, 1000),
    "fluke_pm_ms.csv": (1 / 30, 300),
    "compact_timestamp.csv": (1, 600),
    "split_clock_columns.csv": (1, 150),
    "secs_5digits.csv": (30, 2000),
    "unpadded_ms_colon.csv": (50, 1000),
    "dst_autumn.csv": (0.1, 1000),
    "dst_zone.csv": (1 / 60, 200),
    "logger_1024ms.csv": (1 / 1.024, 1000),
    "power_as_angle.csv": (50, 1000),
    "upmu_L1ANG.csv": (120, 900),
    "angles_only_slow.csv": (1, 600),
    "smooth_sim.csv": (30, 1800),
    "pmu.xlsx": (25, 500),
    "phasor_stat.cfg": (30, 750),
    "line_break_in_cell.csv": (25, 200),
    "real/free_running_logger.csv": (1 / 1.029, 2179),  # of 2,180; one reading is far off
}


@pytest.mark.parametrize("name", WAVEFORMS)
def test_waveforms(cases, name):
    options, freq, rms = WAVEFORMS[name]
    table = kalmanpmu.measure_file(cases / name, **options).to_pandas()
    assert set(table.channel) == set(rms)
    means = table[table.valid == 1].groupby("channel")[["magnitude", "frequency_hz"]].mean()
    assert means.magnitude.to_dict() == pytest.approx(rms, rel=2e-3)
    np.testing.assert_allclose(means.frequency_hz, freq, atol=2e-3)


@pytest.mark.parametrize("name", ARCHIVES)
def test_archives(cases, name):
    rate, valid = ARCHIVES[name]
    result = kalmanpmu.clean_file(cases / name)
    assert (result.frame_rate, result.valid_frames) == (pytest.approx(rate, rel=1e-3), valid)
    assert "dropped" not in result.summary


@pytest.mark.parametrize(
    ("name", "advice"),
    [("ltspice_step.txt", "--part"), ("arduino_ide.txt", "--rate"), ("lone_ascii.dat", r"\.cfg")],
)
def test_advice(cases, name, advice):
    with pytest.raises(DataError, match=advice):
        kalmanpmu.measure_file(cases / name)


def test_stat_bits_mark_their_frames(cases):
    table = kalmanpmu.clean_file(cases / "phasor_stat.cfg").to_pandas()
    assert np.flatnonzero(table.valid == 0).tolist() == list(range(300, 450))


def test_a_gap_of_three_samples(cases):
    chunks = kalmanpmu.read(cases / "short_gap.sigmf-meta").chunks()
    assert [chunk.gap for chunk in chunks] == pytest.approx([0, 750e-6])


@pytest.mark.parametrize(
    ("name", "rate", "channels"),
    [("rigol_DS4024-A.csv", 500_000, "CH1 CH2"), ("labview_multi.lvm", 1024, "F m_1 m_2")],
)
def test_real_instruments(cases, name, rate, channels):
    recording = kalmanpmu.read(cases / "real" / name)
    assert recording.samp_rate == rate
    assert [channel.name for channel in recording.channels] == channels.split()
