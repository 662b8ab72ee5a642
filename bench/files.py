# SPDX-License-Identifier: GPL-3.0-or-later
"""The commands, from a long file to CSV: their time and their peak memory."""

from __future__ import annotations

import os
import subprocess
import sys
import tempfile
import wave
from collections.abc import Callable, Iterator
from contextlib import contextmanager
from functools import partial
from pathlib import Path
from typing import NamedTuple

import numpy as np
from inputs import NOMINAL, mains
from numpy.typing import NDArray
from tables import ROOT

from timing import Clock, cpu_time


class Cost(NamedTuple):
    seconds: float
    cpu_seconds: float
    megabytes: float


def counts(samp_rate: int) -> NDArray[np.int16]:
    """Ten seconds of mains from a 16-bit converter, which can be repeated without a seam."""
    return np.asarray(np.rint(15000 * mains(samp_rate)), "<i2")


def write_wav(folder: Path, samp_rate: int, seconds: int) -> Path:
    path, period = folder / "mains.wav", counts(samp_rate).tobytes()
    with wave.open(str(path), "wb") as file:
        file.setparams((1, 2, samp_rate, 0, "NONE", ""))
        for _ in range(seconds // 10):
            file.writeframesraw(period)
    return path


def write_comtrade(folder: Path, samp_rate: int, seconds: int) -> Path:
    path, period = folder / "mains.cfg", counts(samp_rate)
    stamp = "01/01/2024,00:00:00.000000"
    channel = "1,VA,A,,V,0.01,0,0,-32767,32767,1,1,P"
    rate = f"{samp_rate},{samp_rate * seconds}"
    header = ["bench,1,1999", "1,1A,0D", channel, NOMINAL, 1, rate, stamp, stamp, "BINARY"]
    path.write_text("".join(f"{line}\r\n" for line in [*header, 1e6 / samp_rate]))
    records = np.zeros(len(period), [("number", "<u4"), ("time", "<u4"), ("value", "<i2")])
    records["value"] = period
    with path.with_suffix(".dat").open("wb") as file:
        for start in range(0, samp_rate * seconds, len(period)):
            records["time"] = start + np.arange(len(period))
            records["number"] = records["time"] + 1
            file.write(records.tobytes())
    return path


def _write_rows(path: Path, heading: str, rows: list[str], seconds: int) -> Path:
    """Repeat ten seconds of rows, each after its time."""
    times = np.arange(len(rows)) * 10 / len(rows)
    period = "".join(f"@{time:.6f},{row}\n" for time, row in zip(times, rows, strict=True))
    with path.open("w") as file:
        file.write(f"time,{heading}\n")
        for tens in range(seconds // 10):
            file.write(period.replace("@", str(tens or "")))
    return path


def write_waveform_csv(folder: Path, samp_rate: int, seconds: int) -> Path:
    return _write_rows(folder / "mains.csv", "VA", list(map(str, counts(samp_rate))), seconds)


def write_pmu_csv(folder: Path, frame_rate: int, seconds: int) -> Path:
    noise = 1e-4 * np.random.default_rng(0).standard_normal((10 * frame_rate, 3))
    angles = np.linspace(-180, 180, len(noise), endpoint=False)
    rows = [
        f"{230 * (1 + a):.3f},{angle + 57 * b:.3f},{NOMINAL + 0.1 + c:.4f}"
        for angle, (a, b, c) in zip(angles, noise, strict=True)
    ]
    return _write_rows(folder / "pmu.csv", "VA magnitude,VA angle (deg),frequency", rows, seconds)


class Job(NamedTuple):
    command: str
    write: Callable[[Path, int, int], Path]
    rate: int
    rows_per_second: int

    @contextmanager
    def prepared(self, seconds: int, clock: Clock) -> Iterator[Callable[[], Cost]]:
        """A call that times the whole command, start-up included.

        The page cache holds the file, and the modules are compiled, as they are once installed.
        """
        with tempfile.TemporaryDirectory() as name:
            folder = Path(name)
            environment = os.environ | {"PYTHONDONTWRITEBYTECODE": "", "PYTHONPYCACHEPREFIX": name}

            def run(source: Path, length: int) -> Cost:
                script, output = ROOT / "bench/memory.py", folder / "out.csv"
                command = [sys.executable, script, self.command, source, "-o", output]
                began, used = clock(), cpu_time()
                done = subprocess.run(
                    list(map(str, command)), capture_output=True, text=True, env=environment
                )
                elapsed, used = clock() - began, cpu_time() - used
                if done.returncode:
                    raise RuntimeError(f"{self.command} failed on {source.name}: {done.stderr}")
                with output.open("rb") as file:
                    rows = sum(1 for _ in file)
                output.unlink()
                if rows < (length - 1) * self.rows_per_second:
                    raise RuntimeError(f"{self.command} wrote only {rows} rows for {length} s")
                return Cost(elapsed, used, float(done.stdout))

            run(self.write(folder, self.rate, 10), 10)
            yield partial(run, self.write(folder, self.rate, seconds), seconds)


SOUND_CARD = Job("measure", write_wav, 48000, NOMINAL)
LONG_JOBS = {
    "`measure`, WAV, 2 kS/s": Job("measure", write_wav, 2000, NOMINAL),
    "`measure`, binary COMTRADE, 1 kS/s": Job("measure", write_comtrade, 1000, NOMINAL),
    "`measure`, CSV, 400 S/s": Job("measure", write_waveform_csv, 400, NOMINAL),
    "`clean`, CSV, 25 frames/s": Job("clean", write_pmu_csv, 25, 25),
}
