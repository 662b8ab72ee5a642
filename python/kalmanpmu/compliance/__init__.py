# SPDX-License-Identifier: GPL-3.0-or-later
"""Test a phasor estimator against the published limits of IEC/IEEE 60255-118-1:2018."""

from kalmanpmu.compliance.baselines import one_cycle_dft, reference_model
from kalmanpmu.compliance.conditions import Conditions
from kalmanpmu.compliance.results import Result, Row
from kalmanpmu.compliance.rocof import run_rocof
from kalmanpmu.compliance.suite import TESTS, run
from kalmanpmu.compliance.trial import Estimates

__all__ = [
    "TESTS",
    "Conditions",
    "Estimates",
    "Result",
    "Row",
    "one_cycle_dft",
    "reference_model",
    "run",
    "run_rocof",
]
