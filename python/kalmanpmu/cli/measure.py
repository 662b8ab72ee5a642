# SPDX-License-Identifier: GPL-3.0-or-later
"""`measure`: waveforms in, a CSV of phasors, frequency and ROCOF out."""

from __future__ import annotations

import argparse
import sys
from collections.abc import Callable, Iterator
from contextlib import contextmanager, nullcontext
from pathlib import Path

from kalmanpmu.cli import batch, plan, reading
from kalmanpmu.errors import UsageError
from kalmanpmu.formats.output import LiveOutput, text_output
from kalmanpmu.formats.output.report_csv import header
from kalmanpmu.measuring import Measurement, is_live
from kalmanpmu.measuring.review import Review
from kalmanpmu.plots.reports import ReportPlot
from kalmanpmu.stopping import stop_on_signal


def add_arguments(parser: argparse.ArgumentParser) -> None:
    parser.add_argument(
        "files",
        nargs="+",
        metavar="FILE",
        help="recordings, or one live source: audio:DEVICE, iio:URI, zmq:ADDRESS or sv:INTERFACE",
    )
    plan.add_arguments(parser)
    batch.add_arguments(parser)
    reading.add_arguments(parser)
    plan.add_live_arguments(parser)


def run(args: argparse.Namespace) -> int:
    plan.options_from(args)
    if any(map(is_live, args.files)):
        if len(args.files) > 1 or args.scheduler:
            raise UsageError("a live source must be the only input, and runs on this machine")
        _measure(args.files[0], args, batch.lone_job(args, Path("live")))
        return 0
    return batch.run(work, args, args.files)


def work(args: argparse.Namespace, job: batch.Job) -> None:
    _measure(job.path, args, job)


def _measure(name: str | Path, args: argparse.Namespace, job: batch.Job) -> None:
    def say(text: str) -> None:
        job.say(text if job.alone else f"{name}: {text}")

    with Measurement(name, plan.options_from(args), say) as measurement:
        recording, writer = measurement.plan.recording, None
        review = Review(measurement.plan, plotted=bool(job.plot))
        plot = ReportPlot(measurement.summary, review) if job.plot else None
        with (
            text_output(job.output, recording.files)
            if recording
            else LiveOutput(job.output, say) as out,
            # A signal is how a live run ends; a file's output would be only a part of it.
            nullcontext() if recording else stop_on_signal(measurement.stop),
            _progress(recording.duration if recording else None, job) as show_time,
        ):
            for table in measurement.tables(review):
                if writer is None:
                    writer = measurement.csv_writer(table)
                    out.write(writer.header)
                for rows in writer.rows(table):
                    out.write(rows)
                if plot:
                    plot.add(table)
                show_time(float(table.time[-1]))
            if writer is None:
                out.write(header(dated=False, sequences=bool(measurement.plan.sets)))
    if plot and writer:
        plot.draw(job.plot)
    job.say("\n".join(measurement.summary.lines(review)))


@contextmanager
def _progress(total: float | None, job: batch.Job) -> Iterator[Callable[[float], object]]:
    """A function to call with the seconds of signal done."""
    rows_on_screen = job.output is None and sys.stdout.isatty()
    if not job.alone or not sys.stderr.isatty() or rows_on_screen:
        yield lambda time: None
        return
    from tqdm import tqdm

    layout = "{l_bar}{bar}| {n:.0f}/{total:.0f} s of signal [{elapsed}<{remaining}]"
    live_layout = "{n:.0f} s measured; Ctrl-C ends"
    with tqdm(total=total, bar_format=layout if total else live_layout, leave=False) as bar:
        yield lambda time: bar.update(min(time, total or time) - bar.n)
