# SPDX-License-Identifier: GPL-3.0-or-later
"""`doctor`: check the installation, and print the fix for each thing that is wrong."""

from __future__ import annotations

import argparse
import os
import platform
import shlex
import shutil
import subprocess
import sys
from collections.abc import Iterator
from dataclasses import dataclass
from pathlib import Path
from typing import Literal

import numpy as np

import kalmanpmu
from kalmanpmu.cli import grc_entries
from kalmanpmu.cli.remedies import install_command, pip_install

PACKAGES = {"soundfile": "WAV and FLAC files", "tqdm": "progress bars", "matplotlib": "plots"}
OPTIONAL = {"matplotlib"}
PACKAGE_FOLDER = Path(kalmanpmu.__file__).resolve().parents[1]
SHOW_GNURADIO = "from gnuradio import gr, blocks; print(gr.version())"
LOAD_BLOCKS = "from gnuradio.kalmanpmu import frequency_tracker"
NEEDS_NUMPY_1 = "compiled using NumPy 1.x"  # from NumPy 2's complaint about such a module
REINSTALL = "install gr-kalmanpmu again"


@dataclass(frozen=True)
class Finding:
    """A "note" marks something that limits only one use; a "FAIL" sets the exit status."""

    level: Literal["ok", "note", "FAIL"]
    topic: str
    text: str
    fix: str = ""

    def __str__(self) -> str:
        line = f"{self.level:<5} {self.topic:<16} {self.text}"
        return f"{line}\n{'fix:':>22} {self.fix}" if self.fix else line


def attempt(python: str, code: str) -> tuple[bool, str]:
    """Run `code` in a process of its own, as a mismatched library can crash on import.

    Returns whether it worked, and all that it printed to stdout if so, or else to stderr.
    """
    try:
        # Not in the user's directory, where -c would look for modules first.
        done = subprocess.run(
            [python, "-c", code], cwd=os.sep, capture_output=True, text=True, timeout=120
        )
    except (OSError, subprocess.TimeoutExpired) as error:
        return False, str(error)
    if done.returncode == 0:
        return True, done.stdout.strip()
    return False, done.stderr.strip() or f"exit status {done.returncode}"


def attempt_here(code: str) -> tuple[bool, str]:
    """Like `attempt`, with the interpreter and the module path of this command."""
    path = [str(Path(folder).absolute()) for folder in sys.path]
    return attempt(sys.executable, f"import sys; sys.path[:] = {path!r}; {code}")


def last_line(text: str) -> str:
    return text.rpartition("\n")[2]


def check_kernels() -> Finding:
    samp_rate, frequency = 6400, 50.2
    tone = np.cos(2 * np.pi * frequency * np.arange(samp_rate) / samp_rate)
    found = kalmanpmu.track_frequency(tone, samp_rate).frequency[-1]
    text = kalmanpmu.instruction_set()
    if cap := os.environ.get("KALMANPMU_ISA"):
        text += f" (KALMANPMU_ISA is {cap})"
    if abs(found - frequency) < 0.01:
        return Finding("ok", "instruction set", text)
    text += f" reads a {frequency} Hz tone as {found:.3f} Hz"
    return Finding("FAIL", "instruction set", text, "export KALMANPMU_ISA=baseline")


def check_package(name: str) -> Finding:
    worked, text = attempt_here(f"import {name}; print({name}.__version__)")
    if worked:
        return Finding("ok", name, last_line(text))
    level: Literal["note", "FAIL"] = "note" if name in OPTIONAL else "FAIL"
    fix = pip_install("numpy<2") if NEEDS_NUMPY_1 in text else install_command(name)
    return Finding(level, name, f"no {PACKAGES[name]}: {last_line(text)}", fix)


