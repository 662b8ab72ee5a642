# SPDX-License-Identifier: GPL-3.0-or-later
"""Dates and times of day as people spell them, and as ISO 8601 on the way out."""

from __future__ import annotations

import datetime
import re
from functools import lru_cache
from typing import NamedTuple

import numpy as np
from numpy.typing import ArrayLike

from kalmanpmu.timing import Instant

DAY = 86_400
_EPOCH = datetime.date(1970, 1, 1)
_MONTH_NAMES = (  # English, then German, French, Spanish, Portuguese and Italian where they differ
    "jan ene gen",
    "feb fév fev",
    "mar mär mrz",
    "apr avr abr",
    "may mai mag",
    "jun juin giu",
    "jul juil lug",
    "aug aoû ago",
    "sep set",
    "oct okt out ott",
    "nov",
    "dec dez déc dic",
)
_MONTHS = {name: i for i, names in enumerate(_MONTH_NAMES, 1) for name in names.split()}
_ZONE_NAMES = {  # by hours east of UTC
    -10: "hst",
    -9: "akst",
    -8: "pst akdt",
    -7: "mst pdt",
    -6: "cst mdt",
    -5: "est cdt",
    -4: "edt",
    -3: "brt",
    0: "z utc gmt wet",
    1: "cet mez bst west",
    2: "eet cest mesz sast",
    3: "eest msk",
    8: "awst hkt sgt",
    9: "jst kst",
    9.5: "acst",
    10: "aest",
    10.5: "acdt",
    11: "aedt",
    12: "nzst",
    13: "nzdt",
}
ZONES = {
    name: round(3600 * hours) for hours, names in _ZONE_NAMES.items() for name in names.split()
}
_STAMPS = tuple(
    map(
        re.compile,
        (
            r"(.{0,40}?)(?<![\d:])(\d\d?):(\d\d?)(?::(\d\d?)(?:[.,:](\d{1,30}))?)?"
            r"(?![\d.,:])(.{0,40})",
            r"(\d{8})[T_ -](\d\d)(\d\d)(\d\d)(?:[.,_]?(\d{1,18}))?(.{0,24})",
            # Spelt for a file's name: 2024-01-31_12-00-00
            r"(\d{1,4}[-./]\d\d?[-./]\d{2,4})[T_ -](\d\d?)[-._](\d\d)[-._](\d\d)"
            r"(?:[-.,_](\d{1,18}))?(.{0,24})",
            r"()(\d{3,5}):(\d\d):(\d\d)(?:[.,](\d{1,18}))?()",  # elapsed hours
        ),
    )
)
MINUTES_AND_SECONDS = re.compile(r"(\d{1,4}):([0-5]\d)[.,](\d{1,9})")
_LATE_FRACTION = re.compile(r"(?i)(\s*[ap]m)[.,](\d{1,9})")  # 2:05:07 PM.250
_LATE_YEAR = re.compile(r"(.*) (\d{4})")  # Sun Nov 7 01:30:00 EDT 2021
_SUFFIX = re.compile(r"(?:([ap])\.?m\.?)?\s*([a-z]{1,4})??\s*(?:([+-])(\d\d?)(?:[:h]?(\d\d))?)?")
_WEEKDAY = re.compile(r"^(mon|tue|wed|thu|fri|sat|sun)[a-z]*,?")


class Stamp(NamedTuple):
    """A timestamp taken apart. The date stays text, since its order may need the whole file."""

    date: str
    second: int  # of the day
    fraction: float
    utc_offset: int | None


def split_stamp(text: str) -> Stamp | None:
    """Take apart a time of day, with or without a date before it and a zone after it."""
    text = text.strip()
    for pattern in _STAMPS:
        if match := pattern.fullmatch(text):
            break
    else:
        if short := MINUTES_AND_SECONDS.fullmatch(text):
            return Stamp("", 60 * int(short[1]) + int(short[2]), float("0." + short[3]), None)
        return None
    date, hours, minutes, seconds, digits, suffix = match.groups()
    if len(suffix) > 3:
        if not digits and (late := _LATE_FRACTION.fullmatch(suffix)):
            suffix, digits = late.groups()
        elif date and (late := _LATE_YEAR.fullmatch(suffix)):
            suffix, date = late[1], f"{date} {late[2]}"
    hour, minute, second = int(hours), int(minutes), int(seconds or 0)
    offset = None
    if suffix:
        if (parsed := _parse_suffix(suffix)) is None:
            return None
        half, offset = parsed
        if half:
            hour = hour % 12 + (12 if half == "p" else 0)
    if (hour > 24 and date) or minute > 59 or second > 60:
        return None
    fraction = int(digits) / 10 ** len(digits) if digits else 0.0
    return Stamp(date, hour * 3600 + minute * 60 + second, fraction, offset)


