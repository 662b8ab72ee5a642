# SPDX-License-Identifier: GPL-3.0-or-later
"""Find the time among a table's columns, and turn its cells into seconds."""

from __future__ import annotations

import math
import re
from collections.abc import Iterable, Sequence
from dataclasses import dataclass

import numpy as np

from kalmanpmu.errors import DataError
from kalmanpmu.formats.cells import parse_number
from kalmanpmu.formats.dates import DAY, date_readings, likely_orders, split_stamp
from kalmanpmu.formats.options import TIME_UNITS, ReadOptions
from kalmanpmu.formats.table.layout import Column, Layout
from kalmanpmu.stream import Floats
from kalmanpmu.timing import Instant

_TIME_WORDS = re.compile(
    r"\b(t|ts|time|times|timestamps?|datetime|date|secs?|seconds?|soc|epoch|unix|utc|elapsed|"
    r"millis|micros|zeit|temps|tiempo|tempo|czas|время|domain|x axis|x value)\b|时间|時間|時刻"
)
_UNIT_WORDS = {
    "ms": r"ms|msecs?|millis|milliseconds?|мс",
    "us": r"[uµμ]s|[uµμ]secs?|micros|microseconds?|мкс",
    "ns": r"ns|nsecs?|nanoseconds?",
    "min": r"min|minutes?",
    "h": r"h|hours?",
    "s": r"s|secs?|seconds?",
}
_COUNTER = re.compile(
    r"(sample|row|frame|record)s?( (no|number|index))?|index|n|no|#|(x )?sequence"
)
_POSIX_RANGE = (6e8, 4.2e9)  # 1989 to 2103
_DOTNET_EPOCH = -62_135_596_800  # the year 1, from which openPDC counts ticks of 100 ns
_SPREADSHEET_EPOCH = -25_569 * DAY
_FRACSEC_BASES = (1, 1_000_000, 1 << 24)


def _words(text: str) -> str:
    spaced = re.sub(r"(?<=[a-z])(?=[A-Z])", " ", text)
    return " ".join(re.findall(r"[^\W_]+|#", spaced.lower()))


def _named_unit(column: Column) -> str | None:
    for text in (column.unit.lower(), *_words(column.name).split()[-1:]):
        for unit, pattern in _UNIT_WORDS.items():
            if re.fullmatch(pattern, text):
                return unit
    return None


def _numbers(column: Column) -> Floats:
    values = np.array([parse_number(cell, column.decimal) for cell in column.cells], dtype=float)
    return np.asarray(values[np.abs(values) < 1e30])


def _advances(values: Floats) -> bool:
    steps = np.diff(values)
    return len(steps) == 0 or bool((steps < 0).mean() < 0.25 or (steps <= 0).all())


def _steady_ramp(values: Floats) -> bool:
    steps = np.diff(values)
    if len(steps) < 2 or (step := np.median(steps)) <= 0:
        return False
    return bool(np.mean(np.abs(steps - step) < 0.11 * step) > 0.9)


@dataclass
class Clock:
    """Turns the time columns into seconds from the first row."""

    stamps: list[Column]  # joined with spaces, these cells make a timestamp
    numbers: list[tuple[Column, float]]  # added to it, each times its unit in s
    epoch: int | None = None  # POSIX time of zero in the numbers, if they tell the date
    date_order: str | None = None
    utc_offset: int | None = None
    origin: tuple[int, float] | None = None
    noise: float = 1e-12  # s of arithmetic error in a time
    dated: bool = False

    @property
    def columns(self) -> list[Column]:
        return [*self.stamps, *(column for column, _ in self.numbers)]

    @property
    def start_time(self) -> Instant | None:
        if self.origin is None or not (self.dated or self.epoch is not None):
            return None
        return Instant(self.origin[0] + (self.epoch or 0), 0.0).plus(self.origin[1])

    def seconds(self, texts: Sequence[str], numbers: Floats, previous: float) -> Floats:
        """NaN where a row has no readable time. `previous` is the time of the row before."""
        whole, part = self._read_stamps(texts) if self.stamps else (np.zeros(len(numbers)), 0.0)
        with np.errstate(all="ignore"):
            for index, (_, unit) in enumerate(self.numbers):
                part = part + numbers[:, index] * unit
            part = np.where(np.abs(part) < 1e12, part, np.nan)
        if not len(known := np.flatnonzero(np.isfinite(whole + part))):
            return np.full(len(whole), np.nan)
        if self.origin is None:
            self.origin = int(whole[known[0]]), float(part[known[0]])
            self.noise = max(self.noise, 2 * float(np.spacing(abs(self.origin[1]))))
        time: Floats = (whole - self.origin[0]) + (part - self.origin[1])
        if self.stamps and not self.dated:
            time[known] = np.unwrap([previous, *time[known]], period=DAY)[1:]  # past midnight
        return time

    def _read_stamps(self, texts: Sequence[str]) -> tuple[Floats, Floats]:
        whole, part = [math.nan] * len(texts), [0.0] * len(texts)
        for row, text in enumerate(texts):
            if not (stamp := split_stamp(text)):
                continue
            date, second, part[row], offset = stamp
            if self.dated:
                readings = date_readings(date)
                days = readings.get(self.date_order or "")
                if days is None and len(readings) == 1 and not re.match(r"\d\d?\D\d", date):
                    (days,) = readings.values()
                if days is None:
                    continue
                second += days * DAY
            if offset is not None and self.utc_offset is None:
                self.utc_offset = offset
            whole[row] = second - (self.utc_offset or 0 if offset is None else offset)
        return np.array(whole), np.array(part)

    def settle_date_order(self, blocks: Iterable[Sequence[str]]) -> None:
        """Read timestamps until one shows the order of day and month, or raise DataError."""
        dates: dict[str, None] = {}
        orders: set[str] = set()
        for texts in blocks:
            for stamp in filter(None, map(split_stamp, texts)):
                if stamp.date not in dates and (likely := likely_orders(stamp.date)):
                    dates[stamp.date] = None
                    orders = (orders & likely) or orders or likely
                    if self.date_order and self.date_order not in date_readings(stamp.date):
                        if len(date_readings(stamp.date)) == 1 and stamp.date[:4].isdecimal():
                            self.date_order = "ymd"
                        else:
                            raise DataError(
                                f"the date {stamp.date.strip()!r} does not fit "
                                f"--date-order {self.date_order}"
                            )
            self.dated = bool(dates)
            if not dates or self.date_order or len(orders) == 1:
                break
        if self.date_order or not dates:
            return
        days = {o: [date_readings(date).get(o, 0) for date in dates] for o in sorted(orders)}
        # A file that runs through midnight moves on by a day, not by a month.
        daily = [o for o, found in days.items() if max(found) - min(found) == len(found) - 1 > 0]
        if len(daily) != 1 and len({tuple(found) for found in days.values()}) > 1:
            flags = " or ".join(f"--date-order {order}" for order in days)
            raise DataError(
                f"the date {next(iter(dates)).strip()!r} does not show which number is the day "
                f"and which the month: give {flags}"
            )
        self.date_order = (daily or list(days))[0]


