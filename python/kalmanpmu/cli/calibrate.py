# SPDX-License-Identifier: GPL-3.0-or-later
"""`calibrate`: find the error of a sample clock, as the number that --ppm takes."""

from __future__ import annotations

import argparse
import sys

from kalmanpmu.cli import plan, reading
from kalmanpmu.cli.streaming import say
from kalmanpmu.measuring.calibrating import calibrate


def add_arguments(parser: argparse.ArgumentParser) -> None:
    parser.epilog = "Give either --reference or --pps-channel. The result goes to stdout."
    parser.add_argument("source", metavar="FILE_OR_DEVICE", help="where the reference comes in")
    parser.add_argument(
        "--reference", type=float, metavar="HZ", help="the exact frequency of a reference tone"
    )
    parser.add_argument(
        "--channel", type=int, default=1, metavar="N", help="the tone's channel (default 1)"
    )
    reading.add_arguments(parser)
    plan.add_live_arguments(parser, ppm=False)


def run(args: argparse.Namespace) -> int:
    error = calibrate(args.source, args.reference, plan.options_from(args), say)
    print(f"{error.ppm:.2f}")
    print(
        f"The sample clock is {abs(error.ppm):.2f} ± {error.uncertainty:.2f} ppm "
        f"{'fast' if error.ppm > 0 else 'slow'} over {error.duration:.0f} s. "
        f"Pass --ppm {error.ppm:.2f} to measure and serve.",
        file=sys.stderr,
    )
    return 0
