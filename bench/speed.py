# SPDX-License-Identifier: GPL-3.0-or-later
"""Measure speed and memory side by side in one run, and print the tables of docs/performance.md.

A missed target shows in the table, and does not change the exit status.
"""

from __future__ import annotations

import argparse
import json
import math
import multiprocessing
import os
import platform
import re
import sys
import tempfile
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

    @property
    def few_rounds(self) -> range:
        """For work that takes seconds."""
        return range(min(3, self.rounds))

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
                "Clock": f"{options.clock}, best of {options.rounds}",
                "Load before": round(os.getloadavg()[0], 1),
            }
        ]
    }


def throughput(options: Options) -> dict[str, list[Record]]:
    works = comparisons.works(options.scale)
    times = nanoseconds_a_sample(works, options.rounds, CLOCKS[options.clock])
    ns = {name: min(rounds) for name, rounds in times.items()}

    def pair(work: str, against: str) -> Record:
        return {"Work": work, "ns": ns[work], "Against": against, "Its ns": ns[against]}

    targets = []
    for work, against, most, wording in comparisons.TARGETS:
        ratio = ns[work] / ns[against]
        record = {"Time ratio": ratio, "Target": wording, "Result": verdict(ratio, most)}
        typical = float(np.median(np.divide(times[work], times[against])))
        targets.append(pair(work, against) | record | {"Median ratio": typical})
    rivals = []
    for work, against in comparisons.RIVALS:
        ratio = ns[work] / ns[against]
        result = "**we lose**" if ratio > 1 else "we win"
        rivals.append(pair(work, against) | {"Time ratio": ratio, "Result": result})
    channels = [
        {"Channels": str(count)}
        | {f"`{name}`": ns[comparisons.label(name, count)] for name in KERNELS}
        for count in comparisons.CHANNELS
    ]
    variants = [{"Work": w, "ns": ns[w]} for w in (*comparisons.VARIANTS, comparisons.HARNESS)]
    return {"targets": targets, "rivals": rivals, "channels": channels, "variants": variants}


def growth(options: Options) -> dict[str, list[Record]]:
    records = []
    # A process for each figure, so that each has its own peak.
    with multiprocessing.get_context("spawn").Pool(1, maxtasksperchild=1) as pool:
        for name, kernel in KERNELS.items():
            samples = round(kernel.samples * options.scale)
            forms = {name: kernel.array_cost, kernel.stream.__name__: kernel.stream_cost}
            for form, cost in forms.items():
                (time, peak), (long_time, long_peak) = (
                    min(pool.apply(cost, (count, options.clock)) for _ in options.few_rounds)
                    for count in (samples, 10 * samples)
                )
                record = {"Work": f"`{form}`", "Samples": samples, "Peak MB": peak}
                tenfold = {"Ten times: peak MB": long_peak, "Ten times: time": long_time / time}
                records.append(record | tenfold)
    state = [
        {"Class": f"`{kernel.stream.__name__}`", "S/s": kernel.rate}
        | {"Bytes, one channel": kernel.state_bytes(1)}
        | {"Bytes a channel, of 16": kernel.state_bytes(16) // 16}
        for kernel in KERNELS.values()
    ]
    return {"growth": records, "state": state}


def hour(options: Options) -> dict[str, list[Record]]:
    clock, job, seconds = CLOCKS[options.clock], files.SOUND_CARD, options.seconds(HOUR)
    # An hour of doubles is 1.4 GB: the array call is timed on a tenth of it.
    kernel = replace(KERNELS["measure"], rate=job.rate, samples=job.rate * seconds // 10)
    ns = min(nanoseconds_a_sample({"array": kernel.array_work()}, options.rounds, clock)["array"])
    array = ns * 1e-9 * job.rate * seconds
    with tempfile.TemporaryDirectory() as folder:
        cost = min(job.run(Path(folder), seconds, clock) for _ in options.few_rounds)
        start_up = job.run(Path(folder), 10, clock)
    ratio = cost.seconds / array
    record = {
        "Signal, s": seconds,
        "Command, s": cost.seconds,
        "Of which start-up, s": start_up.seconds,
        "Array call, s": array,
        "Time ratio": ratio,
        "At most 2": verdict(ratio, 2),
        "Peak MB": cost.megabytes,
        "Under 300 MB": verdict(cost.megabytes, 300),
    }
    return {"hour": [record]}


def long_files(options: Options) -> dict[str, list[Record]]:
    records = []
    lengths = sorted({options.seconds(full) for full in (600, HOUR, 10 * HOUR)})
    with tempfile.TemporaryDirectory() as folder:
        for name, job in files.LONG_JOBS.items():
            print(name, file=sys.stderr)
            record: Record = {"Work": name}
            for seconds in lengths:
                cost = job.run(Path(folder), seconds, CLOCKS[options.clock])
                length = f"{figure(seconds / 60)} min"
                record |= {f"{length}: s": cost.seconds, f"{length}: MB": cost.megabytes}
            records.append(record)
    return {"long-files": records}


PARTS: dict[str, Callable[[Options], dict[str, list[Record]]]] = {
    part.__name__.replace("_", "-"): part for part in (throughput, growth, hour, long_files)
}


def table(records: list[Record]) -> str:
    rows = [[figure(v) if isinstance(v, float) else str(v) for v in r.values()] for r in records]
    return markdown([list(records[0]), *rows])


def main() -> None:
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("--only", nargs="+", choices=PARTS, default=list(PARTS))
    parser.add_argument("--json", type=Path, metavar="FILE", help="also save the figures")
    parser.add_argument("--write", action="store_true", help="put them in docs/performance.md")
    parser.add_argument("--rounds", type=int, default=5, help="take the best of this many")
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
