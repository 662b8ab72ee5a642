# SPDX-License-Identifier: GPL-3.0-or-later
"""`measure`: waveforms in, a CSV of phasors, frequency and ROCOF out."""

from __future__ import annotations

import argparse
import sys
from collections.abc import Callable, Iterator
from concurrent.futures import ThreadPoolExecutor
from contextlib import contextmanager
from pathlib import Path
from typing import TextIO

from gnuradio import gr

from kalmanpmu import blocks
from kalmanpmu.cli import batch, frontends, reading
from kalmanpmu.cli import plan as planning
from kalmanpmu.cli.flowgraph import Listener, connect_pmus, open_input
from kalmanpmu.cli.measure_plot import ReportPlot
from kalmanpmu.cli.measure_summary import Summary
from kalmanpmu.cli.plan import Plan
from kalmanpmu.errors import UsageError
from kalmanpmu.formats.output import text_output
from kalmanpmu.formats.output.report_csv import ReportTable, ReportWriter, header
from kalmanpmu.timing.clock import Clock


def add_arguments(parser: argparse.ArgumentParser) -> None:
    parser.add_argument(
        "files",
        nargs="+",
        metavar="FILE",
        help="recordings, or one live source: audio:DEVICE, iio:URI or zmq:ADDRESS",
    )
    planning.add_arguments(parser)
    batch.add_arguments(parser)
    reading.add_arguments(parser)
    frontends.add_arguments(parser)


def run(args: argparse.Namespace) -> int:
    if any(map(frontends.is_live, args.files)):
        if len(args.files) > 1 or args.scheduler:
            raise UsageError("a live source must be the only input, and runs on this machine")
        _measure(args.files[0], args, batch.lone_job(args, Path("live")))
        return 0
    return batch.run(measure_file, args, args.files)


def measure_file(args: argparse.Namespace, job: batch.Job) -> None:
    _measure(str(job.path), args, job)


def _measure(name: str, args: argparse.Namespace, job: batch.Job) -> None:
    def say(text: str) -> None:
        job.say(text if job.alone else f"{name}: {text}")

    chain, plan = open_input(name, args, say)
    recording = plan.recording
    top_block = gr.top_block("measure")
    summary, plot = Summary(plan), ReportPlot(plan) if job.plot else None
    inputs = recording.files if recording else ()
    with text_output(job.output, inputs) as out, _progress(plan, job) as show_time:
        table_writer = _TableWriter(plan, out)

        def on_reports(table: ReportTable) -> None:
            table_writer.write(table)
            summary.add(table)
            if plot:
                plot.add(table)
            show_time(float(table.time[-1]))

        with _in_background(on_reports) as listener:
            connect_pmus(top_block, chain, plan, listener)
            whole = blocks.run(top_block)
        # A signal is how a live run ends; a file's output would be only a part of it.
        if recording and not whole:
            raise KeyboardInterrupt
        if not summary.reports:
            if recording:
                raise planning.too_short(recording, plan, args.duration)
            out.write(header(dated=False, sequences=bool(plan.sets)))
    for note in recording.notes if recording else ():
        say(f"note: {note}")
    job.say("\n".join(summary.lines(name)))
    if plot and job.plot and summary.reports:
        plot.save(job.plot, job.path.name if recording else name, summary.valid)


@contextmanager
def _in_background(action: Callable[[ReportTable], None]) -> Iterator[Listener]:
    """A listener that formats one batch on another core while the kernel computes the next."""
    with ThreadPoolExecutor(1) as pool:
        pending = pool.submit(lambda: None)

        def listener(table: ReportTable, clock: Clock) -> None:
            nonlocal pending
            pending.result()
            pending = pool.submit(action, table)

        yield listener
        pending.result()


class _TableWriter:
    def __init__(self, plan: Plan, out: TextIO) -> None:
        self._plan, self._out = plan, out
        self._writer: ReportWriter | None = None

    def write(self, table: ReportTable) -> None:
        recording = self._plan.recording
        if self._writer is None:
            names = [channel.name for channel in self._plan.channels]
            if recording is None:
                self._writer = ReportWriter.for_stream(names, table)
            else:
                # rx_time cannot be negative, so a start before 1970 runs from 0.
                epoch = min(recording.start_time.second, 0) if recording.start_time else None
                self._writer = ReportWriter(names, table.sets, epoch, recording.utc_offset)
            self._out.write(self._writer.header)
        self._out.writelines(self._writer.rows(table))
        if recording is None:
            self._out.flush()


@contextmanager
def _progress(plan: Plan, job: batch.Job) -> Iterator[Callable[[float], object]]:
    """A function to call with the seconds of signal done."""
    rows_on_screen = job.output is None and sys.stdout.isatty()
    if not job.alone or not sys.stderr.isatty() or rows_on_screen:
        yield lambda time: None
        return
    from tqdm import tqdm

    total = plan.recording.duration if plan.recording else None
    layout = "{l_bar}{bar}| {n:.0f}/{total:.0f} s of signal [{elapsed}<{remaining}]"
    live_layout = "{n:.0f} s measured; Ctrl-C ends"
    with tqdm(total=total, bar_format=layout if total else live_layout, leave=False) as bar:
        yield lambda time: bar.update(min(time, total or time) - bar.n)
