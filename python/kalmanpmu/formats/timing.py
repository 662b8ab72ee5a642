# SPDX-License-Identifier: GPL-3.0-or-later
"""Find the sample rate behind a column of rounded, gappy or uneven times."""

from __future__ import annotations

import itertools
import math
from collections.abc import Iterable, Iterator
from dataclasses import dataclass, field

import numpy as np

from kalmanpmu.formats.recording import Rows
from kalmanpmu.stream import Floats

HEAD_ROWS = 50_000  # rows that decide the usual step
LATE_STEPS = 64  # a row further back than this is a restart of the clock, not a late row
MAX_RUNS = 10_000
MAX_JITTER = 0.03  # of a step
MAX_UPSAMPLING = 8  # uneven rows are resampled to at most this many times their mean rate


@dataclass
class Timing:
    """How rows lie in time."""

    samp_rate: float
    longest_step: float  # s; a longer step is a gap
    even: bool = True  # between gaps, the steps differ only by rounding
    tolerance: float = 0.0  # s of rounding
    repeats: bool = False  # times are coarser than the step, so neighbours share one
    span: float = 0.0  # s from the first row to the last
    length: int = 0
    gaps: int = 0
    restart: tuple[int, float] | None = None  # the first row that jumps back, and how far (s)
    restarts: list[int] = field(default_factory=list)  # every such row, from 0, up to MAX_RUNS


def simplest_near(value: float, margin: float) -> tuple[int, float]:
    """The number with the fewest significant digits within `margin` of `value`, and their count."""
    for digits in range(1, 16):
        if abs((rounded := float(f"{value:.{digits}g}")) - value) <= margin:
            return digits, rounded
    return 16, value


def round_rate(step: float, margin: float) -> float:
    """The rate that someone would have set, given a step known to within `margin`."""
    rate_digits, rate = simplest_near(1 / step, margin / step**2)
    step_digits, simple_step = simplest_near(step, margin)
    return rate if rate_digits <= step_digits + 1 else 1 / simple_step


def mend_strays(pieces: Iterable[Rows], step: float) -> Iterator[Rows]:
    """Give a lone row whose time is far out of line the time between its neighbours'."""
    before = math.nan
    for rows, following in itertools.pairwise(itertools.chain(pieces, [None])):
        assert rows is not None
        after = following.time[0] if following else math.nan
        time = np.concatenate([[before], rows.time, [after]])
        middle, across = (time[2:] + time[:-2]) / 2, np.abs(time[2:] - time[:-2])
        stray = (np.abs(rows.time - middle) > LATE_STEPS * step) & (across < LATE_STEPS * step)
        mended = np.where(stray, middle, rows.time)
        before = mended[-1]
        yield rows._replace(time=mended)


def _resolution(time: Floats, noise: float) -> float:
    """The decimal place to which `time` is rounded, or `noise`."""
    for exponent in range(1, -13, -1):
        unit = 10.0**exponent
        if unit < 4 * noise:
            break
        if np.abs(time - np.rint(time / unit) * unit).max() <= max(noise, unit * 1e-6):
            return unit
    return noise


def _first_look(time: Floats, noise: float) -> Timing | None:
    """The usual step and its rounding, from the first rows."""
    steps = np.abs(np.diff(time))
    moving = steps[steps > noise]
    if not len(moving):
        return None
    step = float(np.quantile(moving, 0.5, method="lower"))
    unit = _resolution(time, noise)
    if unit > 0.4 * step:
        # Either exact times, or times so coarse that rounding looks like lost or repeated rows.
        # Rounding comes at even intervals; losses do not.
        ordinary = steps[steps < step + 1.5 * unit]
        mean = float(ordinary.mean())
        odd = np.flatnonzero(np.abs(ordinary - np.median(ordinary)) > unit / 2)
        spacing = np.diff(odd)
        coarse = mean < 0.45 * unit or (
            len(odd) > 3 and np.mean(np.abs(spacing - np.median(spacing)) <= 1) > 0.9
        )
        if coarse and mean > 0:
            return Timing(1 / mean, mean + 1.01 * unit, tolerance=unit, repeats=mean < unit)
    if np.abs(moving / step - np.rint(moving / step)).max() * step <= 2 * noise + 1e-9 * step:
        unit = noise
    return Timing(1 / step, 1.5 * step, tolerance=unit)


def survey(times: Iterable[Floats], noise: float) -> Timing | None:
    """Read every time once. `noise` is their arithmetic error in s. None: time stands still."""
    pieces = iter(times)
    head: list[Floats] = []
    while sum(map(len, head)) < HEAD_ROWS and (piece := next(pieces, None)) is not None:
        head.append(piece)
    first = np.concatenate(head) if head else np.empty(0)
    if len(first) < 2 or not (timing := _first_look(first, noise)):
        return None
    fit = _StepFit(timing, noise)
    rows = (Rows(time, np.empty((len(time), 0))) for time in itertools.chain([first], pieces))
    for mended in mend_strays(rows, max(1 / timing.samp_rate, timing.tolerance)):
        fit.add(mended.time)
    fit.finish(np.diff(first))
    return timing


