# SPDX-License-Identifier: GPL-3.0-or-later
"""Times written as numbers: their unit and their epoch.

A unit that is not stated is checked against the step and the signal.
"""

from __future__ import annotations

import itertools
import math
import re
from collections.abc import Sequence

import numpy as np

from kalmanpmu.formats.dates import (
    DAY,
)
from kalmanpmu.formats.options import TIME_UNITS
from kalmanpmu.formats.recording import MAX_FRAME_RATE, PMU_RATES
from kalmanpmu.formats.table.clock import Clock
from kalmanpmu.formats.table.layout import Column
from kalmanpmu.formats.table.time_texts import (
    POSIX_RANGE,
    MoreCells,
    read_digits,
)
from kalmanpmu.formats.tone import Tone, clearest_tone

_UNIT_WORDS = {
    "ms": r"ms|msecs?|millis|milliseconds?|мс",
    "us": r"[uµμ]s|[uµμ]secs?|micros|microseconds?|мкс",
    "ns": r"ns|nsecs?|nanoseconds?",
    "min": r"min|minutes?",
    "h": r"h|hours?",
    "s": r"s|secs?|seconds?",
    "d": r"days",
}
_MEASUREMENT = re.compile(r"freq|rms|mag|ang|phas|\b(f|hz|re|im|real|imag|[vi][ri])\b")
_LABVIEW_EPOCH = -2_082_844_800  # 1904; its seconds passed 3e9 in 1999, and POSIX's will in 2065
_DOTNET_EPOCH = -62_135_596_800  # the year 1, from which openPDC counts ticks of 100 ns
SPREADSHEET_EPOCH = -25_569 * DAY
# Counts of days: the range of today's dates, the POSIX time of day 0, and whose they are.
_DAY_COUNTS = (
    (30_000, 80_000, SPREADSHEET_EPOCH, "a spreadsheet's day numbers"),
    (720_000, 770_000, -719_529 * DAY, "MATLAB's day numbers"),
)
_ADVICE = "; --time-unit sets another"
_LOGGER_STEPS = (1, 2, 3, 5, 10, 15, 20, 30, 60, 120, 300, 600, 900, 1800, 3600)  # s
_FRACSEC_BASES = (1, 1_000_000, 1 << 24)


def mains_tone(columns: Sequence[Column]) -> Tone | None:
    """The clearest sinusoid in a table whose names do not say that it holds measurements."""
    if any(_MEASUREMENT.search(column.words) for column in columns if not column.unit):
        return None
    return clearest_tone(column.numbers for column in columns if column.kind == "number")


def _named_unit(column: Column) -> str | None:
    for text in (column.unit.lower(), *column.words.split()[-1:]):
        for unit, pattern in _UNIT_WORDS.items():
            if re.fullmatch(pattern, text):
                return unit
    return None


def fraction_unit(column: Column) -> float | None:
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


def read_numbers(
    column: Column, others: Sequence[Column], wanted_unit: str | None, more: MoreCells
) -> Clock:
    typical = float(np.median(column.known)) if len(column.known) else 0.0
    named = wanted_unit or _named_unit(column)
    if not named and (clock := read_digits(column, others, typical, more)):
        return clock
    for unit in [TIME_UNITS[named]] if named else [1.0, 1e-3, 1e-6, 1e-9]:
        if POSIX_RANGE[0] < typical * unit < POSIX_RANGE[1] and unit != DAY:
            ticks = POSIX_RANGE[0] < typical * 1e-7 + _DOTNET_EPOCH < POSIX_RANGE[1]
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
                remark = f"the times are read as {name}, which puts the signal at 50 or 60 Hz"
                clock = Clock([], [(column, TIME_UNITS[name])], remark=remark + _ADVICE)
                return seconds if name == "s" else clock
        return seconds
    usual = any(
        abs(step * DAY / known - 1) < 0.02
        for known in (*_LOGGER_STEPS, *(1 / r for r in PMU_RATES))
    )
    too_fast = step < 1 / MAX_FRAME_RATE / 1.1
    if day_count:
        whole_seconds = abs(step * DAY / max(round(step * DAY), 1) - 1) < 1e-3
        in_days = usual or (too_fast and (whole_seconds or _holds_measurements(others)))
    else:
        in_days = usual and too_fast and 0 <= typical < 2 and _holds_measurements(others)
    if in_days:
        return _read_days(column, others, typical, "; --time-unit s reads them as seconds")
    for name, rate in itertools.product(("ms", "us", "ns"), PMU_RATES):
        if step > 1 and abs(step * TIME_UNITS[name] * rate - 1) < 2e-3:
            # No logger is set to 33.3 s or to hours, but one may be set to 20 s.
            if step > _LOGGER_STEPS[-1] or abs(step - round(step)) > 0.1:
                remark = f"the times are read as {name}, which gives {rate} rows a second"
                return Clock([], [(column, TIME_UNITS[name])], remark=remark + _ADVICE)
            seconds.remark = f"the times are read as s; --time-unit ms gives {rate} rows a second"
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
    if unit < 1 and np.diff(column.known).all():
        clock.resolution = 10.0 ** math.ceil(math.log10(unit))
    return clock
