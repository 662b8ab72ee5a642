# SPDX-License-Identifier: GPL-3.0-or-later
"""The configuration (.cfg) of a COMTRADE record: IEEE C37.111 of 1991, 1999 and 2013."""

from __future__ import annotations

import math
import re
from collections.abc import Callable, Sequence
from dataclasses import dataclass, field

from kalmanpmu.errors import DataError
from kalmanpmu.formats.cells import split_line
from kalmanpmu.formats.dates import DAY, date_readings, parse_zone, split_stamp
from kalmanpmu.formats.recording import MAX_CHANNELS, MAX_RATE, Channel
from kalmanpmu.timing import Instant

DATA_TYPES = {"ASCII": "", "BINARY": "<i2", "BINARY32": "<i4", "FLOAT32": "<f4"}
MAX_SKEW = 0.02  # s: a skew is a part of one sample period


@dataclass(frozen=True)
class Analog:
    name: str
    phase: str
    circuit: str
    unit: str
    scale: float
    offset: float
    skew: float  # s
    largest: float  # the largest code that the file says it holds
    ratio: float  # primary over secondary; NaN if not stated
    side: str  # "primary", "secondary", or "" if not stated


@dataclass
class Config:
    station: str = ""
    revision: str = "1991"
    analogs: list[Analog] = field(default_factory=list)
    statuses: list[Channel] = field(default_factory=list)
    line_freq: float = 0.0
    sections: list[tuple[float, int]] = field(default_factory=list)  # rate, last sample's number
    start: Instant | None = None
    trigger: Instant | None = None
    data_type: str = "ASCII"
    tick: float = 1e-6  # s in one count of a timestamp
    utc_offset: int | None = None


class _Lines:
    """The lines that are not blank, taken in order."""

    def __init__(self, lines: Sequence[tuple[int, str]]) -> None:
        self._lines = [(n, line) for n, line in lines if line.strip(" \t,")]
        if lines and not lines[0][1].strip(" \t,") and "," in lines[0][1]:
            self._lines.insert(0, lines[0])  # a nameless station
        self._next = 0
        self.number = 0

    def peek(self, ahead: int = 0) -> str:
        index = self._next + ahead
        return self._lines[index][1] if index < len(self._lines) else ""

    def take(self, what: str) -> list[str]:
        if self._next == len(self._lines):
            raise self.error(f"the configuration ends before {what}")
        self.number, line = self._lines[self._next]
        self._next += 1
        return split_line(line, ",")

    def to_number(self, text: str, what: str, blank: float | None = None) -> float:
        if not text and blank is not None:
            return blank
        try:
            if math.isfinite(value := float(re.sub("[dD]", "e", text))):
                return value
        except ValueError:
            pass
        raise self.error(f"{what} is {text[:40]!r}: must be a number")

    def error(self, cause: str) -> DataError:
        return DataError(f"line {self.number}: {cause}")


def _optional(text: str) -> float:
    try:
        return float(text)
    except ValueError:
        return math.nan


def _analog(lines: _Lines, index: int, revised: bool, note: Callable[[str, str], None]) -> Analog:
    cells = lines.take(f"analog channel {index}")
    while len(cells) > 13 and not cells[-1]:
        cells.pop()
    if (extra := len(cells) - 13) > 0 and revised and cells[-1].upper() in ("P", "S"):
        if not math.isnan(_optional(cells[5])) and not math.isnan(_optional(cells[6])):
            raise lines.error(f"{len(cells)} fields, not 13: numbers must have a decimal point")
        cells[1 : 2 + extra] = [",".join(cells[1 : 2 + extra])]  # commas in the name
    if len(cells) < 7:
        raise lines.error(f"analog channel {index} has {len(cells)} fields: must have 10 or 13")
    cells += [""] * 6
    skew = lines.to_number(cells[7], "the skew", 0.0) * 1e-6
    if abs(skew) > MAX_SKEW:
        note(f"line {lines.number}: a skew of {skew:g} s is not plausible, and is ignored", "skew")
        skew = 0.0
    primary, secondary = _optional(cells[10]), _optional(cells[11])
    name, phase, circuit, unit = cells[1:5]
    return Analog(
        name,
        phase,
        circuit,
        unit,
        lines.to_number(cells[5], "the multiplier"),
        lines.to_number(cells[6], "the offset", 0.0),
        skew,
        _optional(cells[9]),
        primary / secondary if 0 < primary < math.inf and 0 < secondary < math.inf else math.nan,
        {"P": "primary", "S": "secondary"}.get(cells[12].upper(), ""),
    )


