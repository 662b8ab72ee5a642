# SPDX-License-Identifier: GPL-3.0-or-later
"""Made-up PMU exports, and `clean` run on them."""

import csv

import numpy as np

from kalmanpmu.cli.main import main
from support.frame_twins import wrap

RATE = 30


def export(seconds=20, offset=0.3, seed=0):
    """The columns of one PMU whose frequency is `offset` Hz (a number or an array) above 60."""
    rng = np.random.default_rng(seed)
    frames = round(seconds * RATE)
    truth = 40 + 360 * np.cumsum(offset * np.ones(frames)) / RATE
    columns = {
        "time": np.round(np.arange(frames) / RATE, 3),
        "VMag": np.round(230 + 0.02 * rng.standard_normal(frames), 4),
        "VAng": np.round(wrap(truth + 0.01 * rng.standard_normal(frames), 360), 4),
        "Freq": np.round(60 + offset + 2e-4 * rng.standard_normal(frames), 5),
    }
    return columns, truth


def rows_of(columns, rows):
    return {name: np.asarray(values)[rows] for name, values in columns.items()}


def write(path, columns):
    with path.open("w", newline="", encoding="utf-8") as file:
        cells = (np.asarray(values).tolist() for values in columns.values())
        csv.writer(file).writerows([list(columns), *zip(*cells, strict=True)])
    return path


def read_table(path):
    """Columns by name: numbers where every cell is one or is empty, else text."""
    with path.open(newline="", encoding="utf-8") as file:
        names, *rows = csv.reader(file)
    assert len(set(names)) == len(names)
    table = {}
    for name, cells in zip(names, zip(*rows, strict=True), strict=True):
        try:
            table[name] = np.array([float(cell or "nan") for cell in cells])
        except ValueError:
            table[name] = list(cells)
    return table


class Clean:
    """Runs the command on a file or on columns. `said` is its last standard error."""

    def __init__(self, folder, capsys):
        self.folder, self._capsys = folder, capsys
        self.output = folder / "out.csv"
        self.said = ""

    def status(self, source, *flags):
        path = write(self.folder / "in.csv", source) if isinstance(source, dict) else source
        status = main(["clean", str(path), "-o", str(self.output), *map(str, flags)])
        self.said = self._capsys.readouterr().err
        return status

    def __call__(self, source, *flags):
        assert self.status(source, *flags) == 0, self.said
        return read_table(self.output)

    def refusal(self, source, *flags):
        self.output.unlink(missing_ok=True)
        assert self.status(source, *flags) == 1, self.said
        assert not self.output.exists()
        assert ("in.csv" if isinstance(source, dict) else source.name) in self.said.splitlines()[-1]
        return self.said.splitlines()[-1]
