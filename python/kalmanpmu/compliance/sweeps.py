# SPDX-License-Identifier: GPL-3.0-or-later
"""The tests that bound TVE, FE and RFE: steady state, modulation and ramps."""

from __future__ import annotations

import math
from collections.abc import Sequence
from typing import NamedTuple

import numpy as np

from kalmanpmu.compliance.conditions import Conditions
from kalmanpmu.compliance.limits import ERROR_UNITS, ErrorLimits, limits_for
from kalmanpmu.compliance.results import Curve, Row
from kalmanpmu.compliance.signals import Modulated, Ramp, Signal, Steady, Tone
from kalmanpmu.compliance.trial import Estimator, Trial, describe_faults, play
from kalmanpmu.stream import Floats

INTERFERENCE_LEVEL = 0.1
MODULATION_DEPTH = 0.1
RAMP_RATE = 1.0  # Hz/s


class Case(NamedTuple):
    """One signal of a sweep, and its place on the plot: one for all its reports, or one each."""

    label: str
    position: float | Floats
    trial: Trial


def frequency_range(estimator: Estimator, conditions: Conditions) -> list[Row]:
    limits = limits_for(conditions)
    cases = []
    for deviation in _inclusive(-limits.frequency_span, limits.frequency_span, 0.1):
        frequency = conditions.nominal_freq + deviation
        trial = _dwell(estimator, conditions, Steady(deviation))
        cases.append(Case(f"{frequency:g} Hz", frequency, trial))
    return _rows("frequency range", "frequency, Hz", cases, limits.steady)


def magnitude(estimator: Estimator, conditions: Conditions) -> list[Row]:
    limits = limits_for(conditions)
    cases = {
        level: Case(f"{level:g} p.u.", level, _dwell(estimator, conditions, Steady(0, level)))
        for level in _inclusive(0.1, 2, 0.1)
    }
    voltages = [case for level, case in cases.items() if limits.lowest_voltage <= level <= 1.2]
    tve = {"TVE": limits.steady["TVE"]}
    return [
        *_rows("voltage magnitude", "magnitude, p.u.", voltages, tve),
        *_rows("current magnitude", "magnitude, p.u.", list(cases.values()), tve),
    ]


def harmonics(estimator: Estimator, conditions: Conditions) -> list[Row]:
    """Orders at or above Nyquist are left out, as an ideal anti-alias filter would leave them."""
    limits = limits_for(conditions)
    top = min(50, math.ceil(conditions.samp_rate / (2 * conditions.nominal_freq)) - 1)
    cases = []
    for order in range(2, top + 1):
        tone = Tone(order * conditions.nominal_freq, limits.harmonic_level, order)
        trial = _dwell(estimator, conditions, Steady(interference=(tone,)))
        cases.append(Case(f"order {order}", order, trial))
    return _rows(f"harmonics 2 to {top}", "order", cases, limits.harmonics)


def out_of_band(estimator: Estimator, conditions: Conditions) -> list[Row]:
    limits = limits_for(conditions)
    if not limits.out_of_band:
        return []
    cases = []
    for share in (-0.05, 0, 0.05):
        deviation = share * conditions.report_rate
        for frequency in interfering_frequencies(conditions):
            signal = Steady(deviation, interference=(Tone(frequency, INTERFERENCE_LEVEL),))
            label = f"{frequency:g} Hz on {conditions.nominal_freq + deviation:g} Hz"
            cases.append(Case(label, frequency, _dwell(estimator, conditions, signal)))
    return _rows("out-of-band", "interfering tone, Hz", cases, limits.out_of_band)


def interfering_frequencies(conditions: Conditions) -> list[float]:
    """Each edge of the band, offsets from it that double from 0.1 Hz, then every 3.2 Hz."""
    nominal, half = conditions.nominal_freq, conditions.report_rate / 2
    offsets = [0, 0.1, 0.2, 0.4, 0.8, 1.6, *_inclusive(3.2, 64, 3.2)]
    below = [max(nominal - half - offset, 10.0) for offset in offsets if nominal - half >= 10]
    above = [min(nominal + half + offset, 2 * nominal) for offset in offsets]
    return sorted({*below, *above})


def modulation(estimator: Estimator, conditions: Conditions) -> list[Row]:
    limits = limits_for(conditions)
    rows = []
    for name, depths in {
        "amplitude": (MODULATION_DEPTH, 0),
        "phase": (0, MODULATION_DEPTH),
    }.items():
        cases = []
        for frequency in [0.1, *_inclusive(0.2, limits.top_modulation, 0.2)]:
            trial = _dwell(estimator, conditions, Modulated(frequency, *depths), 2 / frequency)
            cases.append(Case(f"{frequency:g} Hz", frequency, trial))
        rows += _rows(f"{name} modulation", "modulation, Hz", cases, limits.modulation)
    return rows


def ramp(estimator: Estimator, conditions: Conditions) -> list[Row]:
    limits = limits_for(conditions)
    start = conditions.settling
    stop = start + 2 * limits.frequency_span / RAMP_RATE
    scored = start + limits.ramp_exclusion, stop - limits.ramp_exclusion
    cases = []
    for rocof in (RAMP_RATE, -RAMP_RATE):
        signal = Ramp(rocof, start, stop)
        trial = play(estimator, conditions, signal, *scored)
        frequency = conditions.nominal_freq + signal.truth(trial.time).deviation
        cases.append(Case(f"{rocof:+g} Hz/s", frequency, trial))
    return _rows("ramp", "frequency, Hz", cases, limits.ramp)


def _inclusive(low: float, high: float, step: float) -> list[float]:
    """From `low` to `high`, both included, in steps of at most `step`."""
    count = math.ceil((high - low) / step - 1e-9) + 1
    return [round(float(value), 9) for value in np.linspace(low, high, count)]


def _dwell(estimator: Estimator, conditions: Conditions, signal: Signal, least: float = 0) -> Trial:
    start = conditions.settling
    return play(estimator, conditions, signal, start, start + max(conditions.dwell, least))


def _rows(test: str, axis: str, cases: Sequence[Case], limits: ErrorLimits) -> list[Row]:
    fault = describe_faults(
        sum(int(case.trial.missing.sum()) for case in cases),
        sum(int(case.trial.flagged.sum()) for case in cases),
    )
    if fault:
        first = next(case for case in cases if not case.trial.usable.all())
        fault += f", first at {first.label}"
    positions = [np.broadcast_to(case.position, case.trial.time.shape) for case in cases]
    x, slots = np.unique(np.concatenate(positions, dtype=float).round(6), return_inverse=True)
    rows = []
    for metric, limit in limits.items():
        errors = [np.where(case.trial.missing, np.inf, case.trial.errors[metric]) for case in cases]
        y = np.zeros(len(x))
        np.maximum.at(y, slots, np.concatenate(errors))
        where = cases[int(np.argmax([error.max() for error in errors]))].label
        unit = ERROR_UNITS[metric]
        curve = Curve(axis, x, f"{metric}, {unit}", y, limit)
        rows.append(Row(test, metric, unit, float(y.max()), limit, where, fault, curve))
    return rows
