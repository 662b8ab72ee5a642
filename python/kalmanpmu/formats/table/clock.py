# SPDX-License-Identifier: GPL-3.0-or-later
"""Turn the cells of a table's time columns into seconds."""

from __future__ import annotations

import datetime
import math
import re
from collections.abc import Callable, Iterable, Sequence
from dataclasses import dataclass

import numpy as np

from kalmanpmu.errors import DataError
from kalmanpmu.formats.dates import DAY, date_readings, likely_orders, split_stamp
from kalmanpmu.formats.table.layout import Column
from kalmanpmu.stream import Floats
from kalmanpmu.timing import Instant

HOUR = 3600
_CHANGE_MONTHS = (3, 4, 9, 10, 11)  # in which summer time starts or ends, north or south


def joined(*cells: str) -> str:
    return " ".join(cells)


@dataclass
class Progress:
    """What one pass over the rows carries from a block to the next."""

    note: Callable[[str, str], None]
    previous: float = 0.0  # s; the time of the last row, as its cells give it
    step: float = math.nan  # s; the usual one
    shift: float = 0.0  # s added for the changes of summer time so far


@dataclass
class Clock:
    """One way to read the time columns."""

    stamps: list[Column]  # their cells make a timestamp
    numbers: list[tuple[Column, float]]  # added to it, each times its unit in s
    spell: Callable[..., str] = joined  # from the cells of `stamps` to a text for `split_stamp`
    epoch: int | None = None  # POSIX time of zero in the numbers, if they tell the date
    resolution: float = 0.0  # s to which the numbers are rounded back
    period: int = DAY  # s after which a timestamp with no date starts again
    remark: str = ""  # what this reading assumes
    unit_assumed: bool = False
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

    def texts(self, cells: Sequence[list[str]]) -> list[str]:
        """The timestamps in a list of cells for each of `stamps`."""
        if len(cells) == 1 and self.spell is joined:
            return cells[0]
        return list(map(self.spell, *cells)) if cells else []

    def seconds(self, texts: Sequence[str], numbers: Floats, progress: Progress) -> Floats:
        """Seconds from the first row of the file; NaN where a row has no readable time."""
        whole, part = self._read_stamps(texts) if self.stamps else (np.zeros(len(numbers)), 0.0)
        with np.errstate(all="ignore"):
            for index, (_, unit) in enumerate(self.numbers):
                part = part + numbers[:, index] * unit
            part = np.where(np.abs(part) < 1e12, part, np.nan)
        if self.resolution:
            ticks = np.rint(part / self.resolution)
            whole = whole + np.floor(ticks * self.resolution)
            part = (ticks - np.rint(whole / self.resolution)) * self.resolution
        if not len(known := np.flatnonzero(np.isfinite(whole + part))):
            return np.full(len(whole), np.nan)
        if self.origin is None:
            self.origin = int(whole[known[0]]), float(part[known[0]])
            self.noise = max(self.noise, 2 * float(np.spacing(abs(self.origin[1]))))
        time: Floats = (whole - self.origin[0]) + (part - self.origin[1])
        if self.stamps and not self.dated:
            time[known] = np.unwrap([progress.previous, *time[known]], period=self.period)[1:]
        before, progress.previous = progress.previous, float(time[known[-1]])
        if self.utc_offset is None and (start := self.start_time):
            time[known] += _summer_time_shifts(start, np.append(before, time[known]), progress)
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


def _summer_time_shifts(start: Instant, time: Floats, progress: Progress) -> Floats:
    """What to add to `time[1:]`, a local clock, so that it runs on through a change of an hour.

    Such a change comes on the hour, early on a Sunday, and the rows keep their step across it.
    """
    steps = np.diff(time)
    if len(forward := steps[steps > 0]) > 2:
        progress.step = float(np.median(forward))
    slack = max(progress.step / 2, 2.0)
    shifts = np.zeros(len(steps))
    for row in np.flatnonzero(np.abs(np.abs(steps - progress.step) - HOUR) < min(slack, HOUR / 2)):
        due = start.second + start.fraction + time[row] + progress.step
        hour = HOUR * math.floor((due + slack) / HOUR)
        if not (0 < hour < 1e11 and due - hour < progress.step + slack):
            continue
        when = datetime.datetime.fromtimestamp(hour, datetime.timezone.utc)
        if when.weekday() == 6 and when.hour <= 4 and when.month in _CHANGE_MONTHS:
            shifts[row] = HOUR if steps[row] < progress.step else -HOUR
            progress.note(
                f"the clock goes {'back' if shifts[row] > 0 else 'forward'} an hour at "
                f"{when:%Y-%m-%d %H:%M}, as for summer time: later rows keep the first row's zone",
                "summer time",
            )
    total: Floats = progress.shift + np.cumsum(shifts)
    progress.shift = float(total[-1])
    return total
