# SPDX-License-Identifier: GPL-3.0-or-later
"""A pytest plugin: in CI a skip is a failure, so a forgotten dependency cannot hide a test."""

import os

import pytest

# What no package can supply: the public data, and an instruction set.
EXCUSES = ("KALMANPMU_RECORDINGS", "KALMANPMU_FAULTS", "KALMANPMU_CASES", "this CPU")


@pytest.hookimpl(hookwrapper=True)
def pytest_runtest_makereport():
    report = (yield).get_result()
    if not (os.environ.get("CI") and report.skipped) or hasattr(report, "wasxfail"):
        return
    reason = report.longrepr[2]
    if not any(excuse in reason for excuse in EXCUSES):
        report.outcome = "failed"
        report.longrepr = f"{reason}\nCI allows no such skip: add the need to dependencies.txt"


# A whole module is skipped while it is collected.
@pytest.hookimpl(hookwrapper=True)
def pytest_make_collect_report():
    yield from pytest_runtest_makereport()
