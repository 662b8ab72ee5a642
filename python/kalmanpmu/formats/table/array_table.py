# SPDX-License-Identifier: GPL-3.0-or-later
"""Files of named arrays, read as a table: the arrays of one length are its columns."""

from __future__ import annotations

from collections import defaultdict
from collections.abc import Callable, Iterator
from pathlib import Path
from typing import Any

import numpy as np

from kalmanpmu.formats.files import choose_part, damage_reported
from kalmanpmu.formats.options import ReadOptions
from kalmanpmu.formats.recording import MAX_CHANNELS, piece_rows
from kalmanpmu.formats.table import layout
from kalmanpmu.formats.table.array_files import Variable, load_tdms
from kalmanpmu.formats.table.base import Block, Table
from kalmanpmu.formats.table.layout import Column
from kalmanpmu.formats.units import symbol
from kalmanpmu.timing import Instant

Loader = Callable[[Path, int | str | None], Iterator[Variable]]


class ArrayTable(Table):
    def __init__(self, name: str, load: Loader, path: Path, options: ReadOptions) -> None:
        self.format, self._load = name, load
        super().__init__(path, options)

    def _open(self) -> None:
        with damage_reported(self.path, self.format):
            found = list(self._load(self.path, self._options.part))
            variables = [
                v._replace(array=np.squeeze(v.array)) for v in found if v.array is not None
            ]
        settings = {
            v.name.rpartition(".")[2].lower(): f"{v.array:.15e}"
            for v in variables
            if v.array.ndim == 0 and v.array.dtype.kind in "fiu"
        }
        signals = self._choose_signals(variables, any(v.array is None for v in found))
        if isinstance(step := signals[0].step, float):
            settings["increment"] = f"{step:.15e}"
        self._arrays: list[Any] = []
        columns: list[Column] = []
        for signal in signals:
            names = _column_names(signal, variables, alone=len(signals) == 1)
            if len(columns) + len(names) > MAX_CHANNELS:
                raise self.error(f"has more than {MAX_CHANNELS:,} columns")
            for name, array in zip(names, signal.array.T, strict=True):
                for part, values in _real_parts(name, array):
                    kind = "stamp" if values.dtype.kind == "M" else "number"
                    cells = _cells(
                        values[: max(min(layout.HEAD_LINES, piece_rows(len(names))), 20)]
                    )
                    columns.append(
                        Column(len(columns), kind, part, symbol(signal.unit), (), cells, ".")
                    )
                    self._arrays.append(values)
        self.digits = 9 if all(a.dtype == np.float32 for a in self._arrays[1:]) else 15
        self._adopt(columns, settings, None)
        self.is_complex = all(c.name.endswith((" I", " Q")) for c in self.channels)
        if (start := signals[0].start) is not None and self.start_time is None:
            second, micro = divmod(int(start.astype("M8[us]").astype(np.int64)), 10**6)
            self.start_time, self.utc_offset = Instant(second, micro / 1e6), 0

    def _choose_signals(self, variables: list[Variable], objects: bool) -> list[Variable]:
        """The arrays that share a length and a step, each with time along its first axis."""
        groups: dict[tuple[int, str], list[Variable]] = defaultdict(list)
        for variable in variables:
            array = variable.array
            if array.ndim in (1, 2) and array.size > 1 and array.dtype.kind in "fiubcM":
                array = array.reshape(len(array), -1)
                array = array.T if array.shape[1] > len(array) else array
                groups[len(array), str(variable.step)].append(variable._replace(array=array))
        if not groups:
            raise self.error(
                "holds no vector or matrix of numbers"
                + ": save a table or timeseries object as plain arrays" * objects
            )
        chosen = max(groups.values(), key=lambda group: sum(v.array.size for v in group))
        every = [(variable, group) for group in groups.values() for variable in group]
        by_name = self._load is not load_tdms
        if by_name and (wanted := self._options.part) is not None:
            return every[choose_part(self.path, [v.name for v, _ in every], wanted, "variable")][1]
        if rest := [v.name for v, group in every if group is not chosen]:
            names = ", ".join(rest[:6]) + ", ..." * (len(rest) > 6)
            advice = "; --part NAME reads those" * by_name
            self.note(f"arrays of another length or rate are left out: {names}{advice}")
        return chosen

    def _blocks(self, numeric: list[Column], textual: list[Column]) -> Iterator[Block]:
        length, step = len(self._arrays[0]), piece_rows(len(numeric) + 8 * len(textual))
        for start in range(0, length, step):
            rows = range(start, min(start + step, length))
            numbers = np.empty((len(rows), len(numeric)))
            with np.errstate(invalid="ignore"):
                for place, column in enumerate(numeric):
                    numbers[:, place] = self._arrays[column.index][start : rows.stop]
            numbers[np.isinf(numbers)] = np.nan
            texts = [_cells(self._arrays[column.index][start : rows.stop]) for column in textual]
            yield Block(range(start + 1, rows.stop + 1), numbers, texts)


def _column_names(signal: Variable, variables: list[Variable], alone: bool) -> list[str]:
    width = signal.array.shape[1]
    if width == 1:
        return [signal.name]
    texts = [v.array for v in variables if v.array.dtype.kind == "U" and v.array.shape == (width,)]
    if texts:
        return [text.strip() for text in texts[0].tolist()]
    # With no names, a first column that rises evenly can be taken for the time.
    return ["" if alone else f"{signal.name}{number}" for number in range(1, width + 1)]


def _real_parts(name: str, array: Any) -> list[tuple[str, Any]]:
    """Complex numbers with a name are phasors; those without are a radio's samples."""
    if array.dtype.kind != "c":
        return [(name, array)]
    real, imaginary = (f"{name} re", f"{name} im") if name else ("ch I", "ch Q")
    return [(real, array.real), (imaginary, array.imag)]


def _cells(values: Any) -> list[str]:
    if values.dtype.kind == "M":
        return list(np.datetime_as_string(values.astype("M8[ns]")).tolist())
    return [repr(value).removesuffix(".0") for value in values.tolist()]
