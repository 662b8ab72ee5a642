# SPDX-License-Identifier: GPL-3.0-or-later
"""Run the commands as a user does."""

import csv
import subprocess
import sys
from contextlib import contextmanager

import numpy as np

from support.c37118_streams import PATIENCE

COMMAND = [sys.executable, "-m", "kalmanpmu"]


def run(*args):
    return subprocess.run([*COMMAND, *map(str, args)], capture_output=True, text=True, timeout=120)


@contextmanager
def started(*args, command=COMMAND, **options):
    pipes = {"stdout": subprocess.PIPE, "stderr": subprocess.PIPE, "text": True}
    with subprocess.Popen([*command, *map(str, args)], **pipes | options) as process:
        try:
            yield process
        finally:
            process.kill()


@contextmanager
def serving(*args):
    """Yield the process of `serve`, and the free port that it took."""
    with started("serve", *args, "--port", 0) as process:
        said = ""
        while not (line := process.stderr.readline()).startswith("listening on 127.0.0.1:"):
            said += line
            assert line, said
        yield process, int(line.split()[2].partition(":")[2])


def finish(process):
    """Return what a process wrote, once it has ended well."""
    out, err = process.communicate(timeout=PATIENCE)
    assert process.returncode == 0, err
    return out, err


def table(text):
    """CSV as columns of numbers, with NaN for an empty cell; words stay words."""
    names, *rows = csv.reader(text.splitlines())
    assert len(set(names)) == len(names)
    return {
        name: cells
        if name in ("timestamp", "channel")
        else np.array([float(cell or "nan") for cell in cells])
        for name, cells in zip(names, zip(*rows, strict=True), strict=True)
    }
