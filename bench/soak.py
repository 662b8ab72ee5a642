# SPDX-License-Identifier: GPL-3.0-or-later
"""Push a long signal through each kernel, and check that the end is as good as the start.

Exit status 1 on drift, a large error, an invalid estimate, a recovery or growing memory.
"""

from __future__ import annotations

import argparse
import math
import sys
import time
from collections.abc import Callable, Iterator
from dataclasses import dataclass, field
from fractions import Fraction
from functools import partial
from typing import Any, NamedTuple

import numpy as np
from memory import megabytes
from tables import ROOT, markdown, rewrite

import kalmanpmu
from kalmanpmu.stream import Complexes, Flags, Floats

# No two of these divide each other, so rounding in a phase or a clock cannot cancel.
SAMP_RATE = 30707.244
NOMINAL = 60
FREQUENCY = 59.9371
FRAME_RATE = 60
TEN_YEARS = round(10 * 365.25 * 86400 * SAMP_RATE)  # samples

CHUNK = 1 << 15
SETTLING_CHUNKS = 2
LEAST_SAMPLES = 1_000_000
NOISE = 1e-3
MEMORY_SLACK = 4.0  # MB


class Bound(NamedTuple):
    unit: str
    worst: float
    drift: float  # of the mean, from the first tenth of the run to the last


BOUNDS = {
    "phase": Bound("rad", 1e-2, 1e-4),
    "magnitude": Bound("p.u.", 1e-2, 1e-4),
    "frequency": Bound("Hz", 0.1, 1e-3),
    "time": Bound("s", 1e-6, 1e-7),
}


class Chunk(NamedTuple):
    errors: dict[str, Floats]
    valid: Flags


class Rotation:
    """exp(j 2 pi frequency n / rate) by chunks, each started in exact fractions."""

    def __init__(self, frequency: Fraction | float, rate: float) -> None:
        self.step = Fraction(frequency) / Fraction(rate)
        self._along = np.exp(2j * np.pi * float(self.step) * np.arange(CHUNK))

    def at(self, start: int) -> Complexes:
        turned: Complexes = self._along * np.exp(2j * np.pi * float(self.step * start % 1))
        return turned


def noisy_chunks(first: int) -> Iterator[tuple[int, Floats]]:
    """Each chunk's first sample number, and its noise: a seeded slice of one long draw."""
    random = np.random.default_rng(0)
    pool = NOISE * random.standard_normal(32 * CHUNK)
    while True:
        offset = random.integers(len(pool) - CHUNK)
        yield first, pool[offset : offset + CHUNK]
        first += CHUNK


def mains(first: int) -> Iterator[tuple[int, Floats, Complexes]]:
    """1 p.u. RMS at 60 dB SNR; with each chunk, its first sample number and its true rotation."""
    wave = Rotation(FREQUENCY, SAMP_RATE)
    for start, noise in noisy_chunks(first):
        turned = wave.at(start)
        yield start, math.sqrt(2) * turned.real + noise, turned


def phasor_errors(ratio: Complexes, frequency: Floats) -> dict[str, Floats]:
    # So close to 1, the parts of estimate / truth are the errors of magnitude and phase.
    return {"phase": ratio.imag, "magnitude": ratio.real - 1, "frequency": frequency - FREQUENCY}


def tracker(stream: Any, first: int) -> Iterator[Chunk]:
    for _, x, turned in mains(first):
        out = stream.process(x)
        ratio = out.amplitude / math.sqrt(2) * np.exp(1j * out.phase) * turned.conj()
        yield Chunk(phasor_errors(ratio, out.frequency), out.valid)


def estimator(stream: Any, first: int) -> Iterator[Chunk]:
    slip = Rotation(NOMINAL - Fraction(FREQUENCY), SAMP_RATE)
    for start, x, _ in mains(first):
        out = stream.process(x, ["phasor", "frequency"])
        yield Chunk(phasor_errors(out.phasor * slip.at(start), out.frequency), out.valid)


