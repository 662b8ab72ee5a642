# SPDX-License-Identifier: GPL-3.0-or-later
"""The stream tags that the blocks read and write."""

from __future__ import annotations

import functools
import math
from collections.abc import Sequence
from typing import Any, NamedTuple

import numpy as np
import pmt

from kalmanpmu.errors import DataError
from kalmanpmu.stream import Flags
from kalmanpmu.timing import Clock, Instant

RX_TIME = pmt.intern("rx_time")  # (uint64 seconds, double fraction) of the item, as UHD writes it
RX_RATE = pmt.intern("rx_rate")  # double, items a second
VALID = pmt.intern("valid")  # from this item on: a bool, or a vector of one bool a channel
CLOCK = pmt.intern("clock")  # from this item on: a dict of the fields of `Clock`
CLOCK_PPM = pmt.intern("clock_ppm")  # double: the measured error of the sample rate
SOURCE = pmt.intern("source")  # a dict of the fields of `SourceInfo`
TIME_KEYS = (RX_TIME, CLOCK, CLOCK_PPM)


class SourceInfo(NamedTuple):
    """What a source knows of its channels. A field is empty or 0 where it knows nothing."""

    names: tuple[str, ...] = ()
    units: tuple[str, ...] = ()
    nominal_freq: float = 0.0  # Hz
    recorded: bool = False  # a file that is read once at full speed, so a failed run can be redone


def source_to_pmt(source: SourceInfo) -> Any:
    # As lists, since Python can make a PMT tuple of ten items at most.
    return pmt.to_pmt(source._asdict() | {"names": [*source.names], "units": [*source.units]})


@functools.lru_cache(maxsize=16)  # by identity: the messages of a run share one PMT
def source_from_pmt(value: Any) -> SourceInfo | None:
    """None for another module's tag of the same key."""
    try:
        names, units, freq, recorded = SourceInfo(**pmt.to_python(value))
        return SourceInfo(tuple(map(str, names)), tuple(map(str, units)), float(freq), recorded)
    except (TypeError, ValueError):
        return None


def join_sources(parts: Sequence[SourceInfo | None], channels: int) -> SourceInfo:
    """One description for the inputs of a block. Names that do not fit its channels are dropped.

    Stock blocks copy tags as they split, select or merge channels, and then the names mislead.
    """
    known = [part or SourceInfo() for part in parts]
    names = tuple(name for part in known for name in part.names)
    units = tuple(unit for part in known for unit in part.units)
    fits = len(names) == len(set(names)) == channels
    return SourceInfo(
        names if fits else (),
        units if fits and len(units) == channels else (),
        max(part.nominal_freq for part in known),
        all(part.recorded for part in known),
    )


def rate_from_pmt(value: Any) -> float | None:
    """The rate of an `rx_rate` tag; None if it holds none."""
    rate = pmt.to_python(value)
    return float(rate) if isinstance(rate, int | float) and 0 < rate < math.inf else None


def time_to_pmt(second: int, fraction: float) -> Any:
    """The value of an `rx_time` tag. Whole seconds in `fraction` are carried over."""
    second, fraction = Instant.of((second, fraction))
    if second < 0:
        raise ValueError(f"time = {second + fraction} s: must not be negative in an rx_time tag")
    return pmt.make_tuple(pmt.from_uint64(second), pmt.from_double(fraction))


def time_from_pmt(value: Any) -> Instant:
    """The time of an `rx_time` tag: a tuple, a pair, or a number of seconds."""
    try:
        return Instant.of(pmt.to_python(value))
    except ValueError:
        raise DataError(f"rx_time tag = {value}: must be (whole seconds, fraction)") from None


def clock_to_pmt(clock: Clock) -> Any:
    return pmt.to_pmt(
        {
            "locked": bool(clock.locked),
            "error": float(clock.error),
            "unlocked_for": float(clock.unlocked_for),
        }
    )


@functools.lru_cache(maxsize=16)
def clock_from_pmt(value: Any) -> Clock:
    try:
        fields = pmt.to_python(value)
        return Clock(bool(fields["locked"]), float(fields["error"]), float(fields["unlocked_for"]))
    except (TypeError, ValueError, LookupError):
        raise DataError(f"clock = {value}: must be a dict of locked, error, unlocked_for") from None


class ValidityTagger:
    """Tags the first item of a run, and each item at which a channel's validity changes."""

    def __init__(self) -> None:
        self._last: Flags | None = None

    def write(self, block: Any, valid: Flags, ports: Sequence[int] | int, first: int = 0) -> None:
        """Tag the coming output of `block` from item `first`, on `ports` or on so many ports."""
        if not len(valid):
            return
        ports = range(ports) if isinstance(ports, int) else ports
        if self._last is not None and self._last.all() and valid.all():
            return
        width = valid[0].size
        flat = valid.reshape(-1)
        changes = np.unique(np.flatnonzero(flat[width:] != flat[:-width]) // width + 1).tolist()
        if self._last is None or (flat[:width] != self._last).any():
            changes.insert(0, 0)
        self._last = flat[-width:].copy()
        for index in changes:
            flags = valid[index].tolist() if width > 1 else bool(valid[index].all())
            block.put_tag(first + index, VALID, pmt.to_pmt(flags), ports=ports)
