# SPDX-License-Identifier: GPL-3.0-or-later
import numpy as np
import pytest

from kalmanpmu.cli.main import main
from kalmanpmu.measuring.demo_signal import STEP, disturbance


def test_the_demo_writes_what_each_block_found(tmp_path, monkeypatch, capsys):
    monkeypatch.chdir(tmp_path)
    assert main(["demo"]) == 0
    assert (tmp_path / "demo.png").read_bytes().startswith(b"\x89PNG")
    assert "Phasor estimator: within 1 %" in capsys.readouterr().err

    table, truth = np.genfromtxt("demo.csv", delimiter=",", names=True), disturbance()
    calm, fault = table["time"] > 8, (table["time"] > 4.03) & (table["time"] < 4.11)
    assert np.abs(table["frequency_hz"] - truth.frequency[::STEP])[calm].mean() < 0.02
    assert table["magnitude"][fault] == pytest.approx([4000] * 4, rel=0.01)
    assert table["angle_unwrapped_deg"][-1] == pytest.approx(np.degrees(truth.angle[-STEP]), abs=2)
    assert np.abs(table["magnitude_steady"][calm] - 440).max() < 2


@pytest.mark.parametrize(
    "flags", [["--plot", "demo.doc"], ["-o", "same.png", "--plot", "same.png"]]
)
def test_bad_outputs_are_refused_before_anything_is_written(tmp_path, monkeypatch, flags):
    monkeypatch.chdir(tmp_path)
    assert main(["demo", *flags]) == 2
    assert list(tmp_path.iterdir()) == []
