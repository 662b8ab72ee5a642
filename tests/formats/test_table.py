# SPDX-License-Identifier: GPL-3.0-or-later
import datetime
import random

import numpy as np
import pytest
from numpy.testing import assert_allclose

import kalmanpmu
from kalmanpmu.errors import DataError
from kalmanpmu.formats import text
from support.sample_files import CASES, mains, write_table

NOON = 1_706_702_400  # 2024-01-31T12:00:00Z
DATE_SPELLINGS = [
    "%Y-%m-%dT%H:%M:%S.%f",
    "%Y-%m-%d %H:%M:%S.%fZ",
    "%Y/%m/%d %H:%M:%S.%f",
    "%d/%m/%Y %H:%M:%S.%f",
    "%m/%d/%Y %I:%M:%S.%f %p",
    "%d.%m.%Y %H:%M:%S.%f",
    "%d-%b-%Y %H:%M:%S.%f",
    "%d-%b-%y %H:%M:%S.%f",
    "%a %d %B %Y %H:%M:%S.%f",
    "%Y%m%dT%H%M%S.%f",
    "%Y年%m月%d日 %H:%M:%S.%f",
]


def read_text(tmp_path, content, **options):
    path = tmp_path / "t.csv"
    path.write_text(content, encoding="utf-8")
    return kalmanpmu.read(path, **options)


def names(recording):
    return [channel.name for channel in recording.channels]


def saved_some_way(rng, values):
    """Bytes of a table of `values` at 50 rows a second, and whether it has names and a date."""
    delimiter = rng.choice(",;\t")
    mark = rng.choice(".,") if delimiter != "," else "."
    spelling = rng.choice([None, *DATE_SPELLINGS])
    start = datetime.datetime(2024, 1, 31, 12)
    times = [
        (start + datetime.timedelta(seconds=k / 50)).strftime(spelling)
        if spelling
        else f"{k / 50:.2f}".replace(".", mark)
        for k in range(len(values))
    ]
    place = rng.randint(0, values.shape[1])
    style = rng.choice([".4f", ".9e"])
    rows = [[format(value, style).replace(".", mark) for value in row] for row in values]
    named = rng.random() < 0.8
    head = [[f"Ström {i}" for i in range(values.shape[1])], ["kV"] * values.shape[1]]
    head = head[: rng.randint(1, 2)] if named else []
    for row, time in zip(head + rows, ["Time", "s"][: len(head)] + times, strict=True):
        row.insert(place, time)
    quote, space, end = rng.choice(["", '"']), rng.choice(["", " "]), rng.choice(["", delimiter])
    lines = [(delimiter + space).join(quote + c + quote for c in row) + end for row in head + rows]
    lines.insert(rng.randint(len(head) + 1, len(lines)), rng.choice(["", "  ", delimiter * 2]))
    titles = rng.choice([[], ["Export of feeder 7", ""], ["# device: X1", "# firmware: 2.1"]])
    content = rng.choice(["\n", "\r\n", "\r"]).join(titles + lines + rng.choice([[], [""]]))
    legacy = [] if "年" in content else ["cp1252"]
    encoding = rng.choice(["utf-8", "utf-8-sig", "utf-16", "utf-16-le", *legacy])
    return content.encode(encoding), named, spelling is not None


def test_a_table_saved_any_ordinary_way_reads_the_same(tmp_path, monkeypatch):
    for seed in range(4 * CASES):
        rng = random.Random(seed)
        monkeypatch.setattr(text, "BLOCK_BYTES", rng.choice([401, 1 << 19]))
        shape = rng.randint(8, 40), rng.randint(1, 4)
        values = np.random.default_rng(seed).normal(0, 900, shape).round(4)
        content, named, dated = saved_some_way(rng, values)
        (tmp_path / "t.csv").write_bytes(content)
        recording = kalmanpmu.read(tmp_path / "t.csv")
        assert recording.samp_rate == 50, seed
        assert recording.start_time == ((NOON, 0) if dated else None), seed
        assert names(recording)[0] == ("Ström 0" if named else "ch1"), seed
        assert_allclose(recording.samples(), values, err_msg=f"seed {seed}")


