# SPDX-License-Identifier: GPL-3.0-or-later
"""Least-squares fits of the waveform around an event: its edges, phasors and DC offset.

Positions count a window's samples, and may lie between two.
"""

from __future__ import annotations

import math
from typing import NamedTuple

import numpy as np

from kalmanpmu.events.window import harmonic_basis
from kalmanpmu.stream import Complexes, Floats

TIME_CONSTANTS = np.geomspace(0.2, 50, 400)  # cycles: 4 ms to 1 s at 50 Hz, in steps of 1.4 %
FIT_CYCLES = (10, 5, 3, 2)
RINGING_CYCLES = 0.1  # left out after the onset: travelling waves, and the recorder's own filter
LEAST_DC_CYCLES = 1.2  # in less, an exponential cannot be told from the harmonics
LEAST_DRIFT_CYCLES = 2.5
MAGNITUDE_AT = 1.5  # cycles after the onset, where a drifting magnitude is read
LEAST_DC = 0.02  # of the AC peak


def _present(samples: Floats, first: float, stop: float) -> tuple[Floats, Floats]:
    """The positions and samples in a range, without the rows that a working channel misses."""
    index = np.arange(max(math.ceil(first), 0), min(math.ceil(stop), len(samples)))
    missing = np.isnan(samples[index])
    working = missing.sum(axis=0) <= missing.sum(axis=0).min() + len(index) // 4
    index = index[~missing[:, working].any(axis=1)]
    return index.astype(np.float64), samples[index]


