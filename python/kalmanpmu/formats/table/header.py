# SPDX-License-Identifier: GPL-3.0-or-later
"""The rows above a table's data: titles, an instrument's settings, names and units."""

from __future__ import annotations

import re
from collections.abc import Sequence
from typing import NamedTuple

from kalmanpmu.formats.cells import cell_kind
from kalmanpmu.formats.units import UNIT, symbol, unit_in_name

MAX_HEADER_ROWS = 4
MAX_FACT_ROWS = 40

# An instrument's rows that give a fact for each column, by the word in their key cell.
_NAME_KEYS = ("tracename",)
_UNIT_KEYS = ("vunit", "yunitlabel", "verticalunits", "verticalunit")
_RULE = re.compile(r"[-=:| ]+|Step Information.*")  # LTspice starts each run with such a line


class Heading(NamedTuple):
    name: str = ""
    unit: str = ""
    labels: tuple[str, ...] = ()  # the header's cells above the column, as written


def key_column(rows: Sequence[list[str]], kinds: Sequence[str]) -> int:
    """The column that names an instrument's rows of facts: the first, unless it was moved."""
    found = (
        index
        for row in rows[:MAX_FACT_ROWS]
        for index, (cell, kind) in enumerate(zip(row, kinds, strict=False))
        if kind != "text" and _key(cell) in _NAME_KEYS + _UNIT_KEYS
        if "number" not in map(cell_kind, row)  # not a setting beside a row of data
    )
    return min(found, default=0)


def _key(cell: str) -> str:
    return re.sub(r"[\s_]", "", cell.lower())


def read_header(
    above: Sequence[list[str]], kinds: Sequence[str], keys: int
) -> tuple[list[Heading], dict[str, str]]:
    """The heading of each column and the settings, from the rows above the data.

    There is one more heading than `kinds`, for a column that most rows leave out. `keys` is the
    `key_column`.
    """
    keyed = {_key(row[keys]): row for row in above if len(row) > keys}
    used = [index for index, kind in enumerate(kinds) if kind]
    settings = find_settings([row[keys : keys + 1] + row[:keys] + row[keys + 1 :] for row in above])
    header = [keyed[key] for key in _NAME_KEYS if key in keyed]
    header = [[*row[:keys], "Time", *row[keys + 1 :]] for row in header]
    header = header or _header_rows(above, used)
    if len(header) == 2 and {"start", "increment"} <= {cell.lower() for cell in header[0]}:
        # Rigol: two settings stand beside the names, with their values below.
        settings |= {key.lower(): value for key, value in zip(*header, strict=False)}
        header = [[cell * (i in used) for i, cell in enumerate(row)] for row in header]
    headings = _headings(header, len(kinds))
    for index, kind in enumerate(kinds):
        if not kind and "=" in headings[index].name:  # a setting to the right of the names
            headings[index] = Heading()
    for row in (keyed[key] for key in _UNIT_KEYS if key in keyed):
        for index, cell in enumerate(row[: len(kinds)]):
            if index != keys and not headings[index].unit:
                headings[index] = headings[index]._replace(unit=symbol(cell.rpartition(":")[2]))
    return headings, settings


def _header_rows(above: Sequence[list[str]], used: list[int]) -> list[list[str]]:
    """The rows that name the columns, top first."""
    header: list[list[str]] = []
    parted = False
    for row in reversed(above):
        if not any(row) or _RULE.fullmatch(" ".join(row)):
            parted = bool(header)
        elif _names_columns(row, header, used, parted):
            header.insert(0, row)
        else:
            break
    return header


def _names_columns(row: list[str], below: list[list[str]], used: list[int], parted: bool) -> bool:
    """Whether `row` belongs to the header, and is not a title or a setting above it."""
    cells = [row[index] for index in used if index < len(row) and row[index]]
    if not below:
        whole = len(row) > used[-1] and (len(used) <= 2 or not row[0])
        return whole or (len(cells) > 1 and len(row) >= used[-1])
    if len(below) == MAX_HEADER_ROWS or len(row) <= used[-1] or re.search(": |:$", row[0]):
        return False
    if len(below) == 1 and _is_unit_row(below[0]):
        # "x-axis,1,2" names its channels; "Horizontal Scale,0.002" is a setting.
        setting = any(cell_kind(cell) == "number" and not cell.isdecimal() for cell in cells)
        return not setting and (len(cells) == len(used) or (len(cells) > 1 and not parted))
    if any(cell_kind(cell) not in ("", "text") for cell in cells) or len(used) == 1:
        return False
    if parted:
        return len(cells) == len(used) > 2
    return len(cells) > 1 or not row[0]


def _is_unit_row(row: Sequence[str]) -> bool:
    cells = [cell for cell in row if cell]
    known = sum(bool(UNIT.fullmatch(cell.strip("()[] ")) or cell[0] in "([") for cell in cells)
    return known > 0.6 * len(cells)


def _headings(header: list[list[str]], width: int) -> list[Heading]:
    rows = [row[1:] if row[0] in ("#", "%") and len(row) > width else row for row in header]
    spare = Heading("".join(rows[-1][width : width + 1]) if rows else "")
    rows = [[*row, *[""] * width][:width] for row in rows]
    if rows:
        rows[0][0] = rows[0][0].lstrip("#% ")
    units = rows[-1] if len(rows) > 1 and _is_unit_row(rows[-1]) else None
    titles = rows[:-1] if units else rows
    own = [cell for cell in titles[-1] if cell] if titles else []
    if len(set(own)) == len(own) >= max((sum(map(bool, row)) for row in titles), default=0):
        titles = titles[-1:]  # the rows above add nothing that tells the columns apart
    names = [" ".join(dict.fromkeys(row[i] for row in titles if row[i])) for i in range(width)]
    # In "Voltage (A)" beside "Voltage (B)", the letter is a phase.
    phases = {
        re.sub(r"(?i)b(?=\W?$)", "a", name.lower())
        for name in names
        if name[-2:].lower() in ("b)", "b]", "/b")
    }
    headings = []
    for index, name in enumerate(names):
        unit = symbol(units[index]) if units else ""
        if not unit:
            unit = unit_in_name(
                re.sub(r"(?i)a(?=\W?$)", "b", name) if name.lower() in phases else name
            )
        headings.append(Heading(name, unit, tuple(row[index] for row in rows)))
    return [*headings, spare]


def find_settings(rows: Sequence[list[str]]) -> dict[str, str]:
    """Pairs written as "key,value", "key: value" or "key = value". Keys are in lower case."""
    pairs = {}
    for row in rows:
        cells = [cell for cell in row if cell]
        if len(cells) > 1:
            pairs[cells[0].strip("#%:= ").lower()] = cells[1]
        for key, *value in (re.split("[:=]", cell, maxsplit=1) for cell in cells):
            if value and value[0].strip():
                pairs[key.strip("#% ").lower()] = value[0].strip()
    return pairs
