# SPDX-License-Identifier: GPL-3.0-or-later
"""`events`: waveforms in, a CSV of faults, dips, jumps and other events out."""

from __future__ import annotations

import argparse

from kalmanpmu.cli import batch, plan, reading
from kalmanpmu.events import Thresholds
from kalmanpmu.events.result import FLAGS, EventsResult, event_options
from kalmanpmu.measuring import MeasureOptions

THRESHOLDS = {
    "dip": ("SHARE", "of the usual voltage"),
    "swell": ("SHARE", "of the usual voltage"),
    "interruption": ("SHARE", "of the usual voltage, or of the current just before"),
    "overcurrent": ("TIMES", "the current just before"),
    "phase_jump": ("DEG", "of a voltage's angle"),
    "frequency": ("HZ", "from the last minute's mean"),
    "rocof": ("HZ_PER_S", "rate of change of frequency"),
}


def add_arguments(parser: argparse.ArgumentParser) -> None:
    parser.add_argument("files", nargs="+", metavar="FILE", help="recordings of waveforms")
    plan.add_arguments(parser, reports=False)
    add = parser.add_argument_group("thresholds").add_argument
    for name, (metavar, meaning) in THRESHOLDS.items():
        text = f"{meaning} (default: {getattr(Thresholds, name):g})"
        add("--" + name.replace("_", "-"), type=float, metavar=metavar, help=text)
    batch.add_arguments(parser)
    reading.add_arguments(parser)


def options_from(args: argparse.Namespace) -> tuple[MeasureOptions, Thresholds]:
    return event_options(**{name: getattr(args, name, None) for name in FLAGS})


def run(args: argparse.Namespace) -> int:
    options_from(args)
    return batch.run(work, args, args.files)


def work(args: argparse.Namespace, job: batch.Job) -> None:
    result = EventsResult(job.path, *options_from(args))
    result.to_csv(job.output or "-")
    if job.plot:
        result.plot(job.plot)
    job.say(result.summary)
