# SPDX-License-Identifier: GPL-3.0-or-later
import csv
import re

import numpy as np
import pytest
import soundfile
from numpy.testing import assert_allclose
from scipy.signal import butter, sosfilt

import kalmanpmu
from kalmanpmu.cli.main import main
from support.sample_files import mains, three_phase, write_comtrade, write_table, write_wav

TIME = np.arange(4800) / 2400
COLUMNS = (
    "time,channel,magnitude,angle_deg,frequency_hz,rocof_hz_s,dc,valid,"
    "phasor_uncertainty,frequency_uncertainty_hz,rocof_uncertainty_hz_s"
)


class Run:
    """The outcome of a command that ran in this process."""

    def __init__(self, capsys, *args):
        self.status = main([str(arg) for arg in args])
        self.out, self.err = capsys.readouterr()
        self.rows = list(csv.DictReader(self.out.splitlines()))
        self.names = list(dict.fromkeys(row.get("channel") for row in self.rows))

    def column(self, title, channel=0, valid=True):
        name = self.names[channel] if isinstance(channel, int) else channel
        rows = [r for r in self.rows if r["channel"] == name and (not valid or r["valid"] == "1")]
        assert rows, f"no reports of {name}"
        return np.array([float(row[title]) for row in rows])


@pytest.fixture
def measure(capsys):
    return lambda *args: Run(capsys, "measure", *args)


@pytest.fixture
def wav(tmp_path):
    return write_wav(tmp_path / "a.wav", mains(TIME, 50.1, 0.5, 30), 2400)


@pytest.mark.parametrize(("freq", "nominal"), [(49.7, 50), (60.2, 60)])
def test_a_wav_gives_its_phasor_at_the_detected_frequency(measure, tmp_path, freq, nominal):
    run = measure(write_wav(tmp_path / "a.wav", mains(TIME, freq, 0.5, 30) + 0.01, 2400))
    assert (run.status, run.out.split("\n")[0]) == (0, COLUMNS)
    assert f"{nominal} Hz nominal" in run.err
    assert "warning" not in run.err
    assert_allclose(np.diff(run.column("time", valid=False)), 1 / nominal, atol=1e-8)
    phasor = run.column("magnitude") * np.exp(1j * np.radians(run.column("angle_deg")))
    truth = 0.5 * np.exp(1j * (np.radians(30) + 2 * np.pi * (freq - nominal) * run.column("time")))
    assert_allclose(phasor, truth, rtol=2e-3)
    assert_allclose(run.column("frequency_hz"), freq, atol=5e-3)
    assert np.median(run.column("dc")) == pytest.approx(0.01, abs=1e-3)


def test_the_flags_give_the_numbers_of_the_array_call(measure, wav):
    run = measure(wav, "--profile=M", "--report-rate=25", "--gain=2", "--angle=-9", "--ppm=50")
    expected = kalmanpmu.measure(
        kalmanpmu.read(wav).samples()[:, 0], 2400, 50, 25, "M", gain=2, angle_deg=-9, clock_ppm=50
    )
    assert_allclose(run.column("magnitude", valid=False), abs(expected.phasor), rtol=1e-6)
    angles = np.degrees(np.angle(expected.phasor))
    assert_allclose(run.column("angle_deg", valid=False), angles, atol=1e-5)
    assert_allclose(run.column("frequency_hz", valid=False), expected.frequency, atol=1e-6)


@pytest.fixture
def record(tmp_path):
    noise = np.random.default_rng(0).normal(0, 0.01, len(TIME))
    others = [mains(TIME, rms=7), noise, 0 * TIME, 110 + noise, 50 + noise]
    return write_comtrade(
        tmp_path / "r.cfg",
        np.column_stack([others[0], three_phase(TIME, angle=20), *others[1:]]),
        [(2400, None)],
        names=["=IN", "VA", "VB", "VC", "Noise", "Spare", "Battery", "F"],
        units=["A", "kV", "kV", "kV", "A", "A", "V", "Hz"],
        data_type="FLOAT32",
        scale=1,
        revision="2013",
        start="31/01/2024,12:00:00.005",
        tail=["1", "+1,+1", "0,0"],
    )


