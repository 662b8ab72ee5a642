# SPDX-License-Identifier: GPL-3.0-or-later
"""Compile every example with grcc, and run those that need no hardware."""

import ast
import csv
import json
import os
import signal
import subprocess
import sys
import time
from contextlib import contextmanager
from datetime import datetime

import numpy as np
import pytest

from support.flowgraphs import EXAMPLES, ROOT, compile_examples, wait_until

# example: the block whose first output is checked, and how many items of it
QT = {
    "frequency_tracker": ("tracker", 6400),
    "phasor_estimator": ("estimator", 6400),
    "angle_unwrapper": ("unwrapper", 1000),
    "adaptive_smoother": ("smoother", 1000),
    "dashboard": ("pmu", 280),
}
NEEDS_HARDWARE = {"usrp_pmu"}


@pytest.fixture(scope="module")
def folder(tmp_path_factory):
    folder = tmp_path_factory.mktemp("examples")
    compile_examples(sorted(EXAMPLES.glob("*.grc")), folder)
    return folder


@pytest.fixture(scope="module")
def shown(folder):
    taps = [f"{name}:{block}:{items}" for name, (block, items) in QT.items()]
    command = [sys.executable, "-m", "support.run_qt_examples", folder, *taps]
    env = os.environ | {"QT_QPA_PLATFORM": "offscreen", "HOME": str(folder)}
    done = subprocess.run(
        command, env=env, cwd=ROOT / "tests", capture_output=True, text=True, timeout=300
    )
    assert done.returncode == 0, done.stderr
    return json.loads(done.stdout.splitlines()[-1])


def test_every_example_compiles_and_some_test_runs_it(folder):
    tests = "".join(path.read_text(encoding="utf-8") for path in ROOT.glob("tests/**/test_*.py"))
    for example in EXAMPLES.glob("*.grc"):
        assert "kalmanpmu." in ast.unparse(ast.parse((folder / f"{example.stem}.py").read_text()))
        assert example.stem in NEEDS_HARDWARE or f'"{example.stem}"' in tests


def test_the_tracker_example(shown):
    assert np.mean(shown["frequency_tracker"]["output"][3200:]) == pytest.approx(50.5, abs=0.01)


def test_the_estimator_example(shown):
    assert shown["phasor_estimator"]["output"][3200:] == pytest.approx([100] * 3200, rel=1e-3)


def test_the_unwrapper_example(shown):
    ramp = 2 * np.pi * 0.1 * np.arange(1000) / 50
    assert np.abs(shown["angle_unwrapper"]["output"] - ramp).max() < 2


def test_the_smoother_example(shown):
    steady = np.array(shown["adaptive_smoother"]["output"])
    assert np.abs(steady[300:490] - 400).max() < 0.3
    assert np.abs(steady[800:990] - 408).max() < 0.3


def test_the_dashboard(shown):
    assert shown["dashboard"]["output"][-1] == pytest.approx([218, 230, 230], rel=1e-3)
    assert any("Signal: valid. Time: locked" in text for text in shown["dashboard"]["labels"])


@contextmanager
def started(folder, name, *args):
    with subprocess.Popen([sys.executable, folder / f"{name}.py", *args]) as process:
        try:
            yield process
        finally:
            process.kill()


def test_two_processes_share_samples_and_time_over_zeromq(folder, tmp_path):
    address = ["--address", f"ipc://{folder}/link"]
    output, began = tmp_path / "reports.csv", time.time()

    def rows_so_far():
        return sum(path.read_bytes().count(b"\n") for path in tmp_path.iterdir())

    with (
        started(folder, "zmq_acquire", *address),
        started(folder, "zmq_estimate", *address, "--output", output) as estimator,
    ):
        wait_until(lambda: rows_so_far() > 280)
        estimator.send_signal(signal.SIGINT)
        assert estimator.wait(60) == 0
    last = list(csv.DictReader(output.read_text().splitlines()))[-1]
    assert last["valid"] == "1"
    assert float(last["magnitude"]) == pytest.approx(230, rel=1e-3)
    assert float(last["frequency_hz"]) == pytest.approx(50.02, abs=2e-3)
    stamp = datetime.fromisoformat(last["timestamp"][:19] + "+00:00").timestamp()
    assert began < stamp < time.time() + 2
