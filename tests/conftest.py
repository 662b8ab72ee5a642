# SPDX-License-Identifier: GPL-3.0-or-later
import os
import signal
from pathlib import Path

import pytest

pytest_plugins = ["support.no_silent_skips", "pytester"]

# Under nohup, commands would inherit the ignoring of SIGHUP, with which some tests stop them.
# A handler is not inherited.
if signal.getsignal(signal.SIGHUP) == signal.SIG_IGN:
    signal.signal(signal.SIGHUP, lambda *_: None)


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
