# SPDX-License-Identifier: GPL-3.0-or-later
"""The values of a stream as the columns of a table."""

from __future__ import annotations

import math
from collections.abc import Iterator
from dataclasses import replace

import numpy as np

from kalmanpmu.c37118.config import Config, Station
from kalmanpmu.c37118.data import Data, Reading
from kalmanpmu.c37118.selection import identities, polar
from kalmanpmu.cleaning.columns import Column
from kalmanpmu.formats.recording import unique_names
from kalmanpmu.stream import Floats


class StreamColumns:
    """The columns of one configuration. Each keeps its channel when the configuration changes.

    With `validity`, each of several stations ends with a column `valid`.
    """

    def __init__(self, config: Config, validity: bool) -> None:
        self.config = config
        columns, keys = _columns(config)
        validity &= len(config.stations) > 1
        ends = {place - 1 for place, column in enumerate(columns) if column.role == "status"}
        ends.add(len(columns) - 1)
        self._places = [place for place in range(len(keys)) if validity or place not in ends]
        self.columns = [columns[place] for place in self._places]
        self._keys = [keys[place] for place in self._places]

    def values(self, data: Data | None) -> Floats:
        """One row; all NaN for None. `data` must have the configuration last followed."""
        if data is None:
            return np.full(len(self._places), np.nan)
        values = [value for reading in data.readings for value in _station_values(reading)]
        return np.array([*values, math.nan])[self._places]

    def follow(self, config: Config) -> tuple[int, int]:
        """Change configuration. Return how many values have no column, and columns no value."""
        places = {key: place for place, key in enumerate(_columns(config)[1])}
        self.config, self._places = config, [places.get(key, -1) for key in self._keys]
        new = sum(key[0][1] != "valid" for key in places.keys() - self._keys)
        return new, self._places.count(-1)


def _columns(config: Config) -> tuple[list[Column], list[tuple[tuple[int, str], int]]]:
    """Return the columns, and for each a key that survives a change of configuration."""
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
