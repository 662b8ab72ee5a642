# SPDX-License-Identifier: GPL-3.0-or-later
"""Processor time of `measure` on Sampled Values. Exit status 1 on a missed target.

Live, a simulated merging unit sends over a veth pair in a private network namespace. All eight
channels are measured. The time is the whole process's, user and system, after its start-up.
"""

from __future__ import annotations

import argparse
import os
import sys
import tempfile
import time
from pathlib import Path

from tables import ROOT, markdown, rewrite

from kalmanpmu import measure_file

sys.path.insert(0, str(ROOT / "tests"))
from support import merging_unit, veth

TARGET = 0.2  # of a core
START_UP = 5  # s
PROFILES = (4800, 1), (4800, 2), (14400, 6), (15360, 8)


def processor_time(pid: int) -> float:
    fields = Path(f"/proc/{pid}/stat").read_text().rpartition(")")[2].split()
    return (int(fields[11]) + int(fields[12])) / os.sysconf("SC_CLK_TCK")


def live(rate: int, per_frame: int, seconds: float, folder: Path) -> tuple[float, bool]:
    """The share of a core, and whether any sample was lost."""
    with veth.namespace() as start:
        start("-m", "support.merging_unit", "mu", "MU01", rate, per_frame, 3600).stdout.readline()
        process = start("-m", "kalmanpmu", "measure", "sv:bay", "-o", folder / "reports.csv")
        time.sleep(START_UP)
        before, began = processor_time(process.pid), time.monotonic()
        time.sleep(seconds)
        share = (processor_time(process.pid) - before) / (time.monotonic() - began)
        process.terminate()
        notes = process.communicate()[1]
        if process.returncode:
            raise RuntimeError(notes)
    return share, "lost" in notes


def capture(rate: int, per_frame: int, seconds: float, folder: Path) -> float:
    """Seconds of signal for each second of processor time."""
    packets = merging_unit.packets(rate, per_frame, seconds)
    path = merging_unit.write_pcap(folder / "sv.pcap", packets)
    del packets
    began = time.process_time()
    measure_file(path)
    return seconds / (time.process_time() - began)


def main() -> int:
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("--seconds", type=float, default=20, help="of each run (default: 20)")
    parser.add_argument("--write", action="store_true", help="update docs/sampled-values.md")
    args = parser.parse_args()
    rows, met = [], True
    with tempfile.TemporaryDirectory() as name:
        for rate, per_frame in PROFILES:
            share, lost = live(rate, per_frame, args.seconds, Path(name))
            speed = capture(rate, per_frame, args.seconds, Path(name))
            met &= share < TARGET and not lost
            figures = f"{100 * share:.1f} %", "yes" if lost else "none", f"{speed:.0f}"
            rows.append([str(rate), str(per_frame), *figures])
    titles = "S/s", "ASDUs a frame", "Live, of a core", "Samples lost", "Capture, times real time"
    print(table := markdown([titles, *rows]))
    if args.write:
        rewrite(ROOT / "docs" / "sampled-values.md", {"cost": table})
    return int(not met)


if __name__ == "__main__":
    sys.exit(main())