def test_a_relay_record_needs_no_flags(measure, record, tmp_path):
    run = measure(record, "--plot", tmp_path / "a.png")
    assert run.names == ["'=IN", "VA", "VB", "VC", "Noise", "Spare"]
    assert "skipped, as no mains waveform: Battery, F" in run.err
    assert_allclose(run.column("magnitude", "'=IN"), 7, rtol=1e-3)
    assert_allclose(run.column("positive", "VB"), 100, rtol=1e-3)
    # The record starts a quarter of a cycle after the whole second.
    assert_allclose(run.column("positive_deg", "VB"), 20 - 90, atol=0.1)
    assert run.column("negative", "VB").max() < 0.1
    assert not any(run.column("valid", name, valid=False).any() for name in ("Noise", "Spare"))
    row = next(row for row in run.rows if row["time"] == "0.995000000")
    assert (row["timestamp"], row["positive"]) == ("2024-01-31T12:00:01.000000+01:00", "")
    assert (tmp_path / "a.png").read_bytes().startswith(b"\x89PNG")


def test_channels_and_sets_can_be_chosen(measure, record):
    run = measure(record, "--channel", "vc", "--channel", "1,7")
    assert (run.names, "positive" in run.rows[0]) == (["VC", "'=IN", "Battery"], False)
    assert "positive" not in measure(record, "--single-phase").rows[0]
    swapped = measure(record, "--three-phase", "VA,VC,VB")
    assert_allclose(swapped.column("negative", "VA"), 100, rtol=1e-3)
    assert_allclose(swapped.column("frequency_hz", "VA"), 50, atol=5e-3)
    assert "two phases swapped" in swapped.err


@pytest.mark.parametrize("lost", [1, 40, 10**9])
def test_reports_keep_their_time_and_angle_across_a_gap(measure, tmp_path, lost):
    times = (np.arange(4000) + lost * (np.arange(4000) >= 2000)) / 2000
    run = measure(write_table(tmp_path / "t.csv", "t,v", times, mains(times), "%.4f"))
    assert run.column("time")[-1] == pytest.approx(times[-1], abs=0.1)
    assert_allclose(run.column("angle_deg"), 0, atol=0.5)
    assert lost == 1 or not run.column("valid", valid=False)[45:55].all()


def test_three_cycles_are_enough(measure, tmp_path):
    times = np.arange(2500) / 50_000
    run = measure(write_table(tmp_path / "t.csv", "t,v", times, mains(times, 60)))
    assert_allclose(run.column("magnitude"), 100, rtol=5e-3)
    assert_allclose(run.column("frequency_hz"), 60, atol=0.1)


def test_warnings(measure, wav, tmp_path):
    assert "far from the nominal 50 Hz" in measure(wav, "--rate", 2400 * 44.1 / 48).err
    silent = measure(write_wav(tmp_path / "b.wav", 0 * TIME, 2400))
    assert "no channel has a clear mains signal" in silent.err
    assert {row["valid"] for row in silent.rows} == {"0"}


def test_the_summary_points_out_what_the_table_would_hide(measure, tmp_path):
    apart = [mains(TIME, freq) for freq in (50, 50.5, 49.5)]
    run = measure(write_table(tmp_path / "a.csv", "t,Va,Vb,Vc", TIME, np.column_stack(apart)))
    assert "Va, Vb, Vc differ by 1 Hz" in run.err
    surge = mains(TIME) * np.where(abs(TIME - 1) < 0.02, 10, 1)
    assert "try --profile fault" in measure(write_table(tmp_path / "b.csv", "t,I", TIME, surge)).err
    mixed = [mains(TIME, freq) for freq in (50, 50, 50, 53)]
    assert (
        "d is near 53.0 Hz"
        in measure(write_table(tmp_path / "c.csv", "t,p,q,w,d", TIME, np.column_stack(mixed))).err
    )


