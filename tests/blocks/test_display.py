# SPDX-License-Identifier: GPL-3.0-or-later
"""The display's numbers and history, and its window off screen."""

import os
import subprocess
import sys
import textwrap

import numpy as np
import pytest

import kalmanpmu
from kalmanpmu.blocks.display_state import DisplayState, full_scale, with_bound
from kalmanpmu.blocks.messages import PmuInfo
from kalmanpmu.blocks.tags import SourceInfo
from kalmanpmu.timing import Clock
from support.usual_waveform import usual_waveform


@pytest.mark.parametrize(
    ("value", "bound", "text"),
    [
        (50.012345, 0.00214, "50.0123 ± 0.0021 Hz"),
        (132012.3, 350, "132012 ± 350 Hz"),
        (50.012345, np.nan, "50.0123 Hz"),
        (np.nan, 0.1, "not valid"),
    ],
)
def test_a_number_has_the_digits_that_its_bound_supports(value, bound, text):
    assert with_bound(value, bound, "Hz") == text


def test_the_scale_is_round_and_does_not_follow_small_changes():
    assert [full_scale(x, 250) for x in (230, 130, 251, 0.098, 0)] == [
        250,
        250,
        300,
        pytest.approx(0.15),
        250,
    ]


def test_the_history_spans_its_time_and_starts_afresh_after_a_step_back():
    state, pmu = DisplayState(1, [], ["V"]), kalmanpmu.Pmu(800)
    rest = (Clock(), PmuInfo(50, 50, "P", 0), SourceInfo(("Bus",)))
    for piece in np.split(usual_waveform(800, seconds=3), 10):
        state.add(pmu.process(piece), *rest)
    assert state.latest.age == pytest.approx(np.arange(1 - len(state.latest.age), 1) / 50)
    assert len(state.latest.age) in (50, 51)
    assert state.latest.trends[:, 0] == pytest.approx(50.03, abs=0.05)
    state.add(dead := kalmanpmu.measure(np.zeros(200), 800), *rest)
    assert len(state.latest.age) == len(dead.time)
    assert np.isnan(state.latest.trends).all()
    assert (state.latest.names, state.latest.units) == (["Bus"], ["V"])


def test_the_window_shows_a_dead_channel_and_keeps_names_as_text():
    program = """
        import numpy as np
        from PyQt5 import Qt
        from gnuradio import blocks, gr, kalmanpmu
        try:
            kalmanpmu.display()
        except RuntimeError as error:
            print(error)
        application, top = Qt.QApplication([]), gr.top_block()
        pmu, display = kalmanpmu.pmu(800, num_inputs=2), kalmanpmu.display(names=["I", "<b>V"])
        top.connect(blocks.vector_source_f(np.zeros(800)), (pmu, 0))
        top.connect(blocks.vector_source_f(np.cos(np.pi / 8 * np.arange(800))), (pmu, 1))
        top.msg_connect(pmu, "reports", display, "reports")
        top.run()
        display.widget.refresh()
        display.widget.grab()
        for label in display.widget.findChildren(Qt.QLabel):
            print(label.text() * (label.textFormat() == Qt.Qt.PlainText))
        print(display.widget.findChild(Qt.QTableWidget).item(0, 1).text())
    """
    command = [sys.executable, "-c", textwrap.dedent(program)]
    env = os.environ | {"QT_QPA_PLATFORM": "offscreen"}
    done = subprocess.run(command, env=env, capture_output=True, text=True, timeout=120)
    assert done.returncode == 0, done.stderr
    assert "Warning" not in done.stderr
    for words in ("needs a QApplication", "valid on 1 of 2 channels", "Frequency (<b>V): 50"):
        assert words in done.stdout
    assert done.stdout.endswith("not valid\n")
