# SPDX-License-Identifier: GPL-3.0-or-later
"""However a clock is written, every row lands on its own frame."""

import datetime
import zoneinfo

import numpy as np
import pytest

from kalmanpmu.cleaning.archive import Archive, CleanOptions
from kalmanpmu.errors import DataError
from kalmanpmu.formats.reader import read
from support.pmu_exports import export, rows_of
from support.sample_files import CASES

START = datetime.datetime(2021, 3, 25, 9, 59, 10)


def days(when):
    return (when - datetime.datetime(1899, 12, 30)) / datetime.timedelta(days=1)


def millis(when):
    return round(when.microsecond / 1000)


# The header, a row's time cells, the rows a second, and whether the date can be known.
CLOCKS = {
    "day numbers": ("Time", lambda t: f"{days(t):.10f}", 25, True),
    "day numbers, 5 decimals": ("Time", lambda t: f"{days(t):.5f}", 1, True),
    "day numbers, quarter hours": ("Timestamp", lambda t: f"{days(t):.8f}", 1 / 900, True),
    "day numbers, no header": (None, lambda t: f"{days(t):.9f}", 0.1, True),
    "ms with no unit": ("t", lambda t: f"{(t - START).total_seconds() * 1e3:.0f}", 30, False),
    "seconds rounded to even": ("t", lambda t: f"{(t - START).total_seconds():.0f}", 10, False),
    "datenum": ("t", lambda t: f"{days(t) + 693960:.10f}", 30, True),
    "day and fraction": ("Date,Time", lambda t: f"{int(days(t))},{days(t) % 1:.9f}", 1, True),
    "fraction of a day": ("Time", lambda t: f"{days(t) % 1:.9f}", 1, False),
    "seconds of the day": ("Time", lambda t: f"{days(t) % 1 * 86400:.3f}", 30, False),
    "mm:ss.0": (
        "Time",
        lambda t: f"{t + datetime.timedelta(seconds=0.05):%M:%S.%f}"[:7],
        30,
        False,
    ),
    "mm:ss.000": ("Time", lambda t: f"{t:%M:%S.%f}"[:9], 50, False),
    "mm:ss": ("Time", lambda t: f"{t:%M:%S}", 1, False),
    "digits": ("Timestamp", lambda t: f"{t:%Y%m%d%H%M%S}", 0.2, True),
    "digits with ms": ("Timestamp", lambda t: f"{t:%Y%m%d%H%M%S%f}"[:-3], 50, True),
    "digits with a point": ("Timestamp", lambda t: f"{t:%Y%m%d%H%M%S.%f}", 30, True),
    "digits, short year": ("Timestamp", lambda t: f"{t:%y%m%d%H%M%S}", 1, True),
    "digits, no header": (None, lambda t: f"{t:%Y%m%d%H%M%S}", 1, True),
    "hhmmss": ("Time", lambda t: f"{t:%H%M%S}".lstrip("0"), 1, False),
    "hhmmss.ff": ("Time", lambda t: f"{t:%H%M%S.%f}"[:9].lstrip("0"), 50, False),
    "hhmmssfff": ("Time", lambda t: f"{t:%H%M%S%f}"[:9], 25, False),
    "date and hhmmss": ("Date,Time", lambda t: f"{t:%Y%m%d,%H%M%S}", 10, True),
    "split": ("Year,Month,Day,Hour,Minute,Second", lambda t: f"{t:%Y,%m,%d,%H,%M,%S.%f}", 25, True),
    "split, short": (
        "YYYY,MM,DD,hh,mm,ss,ms",
        lambda t: f"{t:%Y,%m,%d,%H,%M,%S},{millis(t)}",
        50,
        True,
    ),
    "split, no date": ("Hour,Min,Sec", lambda t: f"{t.hour},{t.minute},{t.second}", 1, False),
    "split, one date": ("Date,Hour,Minute,Second", lambda t: f"{t:%d.%m.%Y,%H,%M,%S}", 1, True),
    "split, reversed, with points": (
        "Second,Minute,Hour,Day,Month,Year",
        lambda t: f"{t:%S.0,%M.0,%H.0,%d.0,%m.0,%Y.0}",
        1,
        True,
    ),
    "day number and time of day": ("Date,Time", lambda t: f"{int(days(t))},{t:%T}", 1, True),
    "digits in groups": (
        "Timestamp",
        lambda t: format(int(f"{t:%Y%m%d%H%M%S}"), ",").join('""'),
        1,
        True,
    ),
    "split date": ("Day,Month,Year,Time", lambda t: f"{t:%d,%m,%Y,%H:%M:%S}", 1, True),
    "split, no header": (None, lambda t: f"{t:%Y,%m,%d,%H,%M,%S}", 1, True),
    "unpadded": ("Time", lambda t: f"{t:%Y-%m-%d %H:%M:%S}.{millis(t)}", 30, True),
    "all unpadded": (
        "Time",
        lambda t: f"{t:%F} {t.hour}:{t.minute}:{t.second}:{millis(t)}",
        50,
        True,
    ),
    "unpadded us": ("Time", lambda t: f"{t:%F %T}.{t.microsecond}", 60, True),
    "trimmed zeros": ("Time", lambda t: f"{t:%F %T.%f}".rstrip("0").rstrip("."), 25, True),
    "frame numbers": ("Time", lambda t: f"{t:%F %T}:{round(t.microsecond * 3e-5):02}", 30, True),
    "fraction after PM": ("Time", lambda t: f"{t:%m/%d/%Y %I:%M:%S %p}.{millis(t):03}", 10, True),
    "file name": ("Time", lambda t: f"{t:%F_%H-%M-%S}", 1, True),
    "year last": ("Time", lambda t: f"{t:%a %b %d %T} UTC {t:%Y}", 1, True),
    "midnight as the date": ("Date,Time", lambda t: f"{t:%F} 00:00:00,{t:%T}", 1, True),
    "labview": ("Time", lambda t: f"{(days(t) - 1462) * 86400:.3f}", 10, True),
}


