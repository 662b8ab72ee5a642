# SPDX-License-Identifier: GPL-3.0-or-later
"""Work out from its first lines how a text table is laid out."""

from __future__ import annotations

import math
import re
from collections import Counter
from collections.abc import Sequence
from dataclasses import dataclass

from kalmanpmu.errors import DataError
from kalmanpmu.formats.cells import WHITESPACE, is_missing, parse_number, split_line
from kalmanpmu.formats.dates import date_readings, split_stamp
from kalmanpmu.formats.recording import MAX_CHANNELS

HEAD_LINES = 1000
HEAD_CHARACTERS = 400_000
MAX_HEADER_ROWS = 4

_UNIT = re.compile(
    r"[kmuµμnM]?(v|a|w|va|var|hz|s)(olts?|mps?|mperes?|ec|econds?|rms|ac|dc)?|hz/s(ec)?|rad/s|"
    r"deg(rees?)?|rad(ians?)?|°|%|p\.?u\.?|min|h|rpm|counts?|-|units?|none|utc",
    re.IGNORECASE,
)
_BRACKETED = re.compile(r"(.*?)\s*[(\[]\s*([^()\[\]]{1,12}?)\s*[)\]]")


@dataclass(frozen=True)
class Column:
    index: int
    kind: str  # "number", "stamp" (holds a time of day), "date" or "text"
    name: str
    unit: str
    labels: tuple[str, ...]
    cells: list[str]  # from the first rows


@dataclass(frozen=True)
class Layout:
    delimiter: str
    decimal: str
    first_line: int  # number of the first line of data, from 1
    width: int  # cells in a line of data
    ragged: bool  # lines often leave out empty cells at their end
    columns: list[Column]
    settings: dict[str, str]  # an instrument's "Sample Interval" and the like, in lower case


def _kind(cell: str) -> str:
    if is_missing(cell):
        return ""
    if parse_number(cell) is not None or parse_number(cell, ",") is not None:
        return "number"
    if split_stamp(cell):
        return "stamp"
    return "date" if len(cell) < 40 and date_readings(cell) else "text"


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
        good = sum(len(cell) for cell in cells if _kind(cell) != "text")
        return good / max(sum(map(len, cells)), 1)

    merits = {delimiter: merit(delimiter) for delimiter in ("\t", ";", "|", ",", WHITESPACE)}
    # Commas and spaces also stand inside numbers and dates, so the others go first.
    for delimiter in "\t;|":
        if merits[delimiter] > 0.1:
            return delimiter
    if merits[","] >= 0.8 * merits[WHITESPACE] and merits[","] > 0:
        # One column with decimal commas, under a header of one word.
        pairs = all(re.fullmatch(r"\s*[+-]?\d+(,\d+([eE][+-]?\d+)?)?\s*", x) for x in sample[1:])
        return ";" if pairs and "," not in lines[0] else ","
    return WHITESPACE if merits[WHITESPACE] > 0 else ";"


def _choose_decimal(rows: Sequence[list[str]], delimiter: str, first_line: int) -> str:
    """The mark under which more cells are numbers."""
    votes = {".": 0, ",": 0}
    doubtful = None
    for row in rows:
        for cell in row:
            if "." in cell or "," in cell:
                marks = [mark for mark in votes if parse_number(cell, mark) is not None]
                if len(marks) == 1:
                    votes[marks[0]] += 1
                elif marks and "," in cell:
                    doubtful = doubtful or cell
    if doubtful and not any(votes.values()) and delimiter != ";":
        raise DataError(
            f"from line {first_line}: {doubtful!r} may have a decimal comma or a thousands comma: "
            "give --decimal , or --decimal ."
        )
    return "," if votes[","] > votes["."] or (doubtful and not votes["."]) else "."


def _column_kinds(rows: Sequence[list[str]], width: int) -> list[str]:
    kinds = []
    for index in range(width):
        counts = Counter(_kind(row[index]) for row in rows if index < len(row))
        counts.pop("", None)
        kinds.append(counts.most_common(1)[0][0] if counts else "")
    return kinds


def _is_data(row: list[str], kinds: Sequence[str], ragged: bool) -> bool:
    """Whether `row` has the kinds of cell that the body of the table has."""
    typed = [index for index, kind in enumerate(kinds) if kind not in ("", "text")]
    found = [_kind(row[index]) if index < len(row) else "" for index in typed]
    right = sum(kind == kinds[index] for kind, index in zip(found, typed, strict=True))
    wrong = sum(map(bool, found)) - right
    if len(row) <= typed[-1] and not ragged:
        return False
    if wrong == 0 and right == 0:
        return any(cell.lower() == "nan" for cell in row)
    return wrong == 0 or (right > 2 * wrong and found[0] == kinds[typed[0]])


def _header_rows(above: Sequence[list[str]], kinds: Sequence[str]) -> list[list[str]]:
    """The rows just above the data that name its columns, top first."""
    used = [index for index, kind in enumerate(kinds) if kind]
    header: list[list[str]] = []
    for row in reversed(above):
        if not any(row) or re.fullmatch(r"[-=:| ]+", "".join(row)):
            if header:
                break
            continue
        filled = sum(bool(row[index]) for index in used if index < len(row))
        pair = len(used) == 2 and header and _kind(row[-1]) not in ("", "text")
        titles = filled < min(2, len(used)) and (header or len(used) > 2) and row[0]
        narrow = len(row) <= used[-1] - (not header)
        if narrow or pair or titles or row[0].endswith(":") or len(header) == MAX_HEADER_ROWS:
            break
        header.insert(0, row)
        if len(used) == 1 and not _is_unit_row(row):
            break
    return header


def _unit(cell: str) -> str:
    return cell.strip("()[] ")


