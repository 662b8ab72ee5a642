# SPDX-License-Identifier: GPL-3.0-or-later
"""Find the columns that make up a table's time."""

from __future__ import annotations

import re
from collections.abc import Sequence
from dataclasses import replace

import numpy as np

from kalmanpmu.errors import DataError
from kalmanpmu.formats.dates import (
    DAY,
    ZONES,
    iso_timestamps,
    split_stamp,
)
from kalmanpmu.formats.options import ReadOptions
from kalmanpmu.formats.table.clock import Clock, joined
from kalmanpmu.formats.table.layout import Column
from kalmanpmu.formats.table.time_numbers import SPREADSHEET_EPOCH, fraction_unit, read_numbers
from kalmanpmu.formats.table.time_texts import (
    POSIX_RANGE,
    MoreCells,
    is_date,
    read_stamps,
)
from kalmanpmu.stream import Floats

_TIME_WORDS = re.compile(
    r"\b(t|ts|tout|time|times|timestamps?|datetime|date|datenum|secs?|seconds?|soc|epoch|unix|utc|"
    r"elapsed|millis|micros|hhmmss|zeit|uhrzeit|temps|heure|hora|tiempo|tempo|czas|время|domain|"
    r"x axis|x value)\b|时间|時間|時刻"
)
# The columns of a clock that is split up: their names, and the range of their values.
_FIELDS = {
    "year": (r"years?|yr|yy(yy)?|y|jahr|año|ano|année", 0, 2200),
    "month": (r"months?|mon?|mm|m|monat|mes|mois", 1, 12),
    "day": (r"days?|dd?|tag|d[ií]a|jour", 1, 31),
    "hour": (r"hours?|hrs?|hh?|stunde|hora|heure", 0, 24),
    "minute": (r"minut(e|o|es)|mins?|mm|mi|m", 0, 59),
    "second": (r"seconds?|secs?|ss?|sekunde|segundo|seconde", 0, 61),
}
_COUNTER = re.compile(
    r"(sample|row|frame|record|point)s?( (no|number|index))?|index|n|no|nr|#|(x )?sequence"
)


def find_clock(columns: Sequence[Column], options: ReadOptions, more: MoreCells) -> Clock | None:
    """The likeliest reading of the table's time, or None if it has none."""
    wanted = options.time_column
    fields = _clock_fields(columns)
    if wanted is None and "minute" in fields and not any(c.kind == "stamp" for c in columns):
        parts = [fields[name] for name in ("hour", "minute", "second") if name in fields]
        column, clock = parts[-1], Clock(parts, [], lambda *cells: ":".join(map(_whole, cells)))
    else:
        found = _time_column(columns) if wanted is None else _chosen_column(columns, wanted)
        if found is None:
            return None
        column = found
        if column.kind == "number":
            others = [other for other in columns if other is not column]
            clock = read_numbers(column, others, options.time_unit, more)
        else:
            clock = read_stamps(column)
    if clock.stamps:
        clock = _with_date_and_zone(clock, columns, fields)
        clock.date_order = clock.date_order or options.date_order
        if re.search(r"\b(utc|gmt)\b", f"{column.words} {column.unit.lower()}"):
            clock.utc_offset = 0
    if not any(re.search(r"[.,]\d*[1-9]\d*\s*\D*$", cell) for cell in column.cells):
        for other in columns:
            if other not in clock.columns and (unit := fraction_unit(other)):
                clock.numbers.append((other, unit))
                break
    return clock


def is_counter(column: Column) -> bool:
    """Whether a column only numbers the rows."""
    named = not column.name or _COUNTER.fullmatch(column.words) or column.unit == "Sequence"
    return bool(named and len(column.known) > 2 and np.mean(np.diff(column.known) == 1) > 0.9)


def is_spare_time(column: Column, clock: Clock | None) -> bool:
    """Whether a column is a time that is left empty, or that repeats the one in use."""
    if column.kind == "number" and not len(column.known):
        return bool(_TIME_WORDS.search(column.words))
    copies = clock and any(column.cells == used.cells for used in clock.columns[:1])
    return bool(copies and _TIME_WORDS.search(column.words))


def _chosen_column(columns: Sequence[Column], wanted: int | str) -> Column:
    for column in columns:
        if str(wanted).casefold() in (str(column.index + 1), column.name.casefold()):
            return column
    raise DataError(f"there is no column {wanted!r} to take the time from")


def _advances(values: Floats) -> bool:
    steps = np.diff(values)
    return len(steps) == 0 or bool((steps < 0).mean() < 0.25 or (steps <= 0).all())


