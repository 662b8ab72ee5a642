# SPDX-License-Identifier: GPL-3.0-or-later
"""The stream tags that the blocks read and write."""

from __future__ import annotations

import math
from typing import Any

import numpy as np
import pmt

from kalmanpmu.clock import Clock
from kalmanpmu.errors import DataError
from kalmanpmu.stream import Flags

RX_TIME = pmt.intern("rx_time")  # (uint64 seconds, double fraction) of the item, as UHD writes it
RX_RATE = pmt.intern("rx_rate")  # double, items a second
VALID = pmt.intern("valid")  # from this item on: a bool, or a vector of one bool a channel
CLOCK = pmt.intern("clock")  # from this item on: a dict of the fields of `Clock`
CLOCK_PPM = pmt.intern("clock_ppm")  # double: the measured error of the sample rate
TIME_KEYS = (RX_TIME, CLOCK, CLOCK_PPM)


def time_to_pmt(second: int, fraction: float) -> Any:
    """The value of an `rx_time` tag. Whole seconds in `fraction` are carried over."""
    whole = math.floor(fraction)
    second, fraction = int(second) + whole, float(fraction - whole)
    if fraction >= 1:  # a tiny negative fraction rounds up to 1
        second, fraction = second + 1, 0.0
    if second < 0:
        raise ValueError(f"time = {second + fraction} s: must not be negative in an rx_time tag")
    return pmt.make_tuple(pmt.from_uint64(second), pmt.from_double(fraction))


def time_from_pmt(value: Any) -> tuple[int, float]:
    """Whole seconds and fraction of an `rx_time` tag: a tuple, a pair, or a number of seconds."""
    try:
        parts = pmt.to_python(value)
        second, fraction = parts if isinstance(parts, tuple | list) else (parts, 0.0)
        whole = math.floor(second)
        fraction += second - whole
        carry = math.floor(fraction)
    except (TypeError, ValueError, OverflowError):
        raise DataError(f"rx_time tag = {value}: must be (whole seconds, fraction)") from None
    return whole + carry, float(fraction - carry)


def clock_to_pmt(clock: Clock) -> Any:
    return pmt.to_pmt(
        {
            "locked": bool(clock.locked),
            "error": float(clock.error),
            "unlocked_for": float(clock.unlocked_for),
        }
    )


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

    def write(self, block: Any, valid: Flags, ports: int) -> None:
        """Tag the items that `block` is about to produce on its first `ports` outputs."""
        if not len(valid) or not ports:
            return
        if self._last is not None and self._last.all() and valid.all():
            return
        width = valid[0].size
        flat = valid.reshape(-1)
        changes = np.unique(np.flatnonzero(flat[width:] != flat[:-width]) // width + 1).tolist()
        if self._last is None or (flat[:width] != self._last).any():
            changes.insert(0, 0)
        self._last = flat[-width:].copy()
        for index in changes:
            flags = valid[index].tolist()
            block.put_tag(
                index, VALID, pmt.to_pmt(flags if width > 1 else bool(valid[index].all()))
            )
