# SPDX-License-Identifier: GPL-3.0-or-later
"""The launcher of a built checkout. packaging/check-fresh-root proves its first use."""

import os
import re
import subprocess
import sys
from pathlib import Path

import pytest

import kalmanpmu._kernels

ROOT = Path(__file__).resolve().parents[2]
LAUNCHER = ROOT / "gr-kalmanpmu"


@pytest.fixture
def launch(tmp_path):
    """Run the launcher through a link, from a folder with a space in its name."""
    folder = tmp_path / "my recordings"
    folder.mkdir()
    (folder / "link").symlink_to(LAUNCHER)

    def run(*args, stdin="", **variables):
        environment = {"KALMANPMU_PYTHON": sys.executable, **os.environ, "PYTHONPATH": ""}
        return subprocess.run(
            ["./link", *args],
            cwd=folder,
            env=environment | variables,
            input=stdin,
            capture_output=True,
            text=True,
        )

    run.folder = folder
    return run


def test_directory_arguments_streams_and_status_pass_through(launch):
    code = "import os, sys, kalmanpmu; print(os.getcwd(), sys.argv[1:], input()); sys.exit(7)"
    done = launch("python", "-c", code, "two words", "*", stdin="piped\n")
    assert done.stdout == f"{launch.folder} ['two words', '*'] piped\n"
    assert (done.returncode, done.stderr) == (7, "")


def test_an_unchanged_checkout_is_not_built_again(launch):
    extension = Path(kalmanpmu._kernels.__file__)
    built = extension.stat().st_mtime_ns
    assert launch("setup").returncode == 0
    assert extension.stat().st_mtime_ns == built


def test_a_module_among_the_callers_files_is_not_imported(launch):
    (launch.folder / "argparse.py").write_text("raise SystemExit('shadowed')")
    assert launch("--version").stdout == f"gr-kalmanpmu {kalmanpmu.__version__}\n"


def test_help_lists_the_commands_of_a_checkout_too(launch):
    assert {"measure", "doctor", "test", "companion"} <= set(launch("--help").stdout.split())


def test_a_wrong_interpreter_is_named(launch):
    done = launch("demo", KALMANPMU_PYTHON="/no/python")
    assert done.returncode == 1
    assert "KALMANPMU_PYTHON = /no/python" in done.stderr


def test_an_unknown_group_is_bad_usage(launch):
    done = launch("setup", "tset")
    assert done.returncode == 2
    assert "'tset'" in done.stderr


def test_the_library_and_the_package_have_one_version():
    cmake = (ROOT / "lib/CMakeLists.txt").read_text()
    assert re.search(r"project\(kalmanpmu VERSION (\S+)", cmake)[1] == kalmanpmu.__version__
