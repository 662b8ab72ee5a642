# SPDX-License-Identifier: GPL-3.0-or-later
"""Work out from its first lines how a text table is laid out."""

from __future__ import annotations

import itertools
import re
from collections import Counter
from collections.abc import Sequence
from dataclasses import dataclass, replace
from functools import cached_property

import numpy as np

from kalmanpmu.errors import DataError
from kalmanpmu.formats.cells import (
    WHITESPACE,
    cell_kind,
    parse_number,
    parse_quantity,
    split_line,
    split_unit,
)
from kalmanpmu.formats.recording import MAX_CHANNELS
from kalmanpmu.formats.table.header import Heading, find_settings, key_column, read_header
from kalmanpmu.formats.units import split_prefix, symbol
from kalmanpmu.stream import Floats

HEAD_LINES = 1000
HEAD_CHARACTERS = 400_000


@dataclass(frozen=True, eq=False)
class Column:
    index: int
    kind: str  # "number", "stamp" (holds a time of day), "date" or "text"
    name: str
    unit: str
    labels: tuple[str, ...]
    cells: list[str]  # from the first rows
    decimal: str = ""  # "." or ","; "" if the first rows do not show it

    @property
    def words(self) -> str:
        """The name as words in lower case: "SampleTime_ms" gives "sample time ms"."""
        spaced = re.sub(r"(?<=[a-z])(?=[A-Z])", " ", self.name)
        return " ".join(re.findall(r"[^\W_]+|#", spaced.lower()))

    @cached_property
    def numbers(self) -> Floats:
        """One for each of `cells`, with NaN for what is no number."""
        values = np.array([parse_quantity(c, self.decimal, self.unit) for c in self.cells], float)
        return np.where(np.abs(values) < 1e30, values, np.nan)

    @property
    def known(self) -> Floats:
        return np.asarray(self.numbers[~np.isnan(self.numbers)])


@dataclass(frozen=True)
class Layout:
    delimiter: str
    first_line: int  # number of the first line of data, from 1
    width: int  # cells in a line of data
    ragged: bool  # lines often leave out empty cells at their end
    columns: list[Column]
    settings: dict[str, str]  # an instrument's "Sample Interval" and the like, in lower case
    comments: bool = False  # a line may have one more cell, with a comment


def _choose_delimiter(lines: Sequence[str]) -> str:
    for line in lines[:1]:
        if declared := re.fullmatch(r'"?sep=(.)"?\s*', line, re.IGNORECASE):
            return declared[1]
    sample = [line for line in lines if re.search(r"\d", line)][-60:]

    def merit(delimiter: str) -> float:
        """How much of the text falls into cells that mean something."""
        rows = [split_line(line, delimiter)[:200] for line in sample]
        if sum(len(row) > 1 for row in rows) <= len(rows) / 2:
            return 0.0
        cells = [cell for row in rows for cell in row]
        good = sum(len(cell) for cell in cells if cell_kind(cell) != "text")
        return good / max(sum(map(len, cells)), 1)

    merits = {delimiter: merit(delimiter) for delimiter in ("\t", ";", "|", ",", WHITESPACE)}
    # Commas and spaces also stand inside numbers and dates, so the others go first.
    for delimiter in "\t;|":
        if merits[delimiter] > 0.1:
            return delimiter
    if merits[","] >= 0.8 * merits[WHITESPACE] and merits[","] > 0:
        # One column with decimal commas, under a header of one word.
        pairs = all(re.fullmatch(r"\s*[+-]?\d+(,\d+([eE][+-]?\d+)?)?\s*", x) for x in sample[1:])
        # The whole parts of a signal do not keep on rising, as a time does.
        wholes = [int(x.partition(",")[0][:30]) for x in sample[1:]] if pairs else []
        rising = len(wholes) > 10 and all(a < b for a, b in itertools.pairwise(wholes))
        return ";" if pairs and "," not in lines[0] and not rising else ","
    return WHITESPACE if merits[WHITESPACE] > 0 else ";"


