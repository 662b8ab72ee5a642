# SPDX-License-Identifier: GPL-3.0-or-later
"""Run a command on one file or on many: in turn, in processes, or on a Dask cluster."""

from __future__ import annotations

import argparse
import contextlib
import dataclasses
import importlib
import io
import os
import signal
import sys
import tempfile
import threading
from collections.abc import Callable, Iterator, Sequence
from pathlib import Path
from typing import Any, NamedTuple

from kalmanpmu.cli import reading
from kalmanpmu.errors import UsageError
from kalmanpmu.formats.output import check_outputs, identity, text_output
from kalmanpmu.formats.output.escape import plain_text
from kalmanpmu.formats.output.merge import merge_tables
from kalmanpmu.formats.reader import input_files

SCHEDULER_TIMEOUT = 15  # s


@dataclasses.dataclass(frozen=True)
class Job:
    """One input, and where its results go. The outputs are checked against every input."""

    path: Path
    output: Path | None  # None is standard output
    plot: Path | None
    alone: bool = True  # the only job, so it may show a progress bar

    def say(self, text: str) -> None:
        """Tell the user. Among many jobs, the lines of each stay together."""
        for line in text.split("\n"):
            with contextlib.suppress(OSError):  # a live run outlasts a closed terminal
                print(plain_text(line), file=sys.stderr)


Work = Callable[[argparse.Namespace, Job], None]


class Outcome(NamedTuple):
    messages: str
    error: str | None


def add_arguments(parser: argparse.ArgumentParser) -> None:
    """Add -o, --plot, --jobs and --scheduler."""
    group = parser.add_argument_group("output and batches")
    add = group.add_argument
    add("-o", "--output", metavar="OUT.csv", help="or a folder, for a file each (default: stdout)")
    add("--plot", metavar="OUT.png", help="or a folder, for a plot each")
    add("-j", "--jobs", type=int, default=1, metavar="N", help="files at a time; 0: one a core")
    add("--scheduler", metavar="ADDRESS", help="a Dask scheduler whose workers see the same files")


def run(work: Work, args: argparse.Namespace, files: Sequence[str | Path]) -> int:
    """Call `work(args, job)` for each file, and return the exit status.

    `work` must be a module's own function, so that another process can import it.
    """
    if threading.current_thread() is not threading.main_thread():
        return _run(work, args, files)
    # Like Ctrl-C, so that half-written files are removed and worker processes end.
    numbers = [n for n in (signal.SIGTERM, signal.SIGHUP) if signal.getsignal(n) != signal.SIG_IGN]
    usual = {number: signal.signal(number, signal.default_int_handler) for number in numbers}
    try:
        return _run(work, args, files)
    finally:
        for number, handler in usual.items():
            signal.signal(number, handler)


def _run(work: Work, args: argparse.Namespace, files: Sequence[str | Path]) -> int:
    if args.jobs < 0:
        raise UsageError(f"--jobs = {args.jobs}: must be 0 or more")
    reading.options_from(args)
    paths = _distinct_records([Path(file) for file in files])
    inputs = [file for path in paths for file in input_files(path)]
    many = len(paths) > 1
    if many and args.plot and not _is_folder(args.plot, many):
        raise UsageError(f"--plot {args.plot}: must be a folder when there are several files")
    if not many and not args.scheduler:
        work(args, lone_job(args, paths[0]))
        return 0
    _check_plot_type(args.plot, many)
    plots = _targets(args.plot, paths, ".png")
    outputs = _targets(args.output, paths, ".csv")
    merged = not _is_folder(args.output, many)
    check_outputs([*(outputs[:1] if merged else outputs), *plots], inputs)
    with contextlib.ExitStack() as stack:
        if merged:
            folder = stack.enter_context(_scratch_folder(outputs[0], bool(args.scheduler)))
            outputs = [Path(folder, f"{index}.csv") for index in range(len(paths))]
        jobs = [Job(*names, alone=False) for names in zip(paths, outputs, plots, strict=True)]
        done = _run_jobs(work, args, jobs)
        if merged and done:
            with text_output(args.output, inputs) as out:
                parts = [(str(job.path), job.output) for job in done if job.output]
                merge_tables(parts, out, "file" if many else None)
    print(f"{len(done)} of {len(jobs)} files done", file=sys.stderr)
    return 0 if len(done) == len(jobs) else 1


def lone_job(args: argparse.Namespace, path: Path) -> Job:
    """The job of a command that has one input."""
    _check_plot_type(args.plot, many=False)
    job = Job(
        path, _targets(args.output, [path], ".csv")[0], _targets(args.plot, [path], ".png")[0]
    )
    check_outputs([job.output, job.plot], input_files(path))
    return job


def _distinct_records(paths: list[Path]) -> list[Path]:
    """`paths` less repeats, so that `*` takes a .cfg and its .dat once."""
    records: dict[object, Path] = {}
    for path in paths:
        records.setdefault(identity(input_files(path)[0]), path)
    return list(records.values())


def _is_folder(name: str | None, many: bool) -> bool:
    if name is None or name == "-":
        return False
    path = Path(name)
    return name.endswith(os.sep) or path.is_dir() or (many and not (path.suffix or path.exists()))


