# SPDX-License-Identifier: GPL-3.0-or-later
"""`run` as a process: the example, each kind of trouble, kills, and hours at speed."""

import re
import resource
import signal
import socket
import subprocess
import sys
import time
from pathlib import Path

import numpy as np
import pytest
import soundfile

from kalmanpmu.c37118.client import Client
from kalmanpmu.errors import DataError
from kalmanpmu.station import Station, load
from kalmanpmu.station import station as module
from kalmanpmu.station.sources import SimulatedGrid
from support.outputs import RATE, log_rows, tone
from support.station import Running, Sender, wait_for

ROOT = Path(__file__).resolve().parents[2]
SLOPE = 0.01  # of the magnitude, a second


def clock_signal(index):
    """Mains whose magnitude tells the true time."""
    return np.sqrt(2) * (1 + SLOPE * index / RATE) * np.cos(2 * np.pi * 50 * index / RATE)


def live(sender, folder, **more):
    text = f"""
        source: {{device: "{sender.device}", rate: {RATE}, timeout: 4}}
        measure: {{report_rate: 10}}
        log: {{folder: log}}
        web: {{port: 0}}
    """
    return Running(folder, text, **more)


def let_it_log(station, reports=15):
    before = station.health()["log"]["counts"]["reports"]
    wait_for(lambda: station.health()["log"]["counts"]["reports"] > before + reports)


def stamped_and_true_times(station, folder, sender):
    station.process.terminate()
    assert station.wait() == 0, station.said
    rows = [row for row in log_rows(*folder.glob("log/*.csv")) if row["valid"] == "1"]
    true = np.array([sender.began + (float(row["magnitude"]) - 1) / SLOPE for row in rows])
    return np.array([float(row["time"]) for row in rows])[np.argsort(true)], np.sort(true)


def test_the_example_runs_feeds_the_watchdog_and_stops_cleanly_on_a_logout(tmp_path):
    text = re.sub(r"port: \d+", "port: 0", (ROOT / "examples/station.yaml").read_text("utf-8"))
    with socket.socket(socket.AF_UNIX, socket.SOCK_DGRAM) as systemd:
        systemd.bind("")  # any free abstract address
        systemd.settimeout(60)
        address = "@" + systemd.getsockname()[1:].decode()
        with Running(tmp_path, text, NOTIFY_SOCKET=address) as station:
            assert systemd.recv(999) == b"READY=1"
            assert systemd.recv(999) == b"WATCHDOG=1\nSTATUS=measuring"
            with Client(port=station.port("c37118"), timeout=60, retry=0) as client:
                frame = next(data for data in client if not data.readings[0].stat & 0xC000)
            let_it_log(station, 5)
            station.process.send_signal(signal.SIGHUP)
            assert station.wait() == 0
    rows = log_rows(*tmp_path.glob("station-data/log/*"))
    assert f"source: reports {len(rows) // 6}\n" in station.said
    row = min(rows[::6], key=lambda row: abs(float(row["time"]) - frame.second - frame.fraction))
    assert abs(frame.readings[0].phasors[0]) == pytest.approx(float(row["magnitude"]), rel=1e-6)


def test_a_stalled_source_is_shown_reopened_and_left_as_a_gap(tmp_path):
    with Sender(RATE, clock_signal) as sender, live(sender, tmp_path) as station:
        for reopenings in (0, 1):
            let_it_log(station)
            sender.stalled = True
            wait_for(lambda: station.latest()["stale"] and not station.health()["source"]["ok"])
            wait_for(lambda n=reopenings: station.health()["source"]["counts"]["reopenings"] >= n)
            sender.stalled = False
        let_it_log(station)
        source = station.health()["source"]
        stamped, true = stamped_and_true_times(station, tmp_path, sender)
    assert source["ok"] and source["counts"]["failures"] >= 2 and source["counts"]["gaps"] >= 2
    assert source["counts"]["lost_seconds"] > 5.5
    assert (np.diff(true) > 2).sum() >= 2
    assert abs(stamped - true).max() < 0.3


def test_a_station_that_starts_in_an_outage_finds_60_hz_when_it_ends(tmp_path):
    level = [0]
    sender = Sender(RATE, lambda index: level[0] * np.cos(2 * np.pi * 60 * index / RATE))
    with sender, live(sender, tmp_path) as station:
        assert wait_for(lambda: station.latest().get("nominal_freq")) == 50
        level[0] = 1
        wait_for(lambda: station.latest()["nominal_freq"] == 60)
        wait_for(lambda: station.latest()["channels"][0]["valid"])


