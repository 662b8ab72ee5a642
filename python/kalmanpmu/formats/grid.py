# SPDX-License-Identifier: GPL-3.0-or-later
"""Put timed rows on an even grid: split at gaps, and resample what is uneven or skewed."""

from __future__ import annotations

import itertools
import math
from collections.abc import Iterable, Iterator, Sequence

import numpy as np

from kalmanpmu.formats.recording import Chunk, Rows, Samples, piece_rows
from kalmanpmu.formats.timing import Timing
from kalmanpmu.stream import Floats

# A polynomial through 8 samples is right to 1e-6 at 16 samples a cycle, and to 2e-4 at 8.
NODES = 8
# Evenly spaced nodes amplify noise at most 7 times (at the ends of a run). More than that means
# a sudden change of step, where fewer nodes do better.
MAX_NOISE_GAIN = 8.0

Run = Iterator[tuple[Floats, Samples]]


def to_grid(pieces: Iterable[Rows], timing: Timing, skews: Sequence[float]) -> Iterator[Chunk]:
    """Even chunks at `timing.samp_rate`. A row no later than one before it is left out."""
    rate = timing.samp_rate
    end = 0.0
    for _, numbered in itertools.groupby(_split(pieces, timing), key=lambda part: part[0]):
        run: Run = ((time, values) for _, time, values in numbered)
        first = next(run)
        run = itertools.chain([first], run)
        start = float(first[0][0])
        if abs(round(start * rate) / rate - start) <= timing.tolerance + 1e-6 / rate:
            start = round(start * rate) / rate
        start = max(start, end)
        if timing.even and not any(skews):
            parts: Iterable[Samples] = (values for _, values in run)
        else:
            parts = _resample(
                _counted(run, start, rate) if timing.even else run, start, rate, skews
            )
        gap, count = start - end, 0
        for samples in parts:
            yield Chunk(start + count / rate, samples, gap if count == 0 else 0.0)
            count += len(samples)
            end = start + count / rate


def _split(pieces: Iterable[Rows], timing: Timing) -> Iterator[tuple[int, Floats, Samples]]:
    """Stretches without a gap, each with the number of its run."""
    run, last = 0, -math.inf
    for time, values, _ in pieces:
        latest = np.maximum.accumulate(np.concatenate([[last], time]))[:-1]
        keep = time >= latest if timing.repeats else time > latest
        if not keep.all():
            time, values, latest = time[keep], values[keep], latest[keep]
        if not len(time):
            continue
        cuts = np.flatnonzero(time - latest > timing.longest_step).tolist()
        for index, (begin, stop) in enumerate(itertools.pairwise([0, *cuts, len(time)])):
            run += index > 0
            if stop > begin:
                yield run, time[begin:stop], values[begin:stop]
        last = float(time[-1])


def _counted(run: Run, start: float, rate: float) -> Run:
    """The run with its rounded times replaced by exact ones."""
    count = 0
    for time, values in run:
        yield start + np.arange(count, count + len(time)) / rate, values
        count += len(time)


def _resample(run: Run, start: float, rate: float, skews: Sequence[float]) -> Iterator[Samples]:
    time, values = np.empty(0), np.empty((0, len(skews)))
    shifts = np.asarray(skews)
    reach = float(np.abs(shifts).max())
    done = 0
    for piece in itertools.chain(run, [None]):
        if piece is None:
            until = time[-1] + 1e-6 / rate
        else:
            time, values = np.concatenate([time, piece[0]]), np.concatenate([values, piece[1]])
            if len(time) < 2 * NODES:
                continue
            until = time[-NODES] - reach
        total = math.floor((until - start) * rate) + 1
        while done < total:
            wanted = start + np.arange(done, min(total, done + piece_rows(NODES))) / rate
            samples = np.empty((len(wanted), len(skews)))
            for shift in np.unique(shifts):
                group = shifts == shift
                samples[:, group] = interpolate(time, values[:, group], wanted - shift)
            done += len(wanted)
            yield samples
        kept = max(int(np.searchsorted(time, start + done / rate - reach)) - NODES, 0)
        time, values = time[kept:], values[kept:]


def interpolate(time: Floats, values: Samples, wanted: Floats, nodes: int = NODES) -> Floats:
    """Lagrange interpolation of `values` (rows, channels) through the nearest `nodes` rows."""
    nodes = min(nodes, len(time))
    first = np.clip(np.searchsorted(time, wanted) - nodes // 2, 0, len(time) - nodes)
    offsets = [time[first + j] - wanted for j in range(nodes)]
    result = np.zeros((len(wanted), values.shape[1]))
    gain = np.zeros(len(wanted))
    with np.errstate(all="ignore"):
        for j in range(nodes):
            weight = np.ones(len(wanted))
            for m in range(nodes):
                if m != j:
                    weight *= offsets[m] / (offsets[m] - offsets[j])
            # A missing row spoils only the outputs that depend on it.
            used = np.abs(weight) > 1e-7
            result += np.where(used[:, None], weight[:, None] * values[first + j], 0.0)
            gain += np.abs(weight)
    if nodes > 2 and (noisy := ~(gain <= MAX_NOISE_GAIN)).any():
        result[noisy] = interpolate(time, values, wanted[noisy], max(nodes // 2, 2))
    return result
