# SPDX-License-Identifier: GPL-3.0-or-later
import pytest

from support.pmu_exports import Clean


@pytest.fixture
def clean(tmp_path, capsys):
    return Clean(tmp_path, capsys)
