# SPDX-License-Identifier: GPL-3.0-or-later
"""Compile every example with grcc, and run those that need no hardware."""

import ast
import csv
import json
import os
import re
import signal
import subprocess
import sys
import time
from contextlib import contextmanager
from datetime import datetime

import numpy as np
import pytest

from support.flowgraphs import EXAMPLES, ROOT, compile_examples, edited_example, wait_until
from support.sample_files import write_comtrade, write_wav
from support.usual_waveform import usual_waveform

# example: the block and output that are checked, and how many items of it
QT = {
    "frequency_tracker": ("tracker", 0, 6400),
    "phasor_estimator": ("estimator", 0, 6400),
    "angle_unwrapper": ("unwrapper", 0, 1000),
    "adaptive_smoother": ("smoother", 0, 1000),
    "dashboard": ("pmu", 3, 150),
    "wav_to_frequency": ("pmu", 1, 30),
    "sdr_receiver": ("pmu", 1, 100),
    "four_block_chain": ("smoother", 0, 8000),
}
WITHOUT_GLUE = [*list(QT)[4:], "adc_shorts", "record_to_csv"]
NAMES = ["Bus VA", "Bus VB", "Bus VC", *(f"Линия {number}" for number in range(9))]
NEEDS_HARDWARE = {"usrp_pmu"}


@pytest.fixture(scope="module")
def folder(tmp_path_factory):
    folder = tmp_path_factory.mktemp("examples")
    volts = usual_waveform(12800, 59.97, seconds=60)
    angles = 2 * np.pi * (60.02 * np.arange(960)[:, None] / 1920 - np.arange(12) / 3)
    codes, rates = 1e4 * np.cos(angles), [(1920, None)]
    record = write_comtrade(folder / "bay.cfg", codes, rates, names=NAMES, line_freq=60)
    (1e4 * usual_waveform(8000, 50.04)).astype("<i2").tofile(folder / "adc.s16")
    typed = {
        "wav_to_frequency": {
            "recording": {"path": write_wav(folder / "a.wav", volts[:, None] / 2, 12800)}
        },
        "record_to_csv": {"recording": {"path": record.name}},
        "adc_shorts": {"adc": {"file": folder / "adc.s16"}},
    }
    edited = {name: edited_example(name, folder, **fields) for name, fields in typed.items()}
    compile_examples([edited.get(p.stem, p) for p in sorted(EXAMPLES.glob("*.grc"))], folder)
    return folder


@pytest.fixture(scope="module")
def shown(folder):
    taps = [f"{name}:{block}:{port}:{items}" for name, (block, port, items) in QT.items()]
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


@pytest.mark.parametrize("name", WITHOUT_GLUE)
def test_the_plain_flowgraphs_need_no_helper_blocks(name):
    text = (EXAMPLES / f"{name}.grc").read_text(encoding="utf-8")
    assert not re.search(r"id: (blocks_\w*(null|vector|_to_(?!arg))|epy_|snippet)", text)


def test_the_dashboard(shown):
    texts = shown["dashboard"]["labels"]
    assert shown["dashboard"]["output"][50:] == pytest.approx([50.05] * 100, abs=0.025)
    assert {"Signal: valid", "Time: locked, within 1.0 us", "VA", "VB", "VC"} <= set(texts)
    assert any(re.fullmatch(r"Frequency: 50\.0\d+ ± 0\.00\d+ Hz", text) for text in texts)
    volts = [float(text.split()[0]) for text in texts if text.endswith(" V")]
    assert volts == pytest.approx([218, 230, 230], rel=1e-3)


def test_a_wav_file_gives_a_frequency_plot_with_only_its_path_typed(shown):
    frequency = np.array(shown["wav_to_frequency"]["output"])
    assert frequency[15:] == pytest.approx(59.97, abs=2e-3)
    assert any(text.startswith("Frequency: 59.9") for text in shown["wav_to_frequency"]["labels"])


def test_complex_baseband_with_a_mirror_image_and_a_dc_offset(shown):
    assert shown["sdr_receiver"]["output"][50:] == pytest.approx([50.02] * 50, abs=5e-3)
    assert "Signal: valid" in shown["sdr_receiver"]["labels"]


def test_the_four_block_chain_follows_the_angle(shown):
    truth = 2 * np.pi * 0.3 * np.arange(8000) / 1600 + 2 * np.pi * 50.3 / 1600
    error = np.degrees(shown["four_block_chain"]["output"] - truth)
    assert np.isfinite(error[4000:]).all()
    assert np.nanmax(np.abs(error)) < 3


def table_of(folder, name):
    """Run it in its own folder, as Companion does."""
    command = [sys.executable, folder / f"{name}.py"]
    done = subprocess.run(command, cwd=folder, capture_output=True, text=True, timeout=120)
    assert (done.returncode, done.stderr) == (0, "")
    rows = list(csv.DictReader((folder / "reports.csv").read_text("utf-8").splitlines()))
    (folder / "reports.csv").unlink()
    return rows


def test_shorts_from_a_converter(folder):
    last = table_of(folder, "adc_shorts")[-1]
    assert (last["channel"], last["valid"]) == ("Mains", "1")
    assert float(last["magnitude"]) == pytest.approx(1e4 * 400 / 32768 / 2**0.5, rel=1e-3)
    assert float(last["frequency_hz"]) == pytest.approx(50.04, abs=0.01)


def test_a_60_hz_record_keeps_its_names_with_only_its_path_typed(folder):
    rows = table_of(folder, "record_to_csv")[-12:]
    assert [(row["channel"], row["valid"]) for row in rows] == [(name, "1") for name in NAMES]
    assert [float(row["frequency_hz"]) for row in rows] == pytest.approx([60.02] * 12, abs=0.01)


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