def _decimal_mark(cells: Sequence[str]) -> str:
    """The mark under which more cells are numbers; "" if the cells do not show it."""
    marked = [split_unit(cell)[0] for cell in cells if "." in cell or "," in cell]
    point, comma = (sum(parse_number(c, mark) is not None for c in marked) for mark in ".,")
    return "" if point == comma else "." if point > comma else ","


def _with_decimals(columns: list[Column], delimiter: str, wanted: str | None) -> list[Column]:
    """Give each column its own mark or, if it shows none, that of the others."""
    marks = [wanted or _decimal_mark(c.cells) if c.kind == "number" else "" for c in columns]
    usual = max(".,", key=marks.count) if any(marks) else ""
    if not usual and delimiter != ";":
        for column in columns:
            if cell := next(
                (c for c in column.cells if "," in c and cell_kind(c) == "number"), None
            ):
                raise DataError(
                    f"column {column.index + 1}: {cell!r} may have a decimal comma or a thousands "
                    "comma: give --decimal , or --decimal ."
                )
    return [replace(c, decimal=mark or usual) for c, mark in zip(columns, marks, strict=True)]


def _column_kinds(rows: Sequence[list[str]], width: int) -> list[str]:
    kinds = []
    for index in range(width):
        counts = Counter(cell_kind(row[index]) for row in rows if index < len(row))
        counts.pop("", None)
        kinds.append(counts.most_common(1)[0][0] if counts else "")
    return kinds


def _is_data(row: list[str], kinds: Sequence[str], ragged: bool) -> bool:
    """Whether `row` has the kinds of cell that the body of the table has."""
    typed = [index for index, kind in enumerate(kinds) if kind not in ("", "text")]
    found = [cell_kind(row[index]) if index < len(row) else "" for index in typed]
    right = sum(kind == kinds[index] for kind, index in zip(found, typed, strict=True))
    wrong = sum(map(bool, found)) - right
    if len(row) <= typed[-1] and not ragged:
        return False
    if wrong == 0 and right == 0:
        return any(cell.lower() == "nan" for cell in row)
    return wrong == 0 or (right > 2 * wrong and found[0] == kinds[typed[0]])


def _first_data_row(
    rows: Sequence[list[str]], kinds: Sequence[str], ragged: bool, keys: int
) -> int | None:
    def is_setting(row: list[str]) -> bool:
        """With a value for each column, it can look like data."""
        return bool(keys or not kinds[0]) and cell_kind("".join(row[keys : keys + 1])) == "text"

    fits = [_is_data(r, kinds, ragged) and not is_setting(r) if any(r) else None for r in rows]
    for index in (index for index, fit in enumerate(fits) if fit):
        # A setting above the header can look like data; the data goes on for many rows.
        following = [fit for fit in fits[index : index + 40] if fit is not None]
        if sum(following[:4]) > 0.7 * len(following[:4]) and not _header_follows(
            rows[index : index + 40], kinds
        ):
            while (
                index > 1 and _is_dirty_data(row := rows[index - 1], kinds) and not is_setting(row)
            ):
                index -= 1
            return index
    return None


def _is_dirty_data(row: list[str], kinds: Sequence[str]) -> bool:
    """Whether a row just above the data is one of them with a bad cell, and not a header."""
    measured = [
        cell
        for cell, kind in zip(row, kinds, strict=False)
        if kind in ("number", "stamp") and cell_kind(cell) == kind
    ]
    numbered = all(
        cell.isdecimal() and len(cell) < 5 for cell in measured
    )  # "Time,1,2,3" is a header
    return len(row) == len(kinds) and 2 * len(measured) >= sum(map(bool, kinds)) and not numbered


