# SPDX-License-Identifier: GPL-3.0-or-later
"""The step tests: response time, delay and overshoot."""

from __future__ import annotations

import math
from collections.abc import Callable

import numpy as np

from kalmanpmu.compliance.conditions import Conditions
from kalmanpmu.compliance.limits import ERROR_UNITS, limits_for
from kalmanpmu.compliance.results import Curve, Row
from kalmanpmu.compliance.signals import Step
from kalmanpmu.compliance.trial import Estimator, Trial, describe_faults, play
from kalmanpmu.stream import Complexes, Floats

POINTS_PER_CYCLE = 20
TIME_AXIS = "time from the step, ms"
TEN_DEGREES = complex(np.exp(1j * math.radians(10)))

Quantity = Callable[[Complexes], Floats]
STEPS: dict[str, tuple[Quantity, dict[str, complex]]] = {
    "magnitude step": (np.abs, {"+10 %": 1.1, "-10 %": 0.9}),
    "phase step": (np.angle, {"+10 degrees": TEN_DEGREES, "-10 degrees": 1 / TEN_DEGREES}),
}


def steps(estimator: Estimator, conditions: Conditions) -> list[Row]:
    rows = []
    for test, (quantity, sizes) in STEPS.items():
        each_sign = [
            _rows(test, label, quantity, _interleave(estimator, conditions, after), conditions)
            for label, after in sizes.items()
        ]
        rows += [max(pair, key=lambda row: row.share) for pair in zip(*each_sign, strict=True)]
    return rows


def response_time(time: Floats, error: Floats, threshold: float) -> float:
    """From the first rise above the threshold to the last return; infinite if either is unseen."""
    if not (error[0] <= threshold and error[-1] <= threshold):
        return math.inf
    crossings = _crossings(time, error, threshold)
    return float(crossings[-1] - crossings[0]) if len(crossings) else 0.0


def delay_time(time: Floats, progress: Floats) -> float:
    """The gap from time 0 to half way; the widest one, if half way is crossed more than once."""
    crossings = _crossings(time, progress, 0.5)
    return float(np.abs(crossings).max()) if len(crossings) else math.inf


def overshoot(progress: Floats) -> float:
    """The widest swing about 0 before the edge, or about 1 after it, as a share of the step."""
    if not np.isfinite(progress).all():
        return math.inf
    reached = int(np.argmax(progress >= 1 - 1e-9))
    left = reached - int(np.argmax(progress[reached::-1] <= 1e-9))
    return float(max(np.abs(progress[: left + 1]).max(), np.abs(progress[reached:] - 1).max()))


def _crossings(time: Floats, values: Floats, level: float) -> Floats:
    before = np.flatnonzero(np.diff(values > level))
    share = (level - values[before]) / (values[before + 1] - values[before])
    crossings: Floats = time[before] + share * (time[before + 1] - time[before])
    return crossings


def _interleave(estimator: Estimator, conditions: Conditions, after: complex) -> Trial:
    """Repeat the step at offsets within a frame, and merge the reports by time from the step."""
    reach = 1.5 * max(limits_for(conditions).response_times.values())
    repeats = math.ceil(POINTS_PER_CYCLE * conditions.nominal_freq / conditions.report_rate)
    base = conditions.settling + math.ceil(reach * conditions.report_rate) / conditions.report_rate
    instants = base + np.arange(repeats) / (repeats * conditions.report_rate)
    trials = [play(estimator, conditions, Step(after, t), t - reach, t + reach) for t in instants]
    time = np.concatenate([trial.time - at for trial, at in zip(trials, instants, strict=True)])
    order = np.argsort(time)
    return Trial(
        time[order],
        np.concatenate([trial.phasor for trial in trials])[order],
        {m: np.concatenate([trial.errors[m] for trial in trials])[order] for m in ERROR_UNITS},
        np.concatenate([trial.flagged for trial in trials])[order],
        np.concatenate([trial.missing for trial in trials])[order],
        np.concatenate([trial.deviation for trial in trials])[order],
    )


def _rows(
    test: str, label: str, quantity: Quantity, trial: Trial, conditions: Conditions
) -> list[Row]:
    limits = limits_for(conditions)
    ms = 1e3 * trial.time
    # An estimator may flag the transient. Its values are scored all the same, and the flag must
    # clear within the longest response time.
    settled = np.abs(trial.time) > max(limits.response_times.values())
    fault = describe_faults(int(trial.missing.sum()), int((trial.flagged & settled).sum()))
    rows = []
    with np.errstate(all="ignore"):
        for metric, limit in limits.response_times.items():
            error, threshold = trial.errors[metric], limits.steady[metric]
            curve = Curve(TIME_AXIS, ms, f"{metric}, {ERROR_UNITS[metric]}", error, threshold)
            value = response_time(ms, error, threshold)
            rows.append(
                Row(test, f"{metric} response", "ms", value, 1e3 * limit, label, fault, curve)
            )
        # Between the estimator's own end values: the other tests score a steady bias.
        values = quantity(trial.phasor)
        first, last = (values[settled & (side * ms > 0)].mean(axis=0) for side in (-1, 1))
        columns = ((values - first) / (last - first)).T
        delay = max(delay_time(ms, column) for column in columns)
        widest = max(columns, key=overshoot)
    curve = Curve(TIME_AXIS, ms, "share of the step, %", 100 * widest, None)
    excess = 100 * overshoot(widest)
    return [
        *rows,
        Row(test, "delay", "ms", delay, 1e3 * limits.delay, label, fault),
        Row(test, "overshoot", "%", excess, limits.overshoot_percent, label, fault, curve),
    ]
