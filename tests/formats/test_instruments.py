# SPDX-License-Identifier: GPL-3.0-or-later
"""The headers of oscilloscopes, data loggers and simulators, around a known signal."""

import itertools
import random

import numpy as np
import pytest
from numpy.testing import assert_allclose

import kalmanpmu
from kalmanpmu.errors import DataError
from kalmanpmu.formats import text
from kalmanpmu.formats.phases import find_sets
from support.sample_files import CASES, mains, three_phase

TIME = np.arange(300) / 2500
SIGNAL = three_phase(TIME, rms=10).round(4)
LABVIEW = (
    "LabVIEW Measurement\t\nSeparator\tTab\nDate\t2024/01/31\nTime\t12:00:00.5\n"
    "***End_of_Header***\t\n\t\n"
)
SEGMENT = (
    "Channels\t2\t\t\nSamples\t300\t300\t\nDate\t2024/01/31\t2024/01/31\t\n"
    "Y_Unit_Label\tVolts\tAmps\t\nX0\t0.0E+0\t0.0E+0\t\nDelta_X\t{step}\t{step}\t\n"
    "***End_of_Header***\t\t\t\nX_Value\tU\tI\tComment\n"
)
YOKOGAWA = (
    '"Header Size",15\n"Model Name","DLM"\n"TraceName","CH1","CH3"\n"BlockSize",300,300\n'
    '"VUnit","V","A"\n"HResolution",4.0E-04,4.0E-04\n"Time","10:11:12.5","10:11:12.5"\n\n'
)
TWO = "CH1 V|CH2 V"
LAYOUTS = {
    "rigol sequence": (
        "X,CH1,CH2,CH3,Start,Increment,\nSequence,Volt,Volt,Volt,-6.0e-02,4.000000e-04\n",
        "{k},{a},{b},{c},",
        "CH1 V|CH2 V|CH3 V",
    ),
    "rigol unnamed time": (",CH1,CH2\nSecond,Volt,Volt\n", "{t:.5e},{a},{b}, ", TWO),
    "rigol increment in the names": (
        "CH1V,CH2V,t0 =-0.06s, tInc = 4e-04,\n",
        "{a},{b},,",
        "CH1V |CH2V ",
    ),
    "siglent": (
        "Record Length,Analog:300\nSample Interval,CH1:0.0004 CH2:0.0004\n"
        "Vertical Units,CH1:V,CH2:V,,\nSource,CH1,CH2\nSecond,Value,Value\n",
        "{t:.11f},{a},{b}",
        TWO,
    ),
    "siglent, no names": (
        "Record Length,Analog:300\nSample Rate,2500.0\nHorizontal Scale, 0.010000\nSecond,Volt\n",
        "{t:.11f},{a}",
        "Volt ",
    ),
    "yokogawa, one channel": (
        '"Model","SL1000"\n"TraceName","ND",\nBlockSize,300,\n'
        "VUnit,V,\nHResolution,4.000000e-004,\n",
        ",{a}",
        "ND V",
    ),
    "yokogawa": (YOKOGAWA, ",{a},{b},", "CH1 V|CH3 A"),
    "yokogawa with times": (YOKOGAWA, "{t:.4E},{a},{b},", "CH1 V|CH3 A"),
    "tektronix above": (
        "Model,MSO54\nHorizontal Units,s\nSample Interval,4e-04\nRecord Length,300\n"
        "Vertical Units,V,V\nLabel,,\nTIME,CH1,CH2\n",
        "{t:.6e},{a},{b}",
        TWO,
    ),
    "in": ("in s;C1 in V;C2 in A\n", "{t:.4E};{a};{b}", "C1 in V V|C2 in A A"),
    "in, in capitals": ("IN MS,C1\n", "{ms:.1f},{a}", "C1 "),
    "neutral": ("time,IN (A)\n", "{t},{a}", "IN (A) A"),
    "spelt in cells": ("t,U,I\n", "{t},{a} Volts,{b} amps", "U V|I A"),
    "slash": ("Zeit / ms;U / V;I/mA\n", "{ms:.1f};{a};{b}", "U / V V|I/mA mA"),
    "spelt": (
        "Time,U,I\n(milliseconds),(Volts),(Amperes)\n\n",
        "{ms:.1f},{a},{b}",
        "U V|I A",
    ),
    "units in cells": ("Time,U,I\n", "{ms:.1f} ms,{a} kV,{b}A", "U kV|I A"),
    "unstated ms": ("t,CH1 (V)\n", "{ms:.1f},{a}", "CH1 (V) V"),
    "unstated us, no header": ("", "{us},{a}", "ch1 "),
    "labview": (LABVIEW + SEGMENT.format(step="0.000400"), "\t{a}\t{b}", "U V|I A"),
    "labview with times": (
        LABVIEW + SEGMENT.format(step="0.000400"),
        "{t:.6f}\t{a}\t{b}",
        "U V|I A",
    ),
    "labview with a time each": (
        LABVIEW + "Y_Unit_Label\tVolts\t\tg\t\n***End_of_Header***\t\t\t\t\n"
        "X_Value\tU\tX_Value\tAcc\tComment\n",
        "{t:.6f}\t{a}\t{t:.6f}\t{b}",
        "U V|Acc g",
    ),
    "ltspice": ("time\tV(a)\tV(b)\tI(R1)\n", "{t:.15e}\t{a}\t{b}\t{c}", "V(a) V|V(b) V|I(R1) A"),
    "quoted line breaks": ('"Time\n(s)","U\n(V)","I\n(A)"\n', "{t},{a},{b}", "U (V) V|I (A) A"),
    "labels": ("Starting up\n", "t:{t:.4f},Va:{a},Vb:{b}", "Va |Vb "),
    "labels with units": ("", "Time = {ms:.1f} ms  Line volts = {a} V  A: {b}", "Line volts V|A "),
    "lecroy": (
        "LECROY,17,Waveform\nSegments,1,SegmentSize,300\n"
        "Segment,TrigTime,TimeSinceSegment1\n#1,31-Jan-2024 12:00:00,0\nTime,Ampl\n",
        "{t:.7g},{a}",
        "Ampl ",
    ),
    "a time that counts": ("# Sample rate: 2500Hz\ntime,U\n", "{k},{a}", "U "),
    "rate in kHz": ("Sampling rate (kHz),2.5\nU,I\n", "{a},{b}", "U |I "),
}