def _counts(lines: _Lines) -> tuple[int, int]:
    text = ",".join(lines.take("the channel counts")).upper()
    found = {kind: int(count) for count, kind in re.findall(r"(?<!\d)(\d{1,18}) *([AD])\b", text)}
    if "A" not in found:
        raise lines.error(f"{text[:40]!r} must count the channels, like 12,4A,8D")
    if not 0 < found["A"] <= MAX_CHANNELS or found.get("D", 0) > 10 * MAX_CHANNELS:
        raise lines.error(
            f"{text[:40]!r}: must be 1 to {MAX_CHANNELS:,} analog channels, "
            f"and up to {10 * MAX_CHANNELS:,} status channels"
        )
    return found["A"], found.get("D", 0)


def _sections(lines: _Lines) -> list[tuple[float, int]]:
    stated = lines.to_number(lines.take("the number of rates")[0], "the number of rates")
    sections: list[tuple[float, int]] = []
    # The lines themselves are counted, since writers disagree on what nrates = 0 is followed by.
    while lines.peek() and not re.search("[:/]", lines.peek()) and len(sections) < max(stated, 1):
        cells = [*lines.take("a rate"), ""]
        rate = lines.to_number(cells[0], "the sample rate", 0.0)
        last = lines.to_number(cells[1], "the last sample's number", 0.0)
        if not (rate == 0 or 1e-6 <= rate <= MAX_RATE) or last < 0:
            raise lines.error(f"the rate {rate:g} and the sample count {last:g} are not plausible")
        sections.append((rate if stated > 0 else 0.0, int(last)))
    return sections or [(0.0, 0)]


def _instant(cells: list[str], order: str, note: Callable[[str, str], None]) -> Instant | None:
    stamp = split_stamp(" ".join(cells[:2]))
    readings = date_readings(stamp.date) if stamp else {}
    if not stamp or not readings:
        return None
    if order not in readings:
        order = next(iter(readings))
        note(f"the date {cells[0]} is read as {order}, against the standard's order", "date")
    return Instant(readings[order] * DAY + stamp.second, stamp.fraction)


def parse_config(
    numbered: Sequence[tuple[int, str]], date_order: str | None, note: Callable[[str, str], None]
) -> Config:
    """Raises DataError, with the line but without the file's name."""
    lines = _Lines(numbered)
    config = Config()
    cells = [cell for cell in lines.take("the station's name") if cell]
    if (
        len(cells) > 0
        and re.fullmatch(r"(199[1-9]|20[0-3]\d)", cells[-1])
        and (numbered[0][1].count(",") > 1 or len(cells) > 2)
    ):
        config.revision = cells.pop()
    config.station = ", ".join(cells)
    revised = config.revision != "1991"
    analog_count, status_count = _counts(lines)
    config.analogs = [_analog(lines, i + 1, revised, note) for i in range(analog_count)]
    for index in range(status_count):
        if len(cells := lines.take(f"status channel {index + 1}")) < 2:
            raise lines.error(f"status channel {index + 1} of {status_count} is missing")
        phase, circuit = cells[2:4] if len(cells) > 4 else ("", "")
        config.statuses.append(Channel(cells[1], "", phase, circuit))
    # The line frequency may be blank; then a rate comes one line sooner.
    if "," not in lines.peek(1).strip(" \t,") and not re.search("[:/]", lines.peek(1)):
        cells = lines.take("the line frequency")
        if any(cells[2:]):
            raise lines.error("there are more channels than line 2 counts")
        config.line_freq = lines.to_number(cells[0], "the line frequency", 0.0)
    config.sections = _sections(lines)
    order = date_order or ("dmy" if revised else "mdy")
    times: list[list[str]] = []
    while len(times) < 2 and lines.peek().strip(" \t,").upper() not in DATA_TYPES:
        times.append(lines.take("the start and trigger times"))
    if times:
        config.start, config.trigger = (_instant(times[i], order, note) for i in (0, -1))
    if config.start is None:
        note("the start time cannot be read", "")
    config.data_type = lines.take("the data type")[0].upper()
    if config.data_type not in DATA_TYPES:
        choices = ", ".join(DATA_TYPES)
        raise lines.error(f"the data type is {config.data_type[:40]!r}: must be one of {choices}")
    if times and re.search(r"\.\d{7,}", "".join(times[0][1:2])):
        config.tick = 1e-9
    if lines.peek() and 1e-9 <= (factor := _optional(lines.take("")[0])) <= 1e12:
        config.tick *= factor
    if lines.peek():
        config.utc_offset = parse_zone(lines.take("")[0])
    return config