def pmu(stream: Any, first: int) -> Iterator[Chunk]:
    """Besides the phasor: each frame comes once, on the grid, and as promptly as at the start."""
    slip = NOMINAL - Fraction(FREQUENCY)
    next_frame = None
    for start, x, _ in mains(first):
        out = stream.process(x)
        if next_frame is None:
            next_frame = int(out.second[0]) * NOMINAL + round(out.fraction[0] * NOMINAL)
        second, frame = divmod(next_frame, NOMINAL)
        due = (frame + np.arange(len(out.time))) / NOMINAL
        next_frame += len(due)
        turned = np.exp(2j * np.pi * (float(slip * second % 1) + float(slip) * due))
        errors = phasor_errors(out.phasor * turned, out.frequency)
        errors["time"] = (out.second - second) + out.fraction - due
        # The newest report is at most the latency and one frame behind the input.
        behind = float((start + CHUNK) / Fraction(SAMP_RATE) - second) - due[-1]
        prompt = 0 < behind < stream.latency + 1 / NOMINAL + 1e-3
        yield Chunk(errors, out.valid & prompt)


def wrapped_angles(first: int) -> Iterator[tuple[Floats, Floats, Floats]]:
    """A PMU's angle off nominal; with it, the truth as whole turns and the rest in radians."""
    step = (Fraction(FREQUENCY) - NOMINAL) / FRAME_RATE
    along = float(step) * np.arange(CHUNK)
    for start, noise in noisy_chunks(first):
        whole, part = divmod(step * start, 1)
        turns = float(part) + along + noise / (2 * np.pi)
        wraps = np.rint(turns)
        x = 2 * np.pi * (turns - wraps)
        yield x, whole + wraps, x - noise


def unwrapper(stream: Any, first: int) -> Iterator[Chunk]:
    for x, turns, rest in wrapped_angles(first):
        out = stream.process(x)
        error = out.denoised - 2 * np.pi * turns - rest
        yield Chunk({"phase": error}, out.valid & (out.turns == turns))


def angle_smoother(stream: Any, first: int) -> Iterator[Chunk]:
    for x, _, rest in wrapped_angles(first):
        out = stream.process(x)
        error = out.value - rest
        yield Chunk({"phase": error - 2 * np.pi * np.rint(error / (2 * np.pi))}, out.valid)


def smoother(stream: Any, first: int) -> Iterator[Chunk]:
    for _, noise in noisy_chunks(first):
        out = stream.process(1 + noise)
        # R must neither collapse nor creep: it is a running sum's worst case.
        honest = (out.r > NOISE**2 / 30) & (out.r < 30 * NOISE**2)
        yield Chunk({"magnitude": out.value - 1}, out.valid & honest)


class Soak(NamedTuple):
    make: Callable[..., Any]
    feed: Callable[[Any, int], Iterator[Chunk]]
    counts_samples: bool = False


SOAKS = {
    "tracker": Soak(partial(kalmanpmu.FrequencyTracker, SAMP_RATE, NOMINAL), tracker),
    "estimator": Soak(partial(kalmanpmu.PhasorEstimator, SAMP_RATE, NOMINAL), estimator, True),
    **{
        f"pmu-{name}": Soak(partial(kalmanpmu.Pmu, SAMP_RATE, NOMINAL, profile=name), pmu, True)
        for name in ("P", "M", "fault")
    },
    "unwrapper": Soak(partial(kalmanpmu.AngleUnwrapper, FRAME_RATE), unwrapper),
    "smoother": Soak(partial(kalmanpmu.AdaptiveSmoother, FRAME_RATE), smoother),
    "smoother-angle": Soak(
        partial(kalmanpmu.AdaptiveSmoother, FRAME_RATE, angle="rad"), angle_smoother
    ),
}


@dataclass
class Tally:
    """One quantity's error: count, sum and sum of squares in each tenth of the run."""

    tenths: Floats = field(default_factory=lambda: np.zeros((10, 3)))
    worst: float = 0.0

    def add(self, tenth: int, error: Floats) -> None:
        self.tenths[tenth] += len(error), error.sum(), error @ error
        self.worst = float(np.abs(error).max(initial=self.worst))  # keeps a NaN

    @property
    def drift(self) -> float:
        means = self.tenths[:, 1] / self.tenths[:, 0]
        return float(abs(means[-1] - means[0]))

    def rms(self, tenths: slice = slice(None)) -> float:
        count, _, squares = self.tenths[tenths].sum(axis=0)
        return math.sqrt(squares / count)


