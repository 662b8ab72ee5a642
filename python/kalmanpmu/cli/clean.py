# SPDX-License-Identifier: GPL-3.0-or-later
"""`clean`: a PMU export in; unwrapped angles and steady values out."""

from __future__ import annotations

import argparse
import math

import numpy as np

from kalmanpmu.cleaning.archive import Archive, CleanOptions
from kalmanpmu.cleaning.cleaner import Cleaned
from kalmanpmu.cleaning.columns import ROLES
from kalmanpmu.cleaning.frame_grid import MAX_GAP, Frames
from kalmanpmu.cli import batch, reading
from kalmanpmu.cli.clean_plot import BeforeAndAfter
from kalmanpmu.cli.clean_summary import decisions, repairs
from kalmanpmu.errors import UsageError
from kalmanpmu.formats.dates import iso_timestamps
from kalmanpmu.formats.output import text_output
from kalmanpmu.formats.output.csv_rows import Column, format_rows
from kalmanpmu.formats.output.escape import csv_cell
from kalmanpmu.unwrapper import TURN

LONGEST_HOLD = 3600.0  # s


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
    batch.add_arguments(parser)
    reading.add_arguments(parser)


def run(args: argparse.Namespace) -> int:
    options_from(args)
    return batch.run(clean_file, args, args.files)


def options_from(args: argparse.Namespace) -> CleanOptions:
    roles = {}
    for text in args.column:
        name, _, role = text.rpartition("=")
        if not name or role not in ROLES:
            raise UsageError(f"--column {text}: must be NAME=ROLE, with one of {', '.join(ROLES)}")
        roles[name] = role
    if args.where is not None and "=" not in args.where:
        raise UsageError(f"--where {args.where}: must be NAME=VALUE")
    if args.hold is not None and not 0.01 <= args.hold <= LONGEST_HOLD:
        raise UsageError(f"--hold = {args.hold:g}: must be from 0.01 to {LONGEST_HOLD:g}")
    if args.max_gap is not None and not 1 <= args.max_gap < math.inf:
        raise UsageError(f"--max-gap = {args.max_gap:g}: must be finite and at least 1")
    return CleanOptions(
        args.rate, args.where, roles, args.angle_unit, args.max_gap, args.hold, args.offline
    )


def clean_file(args: argparse.Namespace, job: batch.Job) -> None:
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
        plot.save(job.plot)
    job.say("\n".join(repairs(archive, valid)))


class CleanTable:
    """The text of the output. A missing number is an empty cell."""

    def __init__(self, archive: Archive) -> None:
        self._archive = archive
        self._start = archive.start_time
        stored = len(archive.recording.channels)
        # Numbers read from text come out as they went in; scaled integers need fewer digits.
        exact = "%.15g" if archive.recording.format == "text table" else "%.9g"
        cleaner = archive.cleaner
        cells = [
            "%.6f",
            *["%%s"] * (self._start is not None),
            *[exact] * stored,
            *["%.9g"] * (archive.shown - stored),
            *["%%s"] * len(archive.recording.text_columns),
            *["%.13g"] * len(cleaner.angles),
            *("%.11g" if column.role == "angle" else "%.9g" for column in cleaner.measured),
            "%d,%d\n",
        ]
        self._template = ",".join(cells)

    def header(self) -> str:
        archive = self._archive
        times = ["time", "timestamp"] if self._start else ["time"]
        inputs = [column.name for column in archive.columns[: archive.shown]]
        names = [*times, *archive.cleaner.names]
        taken = set(names)
        for place, name in enumerate([*inputs, *archive.recording.text_columns], len(times)):
            while name in taken:
                name += "_input"
            taken.add(name)
            names.insert(place, name)
        return ",".join(map(csv_cell, names)) + "\n"

    def rows(self, frames: Frames, cleaned: Cleaned) -> str:
        archive = self._archive
        time = (frames.first + np.arange(len(frames.values))) / archive.frame_rate
        numbers = [time, *frames.values.T[: archive.shown], *archive.cleaner.table(cleaned).T]
        lines = format_rows(self._template, numbers).replace("nan", "")
        # Text goes in last, so that none of it is taken for a missing number.
        texts: list[Column] = [list(map(csv_cell, cells)) for cells in frames.text.T]
        if start := self._start:
            offset = archive.recording.utc_offset
            texts.insert(0, iso_timestamps(start.second, start.fraction + time, offset))
        return lines % tuple(cell for row in zip(*texts, strict=True) for cell in row)
