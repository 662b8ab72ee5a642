# SPDX-License-Identifier: GPL-3.0-or-later
"""Tests of the machines' frequency and ROCOF on a disturbed grid. They are not in the standard.

The standard defines frequency as the derivative of the angle, so every compliant PMU fails the
rows with a phase jump. Errors are scored over the reports that the estimator calls valid, and a
row of its own limits the share of the others.
"""

from __future__ import annotations

import itertools
import math
from collections.abc import Iterator
from dataclasses import dataclass
from typing import Any

import numpy as np

import kalmanpmu
from kalmanpmu.compliance.conditions import Conditions
from kalmanpmu.compliance.grid_signal import HEAVY, SWING_FREQ, GridSignal
from kalmanpmu.compliance.limits import ERROR_UNITS
from kalmanpmu.compliance.results import Curve, Result, Row
from kalmanpmu.compliance.trial import Estimator, Trial, play
from kalmanpmu.stream import Floats

LIMITS = {"FE": 0.005, "RFE": 0.1}
MOST_INVALID = 5.0  # % of a signal's reports
MOST_SWING_ERROR = 15.0  # % of the swing
LATENCY = 0.25  # s: the time allowed to follow a step, and not scored either side of a corner
SPAN = 1.0  # s scored before an event, and after it
OVERRUN = 1.0  # s of signal after the last scored report
JUMPS_DEG = (0.3, 0.6, 1, 2, 5, 10, 20, 40, 60)
SIGNS = (1, -1)


@dataclass(frozen=True)
class RocofConditions(Conditions):
    """`profile` is only passed on to the estimator: the limits do not depend on it."""

    def __str__(self) -> str:
        return "ROCOF on a disturbed grid (not in the standard), " + ", ".join(self.details())


def kalman(profile: str, **options: Any) -> Estimator:
    """`kalmanpmu.measure`, held to one profile whatever class the tests ask for."""

    def estimator(x: Floats, samp_rate: float, **settings: Any) -> Any:
        settings.update(options, profile=profile)
        return kalmanpmu.measure(x, samp_rate, **settings)

    estimator.__name__ = f"kalman {profile}"
    return estimator


def run_rocof(
    estimator: Estimator | None = None,
    samp_rate: float = 9600,
    nominal_freq: float = 50,
    report_rate: float | None = None,
    profile: str = "M",
    three_phase: bool = False,
    *,
    angle_deg: float = 0.0,
    dwell: float = 5.0,
) -> Result:
    """Test an estimator's frequency and ROCOF through jumps, sags, distortion and ramps.

    The default estimator is `kalmanpmu.measure` with `profile="grid"`. Any other is called as by
    `run`, with `profile` "P" or "M". `Conditions` explains the other arguments.
    """
    rate = nominal_freq if report_rate is None else report_rate
    conditions = RocofConditions(
        samp_rate, nominal_freq, rate, profile, three_phase, angle_deg, None, dwell
    )
    subject = estimator or kalman("grid")
    rows = [
        row
        for test, cases in signals(conditions).items()
        for row in error_rows(subject, conditions, test, cases)
    ]
    rows += [swing_row(subject, conditions), step_row(subject, conditions)]
    return Result(getattr(subject, "__name__", "estimator"), conditions, tuple(rows))


def signals(conditions: Conditions) -> dict[str, dict[str, GridSignal]]:
    """The labelled signals of each test that bounds FE and RFE."""
    # Each event takes the next point on the wave, by the golden ratio, which covers it evenly.
    event, cycle = _event_time(conditions), 1 / conditions.nominal_freq
    points = (event + k * (math.sqrt(5) - 1) / 2 % 1 * cycle for k in itertools.count())

    def events(label: str, times: int, **fields: float) -> Iterator[tuple[str, GridSignal]]:
        for at in itertools.islice(points, times):
            yield f"{label}, {1e3 * (at - event):.1f} ms in", GridSignal(at, **fields)

    def jumps(sizes: tuple[float, ...], sag: float = 0) -> dict[str, GridSignal]:
        angles = (sign * size for size in sizes for sign in SIGNS)
        return dict(c for a in angles for c in events(f"{a:+g} degrees", 3, jump_deg=a, sag=sag))

    def ramps(*jumps_deg: float) -> dict[str, GridSignal]:
        return dict(
            case
            for ramp, jump in itertools.product((0.5, -0.5, 2, -2), jumps_deg)
            for case in events(f"{ramp:+g} Hz/s, {jump:+g} degrees", 1, ramp=ramp, jump_deg=jump)
        )

    def tones(level: float, offset: float) -> dict[str, GridSignal]:
        offsets = (offset, -offset)
        return {f"{hz:+g} Hz": GridSignal(tone=level, tone_offset=hz) for hz in offsets}

    return {
        "phase jump": jumps(JUMPS_DEG),
        "45 % sag with a jump": jumps((2, 20), sag=0.45),
        "heavy harmonics": {
            f"{d:+g} Hz": GridSignal(deviation=d, harmonics=HEAVY) for d in (2, -2)
        },
        "1 % tone 10 Hz away": tones(0.01, 10),
        "5 % tone 30 Hz away": tones(0.05, 30),
        "32 dB SNR": {"": GridSignal(snr_db=32)},
        "ramp": ramps(0),
        "ramp with a jump": ramps(2, -20),
    }


