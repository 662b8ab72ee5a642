# SPDX-License-Identifier: GPL-3.0-or-later
"""`clean`: a PMU export in; unwrapped angles and steady values out."""

from __future__ import annotations

import argparse

from kalmanpmu.cleaning.archive import Archive, CleanOptions
from kalmanpmu.cleaning.columns import ROLES
from kalmanpmu.cleaning.frame_grid import MAX_GAP
from kalmanpmu.cleaning.result import CLEANING_FLAGS, clean_options
from kalmanpmu.cleaning.summary import decisions, repairs
from kalmanpmu.cleaning.table import CleanTable
from kalmanpmu.cli import batch, reading
from kalmanpmu.formats.output import text_output
from kalmanpmu.plots.cleaned import BeforeAndAfter
from kalmanpmu.unwrapper import TURN


def add_arguments(parser: argparse.ArgumentParser) -> None:
    add = parser.add_argument
    add("files", nargs="+", metavar="FILE", help="a PMU export (CSV) or a COMTRADE phasor record")
    add("--offline", action="store_true", help="add a backward pass: steady values without lag")
    add("--hold", type=float, metavar="S", help="time a change must last to be a step (1.5)")
    add("--angle-unit", choices=list(TURN), help="where the file does not show it")
    add(
        "--column",
        action="append",
        default=[],
        metavar="NAME=ROLE",
        help=f"say what a column, by name or number, holds: {', '.join(ROLES)}",
    )
    add("--where", metavar="NAME=VALUE", help="choose one source from a table that mixes several")
    add("--max-gap", type=float, metavar="S", help=f"longest gap to fill ({MAX_GAP:g})")
    add(
        "--keep-first",
        action="store_true",
        help="of two different rows for a frame, drop the later",
    )
    batch.add_arguments(parser)
    reading.add_arguments(parser)


def run(args: argparse.Namespace) -> int:
    options_from(args)
    return batch.run(work, args, args.files)


def options_from(args: argparse.Namespace) -> CleanOptions:
    return clean_options(args.rate, **{name: getattr(args, name) for name in CLEANING_FLAGS})


def work(args: argparse.Namespace, job: batch.Job) -> None:
    from tqdm import tqdm

    archive = Archive(reading.open_recording(job.path, args), options_from(args))
    job.say("\n".join(decisions(archive)))
    table = CleanTable(archive)
    plot = BeforeAndAfter(archive) if job.plot else None
    valid = 0
    quiet = None if job.alone else True
    with (
        text_output(job.output, archive.recording.files) as out,
        tqdm(
            total=archive.frames, unit="frame", unit_scale=True, disable=quiet, leave=False
        ) as bar,
    ):
        out.write(table.header())
        for frames, cleaned in archive:
            out.write(table.rows(frames, cleaned))
            valid += int(cleaned.valid.sum())
            if plot:
                plot.add(frames, cleaned)
            bar.update(len(cleaned.valid))
    if plot and job.plot:
        plot.draw(job.plot)
    job.say("\n".join(repairs(archive, valid)))
