# SPDX-License-Identifier: GPL-3.0-or-later
"""Format many CSV rows at once, byte for byte as Python's % does.

The text is built as an array of words of 4 bytes. A word of a number holds three digits, from a
table, after one byte for the sign or the point. Bytes that are not needed are 0, and are deleted at
the end.
"""

from __future__ import annotations

import functools
import re
from collections.abc import Sequence
from typing import Any

import numpy as np
from numpy.typing import NDArray

Column = NDArray[Any] | Sequence[str]
Words = NDArray[np.uint32]  # (words, cells)

# NumPy takes as long to set up as % takes for so many cells: once, and again for each column.
CALL_CELLS, COLUMN_CELLS = 4000, 20
_FIELD = re.compile(r"%(%|s|d|\.\d+[fg])")
_REACH = 80  # exponents beyond this are left to %
_POWERS = np.array([float(f"1e{power}") for power in range(-99, 100)])
# Where each part of the table of words begins: all three digits, no zeros in front (with a 0 for
# zero, or without), no zeros behind, and the exponents from -99, of which 0 is blank.
_FULL, _UNITS, _LEADING, _TRAILING, _EXPONENTS = range(0, 5000, 1000)


def format_rows(template: str, columns: Sequence[Column]) -> str:
    """`template`, filled in for each row of `columns`.

    Its fields are %s, %d, %.Nf and %.Ng, with N up to 17. No text may hold a NUL.
    """
    count = len(columns[0])
    if (count - COLUMN_CELLS) * len(columns) < CALL_CELLS:
        cells: list[object] = [None] * (count * len(columns))
        for index, column in enumerate(columns):
            cells[index :: len(columns)] = (
                column.tolist() if isinstance(column, np.ndarray) else column
            )
        return (template * count) % tuple(cells)
    literals, fields = _parse(template)
    parts = dict(literals)
    alike: dict[tuple[str, object], list[int]] = {}  # such columns share the calls into NumPy
    for place, (field, column) in enumerate(zip(fields, columns, strict=True)):
        alike.setdefault((field, getattr(column, "dtype", None)), []).append(place)
    for (field, _), places in alike.items():
        if field == "s":
            words = _text([text for place in places for text in columns[place]])
        else:
            words = _numbers(field, np.concatenate([columns[place] for place in places]))
        for index, place in enumerate(places):
            parts[2 * place + 1] = words[:, index * count : (index + 1) * count]
    rows = np.empty((count, sum(map(len, parts.values()))), "<u4")
    filled = 0
    for _, words in sorted(parts.items()):
        rows[:, filled : filled + len(words)] = words.T
        filled += len(words)
    return rows.tobytes().translate(None, b"\0").decode()


@functools.lru_cache(maxsize=16)
def _parse(template: str) -> tuple[dict[int, Words], list[str]]:
    """The text before column k under the key 2 k, and the field of each column."""
    first, *rest = _FIELD.split(template)
    literals, fields = [first], []
    for field, text in zip(rest[::2], rest[1::2], strict=True):
        if field == "%":
            literals[-1] += field + text
        else:
            fields.append(field)
            literals.append(text)
    return {2 * place: _text([text]) for place, text in enumerate(literals) if text}, fields


def _text(texts: Sequence[str]) -> Words:
    cells = np.array([text.encode() for text in texts])
    return cells.astype(f"S{cells.itemsize + -cells.itemsize % 4}")[:, None].view("<u4").T


@functools.cache
def _table() -> Words:
    digits = [f"{number:03}" for number in range(1000)]
    leading = [text.lstrip("0") for text in digits]
    groups = [*digits, "0", *leading[1:], *leading, *(text.rstrip("0") for text in digits)]
    exponents = [f"e{power:+03}" * bool(power) for power in range(-99, 100)]
    return np.array(["\0" + text for text in groups] + exponents, "S4").view("<u4")


def _numbers(field: str, column: NDArray[Any]) -> Words:
    with np.errstate(all="ignore"):
        values = column.astype(np.float64, copy=False)
        if field == "d":
            values = np.trunc(values) + 0.0  # an integer has no negative zero
        size, general = np.abs(values), field.endswith("g")
        precision = int(field[1:-1] or 0)
        decimals: Any = precision
        if general:
            precision = max(precision, 1)
            exponent = np.floor(np.log10(size + (size == 0)))
            exponent = np.fmin(np.fmax(exponent, -_REACH), _REACH).astype(np.intp)
            decimals = precision - 1 - exponent
        scaled = size * _POWERS.take(99 + decimals)
        rounded = np.rint(scaled)
        # `scaled` has been rounded twice. Where that could change a digit, as from 1e15, % decides.
        sure = np.abs(scaled - rounded) < 0.5 - scaled * 5e-16
    if general:  # so it does where the exponent is in doubt
        sure &= (scaled >= 10 ** (precision - 1)) & (rounded < 10**precision) | (size == 0)
        exponent *= sure
        power = exponent * ((exponent < -4) | (exponent >= precision))
        decimals = precision - 1 - exponent + power
    rounded[~sure] = 0
    unit = _POWERS.take(99 + decimals)
    whole = np.floor(rounded / unit)
    places = int(np.max(decimals))
    fraction = (rounded - whole * unit).astype(np.int64)
    fraction *= _POWERS.take(99 + places + -places % 3 - decimals).astype(np.int64)
    words = _whole_words(whole.astype(np.int64), np.signbit(values))
    words += _fraction_words(fraction, places, strip=general)
    if general and power.any():
        words.append(_table().take(_EXPONENTS + 99 + power))
    result = np.array(words, "<u4")
    if not sure.all():
        others = _text([f"%{field}" % value for value in column[~sure].tolist()])
        result = np.vstack([result, np.zeros((max(len(others) - len(words), 0), len(size)), "<u4")])
        result[:, ~sure] = 0
        result[: len(others), ~sure] = others
    return result


def _whole_words(number: NDArray[np.int64], negative: NDArray[np.bool_]) -> list[Words]:
    words: list[Words] = []
    for _ in range(0, len(str(number.max())), 3):
        above = number // 1000
        start = (above == 0) * (_LEADING if words else _UNITS)
        words.insert(0, _table().take(number - 1000 * above + start))
        number = above
    words[0] |= negative * np.uint32(ord("-"))
    return words


def _fraction_words(number: NDArray[np.int64], places: int, strip: bool) -> list[Words]:
    """`number` has `places` digits, and then zeros up to a multiple of three."""
    words: list[Words] = []
    start: Any = _TRAILING if strip else _FULL
    for _ in range(0, places, 3):
        above = number // 1000
        group = number - 1000 * above
        words.insert(0, _table().take(group + start))
        number, start = above, start * (group == 0) if strip else _FULL
    if words:
        words[0] |= (start == _FULL) * np.uint32(ord("."))
        words[-1] &= 0xFFFFFFFF >> 8 * (-places % 3)
    return words
