# SPDX-License-Identifier: GPL-3.0-or-later
"""How our PMU's channels are named, scaled and grouped into the stations of a stream."""

from __future__ import annotations

import math
import re
from collections.abc import Sequence
from dataclasses import dataclass, replace
from functools import cached_property
from typing import Any

import numpy as np

from kalmanpmu.c37118.config import (
    Analog,
    Component,
    Config,
    Format,
    Phasor,
    Station,
    require_idcode,
)
from kalmanpmu.c37118.config_frames import PHUNIT_STEP, SHORT_NAME

# With the Cyrillic spellings that recorders use.
_UNIT = re.compile(
    r"(?P<prefix>[km\u043a]?)(?:v|volts?|\u0432|(?P<current>a|amps?|amperes?|\u0430))(?: ?rms)?",
    re.IGNORECASE,
)
_PREFIXES = {"": 1.0, "m": 1e-3, "M": 1e6}  # any other is kilo
_PHASES = Component.A, Component.B, Component.C
_SEQUENCES = Component.POSITIVE, Component.NEGATIVE, Component.ZERO
_LARGEST_FULL_SCALE = (2**24 - 1) * PHUNIT_STEP * 0x7FFF  # V or A


@dataclass(frozen=True)
class Measurement:
    """What the PMU reports. `sets` holds the columns of phases A, B and C of each set."""

    channels: int
    sets: tuple[tuple[int, ...], ...]
    nominal_freq: float
    report_rate: float
    profile: str
    latency: float

    @cached_property
    def stations(self) -> list[tuple[int, ...]]:
        """The columns of each station. It has one frequency, so it is a set or a lone channel."""
        alone = set(range(self.channels)).difference(*self.sets)
        return sorted([*self.sets, *((column,) for column in alone)])


@dataclass(frozen=True)
class Layout:
    """The user's settings for a stream; `c37118_sink` describes them."""

    station: str = "gr-kalmanpmu"
    idcode: int = 1
    names: Sequence[str] = ()
    units: str | Sequence[str] = "V"
    polar: bool = True
    full_scale: float | Sequence[float] | None = None
    plain_stat: bool = False

    def __post_init__(self) -> None:
        require_idcode(self.idcode)
        if self.full_scale is not None and not all(
            0 < scale < math.inf for scale in np.ravel(self.full_scale)
        ):
            raise ValueError(f"full_scale = {self.full_scale}: must be positive")

    def gains(self, channels: int) -> list[float]:
        """What turns each channel's unit into the protocol's volts or amperes."""
        return [gain for gain, _ in map(_parse_unit, _each("units", self.units, channels))]

    def config(self, measurement: Measurement) -> Config:
        rate = measurement.report_rate
        data_rate = rate if rate >= 1 else -1 / rate
        if not math.isclose(data_rate, round(data_rate)):
            raise ValueError(f"report_rate = {rate}: must be a whole number in C37.118.2")
        flags = Format.FLOAT if self.full_scale is None else Format.FLOAT_ANALOGS
        channels = self._channels(measurement.channels)
        stations = []
        for index, columns in enumerate(measurement.stations):
            phasors = [channels[column] for column in columns]
            name, number = self.station, f" {index + 1}"
            if len(measurement.stations) > 1:
                name = name[: SHORT_NAME - len(number)] + number
            stations.append(
                Station(
                    name,
                    (self.idcode + index) & 0xFFFF,
                    tuple(phasors) if len(phasors) == 1 else _with_sequences(phasors),
                    tuple(Analog(f"DC {phasor.name}") for phasor in phasors),
                    format=flags | Format.POLAR if self.polar else flags,
                    nominal_freq=measurement.nominal_freq,
                    service_class="M" if measurement.profile == "M" else "P",
                    # A report is stamped at the middle of the samples that it uses.
                    window_us=round(2e6 * measurement.latency),
                    group_delay_us=round(1e6 * measurement.latency),
                )
            )
        return Config(self.idcode, tuple(stations), round(data_rate))

    def _channels(self, count: int) -> list[Phasor]:
        names = [self.names] if isinstance(self.names, str) else list(self.names)
        if len(names) not in (0, count):
            raise ValueError(f"names = {names}: must name each of the {count} channels")
        names = names or [f"ch{number}" for number in range(1, count + 1)]
        units = map(_parse_unit, _each("units", self.units, count))
        limits = _each("full_scale", self.full_scale, count)
        return [
            Phasor(name, current, 1.0 if limit is None else _count_size(limit * gain))
            for name, (gain, current), limit in zip(names, units, limits, strict=True)
        ]


def without_unit(name: str, unit: str) -> str:
    """A channel called "VA (kV)" is sent in volts, so its name must not say kV."""
    unit = re.escape(unit)
    return re.sub(rf"(?<=\S)( ?[(\[]{unit}[)\]]|_{unit})$", "", name) if unit else name


def _each(name: str, value: object, count: int) -> list[Any]:
    values: list[Any] = np.ravel(np.array(value, dtype=object)).tolist()
    if len(values) not in (1, count):
        raise ValueError(
            f"{name} = {value}: must be one value, or one for each of {count} channels"
        )
    return values * (count // len(values))


def _parse_unit(unit: str) -> tuple[float, bool]:
    """Return the gain, and whether it is a current. Other units are sent unscaled, as volts."""
    match = _UNIT.fullmatch(unit.strip())
    if match is None:
        return 1.0, False
    return _PREFIXES.get(match["prefix"], 1e3), match["current"] is not None


def _count_size(full_scale: float) -> float:
    if full_scale > _LARGEST_FULL_SCALE:
        raise ValueError(f"full_scale = {full_scale:g} V or A: must be at most 5.4e6")
    return math.ceil(full_scale / 0x7FFF / PHUNIT_STEP) * PHUNIT_STEP


def _with_sequences(phases: Sequence[Phasor]) -> tuple[Phasor, ...]:
    coarsest = max(phases, key=lambda phasor: phasor.scale)
    return (
        *(replace(phasor, component=c) for phasor, c in zip(phases, _PHASES, strict=True)),
        *(
            replace(coarsest, name=component.name.lower(), component=component)
            for component in _SEQUENCES
        ),
    )
