# SPDX-License-Identifier: GPL-3.0-or-later
"""The rows above a table's data: titles, an instrument's settings, names and units."""

from __future__ import annotations

import math
import re
from collections.abc import Sequence

from kalmanpmu.formats.cells import cell_kind, parse_number

MAX_HEADER_ROWS = 4

_UNIT = re.compile(
    r"[kmuµμnM]?(v|a|w|va|var|hz|s)(olts?|mps?|mperes?|ec|econds?|rms|ac|dc)?|hz/s(ec)?|rad/s|"
    r"deg(rees?)?|rad(ians?)?|°|%|p\.?u\.?|min|h|rpm|counts?|-|units?|none|utc",
    re.IGNORECASE,
)
_BRACKETED = re.compile(r"(.*?)\s*[(\[]\s*([^()\[\]]{1,12}?)\s*[)\]]")


def find_header(
    above: Sequence[list[str]], kinds: Sequence[str]
) -> tuple[list[list[str]], dict[str, str]]:
    """Of the rows above the data: those that name its columns, top first; and the settings."""
    used = [index for index, kind in enumerate(kinds) if kind]
    header: list[list[str]] = []
    parted = False
    for row in reversed(above):
        if not any(row) or re.fullmatch(r"[-=:| ]+", "".join(row)):
            parted = bool(header)
        elif _names_columns(row, header, used, parted):
            header.insert(0, row)
        else:
            break
    settings = find_settings(above)
    if len(header) == 2 and [cell.lower() for cell in header[0] if cell][-1:] == ["increment"]:
        # Rigol: two settings stand to the right of the names, with their values below.
        settings |= {key.lower(): value for key, value in zip(*header, strict=False)}
        header = [row[: len(used)] for row in header]
    return header, settings


def _names_columns(row: list[str], below: list[list[str]], used: list[int], parted: bool) -> bool:
    """Whether `row` belongs to the header, and is not a title or a setting above it."""
    cells = [row[index] for index in used if index < len(row) and row[index]]
    if not below:
        whole = len(row) > used[-1] and (len(used) <= 2 or not row[0])
        return whole or (len(cells) > 1 and len(row) >= used[-1])
    if len(below) == MAX_HEADER_ROWS or len(row) <= used[-1] or re.search(": |:$", row[0]):
        return False
    if len(below) == 1 and _is_unit_row(below[0]):
        return len(cells) == len(used) or (len(cells) > 1 and not parted)
    if any(cell_kind(cell) not in ("", "text") for cell in cells) or len(used) == 1:
        return False
    if parted:
        return len(cells) == len(used) > 2
    return len(cells) > 1 or not row[0]


def _unit(cell: str) -> str:
    return cell.strip("()[] ")


def _is_unit_row(row: Sequence[str]) -> bool:
    cells = [cell for cell in row if cell]
    known = sum(bool(_UNIT.fullmatch(_unit(cell)) or cell[0] in "([") for cell in cells)
    return known > 0.6 * len(cells)


def name_columns(header: list[list[str]], width: int) -> list[tuple[str, str, tuple[str, ...]]]:
    """Name, unit and header cells of each column."""
    rows = [row[1:] if row[0] in ("#", "%") and len(row) > width else row for row in header]
    rows = [[*row, *[""] * width][:width] for row in rows]
    if rows:
        rows[0][0] = rows[0][0].lstrip("#% ")
    units = rows[-1] if len(rows) > 1 and _is_unit_row(rows[-1]) else None
    titles = rows[:-1] if units else rows
    own = [cell for cell in titles[-1] if cell] if titles else []
    if len(set(own)) == len(own) >= max((sum(map(bool, row)) for row in titles), default=0):
        titles = titles[-1:]  # the rows above add nothing that tells the columns apart
    named = []
    for index in range(width):
        labels = tuple(row[index] for row in rows)
        parts = [row[index] for row in titles if row[index]]
        name, unit = " ".join(dict.fromkeys(parts)), _unit(units[index]) if units else ""
        if not unit and (match := _BRACKETED.fullmatch(name[-200:])):
            unit = match[2] if _UNIT.fullmatch(match[2]) else ""
        named.append((name, "" if unit == "-" else unit, labels))
    return named


def find_settings(rows: Sequence[list[str]]) -> dict[str, str]:
    """Pairs written as "key,value", "key: value" or "key = value"."""
    pairs = {}
    for row in rows:
        cells = [cell for cell in row if cell]
        if cells and len(pair := re.split("[:=]", cells[0], maxsplit=1)) == 2 and pair[1].strip():
            cells = pair
        if len(cells) > 1:
            pairs[cells[0].strip("#%:= ").lower()] = cells[1].strip()
    return pairs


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
