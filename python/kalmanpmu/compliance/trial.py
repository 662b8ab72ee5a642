# SPDX-License-Identifier: GPL-3.0-or-later
"""Play one signal to an estimator, and compare its reports with the truth."""

from __future__ import annotations

import math
from collections.abc import Callable
from dataclasses import dataclass
from typing import Any

import numpy as np
from numpy.typing import DTypeLike, NDArray

from kalmanpmu.compliance.conditions import Conditions
from kalmanpmu.compliance.limits import limits_for
from kalmanpmu.compliance.signals import PHASE_TURNS, Signal, start_turn
from kalmanpmu.stream import Complexes, Flags, Floats

Estimator = Callable[..., Any]

GRID_TOLERANCE = 1e-6  # s; the standard's own demand on a time stamp


@dataclass(frozen=True)
class Estimates:
    """What an estimator returns: one item a report. Any object with these fields will do.

    `time` is in seconds from the first sample, on multiples of 1 / report_rate. `phasor` is complex
    RMS against a cosine at the nominal frequency, of shape (reports, 3) for three phases.
    `frequency` is in Hz and `rocof` in Hz/s. `valid` may be left out.
    """

    time: Floats
    phasor: Complexes
    frequency: Floats
    rocof: Floats
    valid: Flags | None = None


@dataclass(frozen=True)
class Trial:
    """The reports on one stretch of the grid. One that never came is NaN.

    `phasor` has a column for each phase, and for three a fourth, the positive sequence; all are
    turned back so that they should equal the signal's `Truth.phasor`.
    """

    time: Floats
    phasor: Complexes
    errors: dict[str, Floats]
    flagged: Flags
    missing: Flags
    deviation: Floats  # the reported frequency less nominal, Hz

    @property
    def usable(self) -> Flags:
        return ~(self.flagged | self.missing)


def waveform(signal: Signal, conditions: Conditions, seconds: float) -> Floats:
    """Return the samples as an estimator takes them."""
    x = signal.samples(conditions, math.ceil(seconds * conditions.samp_rate))
    if conditions.snr_db is not None:
        # Seeded by the signal, so that runs repeat and no two signals share their noise.
        noise = np.random.default_rng(list(repr(signal).encode())).standard_normal(x.shape)
        x += noise * abs(signal.truth(np.zeros(1)).phasor[0]) * 10 ** (-conditions.snr_db / 20)
    return x if conditions.three_phase else x[:, 0]


def overrun(conditions: Conditions) -> float:
    """Seconds of signal after the last scored report: a slow estimator fails on latency alone."""
    return 1.5 * limits_for(conditions).latency + 0.15


def reports_on_grid(
    estimator: Estimator, conditions: Conditions, x: Floats, frames: NDArray[np.int64]
) -> Estimates:
    """Run the estimator, and return its reports numbered `frames`, which are consecutive."""
    reports = estimator(
        x,
        conditions.samp_rate,
        nominal_freq=conditions.nominal_freq,
        report_rate=conditions.report_rate,
        profile=conditions.profile,
        three_phase=conditions.three_phase,
    )
    time = _field(reports, "time", float).ravel()
    frame = np.rint(time * conditions.report_rate)
    on_grid = np.abs(time - frame / conditions.report_rate) <= GRID_TOLERANCE
    wanted = on_grid & (frames[0] <= frame) & (frame <= frames[-1])
    slots = (frame[wanted] - frames[0]).astype(int)

    def place(name: str, dtype: DTypeLike, widths: tuple[int, ...]) -> NDArray[Any]:
        values = _field(reports, name, dtype)
        width = math.prod(values.shape[1:])
        if values.shape[:1] != time.shape or (len(time) and width not in widths):
            shape = f"({len(time)}, {widths[0]})" if widths[0] > 1 else f"({len(time)},)"
            raise ValueError(f"the estimator's {name} has shape {values.shape}: must be {shape}")
        placed = np.full((len(frames), widths[0]), np.nan, dtype)
        if len(time):
            placed[slots] = values.reshape(-1, width)[wanted]
        return placed

    phases = 3 if conditions.three_phase else 1
    phasor = place("phasor", complex, (phases,))
    if conditions.three_phase:
        own = getattr(reports, "positive", None) is not None
        positive = place("positive", complex, (1,)) if own else phasor @ PHASE_TURNS.conj() / 3
        phasor = np.column_stack([phasor, positive])
    valid = np.ones(len(frames), bool)
    for name in ("valid", "set_valid"):
        if getattr(reports, name, None) is not None:
            valid &= (place(name, float, (phases, 1)) != 0).all(axis=1)
    frequency, rocof = (place(name, float, (1,))[:, 0] for name in ("frequency", "rocof"))
    return Estimates(frames / conditions.report_rate, phasor, frequency, rocof, valid)


def play(
    estimator: Estimator,
    conditions: Conditions,
    signal: Signal,
    start: float,
    stop: float,
    least_overrun: float = 0,
) -> Trial:
    """Score the reports from `start` to `stop` seconds, both included."""
    rate = conditions.report_rate
    frames = np.arange(math.ceil(start * rate - 1e-6), math.floor(stop * rate + 1e-6) + 1)
    x = waveform(signal, conditions, stop + max(overrun(conditions), least_overrun))
    reports = reports_on_grid(estimator, conditions, x, frames)
    truth = signal.truth(reports.time)
    turns = np.append(PHASE_TURNS, 1)[: reports.phasor.shape[1]] * start_turn(conditions)
    deviation = reports.frequency - conditions.nominal_freq
    with np.errstate(invalid="ignore", over="ignore"):
        phasor = reports.phasor / turns
        errors = {
            "TVE": 100 * np.abs(phasor / truth.phasor[:, None] - 1).max(axis=1),
            "FE": np.abs(deviation - truth.deviation),
            "RFE": np.abs(reports.rocof - truth.rocof),
        }
    missing = ~np.isfinite(list(errors.values())).all(axis=0)
    return Trial(reports.time, phasor, errors, ~np.asarray(reports.valid), missing, deviation)


def describe_faults(missing: int, flagged: int) -> str:
    """Say why a test fails whatever its errors are; empty when it does not."""
    counts = {"missing, off the grid or not finite": missing, "flagged invalid": flagged}
    return "; ".join(f"{count} reports {what}" for what, count in counts.items() if count)


def _field(reports: object, name: str, dtype: DTypeLike) -> NDArray[Any]:
    values = getattr(reports, name, None)
    if values is None:
        raise ValueError(f"the estimator returned {type(reports).__name__}: must have `{name}`")
    return np.asarray(values, dtype)
