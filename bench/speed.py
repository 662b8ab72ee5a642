# SPDX-License-Identifier: GPL-3.0-or-later
"""Measure speed and memory side by side in one run, and print the tables of docs/performance.md.

A missed target shows in the table, and does not change the exit status.
"""

from __future__ import annotations

import argparse
import json
import math
import os
import platform
import re
import sys
from collections.abc import Callable
from dataclasses import dataclass, replace
from pathlib import Path
from typing import Any

import comparisons
import files
import numpy as np
from gnuradio import gr
from tables import ROOT, markdown, rewrite

from kalmanpmu.compliance.results import figure
from kernels import KERNELS
from timing import CLOCKS, nanoseconds_a_sample

Record = dict[str, Any]
HOUR = 3600


@dataclass(frozen=True)
class Options:
    clock: str
    rounds: int
    scale: float  # of every input's length

    def seconds(self, full: int) -> int:
        return 10 * max(1, round(full * self.scale / 10))


def verdict(value: float, most: float) -> str:
    return "met" if value <= most else f"**missed by {math.ceil(100 * (value / most - 1))} %**"


def machine(options: Options) -> dict[str, list[Record]]:
    model = re.search(r"model name\s*: (.*)", Path("/proc/cpuinfo").read_text())
    return {
        "machine": [
            {
                "Processor": f"{model[1] if model else platform.machine()}, {os.cpu_count()} cores",
                "Python": platform.python_version(),
                "NumPy": np.__version__,
                "GNU Radio": gr.version(),
                "Clock": f"{options.clock}, {options.rounds} rounds",
                "Load before": round(os.getloadavg()[0], 1),
            }
        ]
    }


def throughput(options: Options) -> dict[str, list[Record]]:
    cores = os.sched_getaffinity(0)
    os.sched_setaffinity(0, {max(cores)})
    works = comparisons.works(options.scale)

    def pair(work: str, against: str) -> Record:
        # Short rounds, since a hypervisor may take back memory that lies free for seconds. The
        # first large result after that would time the hypervisor.
        print(work, file=sys.stderr)
        two = {name: works[name] for name in (against, work)}
        ns = nanoseconds_a_sample(two, options.rounds, CLOCKS[options.clock])
        record = {"Work": work, "ns": float(np.median(ns[work])), "Against": against}
        ratio = float(np.median(np.divide(ns[work], ns[against])))
        return record | {"Its ns": float(np.median(ns[against])), "Time ratio": ratio}

    targets = []
    for work, _, _, against, most in comparisons.TARGETS:
        record = pair(work, against)
        result = verdict(record["Time ratio"], most) if most else ""
        targets.append(record | {"At most": most or "", "Result": result})
    rivals = [pair(*names) for names in comparisons.RIVALS]
    os.sched_setaffinity(0, cores)
    for record in rivals:
        record["Result"] = "**we lose**" if record["Time ratio"] > 1 else "we win"
    return {"targets": targets, "rivals": rivals}


def state(_: Options) -> dict[str, list[Record]]:
    records = [
        {"Class": f"`{kernel.stream.__name__}`", "S/s": kernel.rate}
        | {"Bytes, one channel": kernel.state_bytes(1)}
        | {"Bytes a further channel": (kernel.state_bytes(16) - kernel.state_bytes(8)) // 8}
        for kernel in KERNELS.values()
    ]
    return {"state": records}


def hour(options: Options) -> dict[str, list[Record]]:
    clock, job, seconds = CLOCKS[options.clock], files.SOUND_CARD, options.seconds(HOUR)
    # An hour of float32 is 0.7 GB: the array call is timed on a tenth of it.
    kernel = replace(KERNELS["measure"], rate=job.rate, samples=job.rate * seconds // 10)
    work, cores, records = {"array": kernel.array_work()}, os.sched_getaffinity(0), []
    with job.prepared(seconds, clock) as whole, job.prepared(10, clock) as start_up:
        for allowed in (cores, {max(cores)}):
            os.sched_setaffinity(0, allowed)
            rounds = []
            for _ in range(options.rounds):
                array = nanoseconds_a_sample(work, 1, clock)["array"][0] * 1e-9 * job.rate * seconds
                cost = whole()
                rounds.append([*cost, start_up().seconds, array, cost.seconds / array])
            command, cpu, megabytes, start, array, ratio = np.median(rounds, axis=0).tolist()
            records.append(
                {
                    "Cores": len(allowed),
                    "Signal, s": seconds,
                    "Command, s": command,
                    "Of which start-up, s": start,
                    "Its CPU, s": cpu,
                    "Array call, s": array,
                    "Time ratio": ratio,
                    "At most 2": verdict(ratio, 2),
                    "Peak MB": megabytes,
                    "Under 300 MB": verdict(megabytes, 300),
                }
            )
    os.sched_setaffinity(0, cores)
    return {"hour": records}


def long_files(options: Options) -> dict[str, list[Record]]:
    records = []
    lengths = sorted({options.seconds(full) for full in (600, HOUR, 10 * HOUR)})
    for name, job in files.LONG_JOBS.items():
        print(name, file=sys.stderr)
        record: Record = {"Work": name}
        for seconds in lengths:
            with job.prepared(seconds, CLOCKS[options.clock]) as run:
                cost = run()
            length = f"{figure(seconds / 60)} min"
            record |= {f"{length}: s": cost.seconds, f"{length}: MB": cost.megabytes}
        records.append(record)
    return {"long-files": records}


PARTS: dict[str, Callable[[Options], dict[str, list[Record]]]] = {
    part.__name__.replace("_", "-"): part for part in (throughput, state, hour, long_files)
}


def table(records: list[Record]) -> str:
    rows = [[figure(v) if isinstance(v, float) else str(v) for v in r.values()] for r in records]
    return markdown([list(records[0]), *rows])


def main() -> None:
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("--only", nargs="+", choices=PARTS, default=list(PARTS))
    parser.add_argument("--json", type=Path, metavar="FILE", help="also save the figures")
    parser.add_argument("--write", action="store_true", help="put them in docs/performance.md")
    parser.add_argument("--rounds", type=int, default=5, help="take the median of this many")
    parser.add_argument("--scale", type=float, default=1, help="multiply every input's length")
    parser.add_argument("--clock", choices=CLOCKS, default="wall", help="cpu suits a busy machine")
    args = parser.parse_args()
    if args.rounds < 1 or not 0.001 <= args.scale <= 10:
        parser.error("--rounds must be at least 1, and --scale from 0.001 to 10")
    options = Options(args.clock, args.rounds, args.scale)
    found: dict[str, list[Record]] = {}
    for part in (machine, *(PARTS[name] for name in args.only)):
        for name, records in part(options).items():
            found[name] = records
            print(f"{name}\n\n{table(records)}\n", flush=True)
    if args.json:
        args.json.write_text(json.dumps(found, indent=2) + "\n", encoding="utf-8")
    if args.write:
        rewrite(ROOT / "docs/performance.md", {name: table(found[name]) for name in found})


if __name__ == "__main__":
    main()