def error_rows(
    estimator: Estimator, conditions: Conditions, test: str, cases: dict[str, GridSignal]
) -> list[Row]:
    """The worst FE and RFE of the valid reports, and the largest share of the others."""
    errors: dict[str, list[Floats]] = {metric: [] for metric in LIMITS}
    invalid = []
    for signal in cases.values():
        trial = _play(estimator, conditions, signal)
        scored = np.abs(trial.time - signal.at) >= (LATENCY if signal.ramp else 0)
        invalid.append(100 * float(np.mean(~trial.usable[scored])))
        for metric, found in errors.items():
            found.append(np.where(trial.usable & scored, trial.errors[metric], np.nan))

    labels, rows = list(cases), []
    time = trial.time - (_event_time(conditions) if signal.at else 0)
    for metric, limit in LIMITS.items():
        worst = np.nan_to_num(np.fmax.reduce(errors[metric], axis=1), nan=np.inf)
        unit, where = ERROR_UNITS[metric], labels[int(worst.argmax())]
        curve = Curve("time, s", time, f"{metric}, {unit}", np.fmax.reduce(errors[metric]), limit)
        rows.append(Row(test, metric, unit, float(worst.max()), limit, where, curve=curve))
    where = labels[int(np.argmax(invalid))] if max(invalid) else ""
    return [*rows, Row(test, "not valid", "%", max(invalid), MOST_INVALID, where)]


def swing_row(estimator: Estimator, conditions: Conditions) -> Row:
    """How much of a real oscillation is lost, or added, by a fit of a sinusoid to the reports."""
    signal = GridSignal(swing=0.05)
    trial = _play(estimator, conditions, signal)
    turn = 2 * np.pi * SWING_FREQ * trial.time[trial.usable]
    basis = np.column_stack([np.sin(turn), np.cos(turn), np.ones_like(turn)])
    fit = np.linalg.lstsq(basis, trial.deviation[trial.usable], rcond=None)[0]
    error = 100 * abs(math.hypot(*fit[:2]) / signal.swing - 1)
    curve = Curve("time, s", trial.time, "deviation, Hz", trial.deviation, None)
    test = f"{SWING_FREQ:g} Hz swing"
    return Row(test, "size error", "%", error, MOST_SWING_ERROR, curve=curve)


def step_row(estimator: Estimator, conditions: Conditions) -> Row:
    """The time after a true step of frequency until reports are valid and within a tenth of it."""
    event, times = _event_time(conditions), {}
    for step in (0.5, -0.5):
        trial = _play(estimator, conditions, GridSignal(event, step=step))
        off = ~trial.usable | (trial.errors["FE"] > abs(step) / 10)
        last = trial.time[off].max(initial=event) - event
        times[f"{step:+g} Hz"] = math.inf if off[-1] else float(last)
    where = max(times, key=lambda label: times[label])
    curve = Curve("time, s", trial.time - event, "deviation, Hz", trial.deviation, None)
    return Row("0.5 Hz step", "response time", "s", times[where], LATENCY, where, curve=curve)


def _event_time(conditions: Conditions) -> float:
    return conditions.settling + SPAN


def _play(estimator: Estimator, conditions: Conditions, signal: GridSignal) -> Trial:
    start = conditions.settling
    stop = start + (2 * SPAN if signal.at else max(conditions.dwell, 1 / SWING_FREQ))
    return play(estimator, conditions, signal, start, stop, OVERRUN)
