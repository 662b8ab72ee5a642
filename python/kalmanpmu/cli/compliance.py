# SPDX-License-Identifier: GPL-3.0-or-later
"""The `compliance` command."""

from __future__ import annotations

import argparse
import json
import pkgutil
import runpy
import sys
from collections.abc import Callable, Mapping
from contextlib import redirect_stdout
from dataclasses import asdict, replace
from functools import partial
from pathlib import Path
from typing import Any, cast

from tqdm import tqdm

from kalmanpmu import __version__, compliance
from kalmanpmu.compliance.conditions import REPORT_RATES, Conditions
from kalmanpmu.compliance.results import Result, table
from kalmanpmu.compliance.rocof import kalman
from kalmanpmu.compliance.trial import Estimator
from kalmanpmu.errors import UsageError
from kalmanpmu.formats.output import check_outputs, text_output
from kalmanpmu.formats.output.escape import plain_text

ROCOF = "rocof"
BASELINES: dict[str, Estimator] = {
    "reference": compliance.reference_model,
    "dft": compliance.one_cycle_dft,
}


def add_arguments(parser: argparse.ArgumentParser) -> None:
    add = parser.add_argument
    add("--profile", choices=["P", "M"], help="the class to test (default: both)")
    add("--rate", type=float, default=9600, metavar="HZ", help="samples a second (default 9600)")
    add("--nominal-freq", type=int, choices=REPORT_RATES, default=50, help="in Hz (default 50)")
    add("--report-rate", metavar="N|all", help="frames a second (default: the nominal frequency)")
    add("--three-phase", action="store_true", help="test on three phases, not on one")
    add(
        "--estimator",
        default="kalman",
        metavar="NAME",
        help="kalman (default), reference, dft, or your own: FILE.py:FUNCTION or MODULE:FUNCTION",
    )
    add("--no-baselines", action="store_true", help="leave out the estimators to compare with")
    add(
        "--test",
        action="append",
        choices=[*compliance.TESTS, ROCOF],
        help="run only this; may be repeated. rocof is not in the standard, and sets the exit "
        "status only when named here",
    )
    add("--json", type=Path, metavar="FILE", help="save every figure; - is standard output")
    add("--html", type=Path, metavar="FILE", help="save a self-contained report with plots")
    add = parser.add_argument_group("signals").add_argument
    add("--angle", type=float, default=0, metavar="DEG", help="the fundamental's angle at time 0")
    add("--snr", type=float, metavar="DB", help="add white noise, which the standard does not")
    add("--dwell", type=float, default=5, metavar="S", help="time scored a signal (default 5)")


def run(args: argparse.Namespace) -> int:
    runs = _conditions(args)
    source = args.estimator.rpartition(":")[0]
    check_outputs([args.json, args.html], [source] if source.endswith(".py") else [])
    if args.html:  # Now, so that a missing Matplotlib costs no run.
        from kalmanpmu.compliance.page import html_page
    on_stdout = [path for path in (args.json, args.html) if str(path) == "-"]
    if len(on_stdout) > 1:
        raise UsageError("--json and --html cannot both go to standard output")
    screen = sys.stderr if on_stdout else sys.stdout

    groups: list[list[Result]] = []

    def compare(test: Callable[..., Result], subjects: Mapping[str, Estimator | None]) -> None:
        names = tqdm(subjects, leave=False, disable=None)
        groups.append([replace(test(subjects[name]), estimator=name) for name in names])
        print("\n" * (len(groups) > 1) + table(groups[-1]), file=screen, flush=True)

    tests = [test for test in args.test or compliance.TESTS if test != ROCOF]
    with redirect_stdout(sys.stderr):  # whatever a user's estimator prints
        name, subject = plain_text(args.estimator), _load(args.estimator)
        for conditions in runs if tests else ():
            test = partial(compliance.run, tests=tests, **asdict(conditions))
            compare(test, {name: subject} | ({} if args.no_baselines else BASELINES))
        standard = len(groups)
        if not args.test or ROCOF in args.test:
            compare(*_rocof_section(args, runs, name, subject))

    passed = all(results[0].passed for results in (groups if args.test else groups[:standard]))
    if args.json:
        report: dict[str, Any] = {"version": __version__, "passed": passed}
        entries = [
            result.to_dict() | {"baselines": [baseline.to_dict() for baseline in baselines]}
            for result, *baselines in groups
        ]
        report |= {"runs": entries[:standard], ROCOF: next(iter(entries[standard:]), None)}
        with text_output(args.json) as file:
            json.dump(report, file, indent=2)
            file.write("\n")
    if args.html:
        with text_output(args.html) as file:
            file.write(html_page(groups))
    return 0 if passed else 1


def _rocof_section(
    args: argparse.Namespace, runs: list[Conditions], name: str, subject: Estimator | None
) -> tuple[Callable[..., Result], dict[str, Estimator | None]]:
    """The test and its estimators. It runs once: as M class and at the nominal rate if in doubt."""
    last = runs[-1]
    settings = asdict(last)
    del settings["snr_db"]  # its signals bring their own noise
    if args.report_rate == "all":
        settings["report_rate"] = last.nominal_freq
    subjects = {f"{name} {last.profile if subject else 'grid'}": subject}
    if not args.no_baselines:
        subjects |= {f"kalman {profile}": kalman(profile) for profile in "PM"}
        subjects[f"reference {last.profile}"] = compliance.reference_model
    return partial(compliance.run_rocof, **settings), subjects


def _conditions(args: argparse.Namespace) -> list[Conditions]:
    known = REPORT_RATES[args.nominal_freq]
    choices = {str(rate): (rate,) for rate in known} | {"all": known}
    rates = choices.get(args.report_rate or str(args.nominal_freq))
    if rates is None:
        raise UsageError(f"--report-rate = {args.report_rate}: must be one of {', '.join(choices)}")
    profiles = args.profile or "PM"
    if set(args.test or ()) - {ROCOF} == {"out-of-band"}:
        if args.profile == "P":
            raise UsageError("--test = out-of-band: must be run on M class; P has no such test")
        profiles = "M"
    signals = args.three_phase, args.angle, args.snr, args.dwell
    try:
        return [
            Conditions(args.rate, args.nominal_freq, r, p, *signals)
            for p in profiles
            for r in rates
        ]
    except ValueError as error:
        raise UsageError(str(error)) from None


def _load(name: str) -> Estimator | None:
    """None stands for our own estimator."""
    if name == "kalman" or name in BASELINES:
        return BASELINES.get(name)
    source, _, function = name.rpartition(":")
    if not source or not function:
        raise UsageError(
            f"--estimator = {name}: must be kalman, reference, dft, FILE.py:FUNCTION or "
            "MODULE:FUNCTION"
        )
    found: object
    if source.endswith(".py"):
        sys.path.insert(0, str(Path(source).resolve().parent))  # for the file's own imports
        found = runpy.run_path(source).get(function)
    else:
        try:
            found = pkgutil.resolve_name(name)
        except (ImportError, AttributeError, ValueError) as error:
            raise UsageError(f"--estimator = {name}: {error}") from None
    if not callable(found):
        raise UsageError(f"--estimator = {name}: {source} has no function {function}")
    return cast(Estimator, found)
