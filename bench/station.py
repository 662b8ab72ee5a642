# SPDX-License-Identifier: GPL-3.0-or-later
"""The station under load, under kills and over a simulated week. Exits with 1 if a check fails.

./gr-kalmanpmu python bench/station.py load|kills|week
"""

from __future__ import annotations

import argparse
import csv
import itertools
import os
import random
import re
import sys
import tempfile
import threading
import time
import warnings
from collections.abc import Iterator, Sequence
from contextlib import suppress
from pathlib import Path

import numpy as np
import soundfile

import kalmanpmu
from kalmanpmu.c37118.client import Client
from kalmanpmu.formats.recording import Channel, Samples
from kalmanpmu.measuring import Source
from kalmanpmu.station import Station, load
from kalmanpmu.station.sources import SimulatedGrid
from kalmanpmu.timing import Instant
from kalmanpmu.timing.piece import Piece

sys.path.append(str(Path(__file__).resolve().parents[1] / "tests"))
from support.station import Broker, Running, Sender, fetch, wait_for

Checks = dict[str, bool]


def usage(pid: int) -> tuple[float, float, float, int]:
    """Seconds of CPU, resident MB now and at the peak, and open files."""
    folder = Path("/proc", str(pid))
    ticks = (folder / "stat").read_text().rpartition(")")[2].split()[11:13]
    status = dict(line.split(":", 1) for line in (folder / "status").read_text().splitlines())
    now, peak = (int(status[key].split()[0]) * 1024 / 1e6 for key in ("VmRSS", "VmHWM"))
    files = len(list((folder / "fd").iterdir()))
    return sum(map(int, ticks)) / os.sysconf("SC_CLK_TCK"), now, peak, files


def drain(client: Client) -> None:
    with suppress(ConnectionError), client:
        for _ in client:
            pass


def under_load(folder: Path, args: argparse.Namespace) -> Checks:
    """Six channels over ZeroMQ, with every output on and a client for each server."""
    rate = 48000
    minute = np.concatenate([SimulatedGrid(rate, 50).signal(Instant(s), rate) for s in range(60)])
    sender = Sender(rate, lambda index: minute[index % len(minute)], args.piece)
    with sender, Broker(folder) as broker:
        text = f"""
            source: {{device: "{sender.device}", rate: {rate}, names: [VA, VB, VC, IA, IB, IC],
                     gather: {args.gather}}}
            measure: {{report_rate: {args.report_rate}}}
            log: {{folder: log}}
            events: {{folder: events}}
            c37118: {{port: 0}}
            mqtt: {{port: {broker.port}}}
            web: {{port: 0}}
        """
        with Running(folder, text) as station:
            pdc = Client("127.0.0.1", station.port("c37118"), retry=0)
            threading.Thread(target=drain, args=[pdc], daemon=True).start()
            wait_for(lambda: station.latest()["channels"])
            began, before = time.monotonic(), usage(station.process.pid)[0]
            for step in range(2 * args.seconds):  # as the page and Prometheus ask
                fetch(f"{station.url}api/trend?after={station.latest()['time'] - 0.5}")
                if step % 30 == 0:
                    fetch(station.url + "metrics")
                time.sleep(0.5)
            cpu, _, peak, _ = usage(station.process.pid)
            share, health = 100 * (cpu - before) / (time.monotonic() - began), station.health()
    print(f"{share:.1f} % of a core, {peak:.0f} MB at the peak")
    sys.stdout.writelines(re.findall("warning: .*\n", station.said))
    for name, part in health.items():
        print(f"  {name}: {part['counts']}")
    losses = [part["counts"].get("lost_seconds", 0) for part in health.values()]
    return {"under 10 %": share < 10, "under 150 MB": peak < 150, "no loss": not any(losses)}


def under_kills(folder: Path, args: argparse.Namespace) -> Checks:
    """SIGKILL at random moments, a fifth of them while the station starts."""
    chance, kills = random.Random(args.seed), []
    fault = Instant(0).plus(SimulatedGrid.FAULT[0] - 0.7)
    soundfile.write(folder / "fault.wav", SimulatedGrid(6400, 50).signal(fault, 6400) / 400, 6400)
    text = """
        source: {file: fault.wav, loop: true, names: [VA, VB, VC, IA, IB, IC]}
        log: {folder: log}
        events: {folder: events, after: 0.2}
        web: {port: 0}
    """
    for number in range(args.count):
        with Running(folder, text) as station:
            if number % 5 < 4:
                wait_for(lambda station=station: station.health()["log"]["counts"]["reports"])
                time.sleep(chance.uniform(0, 3))
                kills.append(time.time())
            else:
                time.sleep(chance.uniform(0, 0.4))
            station.process.kill()
    rows, files = [], sorted(folder.glob("log/*.csv"))
    warnings.filterwarnings("ignore", "the count of turns")  # as is right after a restart
    for path in files:
        kalmanpmu.clean_file(path)
        with path.open(newline="") as file:
            rows += [
                (row["timestamp"], row["channel"], row["time"]) for row in csv.DictReader(file)
            ]
    records = [kalmanpmu.read(path) for path in folder.glob("events/*.cfg")]
    times = np.unique([float(row[2]) for row in rows])
    losses = [kill - times[times < kill + 0.05].max() for kill in kills]
    doubled = len(rows) - len({row[:2] for row in rows})
    print(
        f"{args.count} kills: {len(files)} logs and {len(records)} records open; {doubled} of "
        f"{len(rows)} rows doubled; a kill loses {np.median(losses):.2f} s at the median and "
        f"{max(losses):.2f} s at worst"
    )
    return {"no row doubled": not doubled, "little lost": max(losses) <= args.most_lost}


