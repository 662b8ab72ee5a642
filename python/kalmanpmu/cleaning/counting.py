# SPDX-License-Identifier: GPL-3.0-or-later
"""Number the frames of rows whose times are too coarse or too loose to name them one by one.

Such rows are in order, so each takes the next frame, unless the times show that rows were lost.
A row's lateness is its time, in frames, less its count. Rounding and jitter make the lateness
ripple, and a logger that runs free makes it drift. Only a loss makes all the rows after some point
later than all the rows before it.
"""

from __future__ import annotations

from typing import NamedTuple

import numpy as np
from numpy.lib.stride_tricks import sliding_window_view

from kalmanpmu.cleaning.frame_grid import Grid, Numbers
from kalmanpmu.formats.recording import PMU_RATES
from kalmanpmu.stream import Floats

WINDOW = 8  # distinct times on each side of a step that are compared
LEAST_LOSS = 0.3  # frames by which the lateness must rise for good
MAX_JITTER = 0.3  # frames by which the usual step of a regular logger may be off
LEAST_SHARED = 4  # times that rows share; fewer may be two readings of one frame
LEAST_EXCESS = 0.75  # frames by which it falls for good where there are rows too many


class Count(NamedTuple):
    frames: Numbers  # of each row
    grid: Grid
    regular: bool  # every row has a frame of its own at about its time
    tick: float  # s to which the times are rounded; 0 if no two rows share one
    error: float  # s: the farthest that a row's time lies from its frame's


def _windows(values: Floats, before: int, after: int) -> Floats:
    return sliding_window_view(np.pad(values, (before, after), mode="edge"), before + after + 1)


def _first_rate(steps: Floats, counts: Numbers) -> float:
    """Rows a second, between the gaps."""
    period = float(np.median(steps / counts))
    for _ in range(2):
        if (
            period > 0
            and (usual := np.abs(steps - counts * period) < (1.2 + counts / 50) * period).any()
        ):
            period = float(steps[usual].sum() / counts[usual].sum())
    return 1 / period if period > 0 else 0.0


def _is_rounded_line(time: Floats, tick: float) -> bool:
    """Whether the times are those of rows with none lost, rounded to `tick`."""
    rows, time = np.arange(len(time)), time - time[0]
    line = np.polyfit(rows, time, 1)
    return bool(np.ptp(time - np.polyval(line, rows)) < 1.02 * tick + 0.05 * line[0])


def count_frames(time: Floats, rate: float | None) -> Count | None:
    """`rate` is the frame rate, if it is given. None if the rows are not in order of time."""
    if time[-1] < time[0] and (np.diff(time) <= 0).all():  # the latest row comes first
        count = count_frames(time[::-1], rate)
        return count and count._replace(frames=count.frames[::-1])
    starts = np.flatnonzero(np.diff(time, prepend=np.nan) != 0)
    ticks, counts = time[starts], np.diff(starts, append=len(time))
    steps = np.diff(ticks)
    if len(ticks) < 3 or not (found := _first_rate(steps[1:], counts[1:-1])):
        return None
    if steps.min() * found < -2:
        return None
    # A rounded time stands for the middle of its rows. The first tick may be joined part way.
    usual = np.median(_windows(counts[1:-1].astype(float), 2, 2), axis=1)
    usual = np.pad(usual, 1, mode="edge")
    middles = starts + (usual - 1) / 2
    if usual[0] > 1 and steps[0] < 1.5 * np.median(steps):
        middles[0] = middles[1] - steps[0] * (rate or found)
    span = float(ticks[-1] - ticks[0])
    estimate = rate or found
    for _ in range(1 if rate else 2):
        lost, regular = _losses(ticks * estimate - middles)
        numbers = middles + lost
        estimate = rate or float((numbers[-1] - numbers[0]) / span)
    if (counts > 1).sum() >= LEAST_SHARED and _is_rounded_line(time, float(np.median(steps))):
        lost, numbers, regular = 0 * lost, middles, True
    if not rate:
        estimate = float(np.polyfit(ticks - ticks[0], numbers, 1)[0])
        estimate = next((r for r in PMU_RATES if abs(r - estimate) * span < 1.5), estimate)
    frames = np.arange(len(time)) + np.repeat(lost, counts)
    offsets = ticks - frames[starts] / estimate
    shared = counts[:-1] > 1
    tick = float(np.median(steps[shared])) if shared.sum() >= LEAST_SHARED else 0.0
    if not tick:
        regular &= bool(np.median(np.abs(np.diff(offsets))) * estimate < MAX_JITTER)
    grid = Grid(float(estimate), float(np.median(offsets[: 2 * WINDOW + 1] if tick else offsets)))
    error = float(np.abs(time - grid.phase - frames / estimate).max())
    return Count(frames, grid, regular, tick, error)


def _losses(lateness: Floats) -> tuple[Numbers, bool]:
    """The frames lost before each time, and whether there is room for every row."""
    before, after = _windows(lateness[:-1], WINDOW - 1, 0), _windows(lateness[1:], 0, WINDOW - 1)
    rise = after.min(axis=1) - before.max(axis=1)
    ripple = np.clip(-np.median(rise), 0, 1)
    least = np.full(len(rise), LEAST_LOSS)
    least[:WINDOW] = least[-WINDOW:] = LEAST_LOSS + ripple  # a short window misses part of it
    pause = np.where(rise > least, np.minimum(rise + ripple, 1e12), 0)
    # A logger that runs free may stall for part of a frame. Such parts add up.
    parts = pause - np.rint(pause)
    lost = np.cumsum(np.rint(pause)) + np.rint(np.cumsum(parts * (np.abs(parts) > ripple + 0.05)))
    regular = bool((after.max(axis=1) - before.min(axis=1) > -LEAST_EXCESS).all())
    return np.concatenate([[0], lost]).astype(np.int64), regular