def _is_named_time(column: Column) -> bool:
    by_word = _TIME_WORDS.search(column.words) or re.fullmatch("(in )?[mu]?s", column.words)
    if not (by_word or column.unit in ("s", "ms", "us", "µs", "ns")) or not len(column.known):
        return False
    values = column.known
    if not by_word:  # a period or a delay has such a unit too
        return bool(len(values) > 2 and np.mean(np.diff(values) > 0) > 0.9)
    moves = len(values) == 1 or bool(np.ptp(values)) or column.words == "soc"
    return _advances(values) and moves


def _is_nameless_time(column: Column, first: bool) -> bool:
    if (column.name and column.words != "x") or len(steps := np.diff(column.known)) < 2:
        return False
    if is_counter(column):
        return bool(column.known[0] > POSIX_RANGE[0])
    step = np.median(steps)
    even = step > 0 and np.mean(np.abs(steps - step) < 0.11 * step) > 0.9
    # A simulator's step varies, and so does a logger's.
    rising = len(steps) > 50 and (steps >= 0).all() and np.mean(steps > 0) > 0.2
    return bool(even or (first and rising))


def _time_column(columns: Sequence[Column]) -> Column | None:
    stamps = [column for column in columns if column.kind == "stamp"]
    numeric = [column for column in columns if column.kind == "number"]
    if candidates := stamps + list(filter(_is_named_time, numeric)):
        # Of a timestamp and a column of seconds, the finer one; a timestamp also tells the date.
        finest = max(candidates, key=lambda column: len(set(column.cells)))
        fraction = finest.kind == "number" and stamps and fraction_unit(finest)
        return stamps[0] if fraction else finest
    nameless = (c for c in numeric if len(numeric) > 1 and _is_nameless_time(c, c is numeric[0]))
    return next(nameless, None)


def _clock_fields(columns: Sequence[Column]) -> dict[str, Column]:
    """The columns of year, month and day, and those of hour, minute and second."""

    def fits(column: Column, field: str) -> bool:
        _, least, most = _FIELDS[field]
        values = column.known
        whole = (values % 1 == 0) | (field == "second")
        return bool(len(values) and np.mean(whole & (least <= values) & (values <= most)) > 0.9)

    first = columns[:6]
    nameless = len(columns) > 6 and not any(column.name for column in first)
    if nameless and all(map(fits, first, _FIELDS)) and first[0].known.min() > 1900:
        return dict(zip(_FIELDS, first, strict=True))
    fields: dict[str, Column] = {}
    for group in (("hour", "minute", "second"), ("year", "month", "day")):
        free = [c for c in columns[:100] if c.kind == "number" and c not in fields.values()]
        found: dict[str, Column] = {}
        for field in group:
            for column in free:
                # "mm" is the month too: the minutes are those after the hours.
                early = field == "minute" and column.index < found.get("hour", column).index
                named = re.fullmatch(_FIELDS[field][0], column.words)
                if named and not (early and column.words in ("m", "mm")) and fits(column, field):
                    found.setdefault(field, column)
        if found.keys() >= set(group) - {"second"}:
            fields |= found
    return fields


def _whole(cell: str) -> str:
    return re.sub(r"[.,]0*$", "", cell)


def _with_date_and_zone(
    clock: Clock, columns: Sequence[Column], fields: dict[str, Column]
) -> Clock:
    """Add the columns that complete a time of day."""
    sample = clock.texts([column.cells[:20] for column in clock.stamps])
    others = [column for column in columns if column not in clock.stamps]
    dates: list[Column] = []
    if not any(stamp.date for stamp in filter(None, map(split_stamp, sample))):
        dates = [fields[name] for name in ("year", "month", "day") if name in fields]
        dates = dates or list(filter(is_date, others))[:1]
    after = [c for c in others if c.kind == "text" and c.cells[0].lower() in ("am", "pm")][:1]
    after += [c for c in others if c.kind == "text" and c.cells[0].lower() in ZONES][:1]
    if not (dates or after):
        return clock
    begin, end = len(dates), len(dates) + len(clock.stamps)

    def spell(*cells: str) -> str:
        date = "-".join(map(_whole, cells[:begin])).partition(" 0:00")[0].partition(" 00:00")[0]
        if date.isdecimal() and len(date) == 5 and clock.stamps[0].kind == "stamp":
            date = iso_timestamps(int(date) * DAY + SPREADSHEET_EPOCH, 0, None)[0][:10]
        elif date.isdecimal() and len(date) < 7:
            date = "-".join(re.findall("..", date.zfill(6)))
        # Without the hour, the date would put each hour's rows on top of the first's.
        return joined(date * (clock.period == DAY), clock.spell(*cells[begin:end]), *cells[end:])

    order = "ymd" if len(dates) == 3 else None
    return replace(clock, stamps=[*dates, *clock.stamps, *after], spell=spell, date_order=order)