def test_steps_of_the_system_clock_are_counted_and_followed(tmp_path):
    with Sender(RATE, clock_signal) as sender, live(sender, tmp_path, steppable=True) as station:
        steps = []
        for number in (signal.SIGUSR1, signal.SIGUSR2):
            let_it_log(station)
            steps.append(time.time())
            station.process.send_signal(number)
            wait_for(lambda: station.health()["clock"]["counts"]["steps"] == len(steps))
        let_it_log(station)
        stamped, true = stamped_and_true_times(station, tmp_path, sender)
    clear = abs(true[:, None] - steps).min(axis=1) > 0.5
    expected = true + 3600 * ((true > steps[0]) & (true < steps[1]))
    assert abs(stamped - expected)[clear].max() < 0.3
    assert abs((stamped - true + 1) % 3600 - 1).max() < 0.3
    assert true[-1] > steps[1] + 1


def test_a_full_disk_is_shown_and_loses_no_row(tmp_path):
    """A limit on the size of files stands in for the disk: it too takes part of a write."""
    text = "source: {device: demo}\nlog: {folder: log, rotate: day}\nweb: {port: 0}"
    with Running(tmp_path, text) as station:
        let_it_log(station)
        _, most = resource.prlimit(station.process.pid, resource.RLIMIT_FSIZE)
        size = max(path.stat().st_size for path in tmp_path.glob("log/*.csv"))
        resource.prlimit(station.process.pid, resource.RLIMIT_FSIZE, (size + 30_001, most))
        assert "too large" in wait_for(lambda: station.health()["log"]["problem"])
        failed_at = station.latest()["time"]
        wait_for(lambda: station.latest()["time"] > failed_at + 1.5)
        resource.prlimit(station.process.pid, resource.RLIMIT_FSIZE, (most, most))
        wait_for(lambda: station.health()["log"]["ok"])
        assert station.health()["log"]["counts"]["failures"] == 1
    times = [float(row["time"]) for row in log_rows(*sorted(tmp_path.glob("log/*.csv")))][::6]
    np.testing.assert_allclose(np.diff(times), 0.02, atol=1e-5)
    assert times[-1] > failed_at + 1.4


def test_a_file_is_replayed_at_the_present_time_to_its_end(tmp_path):
    soundfile.write(tmp_path / "mains.wav", tone(1.5) / 400, RATE)
    began = time.time()
    with Running(tmp_path, "source: {file: mains.wav, names: U}\nlog: {folder: .}") as station:
        assert station.wait() == 0
    rows = log_rows(*tmp_path.glob("*.csv"))
    assert len(rows) > 70 and {row["channel"] for row in rows} == {"U"}
    assert all(began < float(row["time"]) < time.time() for row in rows)


def test_a_source_that_fails_is_tried_again_at_growing_intervals(tmp_path, monkeypatch):
    attempts = []

    def open_source():
        attempts.append(time.monotonic())
        if len(attempts) < 5:
            raise DataError("demo: cannot be opened")
        return SimulatedGrid(RATE, 50)

    monkeypatch.setattr(module, "FIRST_DELAY", 0.1)
    (tmp_path / "s.yaml").write_text("source: {device: demo, duration: 0.3}\nlog: {folder: .}")
    station = Station(load(tmp_path / "s.yaml"), open_source)
    station.run()
    assert (np.diff(attempts) >= [0.1, 0.2, 0.4, 0.8]).all()
    source = station.parts()[0]
    assert (source.problem, source.counts["failures"], source.counts["reopenings"]) == (None, 1, 4)
    assert source.counts["reports"] > 10


def test_a_driver_that_hangs_starves_the_watchdog(tmp_path, monkeypatch):
    fed = []

    def hang():
        try:
            wait_for(lambda: fed and time.monotonic() > fed[-1] + 1, 20)
        finally:
            station.stop()
        return SimulatedGrid(RATE, 50)

    monkeypatch.setattr(module, "HANG", -1.5)
    monkeypatch.setattr(module, "notify", lambda _: fed.append(time.monotonic()))
    (tmp_path / "s.yaml").write_text("source: {device: demo, timeout: 2}\nlog: {folder: .}")
    station = Station(load(tmp_path / "s.yaml"), hang)
    station.run()
    assert np.diff(fed).max() > 1


# On a loaded machine the station runs seconds behind the clock, which would count as lost.
@pytest.mark.parametrize(
    "trial", ["kills --count 5 --most-lost 10", "week --days 0.03 --quota 150000"]
)
def test_a_short_form_of_the_long_trials(trial):
    line = [sys.executable, ROOT / "bench/station.py", *trial.split()]
    done = subprocess.run(line, capture_output=True, text=True, timeout=900)
    assert "Every check holds" in done.stdout, done.stdout + done.stderr


def test_systemd_accepts_the_unit_and_rates_it_hardened(tmp_path):
    template = (ROOT / "packaging/gr-kalmanpmu.service.in").read_text("utf-8")
    unit = tmp_path / "gr-kalmanpmu.service"
    unit.write_text(re.sub(r"@CMAKE\w+@", str(ROOT), template))
    verified = subprocess.run(["systemd-analyze", "verify", unit], capture_output=True, text=True)
    assert verified.returncode == 0 and unit.name not in verified.stderr, verified.stderr
    rating = ["systemd-analyze", "security", "--offline=true", "--threshold=25", unit]
    subprocess.run(rating, capture_output=True, check=True)
