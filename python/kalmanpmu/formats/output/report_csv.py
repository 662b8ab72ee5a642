# SPDX-License-Identifier: GPL-3.0-or-later
"""Reports as CSV: one row for each report and channel."""

from __future__ import annotations

from collections.abc import Collection, Iterator, Sequence
from typing import TYPE_CHECKING, Any, NamedTuple

import numpy as np
from numpy.typing import NDArray

from kalmanpmu.formats.dates import iso_timestamps
from kalmanpmu.formats.output.csv_rows import Column, format_rows
from kalmanpmu.formats.output.escape import csv_cell
from kalmanpmu.stream import Complexes, Flags, Floats

if TYPE_CHECKING:
    from kalmanpmu.pmu import Reports

EARLIEST_DATE = 600_000_000  # 1989: a stream's smaller rx_time counts from power-up
PIECE_ROWS = 4096
_COLUMNS = "time,channel,magnitude,angle_deg,frequency_hz,rocof_hz_s,dc,valid"
UNCERTAINTY_COLUMNS = ("phasor_uncertainty", "frequency_uncertainty_hz", "rocof_uncertainty_hz_s")
_BOUNDS = ("phasor_uncertainty", "frequency_uncertainty", "rocof_uncertainty")
_PER_CHANNEL = {"phasor": complex, "valid": bool} | dict.fromkeys(
    ("frequency", "rocof", "dc", *_BOUNDS), float
)
_SET_COLUMNS = "positive,positive_deg,negative,negative_deg,zero,zero_deg,set_valid"


class ReportTable(NamedTuple):
    """Reports with a column for every channel, whether it is measured alone or in a set."""

    time: Floats  # (reports,), as are the next two
    second: NDArray[np.int64]
    fraction: Floats
    phasor: Complexes  # (reports, channels), as are the next four
    frequency: Floats
    rocof: Floats
    dc: Floats
    valid: Flags
    sets: tuple[tuple[int, ...], ...]  # the columns of phases A, B and C of each set
    sequences: Complexes  # (reports, sets, 3): positive, negative, zero
    set_valid: Flags  # (reports, sets)
    phasor_uncertainty: Floats  # (reports, channels), as are the next two: 95 % bounds
    frequency_uncertainty: Floats
    rocof_uncertainty: Floats

    def estimate(self, name: str) -> tuple[Floats, Floats]:
        """The "frequency" or the "rocof", and its bound."""
        return getattr(self, name), getattr(self, f"{name}_uncertainty")

    def rows(self, which: slice | Flags) -> ReportTable:
        """Some of the reports."""
        return self._replace(**{name: array[which] for name, array in self._arrays().items()})

    @staticmethod
    def joined(tables: Sequence[ReportTable]) -> ReportTable:
        """Consecutive tables as one."""
        names = tables[0]._arrays()
        arrays: Any = {name: np.concatenate([getattr(t, name) for t in tables]) for name in names}
        return tables[0]._replace(**arrays)

    def _arrays(self) -> dict[str, Any]:
        return {k: v for k, v in self._asdict().items() if isinstance(v, np.ndarray)}


def tabulate(parts: Sequence[tuple[Reports, Sequence[int]]]) -> ReportTable:
    """Join reports of the same instants, each with the columns that its channels take."""
    first, count = parts[0][0], len(parts[0][0].second)
    order = [column for _, columns in parts for column in columns]
    fields: dict[str, Any] = {}
    for name, kind in _PER_CHANNEL.items():
        each = [_spread(getattr(r, name), kind, count, len(columns)) for r, columns in parts]
        fields[name] = each[0] if len(each) == 1 else np.hstack(each)
    if order != sorted(order):
        fields = {name: array.take(np.argsort(order), axis=1) for name, array in fields.items()}
    sets: tuple[tuple[int, ...], ...] = ()
    sequences, set_valid = np.empty((count, 0, 3), complex), np.empty((count, 0), bool)
    for reports, columns in parts:
        if reports.set_valid is not None:
            sets = tuple(tuple(columns[i : i + 3]) for i in range(0, len(columns), 3))
            set_valid = reports.set_valid.reshape(count, -1)
            three = np.array([reports.positive, reports.negative, reports.zero])
            sequences = three.reshape(3, count, -1).transpose(1, 2, 0)
    fields |= {"sets": sets, "sequences": sequences, "set_valid": set_valid}
    return ReportTable(first.time, first.second, first.fraction, **fields)


