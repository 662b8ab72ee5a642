# SPDX-License-Identifier: GPL-3.0-or-later
"""Make every table of docs/accuracy.md. Exit status 1 if one of our rows fails."""

from __future__ import annotations

import argparse
import functools
import itertools
import statistics
import sys
from collections.abc import Callable, Iterable

from tables import ROOT, markdown, rewrite

import kalmanpmu
from kalmanpmu import compliance
from kalmanpmu.compliance import Result, Row, beyond, one_cycle_dft, reference_model
from kalmanpmu.compliance.conditions import REPORT_RATES
from kalmanpmu.compliance.results import figure
from kalmanpmu.compliance.trial import Estimator

SAMP_RATES = (9600, 14400, 25600, 48000)
OTHER_SAMP_RATES = (1000, 4800, 30707.244, 44100, 192000)
NOMINALS = (50, 60)
PHASES = {False: "one phase", True: "three phases"}
ANGLES = (30, 60, 90, 120, 150)
FAULT_RATES = (4800, 5760, 6400)

ours_so_far: list[Result] = []


@functools.cache
def ours(
    samp_rate: float, nominal: int, rate: int, profile: str, three_phase: bool, angle: float = 0
) -> Result:
    result = compliance.run(None, samp_rate, nominal, rate, profile, three_phase, angle_deg=angle)
    print(f"{result.conditions}: {result.summary()}", file=sys.stderr)
    ours_so_far.append(result)
    return result


def worst(rows: Iterable[Row]) -> Row:
    return max(rows, key=lambda row: row.share)


def value(row: Row) -> str:
    return figure(row.value) if row.passed else f"**{figure(row.value)} fails**"


def margin(results: Iterable[Result]) -> str:
    row = worst(result.worst for result in results)
    text = f"{row.share:.2f} ({row.test}, {row.metric})"
    return text if row.passed else f"**{text} fails**"


def class_table(profile: str) -> str:
    heading = ["Test", "Metric", "Limit", *(f"Ours, {phases}" for phases in PHASES.values())]
    lines = [[*heading, "Reference, one phase", "Reference, three phases", "DFT, one phase"]]
    results = [ours(9600, 50, 50, profile, three_phase) for three_phase in PHASES]
    for baseline, three_phase in (
        (reference_model, False),
        (reference_model, True),
        (one_cycle_dft, False),
    ):
        results.append(compliance.run(baseline, 9600, 50, 50, profile, three_phase))
    for rows in zip(*(result.rows for result in results), strict=True):
        row = rows[0]
        lines.append([row.test, row.metric, f"{figure(row.limit)} {row.unit}", *map(value, rows)])
    return markdown(lines)


def margins(heading: list[str], runs: dict[tuple[str, ...], list[tuple[float, int, int]]]) -> str:
    """A line for each set of (sample rate, nominal frequency, report rate)."""
    columns = list(itertools.product("PM", PHASES))
    lines = [[*heading, *(f"{profile}, {PHASES[three]}" for profile, three in columns)]]
    for label, rates in runs.items():
        lines.append([*label, *(margin(ours(*r, *column) for r in rates) for column in columns)])
    return markdown(lines)


def sample_rates() -> str:
    rates = sorted(SAMP_RATES + OTHER_SAMP_RATES)
    return margins(["S/s"], {(f"{r:.10g}",): [(r, f, f) for f in NOMINALS] for r in rates})


def report_rates() -> str:
    runs = {(f"{f}", f"{r}"): [(9600.0, f, r)] for f in NOMINALS for r in REPORT_RATES[f]}
    return margins(["Hz", "Frames/s"], dict(runs.items()))


def start_angles() -> str:
    lines = [["Angle, degrees", "P, one phase", "M, one phase"]]
    for angle in ANGLES:
        cells = [margin(ours(9600, f, f, p, False, angle) for f in NOMINALS) for p in "PM"]
        lines.append([str(angle), *cells])
    return markdown(lines)


def distorted_grid() -> str:
    lines = [["Estimator", "Class", "Phases", "Worst TVE, %", "FE, mHz rms", "Reports not valid"]]
    estimators: dict[str, Estimator] = {
        "ours": kalmanpmu.measure,
        "reference": reference_model,
        "DFT": one_cycle_dft,
    }
    for name, profile, three_phase in itertools.product(estimators, "PM", PHASES):
        if name == "DFT" and profile == "M":
            continue
        runs = [
            beyond.distorted_grid(estimators[name], rate, nominal, profile, three_phase)
            for rate, nominal in itertools.product(SAMP_RATES, NOMINALS)
        ]
        tve, fe, unusable = map(max, zip(*runs, strict=True))
        head = [name, "" if name == "DFT" else profile, "3" if three_phase else "1"]
        lines.append([*head, figure(tve), figure(1e3 * fe), str(unusable)])
    return markdown(lines)


def faults() -> str:
    cases = [
        fault
        for seed, (rate, nominal) in enumerate(itertools.product(FAULT_RATES, NOMINALS))
        for fault in beyond.faults(rate, nominal, seed=seed)
    ]
    lines = [["Estimator", "Median, cycles", "Worst, cycles", "Worst until also valid, cycles"]]
    for name, method in beyond.FAULT_METHODS.items():
        tracks = [(fault, method(fault)) for fault in cases]
        cycles = [beyond.settling_cycles(*pair) for pair in tracks]
        valid = max(beyond.settling_cycles(*pair, and_valid=True) for pair in tracks)
        has_flag = not all(track.valid.all() for _, track in tracks)
        # Timed to the last bad report, one fault reads low; only the worst of many is fair.
        per_sample = all(len(track.sample) == len(fault.x) for fault, track in tracks)
        figures = [f"{statistics.median(cycles):.2f}" if per_sample else "", f"{max(cycles):.2f}"]
        lines.append([name, *figures, f"{valid:.2f}" if has_flag else "has no flag"])
    return markdown(lines)


TABLES: dict[str, Callable[[], str]] = {
    "p-class": lambda: class_table("P"),
    "m-class": lambda: class_table("M"),
    "sample-rates": sample_rates,
    "report-rates": report_rates,
    "start-angles": start_angles,
    "distorted-grid": distorted_grid,
    "faults": faults,
}


def main() -> int:
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("--only", nargs="+", choices=TABLES, default=list(TABLES))
    parser.add_argument("--write", action="store_true", help="put the tables in docs/accuracy.md")
    args = parser.parse_args()
    for name in args.only:
        table = TABLES[name]()
        print(f"{name}\n\n{table}\n", flush=True)
        if args.write:
            rewrite(ROOT / "docs/accuracy.md", {name: table})
    return 0 if all(result.passed for result in ours_so_far) else 1


if __name__ == "__main__":
    sys.exit(main())
