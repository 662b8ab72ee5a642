# SPDX-License-Identifier: GPL-3.0-or-later
"""Count the instructions of each kernel's costliest cycle, with valgrind's callgrind.

The count is of the two-lane build, which is the nearest to ARM's. It does not depend on the load.
"""

from __future__ import annotations

import argparse
import os
import re
import subprocess
import sys
import tempfile
from pathlib import Path

import inputs
import numpy as np
from tables import ROOT, markdown, rewrite

import kalmanpmu
from kalmanpmu.compliance.results import figure
from kalmanpmu.stream import Floats

RATE = 6400
SMALL_CORE = 0.5e9  # instructions a second: a 1 GHz Cortex-A53, at a cautious 0.5 a clock
WAVEFORM_KERNELS = {
    "`FrequencyTracker`": ("FrequencyTracker", {}),
    "`PhasorEstimator`": ("PhasorEstimator", {}),
    **{f"`Pmu`, {name}": ("Pmu", {"profile": name}) for name in ("P", "M", "grid")},
}
KERNELS = WAVEFORM_KERNELS | {
    f"`{name}`": (name, {}) for name in ("AngleUnwrapper", "AdaptiveSmoother")
}


def eventful(x: Floats, cycle: int) -> Floats:
    """Quiet for most of its cycles, but for a step and its end, a gap, noise and a dead line."""
    rows = x[: 400 * cycle].reshape(400, cycle).copy()
    rows[60:64] *= 5
    rows[100] = np.nan
    rows[140:160] = np.random.default_rng(0).normal(size=(20, cycle))
    rows[200:210] = 0
    return rows


def feed(label: str) -> None:
    """Give the kernel one cycle a call. A cycle of the frame kernels is one frame."""
    name, settings = KERNELS[label]
    rate = RATE if label in WAVEFORM_KERNELS else inputs.NOMINAL
    signal = {"AngleUnwrapper": inputs.angles, "AdaptiveSmoother": inputs.magnitudes}
    stream = getattr(kalmanpmu, name)(rate, **settings)
    for row in eventful(signal.get(name, inputs.mains)(rate), rate // inputs.NOMINAL):
        stream.process(row)
        os.getppid()  # callgrind closes a count at this call


def count(label: str) -> list[str]:
    function = f"kalmanpmu::{KERNELS[label][0]}::process*"
    with tempfile.TemporaryDirectory() as folder:
        counts = Path(folder, "counts")
        tool = ["valgrind", "--quiet", "--tool=callgrind", f"--callgrind-out-file={counts}"]
        tool += [f"--toggle-collect={function}", "--dump-before=getppid", "--combine-dumps=yes"]
        command = [*tool, sys.executable, __file__, "--feed", label]
        subprocess.run(command, env=os.environ | {"KALMANPMU_ISA": "baseline"}, check=True)
        calls = [int(n) for n in re.findall(r"^totals: ([1-9]\d*)", counts.read_text(), re.M)]
    worst_ms = 1e3 * max(calls) / SMALL_CORE
    return [label, f"{np.median(calls):,.0f}", f"{max(calls):,}", figure(worst_ms)]


def main() -> None:
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("--write", action="store_true", help="update docs/performance.md")
    parser.add_argument("--feed", choices=KERNELS, help=argparse.SUPPRESS)
    args = parser.parse_args()
    if args.feed:
        feed(args.feed)
        return
    heading = ["Kernel", "Median cycle", "Costliest cycle", "That on a small ARM core, ms"]
    print(table := markdown([heading, *map(count, KERNELS)]))
    if args.write:
        rewrite(ROOT / "docs/performance.md", {"worst-cycle": table})


if __name__ == "__main__":
    main()
