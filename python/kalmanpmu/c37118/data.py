# SPDX-License-Identifier: GPL-3.0-or-later
"""Measurements to and from data frames. In Python an absent value is NaN."""

from __future__ import annotations

import cmath
import math
import struct
from collections.abc import Iterator
from dataclasses import dataclass
from typing import Any

from kalmanpmu.c37118 import status
from kalmanpmu.c37118.config import Config, Format, Phasor, Station
from kalmanpmu.c37118.frame import Frame, Kind
from kalmanpmu.errors import DataError

NO_PHASOR = complex(math.nan, math.nan)
_NO_INTEGER = -0x8000
_FLOAT32_MAX = 3.4028234e38
# The resolution of the integer fields.
_ANGLE_STEP = 1e-4  # rad
_FREQUENCY_STEP = 1e-3  # Hz away from nominal
_ROCOF_STEP = 1e-2  # Hz/s


@dataclass(frozen=True)
class Reading:
    """One station's values: complex RMS phasors in V or A, frequency in Hz, ROCOF in Hz/s."""

    stat: int
    phasors: tuple[complex, ...]
    frequency: float
    rocof: float
    analogs: tuple[float, ...] = ()
    digitals: tuple[int, ...] = ()

    @property
    def valid(self) -> bool:
        """False when STAT says so, or for a drop-out written as zeros under a good STAT."""
        blank = self.frequency == 0 or (bool(self.phasors) and not any(self.phasors))
        return not (self.stat & status.DATA_ERROR or blank)

    @property
    def synchronised(self) -> bool:
        return not self.stat & status.SYNC_LOST


@dataclass(frozen=True)
class Data:
    """One reading for each station of `config`, at `second + fraction` since 1970 (UTC)."""

    config: Config
    second: int
    fraction: float
    readings: tuple[Reading, ...]
    quality: int = 0
    """The leap-second flags and the clock's code: the top byte of FRACSEC."""


class DataCodec:
    """Writes and reads the data frames of one configuration."""

    def __init__(self, config: Config) -> None:
        self.config = config
        self._layout = struct.Struct(">" + "".join(map(_layout, config.stations)))

    def encode(self, data: Data) -> Frame:
        """A value that its field cannot hold goes as absent, and STAT says so: it never wraps."""
        config = self.config
        fields: list[float] = []
        for station, reading in zip(config.stations, data.readings, strict=True):
            fields += _Writer(station).fields(reading)
        carry, count = divmod(round(data.fraction * config.time_base), config.time_base)
        body = self._layout.pack(*fields)
        return Frame(Kind.DATA, config.idcode, data.second + carry, count, data.quality, body)

    def decode(self, frame: Frame) -> Data:
        config = self.config
        if len(frame.body) != self._layout.size:
            raise DataError(
                f"data frame: {len(frame.body)} bytes of values, "
                f"where the configuration describes {self._layout.size}"
            )
        fields = iter(self._layout.unpack(frame.body))
        readings = tuple(_read(station, fields) for station in config.stations)
        carry, count = divmod(frame.count, config.time_base)
        return Data(config, frame.second + carry, count / config.time_base, readings, frame.quality)


def _layout(station: Station) -> str:
    flags = station.format
    phasor = "ff" if Format.FLOAT_PHASORS in flags else "Hh" if Format.POLAR in flags else "hh"
    frequency = "ff" if Format.FLOAT_FREQUENCY in flags else "hh"
    analog = "f" if Format.FLOAT_ANALOGS in flags else "h"
    channels = phasor * len(station.phasors) + frequency + analog * len(station.analogs)
    return "H" + channels + "H" * len(station.digitals)


def _read(station: Station, fields: Iterator[Any]) -> Reading:
    flags = station.format
    stat = next(fields)
    phasors = tuple(_phasor(flags, p, next(fields), next(fields)) for p in station.phasors)
    frequency, rocof = next(fields), next(fields)
    if Format.FLOAT_FREQUENCY not in flags:
        frequency = station.nominal_freq + _present(frequency) * _FREQUENCY_STEP
        rocof = _present(rocof) * _ROCOF_STEP
    if Format.FLOAT_ANALOGS in flags:
        analogs = tuple(next(fields) for _ in station.analogs)
    else:
        analogs = tuple(_present(next(fields)) * a.scale + a.offset for a in station.analogs)
    digitals = tuple(next(fields) for _ in station.digitals)
    return Reading(stat, phasors, frequency, rocof, analogs, digitals)


def _phasor(flags: Format, channel: Phasor, first: float, second: float) -> complex:
    polar = Format.POLAR in flags
    if Format.FLOAT_PHASORS in flags:
        if not math.isfinite(first + second):
            return NO_PHASOR
        return cmath.rect(first, second) if polar else complex(first, second)
    if _NO_INTEGER in (first, second):
        return NO_PHASOR
    counts = cmath.rect(first, second * _ANGLE_STEP) if polar else complex(first, second)
    return counts * cmath.rect(channel.scale, -channel.angle_offset)


def _present(count: int) -> float:
    return math.nan if count == _NO_INTEGER else count


class _Writer:
    """Turns one reading into fields, noting any value that does not fit."""

    def __init__(self, station: Station) -> None:
        self._station = station
        self._overflow = False

    def fields(self, reading: Reading) -> list[float]:
        station, flags = self._station, self._station.format
        fields: list[float] = []
        for channel, phasor in zip(station.phasors, reading.phasors, strict=True):
            fields += self._phasor(channel, phasor)
        if Format.FLOAT_FREQUENCY in flags:
            fields += self._float(reading.frequency), self._float(reading.rocof)
        else:
            fields.append(self._int((reading.frequency - station.nominal_freq) / _FREQUENCY_STEP))
            fields.append(self._int(reading.rocof / _ROCOF_STEP))
        for analog, value in zip(station.analogs, reading.analogs, strict=True):
            if Format.FLOAT_ANALOGS in flags:
                fields.append(self._float(value))
            else:
                fields.append(self._int((value - analog.offset) / analog.scale))
        stat = reading.stat | status.DO_NOT_USE if self._overflow else reading.stat
        return [stat, *fields, *reading.digitals]

    def _phasor(self, channel: Phasor, phasor: complex) -> tuple[float, float]:
        flags = self._station.format
        polar = Format.POLAR in flags
        if Format.FLOAT_PHASORS in flags:
            first, second = cmath.polar(phasor) if polar else (phasor.real, phasor.imag)
            return self._float(first), self._float(second)
        counts = phasor * cmath.rect(1 / channel.scale, channel.angle_offset)
        if polar:
            pair = self._int(abs(counts), 0xFFFF), self._int(cmath.phase(counts) / _ANGLE_STEP)
        else:
            pair = self._int(counts.real), self._int(counts.imag)
        if _NO_INTEGER in pair:
            return 0 if polar else _NO_INTEGER, _NO_INTEGER
        return pair

    def _int(self, value: float, limit: int = 0x7FFF) -> int:
        if abs(value) < limit + 0.5:
            return round(value)
        self._overflow |= not math.isnan(value)
        return _NO_INTEGER

    def _float(self, value: float) -> float:
        if abs(value) <= _FLOAT32_MAX:
            return value
        self._overflow |= not math.isnan(value)
        return math.nan
