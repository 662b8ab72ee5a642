# SPDX-License-Identifier: GPL-3.0-or-later
"""The cells of a text table: splitting lines, and numbers in each country's spelling."""

from __future__ import annotations

import csv
import math
import re
import unicodedata
import warnings
from collections.abc import Sequence

import numpy as np

from kalmanpmu.formats.dates import date_readings, split_stamp
from kalmanpmu.formats.units import IN_CELL, split_prefix, symbol
from kalmanpmu.stream import Floats

WHITESPACE = " "  # as a delimiter: any run of spaces and tabs

_MISSING = re.compile(
    r"|-+|\?+|\.|n/?a|n\.a\.|nan\(.*\)|null|none|nil|missing|#[\w/ ]+[!?]?|-?1\.#\w+", re.IGNORECASE
)
_NUMBER = {
    decimal: re.compile(
        rf"[+-]?(?:(?:[1-9]\d{{0,2}}(?:[{group} '\u2019]\d{{3}})+|[1-9]\d?(?:,\d\d)+,\d{{3}}|\d+)"
        rf"(?:[{decimal}]\d*)?|[{decimal}]\d+)(?:[eEdD][+-]?\d+)?"
    )
    for decimal, group in ((".", ","), (",", "."))
}
_QUANTITY = re.compile(rf"(.{{0,40}}\d\.?)\s?({IN_CELL})")
_WORDS = {"true": 1.0, "false": 0.0}
_SWAP_MARKS = str.maketrans(".,", "x.")


def split_line(line: str, delimiter: str) -> list[str]:
    """The cells of one line, unquoted and trimmed."""
    if delimiter == WHITESPACE:
        if '"' not in line:
            return re.findall(r"[^ \t]+", line)
        line = line.replace("\t", " ").strip()
    if '"' in line:
        try:
            cells = next(csv.reader([line], delimiter=delimiter, skipinitialspace=True))
            return [cell.strip() for cell in cells]
        except csv.Error:
            pass
    return [cell.strip() for cell in line.split(delimiter)]


def is_missing(cell: str) -> bool:
    """Whether `cell` is blank, or one of the usual ways to write "no value"."""
    return _MISSING.fullmatch(cell) is not None


def parse_number(cell: str, decimal: str = ".") -> float | None:
    """The number in `cell`; NaN if it is marked as missing; None if it is something else.

    With no `decimal`, a lone comma or point is the decimal mark.
    """
    decimal = decimal or ("," if cell.rfind(",") > cell.rfind(".") else ".")
    if "_" not in cell and (decimal == "." or "." not in cell):
        try:
            return float(cell if decimal == "." else cell.replace(",", "."))
        except ValueError:
            pass
    if len(cell) > 64:
        return None
    cell = unicodedata.normalize("NFKC", cell).replace("\u2212", "-").lstrip("'")
    if accounting := re.fullmatch(r"\(([\d.,][^()]*)\)|([\d.,][^()]*)-", cell):
        cell = "-" + (accounting[1] or accounting[2])
    if _NUMBER[decimal].fullmatch(cell):
        digits = re.sub(rf"[^\d{decimal}eEdD+-]", "", cell)
        return float(re.sub("[dD]", "e", digits.replace(",", ".")))
    if re.fullmatch("0[xX][0-9a-fA-F]{1,8}", cell):
        return float(int(cell, 16))
    return math.nan if is_missing(cell) else _WORDS.get(cell.lower())


def split_unit(cell: str) -> tuple[str, str]:
    """ "12.5 mV" gives the number's text and the unit. Any other cell has no unit."""
    match = _QUANTITY.fullmatch(cell)
    return (match[1], symbol(match[2])) if match else (cell, "")


def parse_quantity(cell: str, decimal: str, unit: str) -> float | None:
    """As `parse_number`, for a cell that may name its unit. The result is in `unit`."""
    if (value := parse_number(cell, decimal)) is not None:
        return value
    text, own = split_unit(cell)
    if not own or (value := parse_number(text, decimal)) is None:
        return None
    (scale, base), (wanted_scale, wanted_base) = split_prefix(own), split_prefix(unit or own)
    return value * (scale / wanted_scale) if base.lower() == wanted_base.lower() else None


def cell_kind(cell: str) -> str:
    """One of "number", "stamp" (holds a time of day), "date", "text", and "" for missing."""
    if is_missing(cell):
        return ""
    number, _ = split_unit(cell)
    if parse_number(number) is not None or parse_number(number, ",") is not None:
        return "number"
    if split_stamp(cell):
        return "stamp"
    return "date" if len(cell) < 40 and date_readings(cell) else "text"


def parse_plain_block(
    lines: Sequence[str], delimiter: str, decimal: str, columns: Sequence[int]
) -> Floats | None:
    """The given columns of lines that hold only plain numbers there; None if any does not."""
    if not columns:
        return np.empty((len(lines), 0))
    if decimal == ",":
        if delimiter == ",":
            return None
        lines = "\n".join(lines).translate(_SWAP_MARKS).split("\n")
    try:
        with warnings.catch_warnings():
            warnings.simplefilter("ignore")  # a block of blank lines
            values = np.loadtxt(
                lines,
                delimiter=None if delimiter == WHITESPACE else delimiter,
                comments=None,
                usecols=columns,
                ndmin=2,
            )
    except ValueError:
        return None
    return values if len(values) == len(lines) else None
