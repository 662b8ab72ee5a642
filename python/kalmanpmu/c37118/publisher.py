# SPDX-License-Identifier: GPL-3.0-or-later
"""Turn the reports of our PMU into data frames, with their validity and time quality in STAT."""

from __future__ import annotations

import math
from dataclasses import replace
from typing import NamedTuple

from kalmanpmu.c37118 import status
from kalmanpmu.c37118.config import Config
from kalmanpmu.c37118.data import NO_PHASOR, Data, Reading
from kalmanpmu.c37118.layout import Layout, Measurement
from kalmanpmu.c37118.server import Server
from kalmanpmu.formats.output.report_csv import EARLIEST_DATE, ReportTable
from kalmanpmu.timing import Clock, Instant

_CHANGE_NOTICE = 60  # s for which STAT announces a new configuration
_EARLY = 0.05  # s by which a replayed report may come before its time
_MAX_AGE = 2.0  # s by which an undated report may fall behind before it is moved again


class _Row(NamedTuple):
    """One report of a `ReportTable`."""

    second: int
    fraction: float
    phasor: list[complex]
    frequency: list[float]
    rocof: list[float]
    dc: list[float]
    valid: list[bool]
    sequences: list[list[complex]]
    set_valid: list[bool]


class Publisher:
    """Feeds a server. Call `describe` first, and again whenever the PMU may have changed.

    Concentrators discard old frames. So reports without a date, and with `redate` all reports,
    are moved to the computer's present by whole seconds, which do not turn the angles.
    """

    def __init__(self, server: Server, layout: Layout, redate: bool = False) -> None:
        self._server = server
        self._layout = layout
        self._redate = redate
        self._described: tuple[Measurement, Config] | None = None
        self._gains: list[float] = []
        self._changes = 0
        self._notice_frames = 0
        self._first_shift: int | None = None
        self._shift = 0  # s

    def describe(self, measurement: Measurement, layout: Layout | None = None) -> None:
        """`layout` replaces the earlier one."""
        before, self._layout = self._layout, layout or self._layout
        if self._described is not None:
            if (measurement, self._layout) == (self._described[0], before):
                return
            self._changes += 1
            self._notice_frames = math.ceil(_CHANGE_NOTICE * measurement.report_rate)
        config = self._layout.config(measurement)
        stations = tuple(replace(s, change_count=self._changes) for s in config.stations)
        self._described = measurement, replace(config, stations=stations)
        self._gains = self._layout.gains(measurement.channels)
        self._server.configure(self._described[1])

    def publish(self, table: ReportTable, clock: Clock) -> None:
        assert self._described is not None
        measurement, config = self._described
        # As lists, since NumPy is slow on a few numbers.
        fields = (getattr(table, name).tolist() for name in _Row._fields)
        for row in map(_Row, *fields):
            second, fraction = row.second, row.fraction
            if self._redate or second < EARLIEST_DATE:
                second, clock = second + self._shift_for(Instant(second, fraction)), Clock()
            stat, quality = self._status(clock)
            readings = [self._reading(row, c, table.sets, stat) for c in measurement.stations]
            self._server.publish(Data(config, second, fraction, tuple(readings), quality))

    def _shift_for(self, time: Instant) -> int:
        age = Instant.now().since(time) + _EARLY
        if self._first_shift is None:
            self._first_shift = self._shift = math.floor(age)
        elif not self._redate and not -1 < age - self._shift < _MAX_AGE:
            # The source has stalled, or caught up. One that outruns the clock keeps its times.
            self._shift = max(math.floor(age), self._first_shift)
        return self._shift

    def _status(self, clock: Clock) -> tuple[int, int]:
        stat, quality = status.time_flags(clock.locked, clock.error, clock.unlocked_for)
        if self._layout.plain_stat:
            stat &= ~status.TIME_DETAIL
        if self._notice_frames:
            self._notice_frames -= 1
            stat |= status.CONFIG_CHANGE
        return stat, quality

    def _reading(
        self, row: _Row, columns: tuple[int, ...], sets: tuple[tuple[int, ...], ...], stat: int
    ) -> Reading:
        first, gains = columns[0], self._gains
        usable, sequences = row.valid[first], []
        if columns in sets:
            index = sets.index(columns)
            usable = row.set_valid[index]
            sequences = [phasor * gains[first] for phasor in row.sequences[index]]
        # STAT covers the whole station, so an invalid phase of a valid set is sent as absent.
        absent = [c for c in columns if usable and not row.valid[c]]
        # openPDC reads an absent integer as a number, so there STAT must reject the station.
        usable = usable and not (absent and self._layout.full_scale is not None)
        phasors = [NO_PHASOR if c in absent else row.phasor[c] * gains[c] for c in columns]
        return Reading(
            stat if usable else stat | status.DO_NOT_USE,
            (*phasors, *sequences),
            row.frequency[first],
            row.rocof[first],
            tuple([math.nan if c in absent else row.dc[c] * gains[c] for c in columns]),
        )