def check_gnuradio() -> Finding:
    worked, text = attempt_here(SHOW_GNURADIO)
    if worked:
        return Finding("ok", "GNU Radio", last_line(text))
    if NEEDS_NUMPY_1 in text:
        text = f"is built for NumPy 1, and does not import under NumPy {np.__version__}"
        return Finding("FAIL", "GNU Radio", text, pip_install("numpy<2"))
    fix = "sudo apt install gnuradio"
    others = (str(Path(folder, "python3")) for folder in ["/usr/bin", *os.get_exec_path()])
    if other := next((python for python in others if attempt(python, SHOW_GNURADIO)[0]), None):
        fix = (
            f"{other} has it; in the sources, run: {shlex.quote(other)} -m venv "
            "--system-site-packages ~/kalmanpmu-env && ~/kalmanpmu-env/bin/pip install ."
        )
    elif sys.prefix != sys.base_prefix:
        fix += ", and use a virtual environment made with --system-site-packages"
    return Finding("FAIL", "GNU Radio", f"does not import: {last_line(text)}", fix)


def check_blocks() -> Finding:
    worked, text = attempt_here(LOAD_BLOCKS)
    if worked:
        return Finding("ok", "blocks", "`from gnuradio import kalmanpmu` works")
    return Finding("FAIL", "blocks", f"do not import: {last_line(text)}", REINSTALL)


def check_block_path(fix: bool) -> Finding:
    topic = "GRC block path"
    entries = grc_entries.shipped()
    if not entries:
        return Finding("FAIL", topic, "the blocks' entries are not installed", REINSTALL)
    # Entries that only GRC_BLOCKS_PATH shows are gone in the next shell.
    if fix and grc_entries.differing(entries, grc_entries.loaded(environment=False)):
        print(f"registered the blocks in {grc_entries.register(entries)}", file=sys.stderr)
    found = grc_entries.loaded()
    wrong = grc_entries.differing(entries, found)
    if not wrong:
        return Finding("ok", topic, f"has the blocks, in {found[entries[0].name].parent}")
    for folder in (found[entry.name].parent for entry in wrong if entry.name in found):
        if folder != grc_entries.user_folder():
            text = f"has another version of the blocks, in {folder}"
            remove = f"{shlex.quote(str(folder))}/{grc_entries.PATTERN}"
            return Finding("FAIL", topic, text, f"uninstall that version, or: sudo rm {remove}")
    text = f"lacks {len(wrong)} of this version's {len(entries)} entries"
    return Finding("FAIL", topic, text, "gr-kalmanpmu doctor --fix")


def check_companion() -> Finding:
    """GRC runs a flowgraph with its own interpreter, which sees no virtual environment."""
    topic = "GRC interpreter"
    companion = shutil.which("gnuradio-companion")
    if companion is None:
        return Finding("note", topic, "gnuradio-companion is not on PATH")
    with Path(companion).open(errors="replace") as script:
        words = script.readline(1024).removeprefix("#!").split()
    python = next((word for word in words if "python" in word), sys.executable)
    if attempt(python, LOAD_BLOCKS)[0]:
        return Finding("ok", topic, f"{python} imports the blocks")
    start = shlex.join([sys.executable, companion])
    if not attempt(sys.executable, LOAD_BLOCKS)[0]:
        start = f"PYTHONPATH={shlex.quote(str(PACKAGE_FOLDER))} {start}"
    return Finding("note", topic, f"{python} does not see the blocks", f"start GRC as: {start}")


def findings(fix: bool) -> Iterator[Finding]:
    yield Finding("ok", "gr-kalmanpmu", f"{kalmanpmu.__version__} in {PACKAGE_FOLDER}")
    yield Finding("ok", "interpreter", f"Python {platform.python_version()}, {sys.executable}")
    yield Finding("ok", "NumPy", f"{np.__version__} in {Path(np.__file__).parents[1]}")
    yield check_kernels()
    yield from map(check_package, PACKAGES)
    yield (gnuradio := check_gnuradio())
    if gnuradio.level == "ok":
        yield check_blocks()
        yield check_block_path(fix)
        yield check_companion()


def add_arguments(parser: argparse.ArgumentParser) -> None:
    parser.add_argument(
        "--fix", action="store_true", help="register the blocks with GNU Radio Companion"
    )


def run(args: argparse.Namespace) -> int:
    failed = False
    for finding in findings(args.fix):
        print(finding, flush=True)
        failed |= finding.level == "FAIL"
    return int(failed)