def cleaned(tmp_path, header, cells, **options):
    """The archive, and the number of the row in each frame: NaN for a gap."""
    lines = [f"{cell},{50 + k * 1e-5:.5f}" for k, cell in enumerate(cells)]
    (tmp_path / "t.csv").write_text("\n".join([f"{header},Frequency"] * bool(header) + lines))
    archive = Archive(read(tmp_path / "t.csv"), CleanOptions(**options))
    values = np.concatenate([frames.values for frames, _ in archive])
    assert values.shape[1] == 1
    return archive, np.rint((values[:, 0] - 50) * 1e5)


@pytest.mark.parametrize("clock", CLOCKS)
def test_ways_to_write_a_clock(tmp_path, clock):
    header, spell, rate, dated = CLOCKS[clock]
    count = round(max(150, 55 * rate))
    times = [START + datetime.timedelta(seconds=k / rate) for k in range(count)]
    archive, rows = cleaned(tmp_path, header, map(spell, times))
    assert archive.frame_rate == pytest.approx(rate, rel=1e-9)
    np.testing.assert_array_equal(rows, np.arange(count))
    expected = (START.replace(tzinfo=datetime.timezone.utc).timestamp(), 0) if dated else None
    assert archive.start_time == pytest.approx(expected, abs=1e-3)


@pytest.mark.parametrize("zone_format", ["", " %Z", "%z", ",%Z"])
@pytest.mark.parametrize(
    ("zone", "utc", "step"),
    [
        ("Europe/Berlin", "2021-10-31T00:20", 10),
        ("Europe/London", "2021-03-28T00:20", 60),
        ("America/Chicago", "2021-11-07T02:00", 900),
        ("Australia/Sydney", "2022-04-02T15:20", 30),
    ],
)
def test_summer_time_starts_and_ends(tmp_path, zone, utc, step, zone_format):
    start = datetime.datetime.fromisoformat(utc + "+00:00")
    times = [start + datetime.timedelta(seconds=step * k) for k in range(400)]
    cells = [f"{t.astimezone(zoneinfo.ZoneInfo(zone)):%F %T{zone_format}}" for t in times]
    archive, rows = cleaned(tmp_path, "Time" + ",Zone" * ("," in zone_format), cells)
    np.testing.assert_array_equal(rows, np.arange(400))
    assert not zone_format or archive.start_time == (start.timestamp(), 0)


def test_an_hour_set_back_on_another_day_is_refused(tmp_path):
    times = [START + datetime.timedelta(minutes=k - 60 * (k > 100)) for k in range(200)]
    with pytest.raises(DataError, match="clock was set back"):
        cleaned(tmp_path, "Time", times)
    assert len(cleaned(tmp_path, "Time", times, keep_first=True)[1]) == 140