class Steady:
    """The periodic waveform that fits a stretch of samples, continued to either side."""

    def __init__(self, samples: Floats, first: float, stop: float, cycle: float) -> None:
        self._samples, self.step = samples, 2 * np.pi / cycle
        index, values = _present(samples, first, stop)
        basis = harmonic_basis(index, self.step, min(25, len(index) // 3))  # leaves some noise over
        self._weights = np.full((basis.shape[1], samples.shape[1]), np.nan)
        self.noise: Floats = self._weights[0]
        if len(index) >= max(0.9 * cycle, 3):
            self._weights = np.linalg.pinv(basis) @ values
            squares = np.sum((values - basis @ self._weights) ** 2, axis=0)
            self.noise = np.sqrt(squares / max(len(index) - basis.shape[1], 1))
        self.phasor: Complexes = (self._weights[0] + 1j * self._weights[1]) / math.sqrt(2)
        self.offset: Floats = self._weights[-1]

    def at(self, index: Floats) -> Floats:
        orders = np.arange(1, len(self._weights) // 2 + 1)
        turns = np.exp(-1j * self.step * np.outer(index, orders))
        return np.asarray(turns.view(np.float64) @ self._weights[:-1] + self.offset)

    def departure(self, channel: int, near: int, far: int, floor: float) -> float:
        """Where a channel leaves this waveform, searching from `near` to `far`; or NaN.

        The search goes to the first large residual, and back from there for as long as the
        residuals exceed the noise and `floor` times the largest, on balance.
        """
        way = 1 if far > near else -1
        index = np.arange(near, far, way)
        index = index[(index >= 0) & (index < len(self._samples))]
        size = np.abs(self._samples[index, channel] - self.at(index * 1.0)[:, channel])
        size = np.nan_to_num(size)
        largest = size.max(initial=0)
        limit = 2.5 * self.noise[channel] + floor * max(largest, abs(self.phasor[channel]))
        if not largest > 1.5 * limit:
            return math.nan
        large = int(np.argmax(size > max(largest / 3, 1.5 * limit)))
        balance = np.cumsum(np.append(0, np.minimum(size[:large] / limit, 3) - 1))
        return float(index[np.argmin(balance)] - way / 2)


class Disturbed(NamedTuple):
    """The fit of an event's first cycles. Each field has a value for each channel."""

    magnitude: Floats  # RMS
    phasor: Complexes  # RMS, at the onset; its angle counts from position 0, as `Steady`'s does
    dc: Floats  # at the onset; NaN if there is none to speak of
    time_constant: Floats  # cycles
    misfit: Floats  # RMS


def fit_disturbed(
    samples: Floats, onset: float, stop: float, before: Steady, main: list[int]
) -> Disturbed:
    """Fit as many cycles from `onset` on as one model explains in the channels `main`.

    A fault changes when it spreads to another phase, or when the far end of the line opens.
    """
    cycle = 2 * np.pi / before.step
    first = onset + (RINGING_CYCLES * cycle if stop - onset > 1.5 * cycle else 0)
    stops = {max(min(stop, first + count * cycle), first + cycle) for count in FIT_CYCLES}
    fits = [_fit(samples, onset, first, end, before) for end in sorted(stops, reverse=True)]
    misfits = np.array([fit.misfit[main].max() for fit in fits])
    allowed = 1.5 * np.fmin.reduce(misfits) + 0.01 * fits[-1].magnitude[main].max()
    return fits[int(np.argmax(misfits <= allowed))]


def _fit(samples: Floats, onset: float, first: float, stop: float, before: Steady) -> Disturbed:
    """Harmonics, a fundamental that drifts along a line, and one decaying exponential."""
    index, values = _present(samples, first, stop)
    cycle, unknown = 2 * np.pi / before.step, np.full(samples.shape[1], np.nan)
    if len(index) < max(0.7 * cycle, 3):
        return Disturbed(unknown, unknown + 0j, unknown, unknown, unknown)
    values = values - np.nan_to_num(before.offset)
    cycles, middle = len(index) / cycle, index.mean()
    basis = harmonic_basis(index, before.step, 13 if cycles >= LEAST_DC_CYCLES else 1)[:, :-1]
    drifts = cycles >= LEAST_DRIFT_CYCLES
    if drifts:
        basis = np.column_stack([basis, basis[:, :2] * ((index - middle) / cycle)[:, None]])
    solver = np.linalg.pinv(basis)
    # With the periodic part projected out, each time constant is a fit of one amplitude.
    constants = TIME_CONSTANTS if cycles >= LEAST_DC_CYCLES else TIME_CONSTANTS[-1:]
    decays = np.exp(-np.outer((index - onset) / cycle, 1 / constants))
    own = decays - basis @ (solver @ decays)
    norms = np.sqrt(np.sum(own**2, axis=0))
    scores = (own / norms).T @ values
    best = np.argmax(np.abs(np.nan_to_num(scores)), axis=0)
    score = scores[best, np.arange(len(best))]
    dc = score / norms[best]
    periodic = values - decays[:, best] * dc
    weights = solver @ periodic
    squares = np.sum((periodic - basis @ weights) ** 2, axis=0)
    misfit = np.sqrt(squares / max(len(index) - basis.shape[1] - 2, 1))
    phasor = (weights[0] + 1j * weights[1]) / math.sqrt(2)
    magnitude = np.abs(phasor)
    if drifts:
        drift = np.nan_to_num((weights[-2] + 1j * weights[-1]) / math.sqrt(2) / phasor)
        back = (onset - middle) / cycle
        magnitude = magnitude * np.abs(1 + drift.real * min(back + MAGNITUDE_AT, 0))
        phasor = magnitude * np.exp(1j * (np.angle(phasor) + drift.imag * back))
    real = (np.abs(dc) > LEAST_DC * math.sqrt(2) * magnitude) & (np.abs(score) > 5 * misfit)
    real &= cycles >= LEAST_DC_CYCLES
    decaying = real & (best > 0) & (best < len(constants) - 1)
    dc, constant = np.where(real & (best > 0), dc, np.nan), constants[best]
    return Disturbed(magnitude, phasor, dc, np.where(decaying, constant, np.nan), misfit)


def exact_onset(onset: float, before: Steady, during: Disturbed, channel: int) -> float:
    """The onset between two samples: a current is continuous, so the two fits cross there."""
    index = onset + np.linspace(-0.75, 0.75, 31)
    cycles = (index - onset) * before.step / (2 * np.pi)
    after = math.sqrt(2) * (during.phasor[channel] * np.exp(1j * before.step * index)).real
    after += during.dc[channel] * np.exp(-cycles / during.time_constant[channel])
    step = after + before.offset[channel] - before.at(index)[:, channel]
    crossings = np.flatnonzero(step[1:] * step[:-1] <= 0)
    return float(index[crossings].mean() + 0.025) if len(crossings) else onset
