# SPDX-License-Identifier: GPL-3.0-or-later
"""`demo`: run the four filter blocks on a made-up disturbance, and show what each is for."""

from __future__ import annotations

import argparse
import sys
from pathlib import Path

import numpy as np

from kalmanpmu.blocks.demo import run_flowgraph
from kalmanpmu.errors import UsageError
from kalmanpmu.formats.output import check_outputs, text_output
from kalmanpmu.measuring.demo_signal import STEP, disturbance
from kalmanpmu.plots import demo as demo_plot

PLOT_SUFFIXES = (".png", ".svg", ".pdf")
AT_SAMPLE_RATE = ("frequency_hz", "frequency_valid", "magnitude", "dc")


def add_arguments(parser: argparse.ArgumentParser) -> None:
    parser.add_argument(
        "-o", "--output", type=Path, default="demo.csv", metavar="OUT.csv", help="default demo.csv"
    )
    parser.add_argument(
        "--plot", type=Path, default="demo.png", metavar="OUT.png", help="default demo.png"
    )


def run(args: argparse.Namespace) -> int:
    if args.plot.suffix.lower() not in PLOT_SUFFIXES:
        raise UsageError(f"--plot = {args.plot}: must end in one of {', '.join(PLOT_SUFFIXES)}")
    check_outputs([args.output, args.plot])
    signal = disturbance()
    results = run_flowgraph(signal)
    table = {"time": signal.time[::STEP]}
    table |= {name: x[::STEP] if name in AT_SAMPLE_RATE else x for name, x in results.items()}
    with text_output(args.output) as out:
        rows = np.column_stack(list(table.values()))
        np.savetxt(out, rows, "%.7g", ",", header=",".join(table), comments="")
    for line in demo_plot.draw(args.plot, signal, results):
        print(line, file=sys.stderr)
    print(f"Wrote {args.output} and {args.plot}.", file=sys.stderr)
    return 0