def rows(pattern, time=TIME, signal=SIGNAL):
    return [
        pattern.format(k=k, t=t - 0.06, ms=1e3 * t, us=round(1e6 * t), a=a, b=b, c=c)
        for k, (t, (a, b, c)) in enumerate(zip(time.tolist(), signal.tolist(), strict=True))
    ]


def read(tmp_path, header, lines, name="t.csv", **options):
    (tmp_path / name).write_text(header + "\n".join(lines) + "\n")
    return kalmanpmu.read(tmp_path / name, **options)


def described(recording):
    return "|".join(f"{channel.name} {channel.unit}" for channel in recording.channels)


@pytest.mark.parametrize("layout", LAYOUTS)
def test_an_instruments_layout(tmp_path, layout):
    header, pattern, channels = LAYOUTS[layout]
    recording = read(tmp_path, header, rows(pattern))
    assert (recording.samp_rate, described(recording)) == (2500, channels)
    assert_allclose(recording.samples(), SIGNAL[:, : len(recording.channels)])
    assert recording.notes == [] or "unstated" in layout


@pytest.mark.parametrize("layout", [name for name in LAYOUTS if name[:5] in ("rigol", "yokog")])
def test_columns_that_were_moved_in_a_spreadsheet(tmp_path, layout):
    header, pattern, channels = LAYOUTS[layout]
    cells = [line.split(",") for line in [*header.splitlines(), *rows(pattern)]]
    width = max(map(len, cells))
    orders = list(itertools.permutations(range(width)))
    for order in orders[:: len(orders) // 7 + 1]:
        lines = [",".join((row + [""] * width)[i] for i in order) for row in cells]
        recording = read(tmp_path, "", lines)
        found = described(recording).split("|")
        assert (recording.samp_rate, sorted(found)) == (2500, channels.split("|"))
        assert_allclose(recording.samples(), SIGNAL[:, [sorted(found).index(c) for c in found]])


def test_settings_to_the_right_of_the_data(tmp_path):
    sides = ["Record Length,300", "Source,CH1", "Vertical Units,V", *[","] * 297]
    lines = [f"{row},,{side}" for row, side in zip(rows("{t:.4f},{a}"), sides, strict=True)]
    assert_allclose(read(tmp_path, "", lines).samples(), SIGNAL[:, :1])


def test_a_last_line_is_kept_where_trailing_zeros_are_dropped(tmp_path):
    values = [1.25] * 60 + [1.5] + [1.25] * 20 + [1.5]
    (tmp_path / "t.csv").write_text("t,U" + "".join(f"\n{k},{v}" for k, v in enumerate(values)))
    assert kalmanpmu.read(tmp_path / "t.csv").samples()[:, 0].tolist() == values


def test_settings_beside_the_data_of_two_channels(tmp_path):
    def side(k, source):
        settings = ["Record Length,300,Points", f"Source,{source},", "Vertical Units,V,"]
        return settings[k] if k < 3 else ",,"

    lines = [
        f"{side(k, 'CH1')},{t},{a},,{side(k, 'CH2')},{t},{b},"
        for k, (t, (a, b, _)) in enumerate(zip(TIME, SIGNAL, strict=True))
    ]
    recording = read(tmp_path, "", lines)
    assert (recording.samp_rate, described(recording), recording.notes) == (2500, TWO, [])
    assert_allclose(recording.samples(), SIGNAL[:, :2])


@pytest.mark.parametrize("rate", [1024, 3000, 6400, 12_800, 15_360, 25_600, 50_000])
def test_a_rounded_step_gives_the_rate_that_was_set(tmp_path, rate):
    time = np.arange(1000) / rate
    header = LABVIEW + SEGMENT.format(step=f"{1 / rate:.6f}")
    recording = read(tmp_path, header, rows("\t{a}\t{b}", time, three_phase(time)))
    assert recording.samp_rate == rate
    assert "--rate" in recording.notes[0]


def test_labview_comments_and_repeated_settings_are_no_samples(tmp_path):
    lines, segment = rows("\t{a}\t{b}"), SEGMENT.format(step="0.000400")
    lines[7] += "\tbreaker closed"
    lines[150] = "\t\n" + segment + lines[150]
    assert_allclose(read(tmp_path, LABVIEW + segment, lines).samples(), SIGNAL[:, :2])


def test_each_run_of_a_stepped_simulation(tmp_path):
    lines = []
    for run in (1, 2, 3):
        time = np.cumsum(np.random.default_rng(run).uniform(1e-4, 4e-4, 400))
        time = np.concatenate([[0], 1e-9 * 2.0 ** np.arange(16), time + 1e-4])
        lines.append(f"Step Information: R={run}K  (Run: {run}/3)")
        lines += [f"{t:.15e}\t{mains(t, rms=10 * run):.6e}" for t in time]
    with pytest.raises(DataError, match=r"restarts.* 3 runs with --part"):
        read(tmp_path, "time\tV(out)\n", lines).samples()
    for run in (1, 2, 3):
        recording = kalmanpmu.read(tmp_path / "t.csv", part=run)
        samples = recording.samples()[:, 0]
        expected = mains(np.arange(len(samples)) / recording.samp_rate, rms=10 * run)
        assert_allclose(samples, expected, atol=0.02)
    with pytest.raises(DataError, match="has no run 4"):
        kalmanpmu.read(tmp_path / "t.csv", part=4)


def test_pscad_names_come_from_the_inf_file(tmp_path):
    names = [f"x{k}" for k in range(10)] + ["I:1", "I:2", "I:3"]
    (tmp_path / "case.inf").write_text(
        "".join(
            f'PGB({k}) Output  Desc="{name}"  Group="Main"  Max=2.0  Min=-2.0  Units="kA"\n'
            for k, name in enumerate(names, 1)
        )
    )
    recording = read(tmp_path, "\n", rows("{t:20.6f}{a:20}{b:20}{c:20}  "), "case_02.out")
    assert (recording.samp_rate, described(recording)) == (2500, "I:1 kA|I:2 kA|I:3 kA")
    assert find_sets(recording.channels) == [(0, 1, 2)]
    assert tmp_path / "case.inf" in recording.files


@pytest.mark.parametrize(
    "pattern", ["10:11:{s:06.3f} -> {a}", "10:11:{s:06.3f} -> V:{a}", "{s:.6f},{a}"]
)
def test_times_of_arrival_ask_for_the_rate(tmp_path, pattern):
    time = np.arange(1500) / 998
    arrival = np.ceil(time / 0.033) * 0.033 + 1e-6 * (np.arange(1500) % 33)
    signal = mains(time).round()
    lines = [pattern.format(s=s, a=a) for s, a in zip(arrival, signal, strict=True)]
    with pytest.raises(DataError, match=r"--rate \(about (98|99|100)\d rows"):
        read(tmp_path, "", lines).samples()
    assert_allclose(read(tmp_path, "", lines, samp_rate=998).samples()[:, 0], signal)


def test_a_garbled_line_of_a_serial_log_keeps_its_place(tmp_path):
    lines = rows("Va:{a} Vb:{b}")
    lines[5] = "Va:1.5 b:2"
    samples = read(tmp_path, "", lines, samp_rate=2500).samples()
    assert np.isnan(samples[5]).all()
    assert_allclose(samples[6:], SIGNAL[6:, :2])
    with pytest.raises(DataError, match=r"different labels \(Va, Vb\)"):
        read(tmp_path, "", rows("Va:{a}\nVb:{b}"))


def test_prefixes_in_cells_are_applied_and_other_units_are_not(tmp_path):
    cells = ["950 mV", "1.05 V", "1.1V", "0.0012 kV", "3 A", "1.3"]
    recording = read(tmp_path, "t,U\n", [f"{k},{cell}" for k, cell in enumerate(cells)])
    assert described(recording) == "U V"
    assert_allclose(recording.samples()[:, 0], [0.95, 1.05, 1.1, 1.2, np.nan, 1.3])


def test_a_phase_in_brackets_is_no_unit(tmp_path):
    header = "t,Voltage (A),Voltage (B),Voltage (C)\n"
    assert find_sets(read(tmp_path, header, rows("{t},{a},{b},{c}")).channels) == [(0, 1, 2)]


def test_a_column_of_numbers_with_unknown_text_is_noted(tmp_path):
    recording = read(tmp_path, "t,U,I\n", rows("{t},{a} furlongs,{b}"))
    assert "'U' is read as text" in recording.notes[0]


def test_quoted_line_breaks_anywhere(tmp_path, monkeypatch):
    for seed in range(CASES):
        rng = random.Random(seed)
        monkeypatch.setattr(text, "BLOCK_BYTES", rng.choice([97, 1 << 19]))
        pool = ["North", "North", "a\nb", 'say "1,2"\n\n3,4', "x\n", "5\n6,7,8\n"]
        sites = rng.choices(pool, k=30)
        quoted = ['"' + site.replace('"', '""') + '"' for site in sites]
        lines = [f"{k},{cell},{k + 0.5}" for k, cell in enumerate(quoted)]
        pieces = list(read(tmp_path, "t,site,v\n", lines).rows())
        assert np.concatenate([p.values[:, 0] for p in pieces]).tolist() == [
            k + 0.5 for k in range(30)
        ], seed
        found = [cell for piece in pieces for cell in piece.text[0]]
        assert found == [" ".join(site.split()) for site in sites], seed


def test_a_stray_quote_swallows_no_rows(tmp_path):
    sites = ['"North' if k in (3, 9) else "North" for k in range(99)]
    recording = read(tmp_path, "t,v,site\n", [f"{k},{k}.5,{s}" for k, s in enumerate(sites)])
    assert_allclose(recording.samples()[:, 0], np.arange(99) + 0.5)


def test_comtrade_data_without_its_configuration(tmp_path):
    lines = [f"{k + 1},{400 * k},{round(1000 * a)}" for k, a in enumerate(SIGNAL[:, 0])]
    with pytest.raises(DataError, match=r"r\.cfg.* is not beside it; --rate"):
        read(tmp_path, "", lines, "r.dat")
    counts = read(tmp_path, "", lines, "r.dat", samp_rate=2500).samples()
    assert_allclose(counts[:, 0], 1000 * SIGNAL[:, 0], atol=0.51)


def test_whole_numbers_under_a_greeting_are_two_columns(tmp_path):
    lines = [f"{2 * k},{512 + mains(k / 500):.0f}" for k in range(300)]
    assert read(tmp_path, "Starting up\n", lines).samp_rate == 500


@pytest.mark.parametrize("rate", [960, 1000, 3200])
def test_a_waveform_stamped_to_the_second(tmp_path, rate):
    time = 0.3 + np.arange(4 * rate) / rate
    lines = [f"10:11:{int(t + 1e-9):02},{mains(t):.2f}" for t in time]
    assert read(tmp_path, "Time,v\n", lines).samp_rate == rate