def _check_plot_type(name: str | None, many: bool) -> None:
    if name and not _is_folder(name, many):
        types = (".png", ".svg", ".pdf", ".jpg", ".jpeg")
        if Path(name).suffix.lower() not in types:
            raise UsageError(f"--plot {name}: must end in one of {', '.join(types)}")


def _targets(name: str | None, paths: list[Path], suffix: str) -> list[Path | None]:
    """An output for each input. Inputs that share a name get a number."""
    if name is None or not _is_folder(name, len(paths) > 1):
        return [None if name in (None, "-") else Path(str(name))] * len(paths)
    Path(name).mkdir(parents=True, exist_ok=True)
    targets: dict[str, Path | None] = {}
    for path in paths:
        stem, copy = path.stem, 1
        while stem.casefold() in targets:
            copy += 1
            stem = f"{path.stem}-{copy}"
        targets[stem.casefold()] = Path(name, stem + suffix)
    return list(targets.values())


def _scratch_folder(output: Path | None, shared: bool) -> tempfile.TemporaryDirectory[str]:
    """Beside the output, where there is room and where a cluster's workers can write."""
    beside = output is not None and (output.is_file() or not output.exists())
    parent = output.parent if output and beside else Path.cwd() if shared else None
    return tempfile.TemporaryDirectory(prefix=".gr-kalmanpmu-", dir=parent)


def attempt(work: Work, args: argparse.Namespace, job: Job) -> Outcome:
    """Do one job, keeping what it says and why it failed."""
    messages = io.StringIO()
    try:
        work(args, _QuietJob(job.path, job.output, job.plot, False, messages))
    except OSError as error:
        return Outcome(
            messages.getvalue(), f"{error.filename or job.path}: {error.strerror or error}"
        )
    except Exception as error:  # whatever one file does, the others go on
        cause = str(error) if isinstance(error, ValueError) else repr(error)
        return Outcome(
            messages.getvalue(), cause if job.path.stem in cause else f"{job.path}: {cause}"
        )
    return Outcome(messages.getvalue(), None)


@dataclasses.dataclass(frozen=True)
class _QuietJob(Job):
    messages: io.StringIO = dataclasses.field(default_factory=io.StringIO)

    def say(self, text: str) -> None:
        self.messages.writelines(plain_text(line) + "\n" for line in text.split("\n"))


def _run_jobs(work: Work, args: argparse.Namespace, jobs: list[Job]) -> list[Job]:
    """Report each outcome, in the order of the files. Returns the jobs that succeeded."""
    from tqdm import tqdm

    if args.scheduler:
        outcomes = _on_cluster(work, args, jobs)
    elif args.jobs != 1:
        outcomes = _in_processes(work, args, jobs)
    else:
        outcomes = (attempt(work, args, job) for job in jobs)
    done = []
    with tqdm(total=len(jobs), unit="file", disable=None, leave=False) as bar:
        for outcome, job in zip(outcomes, jobs, strict=True):
            failure = f"gr-kalmanpmu: {plain_text(outcome.error)}\n" if outcome.error else ""
            bar.write(outcome.messages + failure, file=sys.stderr, end="")
            bar.update()
            if not outcome.error:
                done.append(job)
    return done


def _in_processes(work: Work, args: argparse.Namespace, jobs: list[Job]) -> Iterator[Outcome]:
    import multiprocessing
    from concurrent.futures.process import BrokenProcessPool, ProcessPoolExecutor

    width = args.jobs or len(os.sched_getaffinity(0))
    done = 0
    suspect = False
    while done < len(jobs):
        # A worker that dies breaks the whole pool. The next job then runs alone, to show
        # whether it was the cause.
        todo = jobs[done : done + 1] if suspect else jobs[done:]
        pool = ProcessPoolExecutor(min(width, len(todo)), multiprocessing.get_context("spawn"))
        try:
            for future in [pool.submit(attempt, work, args, job) for job in todo]:
                yield future.result()
                done += 1
            suspect = False
        except BrokenProcessPool:
            if suspect:
                yield Outcome("", f"{jobs[done].path}: the process that was reading it died")
                done += 1
            suspect = not suspect
        finally:
            pool.shutdown(cancel_futures=True)


def _on_cluster(work: Work, args: argparse.Namespace, jobs: list[Job]) -> Iterator[Outcome]:
    distributed: Any = importlib.import_module("distributed")  # optional, and partly untyped

    def absolute(job: Job) -> Job:
        output, plot = (path and path.absolute() for path in (job.output, job.plot))
        return Job(job.path.absolute(), output, plot, alone=False)

    try:
        client = distributed.Client(args.scheduler, timeout=SCHEDULER_TIMEOUT)
    except (OSError, ValueError) as error:
        raise OSError(f"no Dask scheduler answers at {args.scheduler}: {error}") from None
    with client:
        if not client.scheduler_info()["workers"]:
            print(f"waiting for a worker to join {args.scheduler}", file=sys.stderr)
        futures = [client.submit(attempt, work, args, absolute(job), pure=False) for job in jobs]
        for future, job in zip(futures, jobs, strict=True):
            try:
                yield future.result()
            except Exception as error:  # a worker died, or cannot import the package
                yield Outcome("", f"{job.path}: failed on the cluster: {error!r}")