def test_the_rate_is_found_behind_rounded_times(tmp_path):
    for rate in (400, 960, 1000, 4800, 15360):
        for time_format in ("%.3f", "%.6f", "%.5e"):
            time = np.arange(max(rate, 3000)) / rate
            path = write_table(tmp_path / "t.csv", "t,v", time, mains(time), time_format)
            recording = kalmanpmu.read(path)
            assert (recording.samp_rate, recording.notes) == (rate, []), time_format
            assert_allclose(recording.samples()[:, 0], mains(time), atol=1e-6)


@pytest.mark.parametrize("time_format", ["%.3f", "%.6f"])
def test_lost_rows_become_missing_samples(tmp_path, time_format):
    time = np.arange(2000) / 1000
    kept = np.delete(np.arange(2000), [100, 700, *range(1200, 1500)])
    path = write_table(tmp_path / "t.csv", "t,v", time[kept], kept, time_format)
    expected = np.where(np.isin(np.arange(2000), kept), np.arange(2000), np.nan)
    assert_allclose(kalmanpmu.read(path).samples()[:, 0], expected)


def test_a_simulators_varying_step_is_resampled(tmp_path):
    time = np.cumsum(np.random.default_rng(0).uniform(5e-5, 3e-4, 2000))
    recording = kalmanpmu.read(write_table(tmp_path / "t.csv", "time,v", time, mains(time)))
    samples = recording.samples()[:, 0]
    expected = mains(time[0] + np.arange(len(samples)) / recording.samp_rate)
    assert_allclose(samples, expected, atol=0.01)
    assert "resampled" in recording.notes[0]


def test_repeated_and_late_rows_never_shift_the_others(tmp_path):
    order = [*range(50), 49, 50, 52, 51, *range(53, 100)]
    path = write_table(tmp_path / "t.csv", "t,v", np.divide(order, 1000), order)
    recording = kalmanpmu.read(path)
    assert_allclose(recording.samples()[:, 0], [*range(51), np.nan, *range(52, 100)])
    assert next(recording.rows()).values[:, 0].tolist() == order


def test_a_timestamp_years_out_of_line(tmp_path):
    time, year = np.arange(100) / 1000, 3e7
    lone = write_table(tmp_path / "a.csv", "t,v", time + year * (time == 0.05), time)
    assert_allclose(kalmanpmu.read(lone).samples()[:, 0], time)
    jump = kalmanpmu.read(write_table(tmp_path / "b.csv", "t,v", time + year * (time > 0.05), time))
    assert [chunk.gap for chunk in jump.chunks()] == pytest.approx([0, year])
    with pytest.raises(DataError, match="limit of 50,000,000"):
        jump.samples()
    back = kalmanpmu.read(write_table(tmp_path / "c.csv", "t,v", time - year * (time > 0.05), time))
    with pytest.raises(DataError, match=r"runs back .* data row 52"):
        back.samples()


@pytest.mark.parametrize(
    ("header", "row", "start"),
    [
        ("Time (ms),v", "{ms},7", None),
        ("time_us,v", "{ms}000,7", None),
        ("v,Zeit [s]", "7,0.{ms:03}", None),
        ("timestamp,v", f"{NOON}.{{ms:03}},7", NOON),
        ("timestamp,v", f"{NOON}{{ms:03}},7", NOON),
        ("SOC,FRACSEC,v", f"{NOON},{{ms}}000,7", NOON),
        ("Date,Time,v", "2024-01-31,12:00:00.{ms:03},7", NOON),
        ("Date,Time,ms,v", "31.01.2024,12:00:00,{ms},7", NOON),
        ("Date Time Half v", "1/31/2024 12:00:00.{ms:03} AM 7", NOON - 43200),
        ("Time,v", "2024-01-31T14:00:00.{ms:03}+02:00,7", NOON),
        ("Time,v", '"Jan 31, 2024 12:00:00.{ms:03}",7', NOON),
        ("Time,v", "12:00:00.{ms:03},7", None),
        ("# t v", "0.{ms:03} 7", None),
        ("Range,2V\nTime,v", "0.{ms:03},7", None),
        ("Sample,Time,v", "{k},0.{ms:03},7", None),
        ("x-axis,v\nsecond,Volt", "+{ms}.0E-03,7", None),
        ("X,v,Start,Increment,\nSequence,,-1.0e-1,2.0e-2", "{k},7,", None),
        ("Sample rate: 50 Hz\nv", "7", None),
    ],
)
def test_ways_to_write_time(tmp_path, header, row, start):
    lines = [header, *(row.format(k=k, ms=20 * k) for k in range(40))]
    recording = read_text(tmp_path, "\n".join(lines))
    assert (recording.samp_rate, names(recording)) == (50, ["v"])
    assert recording.start_time == (start and (start, 0))
    assert recording.samples().tolist() == [[7]] * 40