def find_layout(lines: Sequence[str], decimal: str | None, delimiter: str = "") -> Layout:
    """Raises DataError, without the file's name, if the lines hold no table of numbers."""
    delimiter = delimiter or _choose_delimiter(lines)
    rows = [split_line(line, delimiter) for line in lines]
    if max(map(len, rows), default=0) > MAX_CHANNELS:
        raise DataError(f"has more than {MAX_CHANNELS:,} columns")
    beside = _take_settings_beside(rows)
    numeric = [row for row in rows if any(cell_kind(cell) == "number" for cell in row[:50])]
    body = numeric[len(numeric) // 2 :][-100:]
    width = Counter(map(len, body)).most_common(1)[0][0] if body else 0
    ragged = sum(len(row) != width for row in body) > max(1, len(body) / 10)
    width = max(map(len, body)) if ragged else width
    kinds = _column_kinds(body, width)
    keys = key_column(rows, kinds)
    if "number" not in kinds or (first := _first_data_row(rows, kinds, ragged, keys)) is None:
        raise DataError(f"has no rows of numbers in lines 1 to {len(lines)}")
    (*headings, spare), settings = read_header(rows[:first], kinds, keys)
    nameless = not any(heading.name for heading in headings)
    for start, found in beside.items():
        settings = found | settings
        if nameless and start + 4 < width:
            headings[start + 3] = Heading("Time", symbol(found.get("horizontal units", "")))
            headings[start + 4] = Heading(
                found.get("source", ""), symbol(found.get("vertical units", ""))
            )
    data = [row for row in rows[first:] if any(row)]
    columns = []
    for index, (kind, (name, unit, labels)) in enumerate(zip(kinds, headings, strict=True)):
        cells = [row[index] if index < len(row) else "" for row in data]
        if name and not kind:  # it may be filled in the first rows only
            (kind,) = _column_kinds([[cell] for cell in cells], 1)
        if kind or name or (nameless and any(cell.lower() == "nan" for cell in cells)):
            unit = unit or _unit_in_cells(cells) * (kind == "number")
            columns.append(Column(index, kind or "number", name, unit, labels, cells))
    columns = _with_decimals(columns, delimiter, decimal)
    comments = spare.name.lower() in ("comment", "comments")
    return Layout(delimiter, first + 1, width, ragged, columns, settings, comments)


def _take_settings_beside(rows: list[list[str]]) -> dict[int, dict[str, str]]:
    """Blank the settings that an oscilloscope puts in three columns to the left of its data.

    Returns each group of them by its first column.
    """
    last = next((row for row in reversed(rows[:-1]) if any(row)), [])
    starts = {
        index
        for row in rows[:20]
        for index, cell in enumerate(row[:-4])
        if cell == "Record Length"
        and all(row[index + 3 : index + 5])
        and "".join(map(cell_kind, last[index : index + 1])) != "number"
    }
    # With other words, the shape tells: pairs and a blank column, above empty cells.
    pairs = sum(len(row) > 4 and all(row[:2]) and not row[2] and all(row[3:5]) for row in rows[:20])
    if pairs > 2 and len(last) > 4 and not any(last[:3]):
        starts.add(0)
    found = {}
    for start in sorted(starts):
        found[start] = find_settings([row[start : start + 2] for row in rows[:40]])
        for row in rows:
            row[start : start + 3] = [""] * len(row[start : start + 3])
    return found


def _unit_in_cells(cells: Sequence[str]) -> str:
    """The unit that the cells name. Where they mix prefixes, that without one."""
    units = Counter(
        unit
        for cell in cells
        if cell[-1:] > "9" or cell[-1:] == "%"
        if (unit := split_unit(cell)[1])
    )
    if not units:
        return ""
    usual = units.most_common(1)[0][0]
    return usual if len(units) == 1 else split_prefix(usual)[1]


def _header_follows(rows: Sequence[list[str]], kinds: Sequence[str]) -> bool:
    """Whether a row of names comes within the next three rows."""
    typed = [index for index, kind in enumerate(kinds) if kind not in ("", "text")]
    filled = [row for row in rows if any(row)]
    return len(filled) > 4 and any(
        len(typed) > 1
        and all(index < len(row) and cell_kind(row[index]) == "text" for index in typed)
        for row in filled[1:4]
    )
