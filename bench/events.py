# SPDX-License-Identifier: GPL-3.0-or-later
"""Errors of `events` on simulated faults, beside a one-cycle DFT, and the detector's cost."""

from __future__ import annotations

import argparse
import sys
import time
from typing import Any

import numpy as np
from tables import ROOT, markdown, rewrite

from kalmanpmu.events import Detector

sys.path.insert(0, str(ROOT / "tests"))
from support.events import detect, seconds
from support.faulted_line import CHANNELS, TYPES, faulted_line

CYCLE_SAMPLES = (4, 8, 20, 96)
LIMITS = np.array([2, 2, 10, 10])  # ms, and per cent of the current, the DC and its time constant
LEAST_OFFSET = 0.2  # of the AC peak, for the DC to be scored


def conditions(seed: int) -> dict[str, Any]:
    rng = np.random.default_rng(seed)
    return {
        "freq": 50 + rng.choice([0.05, 0.5, 2]) * rng.uniform(-1, 1),
        "start": rng.uniform(0.1, 0.3),
        "cycles": rng.choice([2, 3, 5, 10, 20]),
        "time_constant": 0.01 * 20 ** rng.random(),
        "load": rng.choice([0, 100, 300, 1000]),
        "resistance": rng.choice([0.1, 1, 5]),
        "zero_ratio": rng.choice([1, 3]),
        "snr_db": rng.choice([35, 45, 60]),
        "trips": rng.random() < 0.5,
        "seed": seed,
    }


def one_cycle_dft(current: Any, cycle: int, rate: float) -> list[float]:
    """The start by a cycle-to-cycle difference; the rest from the next two cycles' DFTs."""
    change = np.abs(current[cycle:] - current[:-cycle])
    first = cycle + int(np.argmax(change > 0.05 * change.max()))
    spectra = np.fft.fft(np.resize(current[first:], (2, cycle))) / cycle
    means = spectra[:, 0].real
    with np.errstate(all="ignore"):
        decay = np.log(means[0] / means[1])
        dc = means[0] * decay / (1 - np.exp(-decay))
    return [(first - 0.5) / rate, abs(spectra[1, 1]) * np.sqrt(2), dc, cycle / rate / decay]


def accuracy(cycle: int, runs: int) -> list[list[str]]:
    errors: dict[str, list[list[float]]] = {"`events`": [], "DFT": []}
    right, rate = 0, 50 * cycle
    for seed in range(runs):
        given, kind = conditions(1000 * cycle + seed), TYPES[seed % len(TYPES)]
        truth = faulted_line(kind, rate, **given)
        skipped = 3 * (seed // len(TYPES) % 3 == 0)  # a third of the records have no voltages
        event = detect(truth.samples[:, skipped:], rate, CHANNELS[skipped:])[0]
        right += (event.kind, event.phases) == ("fault", kind)
        phase = max(truth.faulted, key=lambda c: abs(truth.dc[c]))
        row = next(row for row in event.channels if row.position + skipped == phase)
        ours = [seconds(event), row.during, row.dc_peak, row.dc_time_constant]
        theirs = one_cycle_dft(truth.samples[:, phase], cycle, rate)
        scored = abs(truth.dc[phase]) > LEAST_OFFSET * np.sqrt(2) * truth.during[phase]
        true = np.array([truth.during[phase], truth.dc[phase], given["time_constant"]])
        for found, table in zip((ours, theirs), errors.values(), strict=True):
            shares = np.nan_to_num(100 * np.abs(found[1:] / true - 1), nan=100)
            shares[1:] *= 1 if scored else np.nan
            table.append([1e3 * abs(found[0] - given["start"]), *shares])
    lines = []
    for name, table in errors.items():
        usual, worst = np.nanpercentile(table, [95, 100], axis=0)
        cells = [f"{a:.1f} / {b:.1f}" for a, b in zip(usual, worst, strict=True)]
        within = np.sum(~(np.array(table) > LIMITS).any(axis=1))
        types = f"{right}" if name != "DFT" else ""
        lines.append([str(cycle), name, types, *cells, str(within)])
    return lines


def cost(rate: int, count: int) -> list[str]:
    """Fed a quarter of a second at a time, with a fault in each ten seconds or with none."""
    shares = []
    for start in (20, 5):
        samples = faulted_line("AG", rate, start=start, cycles=None, seconds=10).samples
        steady = faulted_line("AG", rate, start=20, cycles=None, seconds=10).samples
        samples[round(5.1 * rate) :] = steady[round(5.1 * rate) :]
        pieces = np.split(samples[:, :count].astype(np.float32), 40)
        detector, began = Detector(rate, 50, CHANNELS[:count]), time.process_time()
        for piece in pieces * 6:
            detector.process(piece)
        shares.append(f"{100 * (time.process_time() - began) / 60:.2f} %")
    return [str(rate), str(count), *shares]


def main() -> None:
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("--runs", type=int, default=300, help="faults at each rate (default: 300)")
    parser.add_argument("--write", action="store_true", help="update docs/events.md")
    args = parser.parse_args()
    titles = ["Samples a cycle", "Method", f"Right type, of {args.runs}", "Start, ms"]
    titles += ["Current, %", "DC, %", "Time constant, %", "Within all limits"]
    lines = [line for cycle in CYCLE_SAMPLES for line in accuracy(cycle, args.runs)]
    costs = [cost(rate, count) for rate, count in ((1000, 1), (6400, 6), (48000, 6))]
    tables = {
        "accuracy": markdown([titles, *lines]),
        "cost": markdown([["S/s", "Channels", "Of a core, quiet", "An event each 10 s"], *costs]),
    }
    print(*tables.values(), sep="\n\n")
    if args.write:
        rewrite(ROOT / "docs" / "events.md", tables)


if __name__ == "__main__":
    main()