def test_bad_input_gets_one_line_and_no_output(measure, wav, tmp_path):
    slow = write_table(tmp_path / "pmu.csv", "t,v", np.arange(90) / 30, np.ones(90))
    short = write_wav(tmp_path / "short.wav", mains(TIME[:20], rms=0.5), 2400)
    for args, status, cause in [
        ([tmp_path / "absent.wav"], 1, "absent.wav: No such file"),
        ([slow], 1, "gr-kalmanpmu clean"),
        ([short, "--nominal-freq", 50], 1, "short.wav: 0.00833 s of signal"),
        ([wav, "--channel", 2], 1, "no channel '2'"),
        ([wav, "--gain", "1,2"], 2, "--gain has 2 values"),
        ([wav, "--three-phase", "1,1,1"], 2, "three channels"),
        ([wav, "--plot", wav], 2, "--plot"),
    ]:
        run = measure(*args, "-o", tmp_path / "out.csv")
        assert (run.status, run.err.count("\n")) == (status, 1), run.err
        assert cause in run.err
    assert not list(tmp_path.glob("*out.csv*"))


def test_neither_half_of_a_record_is_replaced(measure, record):
    data = record.with_suffix(".dat").read_bytes()
    assert measure(record, "-o", record.with_suffix(".dat")).status == 2
    assert record.with_suffix(".dat").read_bytes() == data


def test_info(capsys, record):
    run = Run(capsys, "info", record)
    facts = ["COMTRADE 2013 FLOAT32", "2400 S/s", "12:00:00.005000+01:00", "2,3,4", "Battery"]
    assert (run.status, [fact for fact in facts if fact not in run.out]) == (0, [])


def frequency_by_phase_difference(x, rate, nominal):
    """Mean frequency in each whole second from the second on, from a windowed DFT's phase."""
    half = round(0.1 * rate)
    offsets = np.arange(-half, half + 1)
    centres = np.arange(2 * half, len(x) - half, half)  # every 0.1 s from 0.2 s
    indices = centres[:, None] + offsets
    phasors = (x[indices] * np.exp(-2j * np.pi * nominal * indices / rate)) @ np.hanning(
        len(offsets)
    )
    return nominal + np.diff(np.unwrap(np.angle(phasors))[8::10]) / (2 * np.pi)


@pytest.mark.parametrize(
    ("name", "nominal"), [("whu_001_ref", 50), ("spcup_A_P4", 60), ("spcup_B_P5", 50)]
)
def test_public_mains_recordings(measure, recordings, name, nominal):
    path = recordings / "wav" / f"{name}.wav"
    run = measure(path)
    valid = run.column("valid", valid=False).mean()
    expected = frequency_by_phase_difference(*soundfile.read(path), nominal)
    second = np.floor(run.column("time") + 1e-6).astype(int)
    means = np.bincount(second, run.column("frequency_hz")) / np.bincount(second)
    error = np.sqrt(np.mean((means[1 : len(expected) + 1] - expected) ** 2))
    print(f"{name}: {1e3 * error:.2f} mHz rms, {100 * valid:.3f} % valid")
    assert valid >= 0.99
    assert error < 1e-3


