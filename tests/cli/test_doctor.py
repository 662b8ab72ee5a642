# SPDX-License-Identifier: GPL-3.0-or-later
"""`doctor`, and commands that lack a package. packaging/check-installs covers real installs."""

import os
import re
import subprocess
import sys
from pathlib import Path

import numpy as np
import pytest

import kalmanpmu
from kalmanpmu.cli import doctor, grc_entries


@pytest.fixture
def home(tmp_path, monkeypatch):
    """A new user, whose GRC has not heard of the blocks, even if this machine has them."""
    monkeypatch.setenv("HOME", str(tmp_path))
    monkeypatch.setenv("GR_CONF_GRC_GLOBAL_BLOCKS_PATH", str(tmp_path / "global"))
    for name in ("GRC_BLOCKS_PATH", "GRC_HIER_PATH", "XDG_STATE_HOME", "XDG_CONFIG_HOME"):
        monkeypatch.delenv(name, raising=False)
    return tmp_path


def python(*args):
    return subprocess.run([sys.executable, *args], capture_output=True, text=True)


def block_path(fix=False):
    """That one check, in a new process, since GRC reads its settings once."""
    code = f"from kalmanpmu.cli import doctor; print(doctor.check_block_path({fix}))"
    done = python("-c", code)
    assert done.returncode == 0, done.stderr
    return done.stdout


def test_fix_registers_the_blocks_that_grc_lacks(home):
    before = python("-m", "kalmanpmu", "doctor")
    assert before.returncode == 1
    assert before.stdout.count("FAIL") == 1
    assert "fix: gr-kalmanpmu doctor --fix" in before.stdout
    assert not list(home.rglob("*.yml"))

    after = python("-m", "kalmanpmu", "doctor", "--fix")
    assert after.returncode == 0, after.stdout + after.stderr
    for fact in (sys.executable, np.__version__, kalmanpmu.instruction_set(), "GNU Radio"):
        assert fact in after.stdout
    assert len(list(home.rglob("*.yml"))) == len(grc_entries.shipped()) > 0


def test_fix_replaces_an_earlier_version_and_outlasts_the_environment(home, monkeypatch):
    with monkeypatch.context() as shell:
        shell.setenv("GRC_BLOCKS_PATH", str(grc_entries.shipped()[0].parent))
        block_path(fix=True)
    entry = next(home.rglob("*.block.yml"))
    entry.write_text("id: older")
    retired = entry.with_name("kalmanpmu_retired.block.yml")
    retired.touch()
    assert "lacks 1 of" in block_path()
    assert block_path(fix=True).startswith("ok")
    assert not retired.exists()


def test_another_version_that_overrides_ours_is_named_and_left_alone(home):
    other = home / "global" / grc_entries.shipped()[0].name
    other.parent.mkdir()
    other.write_text("id: older")
    assert f"another version of the blocks, in {other.parent}" in block_path(fix=True)
    assert other.read_text() == "id: older"


def test_an_interpreter_that_crashes_is_a_finding():
    assert doctor.attempt(sys.executable, "import os; os.kill(os.getpid(), 9)") == (
        False,
        "exit status -9",
    )


@pytest.fixture
def numpy_alone(tmp_path, monkeypatch):
    """Run the command with no site packages but NumPy."""
    for part in Path(np.__file__).parents[1].glob("numpy*"):
        (tmp_path / part.name).symlink_to(part)
    monkeypatch.setenv("PYTHONPATH", os.pathsep.join([str(tmp_path), str(doctor.PACKAGE_FOLDER)]))
    monkeypatch.chdir(tmp_path)
    return lambda *args: python("-S", "-m", "kalmanpmu", *args)


def test_doctor_runs_without_gnuradio_and_gives_each_fix(numpy_alone):
    done = numpy_alone("doctor")
    assert (done.returncode, done.stderr) == (1, "")
    assert "FAIL  GNU Radio" in done.stdout
    assert "--system-site-packages" in done.stdout
    assert re.search(r"fix: .*(apt install python3-|pip install )soundfile", done.stdout)


def test_a_command_that_needs_gnuradio_says_so_in_one_line(numpy_alone):
    done = numpy_alone("demo")
    assert done.returncode == 1
    assert done.stderr.count("\n") == 1
    assert "needs GNU Radio" in done.stderr