def is_counter(column: Column) -> bool:
    """Whether a column only numbers the rows."""
    steps = np.diff(_numbers(column))
    named = not column.name or _COUNTER.fullmatch(_words(column.name))
    return bool(named and len(steps) > 1 and np.mean(steps == 1) > 0.9)


def _chosen_column(layout: Layout, wanted: int | str) -> Column:
    for column in layout.columns:
        if str(wanted).casefold() in (str(column.index + 1), column.name.casefold()):
            return column
    raise DataError(f"there is no column {wanted!r} to take the time from")


def _time_column(layout: Layout) -> Column | None:
    stamps = [column for column in layout.columns if column.kind == "stamp"]
    numeric = [column for column in layout.columns if column.kind == "number"]
    named = [
        column
        for column in numeric
        if (_TIME_WORDS.search(_words(column.name)) or _words(column.name) in ("s", "ms", "us"))
        and len(values := _numbers(column))
        and _advances(values)
        and (len(values) == 1 or np.ptp(values) > 0 or _words(column.name) == "soc")
    ]
    if stamps or named:
        # Of a timestamp and a column of seconds, the finer one; a timestamp also tells the date.
        finest = max(stamps + named, key=lambda column: len(set(column.cells)))
        fraction = finest.kind == "number" and stamps and _fraction_unit(finest)
        return stamps[0] if fraction else finest
    for column in numeric if len(numeric) > 1 else []:
        anonymous = not column.name or _words(column.name) == "x" or column.unit.lower() == "s"
        ramp = anonymous and _steady_ramp(_numbers(column))
        if ramp and not is_counter(column):
            return column
    return None


def _fraction_unit(column: Column) -> float | None:
    """The unit of a column that holds the fraction of each second, if this is one."""
    words, values = _words(column.name), _numbers(column)
    if column.kind != "number" or not len(values) or values.min() < 0:
        return None
    if re.fullmatch(r"frac(tion)?( ?(of )?sec(ond)?)?", words):
        return next((1 / base for base in _FRACSEC_BASES if values.max() < base), None)
    for unit in ("ms", "us", "ns"):
        if re.fullmatch(_UNIT_WORDS[unit], words) and values.max() * TIME_UNITS[unit] < 1:
            return TIME_UNITS[unit]
    return None


def _numeric_clock(column: Column, wanted_unit: str | None) -> Clock:
    values = _numbers(column)
    typical = float(np.median(values)) if len(values) else 0.0
    named = wanted_unit or _named_unit(column)
    for unit in [TIME_UNITS[named]] if named else [1.0, 1e-3, 1e-6, 1e-9]:
        if _POSIX_RANGE[0] < typical * unit < _POSIX_RANGE[1]:
            ticks = _POSIX_RANGE[0] < typical * 1e-7 + _DOTNET_EPOCH < _POSIX_RANGE[1]
            if unit == 1e-9 and ticks and not named:
                return Clock([], [(column, 1e-7)], _DOTNET_EPOCH, utc_offset=0)
            return Clock([], [(column, unit)], 0, utc_offset=0)
    if not named and "date" in _words(column.name) and 30_000 < typical < 80_000:
        return Clock([], [(column, DAY)], _SPREADSHEET_EPOCH)
    return Clock([], [(column, TIME_UNITS[named or "s"])])


def find_clock(layout: Layout, options: ReadOptions) -> Clock | None:
    wanted = options.time_column
    column = _time_column(layout) if wanted is None else _chosen_column(layout, wanted)
    if column is None:
        return None
    if column.kind == "number":
        clock = _numeric_clock(column, options.time_unit)
    else:
        bare = not any(stamp.date for stamp in filter(None, map(split_stamp, column.cells[:20])))
        dates = [other for other in layout.columns if other.kind == "date" and bare]
        halves = [other for other in layout.columns if other.cells[0].upper() in ("AM", "PM")]
        clock = Clock([*dates[:1], column, *halves[:1]], [], date_order=options.date_order)
        if re.search(r"\b(utc|gmt)\b", _words(f"{column.name} {column.unit}")):
            clock.utc_offset = 0
    if not any(re.search(r"[.,]\d*[1-9]\d*\s*\D*$", cell) for cell in column.cells):
        for other in layout.columns:
            if other is not column and (unit := _fraction_unit(other)):
                clock.numbers.append((other, unit))
                break
    return clock
