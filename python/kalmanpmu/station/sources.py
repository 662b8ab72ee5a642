# SPDX-License-Identifier: GPL-3.0-or-later
"""A station's source: a device, a replayed file or a simulated grid."""

from __future__ import annotations

import time
from collections.abc import Iterator, Sequence
from dataclasses import dataclass, replace
from pathlib import Path

import numpy as np

from kalmanpmu.errors import UsageError, require
from kalmanpmu.formats.opening import open_recording
from kalmanpmu.formats.recording import Channel, Samples
from kalmanpmu.measuring import (
    LiveSource,
    MeasureOptions,
    RecordingSource,
    Source,
    is_live,
    open_source,
)
from kalmanpmu.measuring.source import DRIVERS, Say
from kalmanpmu.timing import Instant
from kalmanpmu.timing.piece import Piece

DEMO = "demo"
MIN_PACE = 0.004  # s of a replayed or simulated signal that come at a time
MAX_GATHER = 0.15  # s; more would pass for a stall of the source


@dataclass(frozen=True)
class SourceSettings:
    device: str | None = None
    file: Path | None = None
    loop: bool = False
    names: list[str] | None = None
    units: list[str] | None = None
    timeout: float = 10.0  # s without samples after which a device is opened again
    gather: float = 0.1  # s of samples measured at a time: more saves CPU, less saves delay

    def __post_init__(self) -> None:
        device, file, names = self.device, self.file, self.names or []
        if (device is None) == (file is None):
            raise UsageError("must have either a device or a file, such as device: demo")
        kinds = ", ".join(f"{kind}:..." for kind in DRIVERS)
        known = device in (None, DEMO) or is_live(device)
        require(known, "device", device, f"{kinds} or {DEMO}; a recording goes under file")
        require(file is None or file.exists(), "file", file, "a recording that exists")
        require(not (self.loop and device), "loop", "true", "left out for a device")
        require(all(names) and len({*names}) == len(names), "names", names, "all different")
        require(self.timeout >= 2, "timeout", self.timeout, "at least 2 s")
        require(0 <= self.gather <= MAX_GATHER, "gather", self.gather, f"0 to {MAX_GATHER} s")

    def open(self, options: MeasureOptions, say: Say) -> Source:
        source: Source
        pace = max(self.gather, MIN_PACE)
        if self.file:
            recording = open_recording(self.file, options.reading)
            source = RecordingSource(recording, self.loop, pace, redate=True)
        elif self.device == DEMO:
            source = SimulatedGrid(options.rate or 6400, options.nominal_freq or 50, pace)
        else:
            source = open_source(str(self.device), options, say)
        if isinstance(source, LiveSource):
            source.gather = self.gather
        try:
            source.channels = self._named(source.channels)
        except UsageError:
            source.close()
            raise
        if source.recording:  # from which a `Measurement` may make its own source
            source.recording.channels = tuple(source.channels)
        return source

    def _named(self, channels: Sequence[Channel]) -> list[Channel]:
        count = len(channels)
        names = self.names or [channel.name for channel in channels]
        units = self.units or [channel.unit for channel in channels]
        require(len(names) == count, "names", names, f"{count}, one for each input")
        require(len(units) in (1, count), "units", units, f"1, or {count} (one for each input)")
        each = zip(channels, names, units * (count // len(units)), strict=True)
        return [replace(channel, name=name, unit=unit) for channel, name, unit in each]


class SimulatedGrid(Source):
    """Three voltages and three currents, in real time. Each minute has a fault on phase A."""

    name = DEMO
    channels: Sequence[Channel] = [
        Channel(kind + phase, unit, phase) for kind, unit in ("VV", "IA") for phase in "ABC"
    ]
    FAULT = (20.0, 20.12)  # s after the whole minute
    _PEAK = np.sqrt(2) * np.array([230.0, 231.5, 229.0, 12.0, 10.5, 11.0])
    _ANGLE = np.radians([0, -120, 120, -20, -138, 97])
    _FAULT_GAIN = np.array([0.45, 1, 1, 9, 1, 1])
    _SWINGS = ((0.03, 60.0), (0.006, 7.5))  # Hz of deviation, and s of period

    def __init__(self, samp_rate: float, nominal_freq: float, pace: float = 0.1) -> None:
        require(1000 <= samp_rate <= 1e6, "rate", samp_rate, "from 1000 to 1e6 for the demo")
        self.samp_rate, self._freq = samp_rate, nominal_freq
        self.nominal_freq, self._pace = nominal_freq, pace
        self._random = np.random.default_rng(0)

    def signal(self, start: Instant, count: int) -> Samples:
        t = (start.second % 60 + start.fraction + np.arange(count) / self.samp_rate)[:, None]
        turns = self._freq * t
        for deviation, period in self._SWINGS:
            turns += deviation * period / (2 * np.pi) * np.sin(2 * np.pi * t / period)
        phase = 2 * np.pi * turns + self._ANGLE
        wave = np.cos(phase) + 0.02 * np.cos(5 * phase) + self._random.normal(0, 5e-4, phase.shape)
        faulted = (t % 60 >= self.FAULT[0]) & (t % 60 < self.FAULT[1])
        samples: Samples = wave * self._PEAK * np.where(faulted, self._FAULT_GAIN, 1)
        return samples.astype(np.float32)

    def preview(self, columns: Sequence[int]) -> Iterator[Samples]:
        yield self.signal(Instant(0), round(self.samp_rate))[:, columns]

    def pieces(self, columns: Sequence[int]) -> Iterator[Piece]:
        start, began = Instant.now(), time.monotonic()
        size, done = round(self._pace * self.samp_rate), 0
        while True:
            samples = self.signal(start.plus(done / self.samp_rate), size)[:, columns]
            time.sleep(max(began + (done + size) / self.samp_rate - time.monotonic(), 0))
            yield Piece(samples, None if done else start)
            done += size
