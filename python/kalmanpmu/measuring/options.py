# SPDX-License-Identifier: GPL-3.0-or-later
"""The settings of a measurement. Each is named as its command-line flag."""

from __future__ import annotations

import dataclasses
import math
from collections.abc import Sequence
from dataclasses import dataclass
from numbers import Integral, Real
from typing import Any

import numpy as np

from kalmanpmu.errors import UsageError, require
from kalmanpmu.formats.opening import READING_FLAGS, read_options, refuse_unknown
from kalmanpmu.formats.options import ReadOptions
from kalmanpmu.formats.recording import Recording
from kalmanpmu.pmu import PROFILES

Channels = str | int | Sequence[str | int]
Numbers = float | str | Sequence[float]


@dataclass(frozen=True)
class MeasureOptions:
    """`measure_file` explains each option. None leaves the choice to the signal or the file."""

    channel: Channels | None = None
    profile: str | None = None
    nominal_freq: float | None = None
    report_rate: float | None = None
    three_phase: Channels | Sequence[Channels] | None = None
    single_phase: bool = False
    harmonics: Numbers | None = None
    gain: Numbers | None = None
    angle: Numbers | None = None
    ppm: float = 0.0
    pps_channel: int | None = None
    duration: float | None = None
    inputs: int | None = None
    iio_device: str | None = None
    iio_channels: str | Sequence[str] | None = None
    center_freq: float | None = None
    latency: float | None = None
    reading: ReadOptions = dataclasses.field(default_factory=ReadOptions)

    @classmethod
    def flags(cls) -> list[str]:
        """The names that `of` accepts."""
        own = [field.name for field in dataclasses.fields(cls) if field.name != "reading"]
        return [*own, *READING_FLAGS]

    @classmethod
    def of(cls, **flags: Any) -> MeasureOptions:
        """From keywords named as the flags, the reading flags (`rate`, `encoding`...) included."""
        if "samp_rate" in flags:  # its name in the rest of the Python API
            flags["rate"] = flags.pop("samp_rate")
        refuse_unknown(flags, cls.flags())
        own = {k: v for k, v in flags.items() if k not in READING_FLAGS and v is not None}
        return cls(**own, reading=read_options(flags))

    def __post_init__(self) -> None:
        profile = self.profile
        require(profile in (None, *PROFILES), "--profile", profile, f"one of {', '.join(PROFILES)}")
        for name in ("nominal_freq", "report_rate", "duration", "latency"):
            value = getattr(self, name)
            positive = value is None or (isinstance(value, Real) and 0 < float(value) < math.inf)
            require(positive, _flag(name), value, "above 0")
        for name in ("pps_channel", "inputs"):
            value = getattr(self, name)
            counts = value is None or (isinstance(value, Integral) and int(value) > 0)
            require(counts, _flag(name), value, "a whole number above 0")
        for name in ("ppm", "center_freq"):
            value = getattr(self, name)
            finite = value is None or (isinstance(value, Real) and math.isfinite(value))
            require(finite, _flag(name), value, "a finite number")
        for name in ("harmonics", "gain", "angle"):
            self.numbers(name)
        if self.latency and profile not in (None, "grid"):
            raise UsageError(f"--latency is for --profile grid, and {profile} has its own")
        if self.three_phase and self.single_phase:
            raise UsageError("--three-phase and --single-phase exclude each other")

    @property
    def rate(self) -> float | None:
        return self.reading.samp_rate

    @property
    def named_channels(self) -> list[str]:
        """Names, numbers or comma-separated lists of them."""
        return _words(self.channel)

    @property
    def named_sets(self) -> list[list[str]]:
        """The same for each three-phase set."""
        sets: Any = self.three_phase
        if sets is None or isinstance(sets, bool):
            return []
        if np.isscalar(sets) or all(np.isscalar(item) and "," not in str(item) for item in sets):
            return [_words(sets)] if _words(sets) else []
        return [_words(three) for three in sets]

    def center_for(self, recording: Recording | None) -> float | None:
        """The centre frequency, if pairs of channels are to be measured as complex signals.

        Without one, the I and Q of a file are two waveforms, as from a radio's two inputs.
        """
        if self.center_freq is not None:
            return self.center_freq
        if recording:
            return recording.center_freq or None
        return 0.0 if self.reading.sample_format == "complex64" else None

    def numbers(self, name: str) -> list[float] | None:
        """An option that takes one number, several, or text such as "3,5,7", as a list."""
        if (value := getattr(self, name)) is None:
            return None
        try:
            numbers = [float(part) for word in _words(value) for part in word.split(",")]
        except ValueError:
            numbers = [math.nan]
        require(all(map(math.isfinite, numbers)), _flag(name), value, "one number or several")
        return numbers


def _flag(name: str) -> str:
    return "--" + name.replace("_", "-")


def _words(value: Any) -> list[str]:
    return [] if value is None else [str(item) for item in np.ravel(np.array(value, object))]
