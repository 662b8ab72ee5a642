# SPDX-License-Identifier: GPL-3.0-or-later
"""`import kalmanpmu` and `from gnuradio import kalmanpmu` reach the same things."""

import subprocess
import sys

import pytest
from gnuradio import kalmanpmu as from_gnuradio

import kalmanpmu


def test_either_import_reaches_every_name():
    for name in {*kalmanpmu.__all__, *from_gnuradio.__all__, "blocks", "compliance"} - {"pmu"}:
        assert getattr(kalmanpmu, name) is getattr(from_gnuradio, name)
    assert isinstance(kalmanpmu.pmu(6400), from_gnuradio.pmu)
    assert kalmanpmu.pmu.Reports is kalmanpmu.Reports
    for module in (kalmanpmu, from_gnuradio):
        with pytest.raises(AttributeError, match="no attribute 'mesure'"):
            module.mesure  # noqa: B018


def test_without_gnu_radio_and_pandas_the_errors_say_so():
    probe = """
import sys
sys.modules.update(gnuradio=None, pandas=None)
import kalmanpmu
kalmanpmu.measure_file, kalmanpmu.clean_file
for attempt in (lambda: kalmanpmu.csv_sink, kalmanpmu.smooth([1], 50).to_pandas):
    try:
        attempt()
    except (AttributeError, ImportError) as error:
        print(error)
"""
    block, table = subprocess.check_output([sys.executable, "-c", probe], text=True).splitlines()
    assert "the blocks need GNU Radio" in block
    assert "needs pandas" in table
