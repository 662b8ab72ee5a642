# SPDX-License-Identifier: GPL-3.0-or-later
"""What the summary and the plot make of a record."""

import re
import warnings

import numpy as np
import pytest

from kalmanpmu import measure_file
from support.sample_files import mains, three_phase, write_table

TIME = np.arange(2400) / 2400


def legend(figure):
    """The labels of the magnitude panels."""
    legends = filter(None, (axis.get_legend() for axis in figure.axes[:-3]))
    return [text.get_text() for legend in legends for text in legend.texts]


def summary_maximum(result, name):
    (line,) = [line for line in result.summary.splitlines() if "%" in line and name in line]
    return float(line.split()[5])


def test_a_brief_fault_on_the_last_of_many_feeders_is_listed_and_plotted(tmp_path):
    faulted = (TIME >= 0.5) & (TIME < 0.55)
    waves = np.column_stack([three_phase(TIME)] * 7)
    waves[faulted, 0] *= 0.5
    waves[faulted, 18] *= 20
    feeders = [f"F{n} I{phase} (A)" for n in range(6) for phase in "abc"]
    header = ",".join(["t", "Va (V)", "Vb (V)", "Vc (V)", *feeders])
    result = measure_file(write_table(tmp_path / "a.csv", header, TIME, waves))
    assert float(re.search(r"at (\S+) s: fault AG", result.summary)[1]) == pytest.approx(0.5, 0.01)
    assert summary_maximum(result, "F5 Ia") == pytest.approx(2000, rel=0.02)
    shown = [int(label.split(":")[0]) for label in legend(result.plot(tmp_path / "a.png"))]
    assert shown == [1, 2, 3, 19, 20, 21]


def test_a_gap_is_not_drawn_as_an_outage(tmp_path):
    time = TIME + 0.5 * (TIME >= 0.5)
    result = measure_file(write_table(tmp_path / "a.csv", "t,v", time, mains(time)))
    figure = result.plot(tmp_path / "a.png")
    assert "no waveform" in legend(figure)
    assert figure.axes[0].get_ylim()[0] > 30
    assert result.events == []


def test_no_name_is_drawn_as_boxes(tmp_path):
    path = write_table(tmp_path / "a.csv", "t,母线 Ua \U0010fffd", TIME, mains(TIME))
    with warnings.catch_warnings():
        warnings.filterwarnings("error", "Glyph")
        (label,) = legend(measure_file(path).plot(tmp_path / "a.png"))
    assert label in ("1: 母线 Ua …", "1: … Ua …")


def test_the_current_of_a_real_fault_is_in_the_summary(recordings):
    result = measure_file(recordings / "comtrade/rpv310_500kV_fault.cfg", profile="fault")
    assert 8000 < summary_maximum(result, "IC I_LT") < 10_000
