# SPDX-License-Identifier: GPL-3.0-or-later
"""Write a waveform as COMTRADE 2013 (IEEE C37.111), with FLOAT32 data and UTC times."""

from __future__ import annotations

import math
from collections.abc import Sequence
from dataclasses import dataclass
from datetime import datetime, timedelta

import numpy as np

from kalmanpmu.formats.output.escape import plain_text
from kalmanpmu.formats.recording import Channel, Samples
from kalmanpmu.timing import Clock, Instant

_CLOCK_FAILURE = 0xF  # the time quality code for "time is not reliable"
_NO_LEAP_SECOND_INFORMATION = 3


@dataclass(frozen=True)
class Waveform:
    station: str
    channels: Sequence[Channel]
    gain: Sequence[float]  # from each channel's samples to its unit
    samples: Samples  # (samples, channels); NaN is missing
    samp_rate: float
    nominal_freq: float
    start: Instant
    trigger: Instant
    clock: Clock

    def cfg(self) -> bytes:
        count = len(self.channels)
        peaks = np.abs(self.samples).max(axis=0, where=np.isfinite(self.samples), initial=0)
        lines = [f"{_field(self.station, 64)},gr-kalmanpmu,2013", f"{count},{count}A,0D"]
        for i, channel in enumerate(self.channels):
            limit = f"{1.001 * (peaks[i] or 1):.6g}"
            lines.append(
                f"{i + 1},{_field(channel.name, 128)},{_field(channel.phase, 2)},"
                f"{_field(channel.circuit, 64)},{_field(channel.unit, 32) or 'NONE'},"
                f"{self.gain[i]:.9g},0,{channel.skew * 1e6:.6g},-{limit},{limit},1,1,P"
            )
        lines += [f"{self.nominal_freq:g}", "1", f"{self.samp_rate:.12g},{len(self.samples)}"]
        lines += [_stamp(self.start), _stamp(self.trigger), "FLOAT32", "1", "0,0"]
        lines.append(f"{_time_quality(self.clock):X},{_NO_LEAP_SECOND_INFORMATION}")
        return "".join(f"{line}\r\n" for line in lines).encode()

    def dat(self) -> bytes:
        count, width = self.samples.shape
        rows = np.empty(count, [("number", "<u4"), ("micro", "<u4"), ("values", "<f4", (width,))])
        rows["number"] = np.arange(1, count + 1)
        rows["micro"] = np.rint(np.arange(count) * (1e6 / self.samp_rate))
        rows["values"] = self.samples
        return rows.tobytes()


def _field(text: str, limit: int) -> str:
    """The format has no quoting, so a comma cannot be kept."""
    return plain_text(text).replace(",", " ")[:limit].strip()


def _stamp(time: Instant) -> str:
    since = timedelta(seconds=time.second, microseconds=round(time.fraction * 1e6))
    return f"{datetime(1970, 1, 1) + since:%d/%m/%Y,%H:%M:%S.%f}"


def _time_quality(clock: Clock) -> int:
    """0 is locked, and 1 to 11 are unlocked but within 1 ns to 10 s."""
    if clock.locked:
        return 0
    if not clock.error <= 10:
        return _CLOCK_FAILURE
    return 10 + math.ceil(math.log10(max(clock.error, 1e-9)))