def test_time_of_day_runs_through_midnight(tmp_path):
    recording = read_text(tmp_path, "t,v\n23:59:58,1\n23:59:59,2\n00:00:00,3\n00:00:01,4")
    assert next(recording.rows()).time.tolist() == [0, 1, 2, 3]


def test_an_ambiguous_date_asks_for_the_flag(tmp_path):
    content = "time,v\n01/02/2024 12:00:00,1\n01/02/2024 12:00:01,2\n"
    with pytest.raises(DataError, match=r"t\.csv: .*'01/02/2024'.*--date-order dmy or"):
        read_text(tmp_path, content)
    assert read_text(tmp_path, content, date_order="dmy").start_time == (NOON + 86400, 0)
    assert read_text(tmp_path, content, date_order="mdy").start_time == (NOON - 29 * 86400, 0)
    midnight = "time,v\n02/01/2024 23:59:59,1\n02/02/2024 00:00:00,2\n"
    assert read_text(tmp_path, midnight).start_time == (NOON + 86400 + 43199, 0)


def test_an_ambiguous_comma_asks_for_the_flag(tmp_path):
    content = "t\tv\n0\t1,234\n1\t2,500\n"
    with pytest.raises(DataError, match=r"column 2: '1,234'.*--decimal"):
        read_text(tmp_path, content)
    assert read_text(tmp_path, content, decimal=",").samples()[0] == 1.234
    assert read_text(tmp_path, content, decimal=".").samples()[0] == 1234


@pytest.mark.parametrize(
    "cell",
    ["-1,234.5", "-1.234,5", "-1\xa0234,5", "(1234.5)", "1234.5-", "\u22121234.5", "-1.2345D3"],
)
def test_spellings_of_a_number(tmp_path, cell):
    recording = read_text(tmp_path, "t;v\n" + "".join(f"{k}.5;{cell}\n" for k in range(5)))
    assert recording.samples().tolist() == [[-1234.5]] * 5


def test_a_decimal_comma_that_first_shows_late(tmp_path):
    content = "t;v\n" + "".join(f"{k};0\n" for k in range(1500)) + "1500;1,234\n"
    assert read_text(tmp_path, content).samples()[-1] == 1.234


def test_bad_cells_and_lines_are_missing_and_noted(tmp_path):
    rows = [f"{k},{k}.5,1.5" for k in range(30)]
    rows[0], rows[3], rows[5], rows[7] = "0,about 2,1.5", "3,,#N/A", "5,1,234.5,1.5", "7,inf,1.5"
    recording = read_text(tmp_path, "\n".join(["t,a,b", *rows, "30,30", "Total,400,45"]))
    assert np.flatnonzero(np.isnan(recording.samples()[:, 0])).tolist() == [0, 3, 5, 7]
    notes = " ".join(recording.notes)
    assert all(place in notes for place in ("'about 2' at line 2", "line 7", "line 33"))


def test_headers_of_several_rows_and_repeated_names(tmp_path):
    content = "Time,Bus,Bus,Bus\nT,VM,VA,VA\n\nsec,KV,DEG,DEG\n0,1.5,2,3\n0.1,1.5,2,3\n"
    recording = read_text(tmp_path, content)
    assert names(recording) == ["Bus VM", "Bus VA#2", "Bus VA#3"]
    assert [channel.unit for channel in recording.channels] == ["KV", "DEG", "DEG"]


