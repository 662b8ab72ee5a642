# SPDX-License-Identifier: GPL-3.0-or-later
"""Timestamps that can be read in several ways, and those written as bare digits.

Each reading is tried on the first rows, and the one whose times advance most evenly wins.
"""

from __future__ import annotations

import re
from collections.abc import Callable, Iterator, Sequence
from dataclasses import replace
from functools import partial

import numpy as np

from kalmanpmu.formats.dates import (
    MINUTES_AND_SECONDS,
    date_readings,
    split_stamp,
)
from kalmanpmu.formats.recording import PMU_RATES
from kalmanpmu.formats.table.clock import HOUR, Clock, Progress, joined
from kalmanpmu.formats.table.layout import Column
from kalmanpmu.stream import Floats

Spelling = Callable[[str], str]
MoreCells = Callable[[Column], list[str]]  # a column's cells from a minute of the fastest PMU
POSIX_RANGE = (6e8, 4.2e9)  # 1989 to 2103
_FRACTION = re.compile(r"(\d:\d\d?:\d\d?)([.,:])(\d{1,9})(?!\d)")
_GROUPED = re.compile(r"\d{1,3}(\D\d{3}){3}")  # thousands marks that a spreadsheet added
# Dates and times as bare digits, with any fraction of a second after them.
_COMPACT = (
    re.compile(r"((?:19|20)\d\d)(\d\d)(\d\d)(\d\d)(\d\d)(\d\d)?[.,]?(\d*)"),
    re.compile(r"(\d\d)(\d\d)(\d\d)(\d\d)(\d\d)(\d\d)(?:[.,]|(?=\d{3}$)|$)(\d*)"),
)


def is_date(column: Column) -> bool:
    if column.kind == "number":
        named = re.search(r"\b(date|datum|fecha)\b|yymmdd|ddmmyy|mmddyy", column.words)
        return bool(named and re.fullmatch(r"\d{6}|\d{8}|\d{5}", column.cells[0]))
    midnight = column.kind == "stamp" and all(
        re.search(r" 0?0:00(:00)?$", cell) for cell in column.cells[:20]
    )
    return column.kind == "date" or midnight


def _unevenness(time: Floats) -> int:
    """How many rows have no time, or do not come one usual step after the row before."""
    steps = np.diff(time)
    if not len(moving := np.abs(steps[np.abs(steps) > 0])):
        return len(time)
    step = float(np.median(moving)) * (1 if (steps > 0).sum() >= (steps < 0).sum() else -1)
    return int((~(np.abs(steps / step - 1) < 0.25) & (steps != 0)).sum())


def _tried(spelling: Spelling, cells: Sequence[str]) -> Floats:
    """The times that a spelling gives, whatever the order of day and month."""
    clock = Clock([Column(0, "stamp", "", "", (), [])], [])
    texts = list(map(spelling, cells))
    return clock.seconds(texts, np.empty((len(texts), 0)), Progress(lambda *_: None))


def read_stamps(column: Column) -> Clock:
    cells = [cell for cell in column.cells if cell]
    no_hour = "the times give minutes and seconds but no hour, so the start time is unknown"
    if sum(bool(MINUTES_AND_SECONDS.fullmatch(cell)) for cell in cells) > len(cells) / 2:
        return Clock([column], [], period=HOUR, remark=no_hour)
    pairs = [re.fullmatch(r"(\d\d?):\d\d", cell) for cell in cells]
    if all(pairs) and any(24 < int(pair[1]) < 60 for pair in pairs if pair):
        return Clock([column], [], lambda cell: "0:" + cell, period=HOUR, remark=no_hour)
    clock = Clock([column], [])
    if cells and cells[0].upper().endswith("CST"):
        clock.remark = "CST is taken for North America's Central Standard Time"
    if readings := list(_counted_fractions(cells)):
        readings.insert(0, (joined, clock.remark))
        best = min(readings, key=lambda reading: _unevenness(_tried(reading[0], cells)))
        clock.spell, clock.remark = best
    return clock


def _counted_fractions(cells: Sequence[str]) -> Iterator[tuple[Spelling, str]]:
    """Readings in which the digits after the seconds are a count, and not decimals."""
    found = [match for cell in cells if (match := _FRACTION.search(cell))]
    if not found:
        return
    digits = [match[3] for match in found]
    most = max(map(int, digits))
    bases = {}
    padded = any(len(text) > 1 and text[0] == "0" for text in digits)
    if len(set(map(len, digits))) > 1 and not padded:
        bases = {1000: "milliseconds", 10**6: "microseconds", 10**9: "nanoseconds"}
    if found[0][2] == ":" and most + 1 in PMU_RATES:
        bases[most + 1] = f"frames, {most + 1} a second"
    for base in (base for base in bases if most < base):

        def as_decimals(match: re.Match[str], base: int = base) -> str:
            return f"{match[1]}.{int(match[3]) * 10**9 // base:09}"

        yield (
            partial(_FRACTION.sub, as_decimals),
            f"the digits after the seconds are read as a count of {bases[base]}",
        )


def read_digits(
    column: Column, others: Sequence[Column], typical: float, more: MoreCells
) -> Clock | None:
    """A timestamp with no separators, such as 20240131120000 or 120000.5, if it is one."""
    cells = [cell for cell in column.cells if cell]
    if typical > 1e10:
        for pattern in _COMPACT:

            def with_date(cell: str, pattern: re.Pattern[str] = pattern) -> str:
                match = pattern.fullmatch(re.sub(r"\D", "", cell) if _GROUPED.match(cell) else cell)
                return "{}-{}-{} {}:{}:{}.{}0".format(*match.groups("0")) if match else ""

            stamps = [split_stamp(with_date(cell)) for cell in cells]
            dated = sum(bool(stamp and "ymd" in date_readings(stamp.date)) for stamp in stamps)
            posix = any(POSIX_RANGE[0] < typical / 10**k < POSIX_RANGE[1] for k in (3, 6, 9))
            if dated > 0.9 * len(cells) and not posix:
                return Clock([column], [], with_date, date_order="ymd")
        return None
    padded = any(re.match(r"0\d{5}", cell) for cell in cells)
    milliseconds = 1e7 <= typical < 2.4e8 or any(re.fullmatch(r"0\d{8}", cell) for cell in cells)

    def time_of_day(cell: str) -> str:
        whole, _, fraction = cell.replace(",", ".").partition(".")
        if milliseconds:
            whole, fraction = whole[:-3], whole[-3:]
        match = re.fullmatch(r"([01]\d|2[0-3])([0-5]\d)([0-5]\d)", whole.zfill(6))
        return f"{':'.join(match.groups())}.{fraction}0" if match else ""

    if not cells or not (typical >= 100 or padded) or not all(map(time_of_day, cells)):
        return None
    # Until a minute ends, the digits pass for seconds.
    longer = replace(column, cells=[cell for cell in more(column) if cell])
    as_digits = _unevenness(_tried(time_of_day, longer.cells))
    hinted = padded or "hhmmss" in column.words or any(map(is_date, others))
    if as_digits < _unevenness(longer.numbers) + ((hinted and typical >= 1e5) or padded):
        return Clock([column], [], time_of_day, remark="the times are read as hhmmss")
    return None
