# SPDX-License-Identifier: GPL-3.0-or-later
"""Make every table of docs/accuracy.md. Exit status 1 if one of our rows fails."""

from __future__ import annotations

import argparse
import functools
import importlib
import itertools
import math
import os
import statistics
import sys
from collections.abc import Callable, Iterable

import numpy as np
from tables import ROOT, markdown, rewrite

import kalmanpmu
from kalmanpmu import compliance
from kalmanpmu.compliance import Result, Row, beyond, one_cycle_dft, reference_model
from kalmanpmu.compliance.conditions import REPORT_RATES
from kalmanpmu.compliance.results import figure
from kalmanpmu.compliance.trial import Estimator

# The tests' own scorers and signals.
sys.path.append(str(ROOT / "tests"))
recorded = importlib.import_module("support.recorded_faults")
known_truth = importlib.import_module("support.known_truth")
harder_faults = importlib.import_module("support.harder_faults").harder_faults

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


def settling_cells(tracks: list[tuple[beyond.Fault, beyond.Track]]) -> list[str]:
    cycles = [beyond.settling_cycles(*pair) for pair in tracks]
    valid = max(beyond.settling_cycles(*pair, and_valid=True) for pair in tracks)
    has_flag = not all(track.valid.all() for _, track in tracks)
    # Timed to the last bad report, one fault reads low; only the worst of many is fair.
    per_sample = all(len(track.sample) == len(fault.x) for fault, track in tracks)
    median = f"{statistics.median(cycles):.2f}" if per_sample else ""
    return [median, f"{max(cycles):.2f}", f"{valid:.2f}" if has_flag else "has no flag"]


def faults() -> str:
    cases = [
        fault
        for seed, (rate, nominal) in enumerate(itertools.product(FAULT_RATES, NOMINALS))
        for fault in beyond.faults(rate, nominal, seed=seed)
    ]
    lines = [["Estimator", "Median, cycles", "Worst, cycles", "Worst until also valid, cycles"]]
    for name, method in beyond.FAULT_METHODS.items():
        lines.append([name, *settling_cells([(fault, method(fault)) for fault in cases])])
    for label, decaying_ac in (("1 % second and seventh", 0), ("10 % decaying AC too", 0.1)):
        method = beyond.FAULT_METHODS["estimate_phasor"]
        tracks = [
            (fault, method(fault))
            for seed, (rate, nominal) in enumerate(itertools.product(FAULT_RATES, NOMINALS))
            for fault in harder_faults(rate, nominal, decaying_ac, seed=seed)
        ]
        lines.append([f"estimate_phasor, with {label}", *settling_cells(tracks)])
    return markdown(lines)


def recorded_faults() -> str:
    """Empty without the recordings."""
    if not (folder := os.environ.get("KALMANPMU_FAULTS")):
        print("KALMANPMU_FAULTS does not name the folder of recorded faults", file=sys.stderr)
        return ""
    heading = ["Events", "Method", "Cycles to 5 % TVE: median / 90 %", "Never settles"]
    settling = [[*heading, "Overreach: 90 % / worst"]]
    heading = ["Events", "First valid, median cycles", "Never valid", "Valid while over 5 % / 10 %"]
    trust = [[*heading, "Error bar covers", "Its median width"]]
    for name, every in recorded.load(folder).items():
        for part, events in (("held out", [e for e in every if e.held_out]), ("all", every)):
            label = f"{name}, {part} ({len(events)})"
            scores = {title: recorded.score_all(events, m) for title, m in recorded.METHODS.items()}
            for title, found in scores.items():
                times = [recorded.percentile(found["settling"], p) for p in (50, 90)]
                settling.append([
                    label if title == "estimate_phasor" else "",
                    title,
                    " / ".join(f"{time:.2f}" if time < math.inf else "never" for time in times),
                    percent((found["settling"] == math.inf).mean()),
                    percent(recorded.percentile(found["overreach"], 90), found["overreach"].max()),
                ])  # fmt: skip
            found = scores["estimate_phasor"]
            trust.append([
                label,
                f"{recorded.percentile(found['first valid'], 50):.2f}",
                percent((found["first valid"] == math.inf).mean()),
                percent(*((found["worst valid"] > limit).mean() for limit in (0.05, 0.1))),
                percent(found["coverage"].mean()),
                f"{100 * statistics.median(found['bar']):.1f} %",
            ])  # fmt: skip
    return f"{markdown(settling)}\n\n{markdown(trust)}"


def ramps() -> str:
    tve, fe, overshoot, _ = np.max([known_truth.ramp_errors(seed) for seed in range(8)], axis=0)
    heading = ["Estimator", "TVE, %", "FE, mHz", "ROCOF overshoot, Hz/s"]
    return markdown([heading, ["estimate_phasor", *map(figure, (100 * tve, 1e3 * fe, overshoot))]])


def error_bars() -> str:
    lines = [["Estimator", "Signal", "Phasor", "Frequency", "ROCOF"]]
    for method, kind in itertools.product(
        ("estimator", "P", "M"), ("plain", "35 dB", "heavy", "tone")
    ):
        signals = [s for name, s in known_truth.SIGNALS.items() if name.startswith(kind)]
        found = np.array([known_truth.steady_bars(method, **signal) for signal in signals])
        cells = zip(found[..., 0].min(axis=0), found[..., 1].max(axis=0), strict=True)
        lines.append([method, kind, *(f"{percent(share)}, {width:.1f}" for share, width in cells)])
    return markdown(lines)


def percent(*shares: float) -> str:
    return " / ".join(f"{100 * share:.0f}" for share in shares) + " %"


TABLES: dict[str, Callable[[], str]] = {
    "p-class": lambda: class_table("P"),
    "m-class": lambda: class_table("M"),
    "sample-rates": sample_rates,
    "report-rates": report_rates,
    "start-angles": start_angles,
    "distorted-grid": distorted_grid,
    "faults": faults,
    "recorded-faults": recorded_faults,
    "ramps": ramps,
    "error-bars": error_bars,
}


def main() -> int:
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("--only", nargs="+", choices=TABLES, default=list(TABLES))
    parser.add_argument("--write", action="store_true", help="put the tables in docs/accuracy.md")
    args = parser.parse_args()
    for name in args.only:
        table = TABLES[name]()
        print(f"{name}\n\n{table}\n", flush=True)
        if args.write and table:
            rewrite(ROOT / "docs/accuracy.md", {name: table})
    return 0 if all(result.passed for result in ours_so_far) else 1


if __name__ == "__main__":
    sys.exit(main())