def test_a_tektronix_export(tmp_path):
    settings = ["Record Length,2.5e+01", "Sample Interval,2e-05", "Source,CH2", "Vertical Units,A"]
    rows = [f"{(settings + [','] * 25)[k]},, {(k - 9) * 2e-5:.12f}, {k}.0," for k in range(25)]
    recording = read_text(tmp_path, "\n".join(rows))
    assert (recording.samp_rate, names(recording), recording.channels[0].unit) == (
        5e4,
        ["CH2"],
        "A",
    )
    assert recording.samples()[:, 0].tolist() == list(range(25))


def test_text_columns_are_kept_apart(tmp_path):
    recording = read_text(tmp_path, 't,site,v,stat\n0,"A, east",1.5,0x8000\n1,Total,2.5,0x0\n')
    rows = next(recording.rows())
    assert (recording.text_columns, rows.text) == (("site",), (["A, east", "Total"],))
    assert rows.values.tolist() == [[1.5, 32768], [2.5, 0]]


def test_a_table_without_time_asks_for_the_rate(tmp_path):
    content = "index,v\n0,5.5\n1,-2\n2,1\n3,8\n"
    with pytest.raises(DataError, match="--rate"):
        read_text(tmp_path, content).samples()
    assert read_text(tmp_path, content, samp_rate=800).samples()[:, 0].tolist() == [5.5, -2, 1, 8]


@pytest.mark.parametrize(
    ("content", "message"),
    [
        ("", "is empty"),
        ("time,v\n", "no rows of numbers"),
        ("time\n0.1\n0.2\n", "no column of numbers"),
        ("1," * 20_000, "more than 10,000 columns"),
        ("1" * 3_000_000, "line 1 is longer"),
        ("PK\x03\x04...", "save it as CSV"),
    ],
    ids=range(6),
)
def test_what_is_not_a_table_is_refused(tmp_path, content, message):
    with pytest.raises(DataError, match=rf"t\.csv: .*{message}"):
        read_text(tmp_path, content)


def test_public_tables_agree_with_numpy(recordings):
    for name, header_rows, columns, rate in [
        ("waveform_csv/usp_gen_fault_ABC.csv", 1, range(1, 19), 960),
        ("waveform_csv/tek_rect_rc_current.CSV", 0, [4], 50_000),
        ("pmu_csv/oge_terminal1.csv", 1, range(1, 11), 30),
        ("pmu_csv/oge_rectangular_short.csv", 1, range(1, 8), 30),
        ("pmu_csv/derived/isone_case3_first3.csv", 3, range(1, 16), 30),
        ("pmu_csv/multi_angles_rad.csv", 1, range(95), None),
        ("pmu_csv/toledo_blackout_2025.csv", 1, range(4), 0.5),
    ]:
        recording = kalmanpmu.read(recordings / name)
        expected = np.genfromtxt(
            recordings / name, delimiter=",", skip_header=header_rows, usecols=columns, ndmin=2
        )
        assert recording.samp_rate == rate
        assert_allclose(np.concatenate([rows.values for rows in recording.rows()]), expected)


@pytest.mark.parametrize("time_format", ["%.3g", "%.4g", "%.3e"])
@pytest.mark.parametrize(("rate", "start"), [(400, 0), (960, 9.5), (3200, -0.12)])
def test_times_of_few_digits_lose_no_sample(tmp_path, rate, start, time_format):
    time = start + np.arange(2000) / rate
    recording = kalmanpmu.read(
        write_table(tmp_path / "t.csv", "t,v", time, mains(time), time_format)
    )
    assert recording.samp_rate == rate
    assert_allclose(recording.samples()[:, 0], mains(time), atol=1e-6)


def test_a_log_that_ends_in_an_unwritten_block(tmp_path):
    rows = "".join(f"{k},{k}.25\n" for k in range(20))
    recording = read_text(tmp_path, "t,v\n" + rows + "20,20.2" + "\0" * 4096)
    assert recording.samples()[:, 0].tolist() == [k + 0.25 for k in range(20)]
    assert recording.notes == ["line 22 is cut short, and is left out"]
