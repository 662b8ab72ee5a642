# SPDX-License-Identifier: GPL-3.0-or-later
"""The log: rotation, restarts, torn lines, the quota and a disk that hangs."""

import os
import threading

import numpy as np
import pytest

import kalmanpmu
from kalmanpmu.outputs import base
from kalmanpmu.outputs.log import Log, LogSettings
from support.outputs import HOUR, RATE, feed, log_rows, started, tone
from support.station import wait_for


def run(folder, seconds, start=HOUR, channels=1, settings=None, **stream):
    with started(Log(LogSettings(folder, **settings or {}))) as log:
        feed(log, tone(seconds, channels), start, **stream)
    assert log.health.last_problem is None
    return sorted(folder.glob("reports_*"))


def times(*paths):
    return np.array([float(row["time"]) for row in log_rows(*paths)]) - HOUR


@pytest.mark.parametrize(
    ("rotate", "start", "names"),
    [
        ("hour", HOUR - 2, ["2027-01-15T07", "2027-01-15T08"]),
        ("day", HOUR - 2, ["2027-01-15"]),
        ("day", HOUR - 8 * 3600 - 2, ["2027-01-14", "2027-01-15"]),
    ],
)
def test_the_rows_are_the_measurement_cut_by_utc(tmp_path, rotate, start, names):
    files = run(tmp_path, 4, start, 3, {"rotate": rotate})
    assert [path.name for path in files] == [f"reports_{name}.csv" for name in names]
    for path, name in zip(files, names, strict=True):
        assert all(row["timestamp"].startswith(name) for row in log_rows(path))
    expected = kalmanpmu.measure(tone(4, 3), RATE, 50, 10, three_phase=True, start_time=start)
    magnitudes = [float(row["magnitude"]) for row in log_rows(*files)]
    np.testing.assert_allclose(magnitudes, abs(expected.phasor).ravel(), rtol=1e-6)
    np.testing.assert_allclose(times(*files)[::3], expected.time + (start - HOUR), atol=1e-6)


@pytest.mark.parametrize(("cut", "zeros"), [(0, 0), (1, 0), (40, 0), (40, 4096)])
def test_a_restart_mends_a_torn_line_and_doubles_no_row(tmp_path, cut, zeros):
    [path] = run(tmp_path, 3, names=['=a,"b"'])
    whole = path.read_bytes()
    path.write_bytes(whole[: len(whole) - cut] + bytes(zeros))
    assert len(kalmanpmu.clean_file(path).to_pandas()) >= 29
    assert run(tmp_path, 3, HOUR + 2.5, names=['=a,"b"']) == [path]
    np.testing.assert_allclose(np.diff(times(path)), 0.1, atol=1e-5)
    assert times(path)[-1] > 5.3


@pytest.mark.parametrize(
    "change",
    [{"start": HOUR + 10}, {"channels": 3}, {"names": ["other"]}, {"report_rate": 25}],
    ids=["clock set back", "columns", "names", "rate"],
)
def test_rows_that_do_not_continue_a_file_begin_the_next(tmp_path, change):
    [first] = run(tmp_path, 2, HOUR + 60)
    before = first.read_bytes()
    _, second = run(tmp_path, 2, **{"start": HOUR + 70} | change)
    assert (first.read_bytes(), second.name) == (before, "reports_2027-01-15T08_002.csv")
    assert len(log_rows(second)) >= 19


def test_the_quota_deletes_only_the_oldest_of_its_own_files(tmp_path):
    (tmp_path / "2027-01-15.csv").write_bytes(bytes(200_000))
    for start in (HOUR, HOUR + 100):
        files = run(tmp_path, 100, start, settings={"quota": "100 kB"}, report_rate=25)
        assert 75_000 < sum(path.stat().st_size for path in files) <= 100_000
        assert np.diff(times(*files)).max() < 0.041
        assert times(*files)[-1] > start - HOUR + 99
    assert (tmp_path / "2027-01-15.csv").exists()


def test_no_row_is_doubled_where_a_restart_begins_a_new_file(tmp_path):
    run(tmp_path, 20)
    files = run(tmp_path, 2, HOUR + 19.5, settings={"quota": "100 kB"})
    assert len(files) == 2
    np.testing.assert_allclose(np.diff(times(*files)), 0.1, atol=1e-5)


def test_a_file_that_is_moved_away_is_made_again(tmp_path):
    with started(Log(LogSettings(tmp_path / "log"))) as log:
        feed(log, tone(1))
        wait_for(lambda: log.health.counts["reports"])
        (tmp_path / "log").rename(tmp_path / "moved")
        feed(log, tone(1), HOUR + 1)
    assert times(*tmp_path.glob("moved/*")).max() < 1 <= times(*tmp_path.glob("log/*")).min()


def test_two_logs_cannot_share_a_folder(tmp_path):
    with started(Log(LogSettings(tmp_path))), pytest.raises(OSError, match="Another log"):
        Log(LogSettings(tmp_path))


def test_appended_rows_are_synced_though_no_more_come(tmp_path, monkeypatch):
    sizes = []
    monkeypatch.setattr(os, "fsync", lambda file: sizes.append(os.fstat(file).st_size))
    with started(Log(LogSettings(tmp_path, sync_interval=0.2))) as log:
        for second in (0, 1):
            feed(log, tone(1), HOUR + second)
            wait_for(lambda second=second: log.health.counts["reports"] > 10 * second)
        wait_for(lambda: next(tmp_path.glob("*.csv")).stat().st_size in sizes)


def test_a_disk_that_hangs_holds_up_nobody_and_the_loss_is_counted(tmp_path, monkeypatch):
    hanging, revived = threading.Event(), threading.Event()
    monkeypatch.setattr(os, "fsync", lambda _: (hanging.set(), revived.wait()))
    monkeypatch.setattr(base, "STALL", 0.5)
    with started(Log(LogSettings(tmp_path))) as log:
        feed(log, tone(1))
        wait_for(hanging.is_set)
        feed(log, tone(100), HOUR + 1)
        assert "not responded" in log.health.problem
        revived.set()
        wait_for(lambda: log.health.problem is None)
    lost = log.health.counts["lost_seconds"]
    assert lost == pytest.approx(40, abs=1.1)
    assert len(log_rows(*tmp_path.iterdir())) == pytest.approx(10 * (101 - lost), abs=1)
