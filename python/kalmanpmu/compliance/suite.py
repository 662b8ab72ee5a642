# SPDX-License-Identifier: GPL-3.0-or-later
"""Run the tests."""

from __future__ import annotations

from collections.abc import Callable, Collection

import kalmanpmu
from kalmanpmu.compliance import latency, steps, sweeps
from kalmanpmu.compliance.conditions import Conditions
from kalmanpmu.compliance.results import Result, Row
from kalmanpmu.compliance.trial import Estimator

TESTS: dict[str, Callable[[Estimator, Conditions], list[Row]]] = {
    "frequency": sweeps.frequency_range,
    "magnitude": sweeps.magnitude,
    "harmonics": sweeps.harmonics,
    "out-of-band": sweeps.out_of_band,
    "modulation": sweeps.modulation,
    "ramp": sweeps.ramp,
    "steps": steps.steps,
    "latency": latency.latency,
}


def run(
    estimator: Estimator | None = None,
    samp_rate: float = 9600,
    nominal_freq: float = 50,
    report_rate: float | None = None,
    profile: str = "P",
    three_phase: bool = False,
    *,
    tests: Collection[str] | None = None,
    angle_deg: float = 0.0,
    snr_db: float | None = None,
    dwell: float = 5.0,
) -> Result:
    """Test an estimator (by default `kalmanpmu.measure`) against the limits of class `profile`.

    An estimator is called as `measure` is, once for each signal:
    `estimator(x, samp_rate, nominal_freq=, report_rate=, profile=, three_phase=)`. It returns
    `Estimates`. `tests` chooses among `TESTS`; `Conditions` explains the other arguments.
    """
    rate = nominal_freq if report_rate is None else report_rate
    conditions = Conditions(
        samp_rate, nominal_freq, rate, profile, three_phase, angle_deg, snr_db, dwell
    )
    chosen = set(TESTS if tests is None else [tests] if isinstance(tests, str) else tests)
    if not chosen <= set(TESTS):
        raise ValueError(f"tests = {tests!r}: must be among {list(TESTS)}")
    name = "kalman" if estimator is None else getattr(estimator, "__name__", "estimator")
    subject = kalmanpmu.measure if estimator is None else estimator
    rows = [
        row for key, test in TESTS.items() if key in chosen for row in test(subject, conditions)
    ]
    if not rows:
        raise ValueError(f"tests = {tests!r}: must name a test that {profile} class has")
    return Result(name, conditions, tuple(rows))