@dataclass
class Outcome:
    tallies: dict[str, Tally]
    invalid: int
    recoveries: int
    growth: float  # MB

    def problems(self) -> Iterator[str]:
        for name, tally in self.tallies.items():
            bound = BOUNDS[name]
            if not tally.worst <= bound.worst:
                yield f"{name} is off by up to {tally.worst:.2g} {bound.unit}"
            if not tally.drift <= bound.drift:
                yield f"{name} drifts by {tally.drift:.2g} {bound.unit}"
            if not tally.rms(slice(9, 10)) <= 2 * tally.rms(slice(1)) + bound.drift:
                yield f"{name} grows noisier"
        if self.invalid or self.recoveries:
            yield f"{self.invalid} estimates not valid, {self.recoveries} covariance recoveries"
        if self.growth > MEMORY_SLACK:
            yield f"memory grows by {self.growth:.1f} MB"


def soak(case: Soak, samples: int, first: int = 0) -> Outcome:
    stream = case.make(first_sample=first) if first else case.make()
    chunks = case.feed(stream, first)
    for _ in range(SETTLING_CHUNKS):
        next(chunks)
    count = math.ceil(samples / CHUNK)
    tallies: dict[str, Tally] = {}
    invalid, resident = 0, 0.0
    for number, chunk in zip(range(count), chunks, strict=False):
        for name, error in chunk.errors.items():
            tallies.setdefault(name, Tally()).add(10 * number // count, error)
        invalid += int(np.count_nonzero(~chunk.valid))
        if number == count // 10:
            resident = megabytes("VmRSS")
    # In the other kernels a failed covariance shows as estimates that are not valid.
    recoveries = stream.state().recoveries if case.feed is estimator else 0
    return Outcome(tallies, invalid, recoveries, megabytes("VmRSS") - resident)


def examine(name: str, samples: int) -> tuple[list[list[str]], list[str]]:
    """Return the table's lines for one kernel, and what is wrong with it."""
    case = SOAKS[name]
    outcome = soak(case, samples)
    problems = list(outcome.problems())
    later = None
    if case.counts_samples:
        later = soak(case, max(samples // 100, LEAST_SAMPLES), TEN_YEARS)
        problems += [f"ten years on, {problem}" for problem in later.problems()]
    lines = []
    for quantity, tally in outcome.tallies.items():
        bound = BOUNDS[quantity]
        rms_later = "no counter"
        if later:
            rms = later.tallies[quantity].rms()
            rms_later = f"{rms:.1e}"
            if not rms <= 1.2 * tally.rms() + bound.drift / 10:
                problems.append(f"ten years on, {quantity} is off by {rms:.2g} {bound.unit} rms")
        figures = [f"{value:.1e}" for value in (tally.drift, tally.worst, tally.rms())]
        counts = [str(outcome.invalid), f"{outcome.growth:.1f}"]
        lines.append([name, f"{quantity}, {bound.unit}", *figures, rms_later, *counts])
    return lines, [f"{name}: {problem}" for problem in problems]


def main() -> int:
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("--samples", type=float, default=1e9, help="for each kernel (default 1e9)")
    parser.add_argument("--only", nargs="+", choices=SOAKS, default=list(SOAKS))
    parser.add_argument("--write", action="store_true", help="put the table in docs/accuracy.md")
    args = parser.parse_args()
    if not LEAST_SAMPLES <= args.samples <= 1e15:
        parser.error(f"--samples = {args.samples:g}: must be from {LEAST_SAMPLES:g} to 1e15")
    heading = ["Kernel", "Error", "Drift", "Worst", "RMS", "RMS ten years on"]
    lines, problems = [[*heading, "Not valid", "Memory growth, MB"]], []
    for name in args.only:
        began = time.monotonic()
        more_lines, more_problems = examine(name, int(args.samples))
        lines += more_lines
        problems += more_problems
        print(f"{name}: {time.monotonic() - began:.0f} s", file=sys.stderr)
    verdict = "\n".join(f"- {problem}" for problem in problems) or "Every check holds."
    text = f"{int(args.samples):,} samples through each kernel:\n\n{markdown(lines)}\n\n{verdict}"
    print(text)
    if args.write:
        rewrite(ROOT / "docs/accuracy.md", {"soak": text})
    return 1 if problems else 0


if __name__ == "__main__":
    sys.exit(main())
