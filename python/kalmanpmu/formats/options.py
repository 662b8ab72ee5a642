# SPDX-License-Identifier: GPL-3.0-or-later
"""The settings that settle what a file leaves open. Each is also a command-line flag."""

from __future__ import annotations

import codecs
import math
from collections.abc import Sequence
from dataclasses import dataclass
from numbers import Integral, Real

from kalmanpmu.formats.dates import parse_instant

TIME_UNITS = {"s": 1.0, "ms": 1e-3, "us": 1e-6, "ns": 1e-9, "min": 60.0, "h": 3600.0, "d": 86_400.0}
CHOICES = {
    "date_order": ("dmy", "mdy", "ymd"),
    "decimal": (".", ","),
    "time_unit": tuple(TIME_UNITS),
    "values": ("primary", "secondary"),
    "sample_format": ("float32", "float64", "int8", "int16", "int32", "complex64", "complex-int16"),
}


@dataclass(frozen=True)
class ReadOptions:
    """None means: as the file says."""

    samp_rate: float | None = None  # S/s; replaces the file's own rate and times
    start_time: str | None = None  # ISO 8601; replaces the file's own
    encoding: str | None = None
    date_order: str | None = None
    decimal: str | None = None
    time_column: int | str | None = None  # a table's column, by name or by number from 1
    time_unit: str | None = None
    values: str | None = None  # COMTRADE: which side of the instrument transformers
    sample_format: str | None = None  # raw files
    channel_count: int | None = None  # raw files
    part: int | str | None = None  # which sheet, member, variable, group or run of the file
    stream: int | str | None = None  # captures: which stream, by number from 1, name or APPID
    sv_channels: str | Sequence[str] | None = None  # Sampled Values: a name for each channel
    sv_test: bool | None = None  # Sampled Values: accept samples whose quality says "test"

    def __post_init__(self) -> None:
        for name, choices in CHOICES.items():
            if (value := getattr(self, name)) is not None and value not in choices:
                raise ValueError(f"{name} = {value!r}: must be one of {', '.join(choices)}")
        rate, count = self.samp_rate, self.channel_count
        if rate is not None and not (isinstance(rate, Real) and 0 < rate < math.inf):
            raise ValueError(f"samp_rate = {rate!r}: must be finite and above 0")
        if count is not None and not (isinstance(count, Integral) and count > 0):
            raise ValueError(f"channel_count = {count!r}: must be a whole number above 0")
        if self.start_time is not None:
            parse_instant(self.start_time)
        if self.encoding is not None:
            try:
                "".encode(codecs.lookup(self.encoding).name)
            except LookupError:
                raise ValueError(
                    f"encoding = {self.encoding!r}: must be a text encoding, such as cp1251"
                ) from None
