# SPDX-License-Identifier: GPL-3.0-or-later
import os
from pathlib import Path

import pytest

pytest_plugins = ["no_silent_skips", "pytester"]


@pytest.fixture(scope="session")
def recordings():
    """The folder of public recordings, which are not part of the project."""
    folder = os.environ.get("KALMANPMU_RECORDINGS")
    if not folder or not Path(folder).is_dir():
        pytest.skip("KALMANPMU_RECORDINGS does not name the folder of recordings")
    return Path(folder).resolve()