def test_coarse_times_lose_no_row_and_keep_their_gaps(tmp_path):
    for seed in range(CASES):
        rng = np.random.default_rng(seed)
        rate = rng.choice([10, 25, 30, 50, 60])
        frames = np.arange(900) + 4 * rate * (np.arange(900) >= rng.integers(300, 600)) * (seed % 2)
        time = (frames + rng.integers(rate)) / rate
        style = rng.choice(["digits", "round", "floor"])
        tick = rng.choice([0.1, 1]) if rate > 10 else 1
        if style == "digits":
            cells = [f"{t + 995:.5g}" for t in time]
            tick = 0.1
        else:
            cells = [f"{getattr(np, style)(t / tick + 1e-9) * tick:.1f}" for t in time]
        archive, rows = cleaned(tmp_path, "Time", cells)
        placed = np.flatnonzero(~np.isnan(rows))
        assert archive.frame_rate == rate, seed
        assert rows[placed].tolist() == list(range(900)), seed
        assert np.abs(placed - frames).max() <= (tick * rate if seed % 2 else 0), seed


def test_a_logger_that_runs_free_loses_no_row(tmp_path):
    for seed in range(CASES // 2):
        rng = np.random.default_rng(seed)
        period = rng.choice([0.103, 0.52, 1.004, 1.024, 2.3, 10.1])
        steps = (
            1 + rng.normal(0, rng.choice([0.002, 0.05]), 500) + 0.01 * np.sin(np.arange(500) / 99)
        )
        steps += (rng.random(500) < 0.02) * rng.choice([0, 1, 7, rng.uniform(0.3, 1)])
        time = 1.6e9 + period * np.cumsum(steps)
        archive, rows = cleaned(tmp_path, None, [f"{t:.6f}" for t in time])
        placed = np.flatnonzero(~np.isnan(rows))
        assert rows[placed].tolist() == list(range(500)), seed
        assert archive.frame_rate == pytest.approx(1 / period, rel=0.02), seed
        written = sum(archive.start_time) + placed / archive.frame_rate
        assert np.abs(written - time).max() < 2.5 * period, seed


def test_two_readings_of_one_frame_are_not_dropped_in_silence(clean):
    columns = rows_of(export()[0], np.r_[0:301, 300:600])
    columns["VMag"][301] = 999
    assert "the frame at 10 s has several different rows" in clean.refusal(columns)
    assert clean(columns, "--keep-first")["VMag"].max() < 231
    assert "warning: dropped 1 repeated row, 1 with other values" in clean.said


def test_two_sources_with_no_column_to_tell_them_apart(clean):
    first, second = export(seed=1)[0], export(seed=2)[0]
    second["VMag"] += 5
    mixed = {name: np.stack([first[name], second[name]], 1).ravel() for name in first}
    assert "different sources" in clean.refusal(mixed)


def test_the_advice_to_give_the_rate_keeps_every_row(clean):
    columns, _ = export()
    columns["time"] = np.round(np.cumsum(np.random.default_rng(0).uniform(0.05, 0.5, 600)), 3)
    rate = clean.refusal(columns).partition("about ")[2].split()[0]
    out = clean(columns, "--rate", rate)
    np.testing.assert_array_equal(out["VMag"][~np.isnan(out["VMag"])], columns["VMag"])


@pytest.mark.parametrize("timed", [slice(0, None, 30), slice(0, 400)], ids=["each second", "start"])
def test_rows_with_no_readable_time_are_not_dropped_in_silence(clean, timed):
    columns, _ = export()
    cells = np.full(600, "", object)
    cells[timed] = [f"12:00:{t:06.3f}" for t in columns["time"][timed]]
    assert "rows have no readable time" in clean.refusal({**columns, "time": cells})
    out = clean({**columns, "time": cells}, "--rate", 30)
    np.testing.assert_array_equal(out["VMag"], columns["VMag"])


@pytest.mark.parametrize(
    ("spell", "rate", "order"),
    [
        (lambda t: f"{days(t):.5f}", 25, 1),
        (lambda t: f"{t:%F %T}", 1 / 0.98, 1),
        (lambda t: f"{t:%F %T}", 10, -1),
    ],
    ids=["coarse day numbers", "a fast logger", "latest first"],
)
def test_other_rows_that_share_a_time(tmp_path, spell, rate, order):
    times = [START + datetime.timedelta(seconds=k / rate) for k in range(900)]
    archive, rows = cleaned(tmp_path, "Time", map(spell, times[::order]))
    assert archive.frame_rate == pytest.approx(rate, rel=1e-3)
    np.testing.assert_array_equal(rows[::order], np.arange(900))