@lru_cache(maxsize=64)
def _parse_suffix(suffix: str) -> tuple[str | None, int | None] | None:
    """The half of the day ("a" or "p") and the offset from UTC."""
    if not (match := _SUFFIX.fullmatch(suffix.partition("[")[0].strip().lower())):
        return None
    half, zone, sign, hours, minutes = match.groups()
    if sign:
        offset = int(hours) * 3600 + int(minutes or 0) * 60
        return (half, -offset if sign == "-" else offset) if offset < DAY else None
    return half, ZONES.get(zone)


def parse_zone(text: str) -> int | None:
    """Seconds east of UTC, from "+9", "-5h30", "0" or "UTC"."""
    text = text.strip()
    parsed = _parse_suffix("+" + text if text[:1].isdigit() else text)
    return parsed[1] if parsed else None


@lru_cache(maxsize=1024)
def date_readings(text: str) -> dict[str, int]:
    """Days since 1970 for each order ("dmy", "mdy", "ymd") in which `text` is a date."""
    text = _WEEKDAY.sub("", text.strip().lower())
    text = re.sub(r"(?<=\d)(t|st|nd|rd|th)\b", "", text)
    parts = re.findall(r"\d+|[^\W\d_年月日]+", text)
    if len(parts) == 1 and len(parts[0]) == 8 and parts[0].isdecimal():
        parts = [parts[0][:4], parts[0][4:6], parts[0][6:]]
    if len(parts) != 3 or any(part.isdecimal() and len(part) > 4 for part in parts):
        return {}
    readings = {}
    for order in ("dmy", "mdy", "ymd"):
        day, month, year = (parts[order.index(letter)] for letter in "dmy")
        number = int(month) if month.isdecimal() else _MONTHS.get(month[:4], _MONTHS.get(month[:3]))
        if not (number and day.isdecimal() and year.isdecimal() and len(day) <= 2):
            continue
        if len(year) in (2, 4):
            century = 0 if len(year) == 4 else 2000 if int(year) < 70 else 1900
            try:
                date = datetime.date(century + int(year), number, int(day))
            except ValueError:
                continue
            readings[order] = (date - _EPOCH).days
    return readings


def likely_orders(text: str) -> set[str]:
    """The orders of `date_readings`, less those that nobody writes this way."""
    orders = set(date_readings(text))
    if "dmy" in orders and re.search(r"\d\.\d|[a-zA-Z]{3}", text):
        return {"dmy"}  # 03.04.2024, 03-Apr-24
    if len(orders) > 1 and "/" in text:
        orders.discard("ymd")
    return orders


def parse_instant(text: str) -> tuple[Instant, int | None]:
    """An ISO 8601 time, and its offset from UTC if it names one."""
    stamp = split_stamp(str(text))
    days = date_readings(stamp.date) if stamp else {}
    if not stamp or set(days) != {"ymd"}:
        raise ValueError(f"start_time = {text!r}: must be like 2024-01-31T12:00:00.25Z")
    second = days["ymd"] * DAY + stamp.second - (stamp.utc_offset or 0)
    return Instant(second, stamp.fraction), stamp.utc_offset


def iso_timestamps(second: ArrayLike, fraction: ArrayLike, utc_offset: int | None) -> list[str]:
    """ISO 8601 to the microsecond, in the given zone. `fraction` may be any number of seconds."""
    micro = np.rint(np.asarray(fraction) * 1e6).astype(np.int64)
    micro = micro + (np.asarray(second, np.int64) + (utc_offset or 0)) * 1_000_000
    texts: list[str] = np.datetime_as_string(np.atleast_1d(micro).view("datetime64[us]")).tolist()
    if utc_offset is None:
        return texts
    hours, minutes = divmod(abs(utc_offset) // 60, 60)
    zone = f"{'-' if utc_offset < 0 else '+'}{hours:02}:{minutes:02}" if utc_offset else "Z"
    return [text + zone for text in texts]