def _spread(values: NDArray[Any] | None, kind: type, count: int, width: int) -> NDArray[Any]:
    """A field with a column for each channel. The phases of a set each get the set's value."""
    if values is None:  # reports that a program built itself may have no bounds
        return np.full((count, width), np.nan)
    rows: NDArray[Any] = np.asarray(values, kind).reshape(count, -1)
    return rows if rows.shape[1] == width else rows.repeat(width // rows.shape[1], 1)


def header(dated: bool, sequences: bool) -> str:
    optional = [_SET_COLUMNS] * sequences + ["timestamp"] * dated
    return ",".join([_COLUMNS, *optional, *UNCERTAINTY_COLUMNS]) + "\n"


class ReportWriter:
    """Formats tables whose channels are `names`.

    `epoch` is added to the reports' seconds for the timestamp column; None leaves it out.
    """

    def __init__(
        self,
        names: Sequence[str],
        sets: Collection[Sequence[int]],
        epoch: int | None,
        utc_offset: int | None = 0,
        time_decimals: int = 9,
    ) -> None:
        self._epoch, self._utc_offset = epoch, utc_offset
        self.header = header(epoch is not None, bool(sets))
        in_sets = {column for columns in sets for column in columns}
        self._template = "".join(
            f"%.{time_decimals}f,{csv_cell(name).replace('%', '%%')},%.7g,%.5f,%.6f,%.5f,%.6g,%d"
            + (",%s" if column in in_sets else "," * 7 * bool(sets))
            + ",%s" * (epoch is not None)
            + ",%.3g,%.3g,%.3g\n"
            for column, name in enumerate(names)
        )

    @classmethod
    def for_stream(cls, names: Sequence[str], first: ReportTable) -> ReportWriter:
        """For a stream, whose first reports show whether it knows the date."""
        return cls(names, first.sets, 0 if first.second[0] >= EARLIEST_DATE else None)

    def rows(self, table: ReportTable) -> Iterator[str]:
        """The text in pieces, since it is many times the size of the numbers."""
        step = max(PIECE_ROWS // table.phasor.shape[1], 1)
        for start in range(0, len(table.time), step):
            yield self._format(table.rows(slice(start, start + step)))

    def _format(self, table: ReportTable) -> str:
        fields = (*_polar(table.phasor), table.frequency, table.rocof, table.dc, table.valid)
        stamps = []
        if self._epoch is not None:
            stamps = [iso_timestamps(table.second + self._epoch, table.fraction, self._utc_offset)]
        set_cells = {}
        for index, phases in enumerate(table.sets):
            three = [part for k in range(3) for part in _polar(table.sequences[:, index, k])]
            text = format_rows("%.7g,%.5f," * 3 + "%d\n", [*three, table.set_valid[:, index]])
            set_cells.update(dict.fromkeys(phases, (text.splitlines(),)))
        columns: list[Column] = []
        for channel in range(table.phasor.shape[1]):
            columns += [table.time, *(field[:, channel] for field in fields)]
            columns += [*set_cells.get(channel, ()), *stamps]
            columns += [getattr(table, name)[:, channel] for name in _BOUNDS]
        return format_rows(self._template, columns)


def _polar(phasor: Complexes) -> tuple[Floats, Floats]:
    return np.abs(phasor), np.degrees(np.angle(phasor))