@pytest.mark.parametrize(
    ("name", "channel", "nominal"),
    [
        ("comtrade/sel411l_220kV_fault.CFG", 7, 50),
        ("comtrade/cn220kV_xtz_multirate.cfg", 1, 50),
        ("comtrade/line275kV_fault_reclose.cfg", 9, 50),
        ("comtrade/c60_nrates0_fault.cfg", 5, 50),
        ("comtrade/line500kV_nrates0_tracking.cfg", 5, 60),
        ("comtrade/rpv310_500kV_fault.cfg", 1, 60),
        ("comtrade/ru_83rates.cfg", 2, 50),
        ("comtrade/float32_2013_trip.cfg", 6, 60),
        ("comtrade/keating_transient.CFG", 5, 60),
        ("comtrade/psl603_bad_rates.cfg", 1, 50),
        ("comtrade/rev1991_cp866_steady.cfg", 1, 50),
        ("waveform_csv/usp_gen_fault_ABC.csv", 1, 60),
        ("waveform_csv/tek_rect_rc_voltage.CSV", 1, 60),
        ("waveform_csv/tek_rect_rc_current.CSV", 1, 60),
        ("wav/openpmu_example.flac", 1, 50),
    ],
)
def test_public_records_agree_with_a_fit_of_one_cycle(measure, recordings, name, channel, nominal):
    run = measure(recordings / name, "--channel", channel)
    assert f"{nominal} Hz nominal" in run.err
    rows = next(kalmanpmu.read(recordings / name).rows(channel))
    when = min(run.column("time")[0], rows.time[-1] - 0.5 / nominal)
    near = np.abs(rows.time - when) <= 0.5 / nominal
    angles = 2 * np.pi * nominal * np.outer(rows.time[near], range(1, 6))
    basis = np.column_stack([np.cos(angles), np.sin(angles), np.ones(near.sum())])
    fit = np.linalg.lstsq(basis, rows.values[near, 0], rcond=None)[0]
    assert run.column("magnitude")[0] == pytest.approx(np.hypot(*fit[[0, 5]]) / 2**0.5, rel=0.01)


def test_an_overspeed_is_never_a_valid_60_hz(measure, recordings):
    run = measure(recordings / "comtrade/sepam_overspeed.CFG")
    assert all(77 < float(row["frequency_hz"]) < 86 for row in run.rows if row["valid"] == "1")
    assert "far from the nominal 50 Hz" in run.err


def test_every_public_file_opens_in_info(capsys, recordings):
    files = [path for path in recordings.glob("*/**/*.*") if path.suffix != ".pcap"]
    run = Run(capsys, "info", *files)
    assert (run.status, run.out.count("\nformat:")) == (0, len(files))


@pytest.mark.parametrize(
    "ratio", [0.15, 0.4, 0.7, 44.1 / 48, 1.04, 48 / 44.1, 1.5, 2, 2.5, 3.75, 7.5]
)
def test_a_wrong_rate_brings_one_warning_that_names_the_right_one(measure, tmp_path, ratio):
    time = np.arange(6 * 12800) / 12800
    wave = mains(time, rms=0.5) + mains(time, 250, 0.02)
    run = measure(write_wav(tmp_path / "a.wav", wave, 12800), "--rate", 12800 * ratio)
    (advice,) = [line for line in run.err.splitlines() if line.startswith(("warning", "note"))]
    assert float(re.search(r"(\d+) S/s at 50 Hz", advice)[1]) == pytest.approx(12800, rel=0.01)


@pytest.mark.parametrize(("freq", "stated"), [(50, 60), (60, 50), (50, 400)])
def test_a_wrong_nominal_frequency_brings_one_warning(measure, tmp_path, freq, stated):
    path = write_wav(tmp_path / "a.wav", mains(TIME, freq, 0.5), 2400)
    errors = measure(path, "--nominal-freq", stated).err
    assert errors.count("warning") == errors.count(f"give --nominal-freq {freq}") == 1


def test_rumble_gets_no_advice_about_the_rate(measure, tmp_path):
    noise = np.random.default_rng(0).normal(0, 0.1, 20_000)
    rumble = sosfilt(butter(4, (65, 95), "band", fs=1000, output="sos"), noise)
    errors = measure(write_wav(tmp_path / "a.wav", rumble, 1000)).err
    assert "neither a tone nor hum stands out" in errors
    assert "--rate" not in errors
