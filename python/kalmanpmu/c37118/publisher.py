# SPDX-License-Identifier: GPL-3.0-or-later
"""Turn the reports of our PMU into data frames, with their validity and time quality in STAT."""

from __future__ import annotations

import math
from dataclasses import replace

import numpy as np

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
        self._gains = np.empty(0)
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
        self._gains = np.array(self._layout.gains(measurement.channels))
        self._server.configure(self._described[1])

    def publish(self, table: ReportTable, clock: Clock) -> None:
        assert self._described is not None
        measurement, config = self._described
        phasors, dc = (table.phasor * self._gains).tolist(), (table.dc * self._gains).tolist()
        for row, second in enumerate(table.second.tolist()):
            fraction = float(table.fraction[row])
            if self._redate or second < EARLIEST_DATE:
                second, clock = second + self._shift_for(Instant(second, fraction)), Clock()
            stat, quality = self._status(clock)
            readings = tuple(
                self._reading(table, row, columns, stat, phasors[row], dc[row])
                for columns in measurement.stations
            )
            self._server.publish(Data(config, second, fraction, readings, quality))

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
        self,
        table: ReportTable,
        row: int,
        columns: tuple[int, ...],
        stat: int,
        phasors: list[complex],
        dc: list[float],
    ) -> Reading:
        first = columns[0]
        usable, sequences = table.valid[row, first], []
        if columns in table.sets:
            index = table.sets.index(columns)
            usable = table.set_valid[row, index]
            sequences = (table.sequences[row, index] * self._gains[first]).tolist()
        # STAT covers the whole station, so an invalid phase of a valid set is sent as absent.
        absent = [c for c in columns if usable and not table.valid[row, c]]
        # openPDC reads an absent integer as a number, so there STAT must reject the station.
        usable = usable and not (absent and self._layout.full_scale is not None)
        return Reading(
            stat if usable else stat | status.DO_NOT_USE,
            (*(NO_PHASOR if c in absent else phasors[c] for c in columns), *sequences),
            float(table.frequency[row, first]),
            float(table.rocof[row, first]),
            tuple(math.nan if c in absent else dc[c] for c in columns),
        )
