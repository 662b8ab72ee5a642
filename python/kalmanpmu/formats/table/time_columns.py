# SPDX-License-Identifier: GPL-3.0-or-later
"""Find the time among a table's columns.

Where the cells can be read in several ways, each reading is tried on the first rows, and the one
whose times advance most evenly wins. A unit that is not stated is checked against the data.
"""

from __future__ import annotations

import math
import re
from collections.abc import Callable, Iterator, Sequence
from dataclasses import replace
from functools import partial

import numpy as np

from kalmanpmu.errors import DataError
from kalmanpmu.formats.dates import (
    DAY,
    MINUTES_AND_SECONDS,
    ZONES,
    date_readings,
    iso_timestamps,
    split_stamp,
)
from kalmanpmu.formats.options import TIME_UNITS, ReadOptions
from kalmanpmu.formats.recording import MAX_FRAME_RATE, PMU_RATES
from kalmanpmu.formats.table.clock import HOUR, Clock, Progress, joined
from kalmanpmu.formats.table.layout import Column
from kalmanpmu.formats.tone import Tone, clearest_tone
from kalmanpmu.stream import Floats

Spelling = Callable[[str], str]
MoreCells = Callable[[Column], list[str]]  # a column's cells from a minute of the fastest PMU

_TIME_WORDS = re.compile(
    r"\b(t|ts|tout|time|times|timestamps?|datetime|date|datenum|secs?|seconds?|soc|epoch|unix|utc|"
    r"elapsed|millis|micros|hhmmss|zeit|uhrzeit|temps|heure|hora|tiempo|tempo|czas|время|domain|"
    r"x axis|x value)\b|时间|時間|時刻"
)
_UNIT_WORDS = {
    "ms": r"ms|msecs?|millis|milliseconds?|мс",
    "us": r"[uµμ]s|[uµμ]secs?|micros|microseconds?|мкс",
    "ns": r"ns|nsecs?|nanoseconds?",
    "min": r"min|minutes?",
    "h": r"h|hours?",
    "s": r"s|secs?|seconds?",
    "d": r"days",
}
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
_MEASUREMENT = re.compile(r"freq|rms|mag|ang|phas|\b(f|hz|re|im|real|imag|[vi][ri])\b")
_POSIX_RANGE = (6e8, 4.2e9)  # 1989 to 2103
_LABVIEW_EPOCH = -2_082_844_800  # 1904; its seconds passed 3e9 in 1999, and POSIX's will in 2065
_DOTNET_EPOCH = -62_135_596_800  # the year 1, from which openPDC counts ticks of 100 ns
_SPREADSHEET_EPOCH = -25_569 * DAY
# Counts of days: the range of today's dates, the POSIX time of day 0, and whose they are.
_DAY_COUNTS = (
    (30_000, 80_000, _SPREADSHEET_EPOCH, "a spreadsheet's day numbers"),
    (720_000, 770_000, -719_529 * DAY, "MATLAB's day numbers"),
)
_LOGGER_STEPS = (1, 2, 3, 5, 10, 15, 20, 30, 60, 120, 300, 600, 900, 1800, 3600)  # s
_FRACSEC_BASES = (1, 1_000_000, 1 << 24)
_FRACTION = re.compile(r"(\d:\d\d?:\d\d?)([.,:])(\d{1,9})(?!\d)")
_GROUPED = re.compile(r"\d{1,3}(\D\d{3}){3}")  # thousands marks that a spreadsheet added
# Dates and times as bare digits, with any fraction of a second after them.
_COMPACT = (
    re.compile(r"((?:19|20)\d\d)(\d\d)(\d\d)(\d\d)(\d\d)(\d\d)?[.,]?(\d*)"),
    re.compile(r"(\d\d)(\d\d)(\d\d)(\d\d)(\d\d)(\d\d)(?:[.,]|(?=\d{3}$)|$)(\d*)"),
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
            clock = _read_numbers(column, others, options.time_unit, more)
        else:
            clock = _read_stamps(column)
    if clock.stamps:
        clock = _with_date_and_zone(clock, columns, fields)
        clock.date_order = clock.date_order or options.date_order
        if re.search(r"\b(utc|gmt)\b", f"{column.words} {column.unit.lower()}"):
            clock.utc_offset = 0
    if not any(re.search(r"[.,]\d*[1-9]\d*\s*\D*$", cell) for cell in column.cells):
        for other in columns:
            if other not in clock.columns and (unit := _fraction_unit(other)):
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


def mains_tone(columns: Sequence[Column]) -> Tone | None:
    """The clearest sinusoid in a table whose names do not say that it holds measurements."""
    if any(_MEASUREMENT.search(column.words) for column in columns if not column.unit):
        return None
    return clearest_tone(column.numbers for column in columns if column.kind == "number")


def _chosen_column(columns: Sequence[Column], wanted: int | str) -> Column:
    for column in columns:
        if str(wanted).casefold() in (str(column.index + 1), column.name.casefold()):
            return column
    raise DataError(f"there is no column {wanted!r} to take the time from")


def _named_unit(column: Column) -> str | None:
    for text in (column.unit.lower(), *column.words.split()[-1:]):
        for unit, pattern in _UNIT_WORDS.items():
            if re.fullmatch(pattern, text):
                return unit
    return None


def _advances(values: Floats) -> bool:
    steps = np.diff(values)
    return len(steps) == 0 or bool((steps < 0).mean() < 0.25 or (steps <= 0).all())


def _is_named_time(column: Column) -> bool:
    by_word = _TIME_WORDS.search(column.words) or column.words in ("s", "ms", "us")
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
        return bool(column.known[0] > _POSIX_RANGE[0])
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
        fraction = finest.kind == "number" and stamps and _fraction_unit(finest)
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


def _fraction_unit(column: Column) -> float | None:
    """The unit of a column that holds the fraction of each second, if this is one."""
    if re.fullmatch(r"frac(tion)?( ?(of )?sec(ond)?)?", column.words):
        units = [1 / base for base in _FRACSEC_BASES]
    else:
        units = [
            TIME_UNITS[u] for u in ("ms", "us", "ns") if re.fullmatch(_UNIT_WORDS[u], column.words)
        ]
    if not units or column.kind != "number" or not len(column.known) or column.known.min() < 0:
        return None
    return next((unit for unit in units if column.known.max() * unit < 1), None)


def _with_date_and_zone(
    clock: Clock, columns: Sequence[Column], fields: dict[str, Column]
) -> Clock:
    """Add the columns that complete a time of day."""
    sample = clock.texts([column.cells[:20] for column in clock.stamps])
    others = [column for column in columns if column not in clock.stamps]
    dates: list[Column] = []
    if not any(stamp.date for stamp in filter(None, map(split_stamp, sample))):
        dates = [fields[name] for name in ("year", "month", "day") if name in fields]
        dates = dates or list(filter(_is_date, others))[:1]
    after = [c for c in others if c.kind == "text" and c.cells[0].lower() in ("am", "pm")][:1]
    after += [c for c in others if c.kind == "text" and c.cells[0].lower() in ZONES][:1]
    if not (dates or after):
        return clock
    begin, end = len(dates), len(dates) + len(clock.stamps)

    def spell(*cells: str) -> str:
        date = "-".join(map(_whole, cells[:begin])).partition(" 0:00")[0].partition(" 00:00")[0]
        if date.isdecimal() and len(date) == 5 and clock.stamps[0].kind == "stamp":
            date = iso_timestamps(int(date) * DAY + _SPREADSHEET_EPOCH, 0, None)[0][:10]
        elif date.isdecimal() and len(date) < 7:
            date = "-".join(re.findall("..", date.zfill(6)))
        # Without the hour, the date would put each hour's rows on top of the first's.
        return joined(date * (clock.period == DAY), clock.spell(*cells[begin:end]), *cells[end:])

    order = "ymd" if len(dates) == 3 else None
    return replace(clock, stamps=[*dates, *clock.stamps, *after], spell=spell, date_order=order)


def _is_date(column: Column) -> bool:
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


def _read_stamps(column: Column) -> Clock:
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


def _read_numbers(
    column: Column, others: Sequence[Column], wanted_unit: str | None, more: MoreCells
) -> Clock:
    typical = float(np.median(column.known)) if len(column.known) else 0.0
    named = wanted_unit or _named_unit(column)
    if not named and (clock := _read_digits(column, others, typical, more)):
        return clock
    for unit in [TIME_UNITS[named]] if named else [1.0, 1e-3, 1e-6, 1e-9]:
        if _POSIX_RANGE[0] < typical * unit < _POSIX_RANGE[1] and unit != DAY:
            ticks = _POSIX_RANGE[0] < typical * 1e-7 + _DOTNET_EPOCH < _POSIX_RANGE[1]
            if unit == 1e-9 and ticks and not named:
                return Clock([], [(column, 1e-7)], epoch=_DOTNET_EPOCH, utc_offset=0)
            if unit == 1 and typical > 3e9:
                remark = "the times are read as LabVIEW's seconds since 1904"
                return Clock([], [(column, 1)], epoch=_LABVIEW_EPOCH, utc_offset=0, remark=remark)
            return Clock([], [(column, unit)], epoch=0, utc_offset=0)
    if named:
        clock = Clock([], [(column, TIME_UNITS[named])])
        return _read_days(column, others, typical, "") if named == "d" else clock
    return _weigh_units(column, others, typical)


def _read_digits(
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
            posix = any(_POSIX_RANGE[0] < typical / 10**k < _POSIX_RANGE[1] for k in (3, 6, 9))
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
    hinted = padded or "hhmmss" in column.words or any(map(_is_date, others))
    if as_digits < _unevenness(longer.numbers) + ((hinted and typical >= 1e5) or padded):
        return Clock([column], [], time_of_day, remark="the times are read as hhmmss")
    return None


def _weigh_units(column: Column, others: Sequence[Column], typical: float) -> Clock:
    """Seconds, unless the signal or the step speaks for another unit."""
    seconds = Clock([], [(column, 1.0)], unit_assumed=True)
    steps = np.abs(np.diff(column.known))
    day_count = any(least < typical < most for least, most, _, _ in _DAY_COUNTS)
    if day_count and "date" in column.words:
        return _read_days(column, others, typical, "")
    if not steps.any():
        return seconds
    step = float(steps[steps <= 3 * np.median(steps[steps > 0])].mean())
    if tone := mains_tone(others):
        for name in ("s", "ms", "us", "ns"):
            if tone.is_mains(1 / (step * TIME_UNITS[name])):
                remark = f"the times are read as {name}, which puts the signal at the mains "
                remark += "frequency; --time-unit sets another"
                clock = replace(seconds, numbers=[(column, TIME_UNITS[name])], remark=remark)
                return seconds if name == "s" else clock
        return seconds
    usual = any(
        abs(step * DAY / known - 1) < 0.02
        for known in (*_LOGGER_STEPS, *(1 / r for r in PMU_RATES))
    )
    too_fast = step < 1 / MAX_FRAME_RATE / 1.1
    if day_count:
        in_days = usual or (too_fast and _holds_measurements(others))
    else:
        in_days = usual and too_fast and 0 <= typical < 2 and _holds_measurements(others)
    if in_days:
        return _read_days(column, others, typical, "; --time-unit s reads them as seconds")
    return seconds


def _holds_measurements(columns: Sequence[Column]) -> bool:
    """Whether every column keeps to a level or one is named so, as no waveform's would."""
    numeric = [column for column in columns[:20] if column.kind == "number" and len(column.known)]
    level = all(column.known.std() < 0.1 * abs(column.known.mean()) for column in numeric)
    return level or any(re.search(r"freq|rms|mag|ang", column.words) for column in numeric)


def _read_days(column: Column, others: Sequence[Column], typical: float, advice: str) -> Clock:
    """Days with their fraction, or a fraction of a day beside a column of whole days."""
    clock = Clock([], [(column, DAY)], remark=f"the times are read as days{advice}")
    for other in others if typical < 2 else ():
        if "date" in other.words and other.kind == "number" and len(other.known):
            clock.numbers.append((other, DAY))
            typical += float(other.known[0])
            break
    for least, most, epoch, whose in _DAY_COUNTS:
        if least < typical < most:
            clock.epoch, clock.remark = epoch, f"the times are read as {whose}{advice}"
    # The last decimal of a day is no round part of a second, so the times are rounded back.
    decimals = max(len(re.sub(r"^[^.,]*[.,]?|[eE].*", "", cell)) for cell in column.cells)
    unit = DAY * max(10.0**-decimals, 2 * float(np.spacing(abs(typical) + 1)))
    clock.resolution = 10.0 ** math.ceil(math.log10(unit)) if unit < 1 else 0.0
    return clock
