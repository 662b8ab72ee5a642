# SPDX-License-Identifier: GPL-3.0-or-later
"""The CSV of `listen`: one row a frame period, with the columns of the first configuration."""

from __future__ import annotations

import math
from collections.abc import Iterator, Sequence
from dataclasses import replace
from itertools import groupby

import numpy as np

from kalmanpmu.c37118.config import Config, Station
from kalmanpmu.c37118.data import Data, Reading
from kalmanpmu.c37118.grid import Slot
from kalmanpmu.c37118.selection import identities, polar
from kalmanpmu.c37118.status import SYNC_LOST
from kalmanpmu.cleaning.cleaner import Cleaner
from kalmanpmu.cleaning.columns import Column, positions
from kalmanpmu.cli.streaming import say
from kalmanpmu.formats.csv_rows import format_rows
from kalmanpmu.formats.dates import iso_timestamps
from kalmanpmu.formats.escape import csv_cell
from kalmanpmu.formats.recording import piece_rows, unique_names
from kalmanpmu.stream import Floats


class StreamTable:
    """Formats slots. A missing number is an empty cell."""

    def __init__(self, first: Slot, clean: bool, hold: float | None = None) -> None:
        self._config = first.data.config
        self._origin = first.index / self._config.rate
        self._columns, self._keys = _columns(self._config)
        if len(self._config.stations) == 1:  # the row's `valid` says it all
            self._columns, self._keys = self._columns[:-1], self._keys[:-1]
        self._stats = positions(self._columns, "status")
        self._places = list(range(len(self._keys)))
        self._hold = hold
        self._cleaner = self._new_cleaner(first.data) if clean else None
        added = ["synchronised", *(self._cleaner.names if self._cleaner else ["valid"])]
        names = ["time", "timestamp", *(column.name for column in self._columns), *added]
        self.header = ",".join(map(csv_cell, names)) + "\n"
        # Eight digits hold a 32-bit float; an unwrapped angle grows without bound.
        cells = ["%.6f", "%s", *["%.8g"] * len(self._columns), *["%.13g"] * len(added)]
        self._template = ",".join(cells) + "\n"

    def rows(self, slots: Sequence[Slot]) -> Iterator[str]:
        """Yield the rows of `slots` and of the gaps before them, a piece at a time."""
        # Frames that waited go through together, so a slow computer catches up.
        for _, run in groupby(enumerate(slots), lambda pair: _run_key(*pair)):
            together = [slot for _, slot in run]
            first = together[0]
            if first.data.config is not self._config:
                self._follow(first.data.config)
            if first.jumped and self._cleaner:
                self._cleaner = self._new_cleaner(first.data)
            step = piece_rows(len(self._columns))
            for start in range(first.index - first.missing, first.index, step):
                yield self._format(start, [None] * min(step, first.index - start))
            yield self._format(first.index, [slot.data for slot in together])

    def _values(self, data: Data | None) -> Floats:
        if data is None:
            return np.full(len(self._places), np.nan)
        values = [value for reading in data.readings for value in _station_values(reading)]
        return np.array([*values, math.nan])[self._places]

    def _format(self, first: int, frames: Sequence[Data | None]) -> str:
        start = first / self._config.rate
        elapsed = np.arange(len(frames)) / float(self._config.rate)
        stamps = iso_timestamps(math.floor(start), float(start % 1) + elapsed, 0)
        values = np.array([self._values(data) for data in frames])
        synchronised = [bool(d and all(r.synchronised for r in d.readings)) for d in frames]
        if self._cleaner:
            # Sync has its own column: a PMU with no time source still measures.
            usable = values.copy()
            usable[:, self._stats] -= values[:, self._stats] // SYNC_LOST % 2 * SYNC_LOST
            added = self._cleaner.table(self._cleaner.process(usable)).T
        else:
            added = np.array([[bool(d and all(r.valid for r in d.readings)) for d in frames]])
        time = float(start - self._origin) + elapsed
        text = format_rows(
            self._template, [time, stamps, *values.T, np.array(synchronised), *added]
        )
        return text.replace("nan", "")

    def _new_cleaner(self, data: Data) -> Cleaner:
        # A channel that is not wired reads zero for ever, and must not spoil every row.
        zero = self._values(data) == 0
        columns = [
            replace(c, counts=False) if c.magnitude is not None and zero[c.magnitude] else c
            for c in self._columns
        ]
        return Cleaner(float(data.config.rate), columns, self._hold)

    def _follow(self, config: Config) -> None:
        """Keep each column on its channel, wherever that now is."""
        places = {key: place for place, key in enumerate(_columns(config)[1])}
        self._config, self._places = config, [places.get(key, -1) for key in self._keys]
        gone = self._places.count(-1)
        if new := sum(key[0][1] != "valid" for key in places.keys() - self._keys):
            say(f"warning: the stream has {new} new values; listen again to get their columns")
        if gone:
            say(f"warning: {gone} columns are no longer in the stream, and stay empty")


def _run_key(position: int, slot: Slot) -> object:
    """Equal for neighbours with no gap, jump or new configuration between them."""
    return slot.index - position, id(slot.data.config), slot.jumped and position + 1


def _columns(config: Config) -> tuple[list[Column], list[tuple[tuple[int, str], int]]]:
    """Return the columns, and for each a key that outlives a change of configuration."""
    columns: list[Column] = []
    keys = []
    titles = unique_names([station.name for station in config.stations])
    for station, title in zip(config.stations, titles, strict=True):
        prefix = f"{title}:" if len(titles) > 1 else ""
        for column in _station_columns(station, len(columns)):
            keys.append((station.idcode, column.name))
            columns.append(replace(column, name=prefix + column.name))
    taken = ["time", "timestamp", "synchronised", "settled", "valid"]
    names = unique_names([*(column.name for column in columns), *taken])
    return [replace(c, name=n) for c, n in zip(columns, names, strict=False)], identities(keys)


def _station_columns(station: Station, first: int) -> Iterator[Column]:
    """In the order of `_station_values`. `first` is the position of the first."""
    yield Column("stat", "status")
    yield Column("frequency_hz", "frequency", "Hz", status=first, nominal=station.nominal_freq)
    yield Column("rocof_hz_s", "quantity", frequency=first + 1, status=first)
    for index, name in enumerate(unique_names([phasor.name for phasor in station.phasors])):
        magnitude = Column(f"{name}_magnitude", "magnitude", frequency=first + 1, status=first)
        yield magnitude
        place = first + 3 + 2 * index
        yield replace(
            magnitude, name=f"{name}_angle_deg", role="angle", unit="deg", magnitude=place
        )
    for number, analog in enumerate(station.analogs, 1):
        yield Column(analog.name or f"analog_{number}", "quantity", status=first)
    for number in range(1, len(station.digitals) + 1):
        yield Column(f"digital_{number}", "label")
    yield Column("valid", "label")


def _station_values(reading: Reading) -> Iterator[float]:
    yield from (reading.stat, reading.frequency, reading.rocof)
    for magnitude, angle in map(polar, reading.phasors):
        yield from (magnitude, math.degrees(angle))
    yield from (*reading.analogs, *reading.digitals, reading.valid)