class FastGrid(Source):
    """Three phases as fast as they can be measured, with a dip every five minutes."""

    name, samp_rate, real_time = "simulation", 400.0, False
    channels: Sequence[Channel] = [Channel(f"V{phase}", "V") for phase in "ABC"]

    def __init__(self, seconds: float) -> None:
        self._pieces = round(seconds / 5)
        t = np.arange(300 * 400)[:, None] / self.samp_rate
        turns = 50 * t + 0.2 * np.sin(2 * np.pi * t / 60) - np.arange(3) / 3
        wave = np.cos(2 * np.pi * turns) + np.random.default_rng(0).normal(0, 1e-3, turns.shape)
        wave[abs(t[:, 0] - 100) < 0.1, 0] *= 0.5
        self._wave = (325 * wave).astype(np.float32).reshape(60, -1, 3)
        self.done = 0.0

    def preview(self, columns: Sequence[int]) -> Iterator[Samples]:
        yield self._wave[0]

    def pieces(self, columns: Sequence[int]) -> Iterator[Piece]:
        for number, samples in zip(range(self._pieces), itertools.cycle(self._wave)):
            self.done = number / self._pieces
            yield Piece(samples, None if number else Instant(1_800_000_000))


def over_a_week(folder: Path, args: argparse.Namespace) -> Checks:
    """Every output on, in this process. The broker is away for the second quarter."""
    source, quota, samples = FastGrid(args.days * 86400), args.quota, []
    with Broker(folder) as broker:
        (folder / "station.yaml").write_text(f"""
            source: {{device: demo}}
            measure: {{report_rate: 1}}
            log: {{folder: log, quota: {quota}}}
            events: {{folder: events, quota: {quota}}}
            c37118: {{port: 0}}
            mqtt: {{port: {broker.port}, rate: 0.1, buffer_size: 1 MB}}
            web: {{port: 0}}
        """)
        station = Station(load(folder / "station.yaml"), lambda: source)
        running = threading.Thread(target=station.run)
        running.start()
        while running.is_alive():
            if broker.running == (0.25 < source.done < 0.5):
                broker.stop() if broker.running else broker.start()
            if source.done < 0.97:
                fetch(f"{station.outputs['web']}api/latest")
                sizes = [folder_size(folder / name) for name in ("log", "events")]
                _, memory, _, files = usage(os.getpid())
                samples.append((source.done, memory, files, *sizes))
            running.join(min(0.2 * args.days, 1))
    done, memory, files, *sizes = np.array(samples).T
    early, late = (done > 0.1) & (done < 0.55), done >= 0.55
    counts = {part.name: part.counts for part in station.parts()}
    print(
        f"{args.days:g} days in {time.process_time():.0f} s of CPU. Greatest in the first and the "
        f"second half: {memory[early].max():.1f} and {memory[late].max():.1f} MB, "
        f"{files[early].max():.0f} and {files[late].max():.0f} open files. Greatest size of the "
        f"log {sizes[0].max():.0f} and of the events {sizes[1].max():.0f}, of {quota} bytes"
    )
    for name, part in counts.items():
        print(f"  {name}: {part}")
    return {
        "flat memory": memory[late].max() < memory[early].max() + 3,
        "flat file handles": np.median(files[late]) <= files[early].max(),
        "the quotas hold": np.max(sizes) <= quota,
        "the quotas were reached": counts["log"]["deleted_files"] > 0
        and counts["events"]["deleted_records"] > 0,
        "every report logged": counts["log"]["reports"] == counts["source"]["reports"],
        "every dip saved": counts["events"]["saved"] == (args.days * 86400 + 200) // 300,
    }


def folder_size(folder: Path) -> int:
    while True:
        try:
            return sum(path.stat().st_size for path in sorted(folder.iterdir(), reverse=True))
        except FileNotFoundError:  # deleted meanwhile
            pass


def main() -> int:
    parser = argparse.ArgumentParser(description=__doc__)
    trials = parser.add_subparsers(required=True)

    def trial(name: str, run: object, **flags: float) -> None:
        subparser = trials.add_parser(name, help=run.__doc__)
        subparser.set_defaults(run=run)
        for flag, default in flags.items():
            subparser.add_argument(
                f"--{flag.replace('_', '-')}", type=type(default), default=default
            )

    trial("load", under_load, seconds=60, report_rate=50, piece=0.02, gather=0.1)
    trial("kills", under_kills, count=50, seed=0, most_lost=1.0)
    trial("week", over_a_week, days=7.0, quota=10_000_000)
    args = parser.parse_args()
    with tempfile.TemporaryDirectory() as folder:
        checks = args.run(Path(folder), args)
    failed = [name for name, holds in checks.items() if not holds]
    print(f"Failed: {', '.join(failed)}" if failed else "Every check holds")
    return bool(failed)


if __name__ == "__main__":
    sys.exit(main())