def _is_unit_row(row: Sequence[str]) -> bool:
    cells = [cell for cell in row if cell]
    known = sum(bool(_UNIT.fullmatch(_unit(cell)) or cell[0] in "([") for cell in cells)
    return known > 0.6 * len(cells)


def _name_columns(header: list[list[str]], width: int) -> list[tuple[str, str, tuple[str, ...]]]:
    """Name, unit and header cells of each column."""
    rows = [[*row, *[""] * width][:width] for row in header]
    if rows:
        rows[0][0] = rows[0][0].lstrip("#% ")
    units = rows[-1] if len(rows) > 1 and _is_unit_row(rows[-1]) else None
    named = []
    for index in range(width):
        labels = tuple(row[index] for row in rows)
        parts = [label for label in (labels[:-1] if units else labels) if label]
        name, unit = " ".join(dict.fromkeys(parts)), _unit(units[index]) if units else ""
        if not unit and (match := _BRACKETED.fullmatch(name[-200:])):
            unit = match[2] if _UNIT.fullmatch(match[2]) else ""
        named.append((name, "" if unit == "-" else unit, labels))
    return named


def _settings(rows: Sequence[list[str]]) -> dict[str, str]:
    """Pairs written as "key,value", "key: value" or "key = value"."""
    pairs = {}
    for row in rows:
        cells = [cell for cell in row if cell]
        if cells and len(pair := re.split("[:=]", cells[0], maxsplit=1)) == 2 and pair[1].strip():
            cells = pair
        if len(cells) > 1:
            pairs[cells[0].strip("#%:= ").lower()] = cells[1].strip()
    return pairs


def find_layout(lines: Sequence[str], decimal: str | None) -> Layout:
    """Raises DataError, without the file's name, if the lines hold no table of numbers."""
    delimiter = _choose_delimiter(lines)
    rows = [split_line(line, delimiter) for line in lines]
    if max(map(len, rows), default=0) > MAX_CHANNELS:
        raise DataError(f"has more than {MAX_CHANNELS:,} columns")
    numeric = [row for row in rows if any(_kind(cell) == "number" for cell in row[:50])]
    body = numeric[len(numeric) // 2 :][-100:]
    width = Counter(map(len, body)).most_common(1)[0][0] if body else 0
    ragged = sum(len(row) != width for row in body) > max(1, len(body) / 10)
    width = max(map(len, body)) if ragged else width
    kinds = _column_kinds(body, width)
    first = None
    if "number" in kinds:
        fits = [_is_data(row, kinds, ragged) if any(row) else None for row in rows]
        # A setting above the header can look like data; the table proper keeps on.
        for index in (index for index, fit in enumerate(fits) if fit):
            following = [fit for fit in fits[index : index + 40] if fit is not None]
            if all(following[:2]) and not _header_follows(rows[index : index + 40], kinds):
                first = index
                break
    if first is None:
        raise DataError(f"no rows of numbers in its first {len(lines)} lines")
    data = [row for row in rows[first:] if any(row)]
    header = _header_rows(rows[:first], kinds)
    settings = _settings(rows[:first])
    if len(header) == 2 and [cell.lower() for cell in header[0] if cell][-1:] == ["increment"]:
        # Rigol: two settings stand to the right of the names, with their values below.
        settings |= {key.lower(): value for key, value in zip(*header, strict=False)}
        header = [row[: len([kind for kind in kinds if kind])] for row in header]
    names = _name_columns(header, width)
    if not header and kinds[:3] == ["", "", ""]:
        # Tektronix: settings fill the first columns, beside the data.
        settings = _settings([row[:2] for row in data[:30]])
        if width >= 5:
            names[3] = ("Time", settings.get("horizontal units", ""), ())
            names[4] = (settings.get("source", ""), settings.get("vertical units", ""), ())
    columns = []
    for index, (kind, (name, unit, labels)) in enumerate(zip(kinds, names, strict=True)):
        cells = [row[index] if index < len(row) else "" for row in data]
        if kind or name or (not header and any(cell.lower() == "nan" for cell in cells)):
            columns.append(Column(index, kind or "number", name, unit, labels, cells))
    numbers = [column.cells for column in columns if column.kind == "number"]
    decimal = decimal or _choose_decimal(numbers, delimiter, first + 1)
    return Layout(delimiter, decimal, first + 1, width, ragged, columns, settings)


def _header_follows(rows: Sequence[list[str]], kinds: Sequence[str]) -> bool:
    """Whether a row of names comes within the next three rows."""
    typed = [index for index, kind in enumerate(kinds) if kind not in ("", "text")]
    filled = [row for row in rows if any(row)]
    return len(filled) > 4 and any(
        len(typed) > 1 and all(index < len(row) and _kind(row[index]) == "text" for index in typed)
        for row in filled[1:4]
    )


def stated_rate(settings: dict[str, str]) -> float | None:
    """The rate that an instrument wrote above or beside the table."""
    prefixes = {"": 1.0, "k": 1e3, "M": 1e6, "G": 1e9, "m": 1e-3, "u": 1e-6, "µ": 1e-6, "n": 1e-9}
    for key, value in settings.items():
        match = re.fullmatch(r"([\d.eE+-]+)\s*([kMGmuµn]?)(Hz|Sa?/s|sps|s)?", value)
        number = parse_number(match[1]) if match else None
        if not match or not number or not 0 < number < math.inf:
            continue
        number *= prefixes[match[2]]
        if re.fullmatch(r"sampl(e|ing)[ _]?(rate|frequency)( ?[(\[]hz[)\]])?|fs", key):
            return number
        if re.fullmatch(r"sampl(e|ing)[ _]?(interval|period)|x?increment|delta_x|dt", key):
            return 1 / number
    return None
