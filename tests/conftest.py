# SPDX-License-Identifier: GPL-3.0-or-later
import os
from pathlib import Path

import pytest

pytest_plugins = ["support.no_silent_skips", "pytester"]


def folder_named_by(variable):
    """A folder of public data, which is not part of the project."""
    folder = os.environ.get(variable)
    if not folder or not Path(folder).is_dir():
        pytest.skip(f"{variable} does not name a folder")
    return Path(folder).resolve()


@pytest.fixture(scope="session")
def recordings():
    return folder_named_by("KALMANPMU_RECORDINGS")


@pytest.fixture(scope="session")
def faults():
    return folder_named_by("KALMANPMU_FAULTS")


@pytest.fixture(scope="session")
def cases():
    return folder_named_by("KALMANPMU_CASES")