class _StepFit:
    """The mean step between gaps, and whether every stretch agrees with it."""

    def __init__(self, timing: Timing, noise: float) -> None:
        self._timing, self._noise = timing, noise
        self._last: float | None = None
        self._seconds = 0.0
        self._steps = 0
        self._runs = 1
        self._tick_start = math.nan  # the row at which the last shared time began
        self._tick_seconds = self._tick_rows = 0.0  # of the shared times that are complete
        self._least, self._most = 0.0, math.inf  # bounds on a step that suits every stretch

    def add(self, piece: Floats) -> None:
        timing = self._timing
        time = piece if self._last is None else np.concatenate([[self._last], piece])
        steps = np.diff(time)
        far = LATE_STEPS * max(1 / timing.samp_rate, timing.tolerance)
        back = np.flatnonzero(steps < -far)
        timing.restarts += (
            max(timing.length, 1) + back[: MAX_RUNS - len(timing.restarts)]
        ).tolist()
        if timing.restart is None and len(back):
            timing.restart = (max(timing.length, 1) + int(back[0]) + 1, -float(steps[back[0]]))
        forward = steps >= 0 if timing.repeats else steps > self._noise
        inside = forward & (steps <= timing.longest_step)
        self._seconds += float(steps[inside].sum())
        self._steps += int(inside.sum())
        self._runs += int((~inside).sum())
        if timing.repeats and len(edges := np.flatnonzero(steps)):
            rows = max(timing.length, 1) + edges
            starts = np.append(self._tick_start, np.where(inside[edges], rows, np.nan))
            counts = np.diff(starts)
            self._tick_seconds += float(steps[edges][counts > 0].sum())
            self._tick_rows += float(np.nansum(counts))
            self._tick_start = starts[-1]
        timing.gaps += int((steps > timing.longest_step).sum())
        timing.length += len(piece)
        timing.span = max(timing.span, float(piece.max()))
        self._last = float(piece[-1])
        if len(steps):
            self._check_runs(time, np.flatnonzero(~inside) + 1)

    def _check_runs(self, time: Floats, cuts: np.typing.NDArray[np.intp]) -> None:
        starts = np.concatenate([[0], cuts])
        counts = np.diff(np.append(starts, len(time)))
        ends = starts + counts - 1
        slopes = (time[ends] - time[starts]) / np.maximum(counts - 1, 1)
        line = np.repeat(time[starts] - slopes * starts, counts)
        line += np.repeat(slopes, counts) * np.arange(len(time))
        # Times written with six significant digits, or kept in single precision, get coarser
        # as they grow.
        slack = 1.01 * self._timing.tolerance + 2 * self._noise
        slack = max(slack, min(_significant_unit(time), 0.5 / self._timing.samp_rate))
        # Small jitter that does not add up is in the logging, not in the sampling.
        jitter = 1.5 * float(np.abs(np.diff(time - line)).max())
        slack = max(slack, min(jitter, MAX_JITTER / self._timing.samp_rate))
        self._timing.even &= bool(np.abs(time - line).max() <= slack)
        if (long := counts > 1).any():
            margins = slack / (counts[long] - 1)
            self._least = max(self._least, float((slopes[long] - margins).max()))
            self._most = min(self._most, float((slopes[long] + margins).min()))

    def finish(self, first_steps: Floats) -> None:
        timing = self._timing
        if not self._seconds:
            return
        step = self._seconds / self._steps
        timing.even = timing.repeats or (timing.even and self._least <= self._most)
        if self._tick_rows and timing.tolerance > 2 * step:
            # Rows that share a time are counted between the moments at which it changes.
            step = self._tick_seconds / self._tick_rows
            timing.samp_rate = round_rate(step, step * math.sqrt(self._runs) / self._tick_rows)
            return
        if timing.even:
            margin = math.sqrt(self._runs) * (timing.tolerance + 2 * self._noise) / self._steps
            margin = max(margin, (self._most - self._least) / 2 if self._runs == 1 else 0)
            timing.samp_rate = round_rate(step, min(margin, 0.1 * step))
            return
        short, long = np.quantile(np.abs(first_steps[first_steps != 0]), [0.25, 0.99])
        timing.samp_rate = round_rate(max(float(short), step / MAX_UPSAMPLING), 0.01 * short)
        timing.longest_step = max(2.5 * step, min(1.5 * float(long), 2.5e-3))


def _significant_unit(time: Floats) -> float:
    """The last place of the largest time, if every time has at most seven significant digits."""
    sample = time[:: max(len(time) // 50, 1)]
    largest = float(np.abs(time).max())
    if largest == 0:
        return 0.0
    for digits in (5, 6, 7):
        if all(abs(float(f"{t:.{digits}g}") - t) <= 1e-12 * abs(t) for t in sample):
            return float(1.01 * 10.0 ** (math.floor(math.log10(largest)) - digits + 1))
    single = np.abs(sample.astype(np.float32) - sample).max() <= 1e-8 * largest
    return 2.4e-7 * largest if single else 0.0
