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
SKIPPED_CYCLES = 0.1  # after the onset: travelling waves, and the recorder's own filter
ARC_CYCLES = 0.35  # the same, where a fault takes some time to develop
SUBTRANSIENT_CYCLES = 1.0  # the time constant of a nearby machine's first fall in current
LEAST_MACHINE_CYCLES = 3.5
LAST_CYCLES = 0.15  # in which a breaker's arc may already bend the current
CLEARLY_BETTER = 1.5  # times less misfit, for a shorter stretch or a larger model to be taken
CLOSE_FIT = 0.005  # of the magnitude: a misfit that a shorter stretch need not improve on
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
    turn: Floats  # of the phasor, in radians a cycle; NaN if the fit is too short to tell


def fit_disturbed(
    samples: Floats, onset: float, stop: float, before: Steady, main: list[int]
) -> Disturbed:
    """Fit the longest stretch after `onset` that one model explains in the channels `main`.

    A fault changes when its arc develops, when it spreads to another phase, or when the far end
    of the line opens.
    """
    cycle = 2 * np.pi / before.step
    length = min((stop - onset) / cycle, FIT_CYCLES[0])
    spans = [
        (skip, end, machine)
        for skip, machine in ((SKIPPED_CYCLES, False), (SKIPPED_CYCLES, True), (ARC_CYCLES, False))
        for end in {length, length - LAST_CYCLES, *(min(n, length) for n in FIT_CYCLES)}
        if end - skip > (LEAST_MACHINE_CYCLES if machine else LEAST_DC_CYCLES) + 1 / cycle
    ] or [(0.0, max(length, 1.0), False)]
    fits: list[Disturbed] = []
    misfits: list[float] = []
    for skip, end, machine in sorted(spans, key=lambda span: span[0] - span[1]):
        first, last = onset + skip * cycle, onset + end * cycle
        fits.append(_fit(samples, onset, first, last, before, machine))
        misfits.append(fits[-1].misfit[main].max() * (CLEARLY_BETTER if machine else 1))
        close = CLOSE_FIT * fits[0].magnitude[main].max()
        if misfits[0] < close:
            break
    allowed = CLEARLY_BETTER * np.fmin.reduce(misfits) + close
    return fits[int(np.argmax(np.array(misfits) <= allowed))]


def _fit(
    samples: Floats, onset: float, first: float, stop: float, before: Steady, machine: bool
) -> Disturbed:
    """Harmonics, a fundamental that drifts, and one decaying exponential.

    The drift is a line, and with `machine` also a decay.
    """
    index, values = _present(samples, first, stop)
    cycle, unknown = 2 * np.pi / before.step, np.full(samples.shape[1], np.nan)
    if len(index) < max(0.7 * cycle, 3):
        return Disturbed(unknown, unknown + 0j, unknown, unknown, unknown, unknown)
    values = values - np.nan_to_num(before.offset)
    cycles, since = len(index) / cycle, (index - onset) / cycle
    terms = 1 + (cycles >= LEAST_DRIFT_CYCLES) * (1 + machine)

    def envelopes(time: Floats) -> Floats:
        return np.array([1 + 0 * time, time, np.exp(-time / SUBTRANSIENT_CYCLES)])[:terms]

    harmonics = harmonic_basis(index, before.step, 13 if cycles >= LEAST_DC_CYCLES else 1)
    drifting = [harmonics[:, :2] * envelope[:, None] for envelope in envelopes(since)]
    basis = np.column_stack([*drifting, harmonics[:, 2:-1]])
    solver = np.linalg.pinv(basis)
    # With the periodic part projected out, each time constant is a fit of one amplitude.
    constants = TIME_CONSTANTS if cycles >= LEAST_DC_CYCLES else TIME_CONSTANTS[-1:]
    decays = np.exp(-np.outer(since, 1 / constants))
    own = decays - basis @ (solver @ decays)
    norms = np.sqrt(np.sum(own**2, axis=0))
    scores = (own / norms).T @ values
    best = np.argmax(np.abs(np.nan_to_num(scores)), axis=0)
    score = scores[best, np.arange(len(best))]
    dc, constant = score / norms[best], constants[best]
    periodic = values - decays[:, best] * dc
    weights = solver @ periodic
    squares = np.sum((periodic - basis @ weights) ** 2, axis=0)
    misfit = np.sqrt(squares / max(len(index) - basis.shape[1] - 2, 1))

    parts = (weights[: 2 * terms : 2] + 1j * weights[1 : 2 * terms : 2]) / math.sqrt(2)
    middle = since.mean()
    at_onset, early, central = envelopes(np.array([0, min(MAGNITUDE_AT, middle), middle])).T @ parts
    turn = (parts[1] / central).imag if terms > 1 else unknown
    # A turning phasor is fitted by its tangent, which is too long away from the middle.
    magnitude = np.abs(early) if machine else np.abs(central * np.nan_to_num(early / central).real)
    angle = np.angle(at_onset) if machine else np.angle(central) - np.nan_to_num(turn) * middle
    real = (np.abs(dc) > LEAST_DC * math.sqrt(2) * magnitude) & (np.abs(score) > 5 * misfit)
    # An offset that was mostly over before the fit began cannot be traced back to the onset.
    real &= (best > 0) & (constant > 1.5 * (first - onset) / cycle)
    constant = np.where(real & (best < len(constants) - 1), constant, np.nan)
    phasor = magnitude * np.exp(1j * angle)
    return Disturbed(magnitude, phasor, np.where(real, dc, np.nan), constant, misfit, turn)


def exact_onset(onset: float, before: Steady, during: Disturbed, channel: int) -> float:
    """The onset between two samples: a current is continuous, so the two fits cross there."""
    index = onset + np.linspace(-0.75, 0.75, 31)
    cycles = (index - onset) * before.step / (2 * np.pi)
    after = math.sqrt(2) * (during.phasor[channel] * np.exp(1j * before.step * index)).real
    after += during.dc[channel] * np.exp(-cycles / during.time_constant[channel])
    step = after + before.offset[channel] - before.at(index)[:, channel]
    crossings = np.flatnonzero(step[1:] * step[:-1] <= 0)
    return float(index[crossings].mean() + 0.025) if len(crossings) else onset
