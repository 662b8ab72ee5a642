# SPDX-License-Identifier: GPL-3.0-or-later
"""What a stream carries: the content of its configuration frames."""

from __future__ import annotations

import math
from dataclasses import dataclass, field
from enum import IntEnum, IntFlag
from fractions import Fraction


class Format(IntFlag):
    """How a station writes its values; with no flag, as rectangular 16-bit integers."""

    POLAR = 1
    FLOAT_PHASORS = 2
    FLOAT_ANALOGS = 4
    FLOAT_FREQUENCY = 8
    FLOAT = FLOAT_PHASORS | FLOAT_ANALOGS | FLOAT_FREQUENCY


class Component(IntEnum):
    ZERO = 0
    POSITIVE = 1
    NEGATIVE = 2
    A = 4
    B = 5
    C = 6


@dataclass(frozen=True)
class Phasor:
    """A phasor channel. `scale` (V or A a count) and `angle_offset` (rad) apply to integers."""

    name: str
    current: bool = False
    scale: float = 1.0
    angle_offset: float = 0.0
    component: int = Component.A


@dataclass(frozen=True)
class Analog:
    """An analog channel. Under CFG-3 an integer means `count * scale + offset`."""

    name: str
    scale: float = 1.0
    offset: float = 0.0
    kind: int = 0
    """0 for a sample, 1 for RMS, 2 for peak."""
    anunit: int | None = field(default=None, compare=False)
    """The factor that CFG-1 or CFG-2 stated. Its meaning is the vendor's, so it is not applied."""


@dataclass(frozen=True)
class Digital:
    """A status word: the names of bits 0 to 15, their normal state, and which are in use."""

    names: tuple[str, ...] = ("",) * 16
    normal: int = 0
    used: int = 0xFFFF

    def __post_init__(self) -> None:
        if len(self.names) != 16:
            raise ValueError(f"names = {self.names}: must name 16 bits")


@dataclass(frozen=True)
class Station:
    """One PMU in a stream. The fields from `global_id` on are sent only in CFG-3."""

    name: str
    idcode: int
    phasors: tuple[Phasor, ...]
    analogs: tuple[Analog, ...] = ()
    digitals: tuple[Digital, ...] = ()
    format: Format = Format.FLOAT | Format.POLAR
    nominal_freq: float = 50
    change_count: int = 0
    global_id: bytes = bytes(16)
    latitude: float = math.inf
    longitude: float = math.inf
    elevation: float = math.inf
    service_class: str = "P"
    window_us: int = 0
    group_delay_us: int = 0

    def __post_init__(self) -> None:
        require_idcode(self.idcode)
        if self.nominal_freq not in (50, 60):
            raise ValueError(f"nominal_freq = {self.nominal_freq}: must be 50 or 60 in C37.118.2")


@dataclass(frozen=True)
class Config:
    """A stream. `data_rate` is frames a second or, when negative, seconds a frame."""

    idcode: int
    stations: tuple[Station, ...]
    data_rate: int
    time_base: int = 1_000_000

    def __post_init__(self) -> None:
        require_idcode(self.idcode)
        if not self.stations:
            raise ValueError("stations = (): must hold at least one")
        if not 0 < abs(self.data_rate) < 2**15:
            raise ValueError(f"data_rate = {self.data_rate}: must be 1 to 32767, of either sign")
        if not 0 < self.time_base < 2**24:
            raise ValueError(f"time_base = {self.time_base}: must be 1 to 16777215")

    @property
    def rate(self) -> Fraction:
        """Frames a second."""
        return Fraction(self.data_rate) if self.data_rate > 0 else Fraction(1, -self.data_rate)


def require_idcode(idcode: int) -> None:
    # 0 and 65535 are reserved, but devices use them.
    if not 0 <= idcode <= 0xFFFF:
        raise ValueError(f"idcode = {idcode}: must be 0 to 65535")
