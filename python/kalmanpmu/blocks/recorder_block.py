# SPDX-License-Identifier: GPL-3.0-or-later
"""The station's event recorder, as a block that takes waveforms."""

from __future__ import annotations

import math
from collections.abc import Sequence
from pathlib import Path
from typing import Any

import numpy as np
import pmt

from kalmanpmu.blocks import tags
from kalmanpmu.blocks.base import Buffers
from kalmanpmu.blocks.output_sinks import OutputBlock, Words, running
from kalmanpmu.blocks.ports import InputPorts
from kalmanpmu.blocks.time_base import TimeBase
from kalmanpmu.errors import require
from kalmanpmu.formats.output import PathLike
from kalmanpmu.formats.phases import find_sets
from kalmanpmu.mains import look_at
from kalmanpmu.measuring import Batch
from kalmanpmu.measuring.source import PREVIEW
from kalmanpmu.measuring.stages import fill_gaps
from kalmanpmu.outputs.base import StreamInfo
from kalmanpmu.outputs.mqtt import Mqtt
from kalmanpmu.outputs.recorder import Recorder, RecorderSettings
from kalmanpmu.timing import Instant
from kalmanpmu.timing.piece import Piece

MIN_RATE = 200.0  # S/s: four samples a cycle


class event_recorder(OutputBlock):
    """Saves the waveform around each fault, dip, phase jump or frequency event as COMTRADE 2013.

    Args:
        folder: made if need be.
        samp_rate: samples a second; None takes the first sample's `rx_rate` tag.
        nominal_freq: Hz; None takes a recording's, or detects 50 or 60.
        vlen, num_inputs, input_type: as for `pmu`, with "float" or "short" samples.
        names, units: one for each channel; by default the source's. They tell voltages from
            currents, and which channels are the phases of a set.
        gain: from the samples to their units, for all channels or for each.
        station: the name in the records.
        system_clock: as for `pmu`.
        options: the keys of a station file's `events` section, such as `before`, `after`,
            `per_hour`, `quota`, `dip` and `rocof`.
    """

    def __init__(
        self,
        folder: PathLike,
        samp_rate: float | None = None,
        nominal_freq: float | None = None,
        vlen: int = 1,
        *,
        num_inputs: int = 1,
        input_type: str = "float",
        names: Words = None,
        units: Words = None,
        gain: float | Sequence[float] = 1,
        station: str = "gr-kalmanpmu",
        system_clock: bool | None = None,
        **options: Any,
    ) -> None:
        require(str(folder), "folder", "''", "the name of a folder")
        require(input_type != "complex", "input_type", input_type, "'float' or 'short'")
        usable = samp_rate is None or MIN_RATE <= samp_rate < math.inf
        require(usable, "samp_rate", samp_rate, f"at least {MIN_RATE:g}")
        self._inputs = InputPorts(input_type, vlen, num_inputs)
        count, gains = self._inputs.channels, np.ravel(gain).tolist()
        require(len(gains) in (1, count), "gain", gain, f"1 value, or {count} (one a channel)")
        settings = RecorderSettings(folder=Path(folder), **options)
        super().__init__(lambda: _recorder(settings, station), names, units, self._inputs.items)
        self.use_large_buffers(count, outputs=False)
        self._samp_rate, self._nominal_freq = samp_rate, nominal_freq
        self._gain = tuple(gains * (count // len(gains)))
        self._time, self._now = TimeBase(None, None, system_clock), Instant(0)
        self._sources: list[tags.SourceInfo | None] = [None] * num_inputs
        self._info: StreamInfo | None = None
        self._waiting: list[Batch] = []  # until the nominal frequency is known

    def general_work(self, inputs: Buffers, outputs: Buffers) -> int:
        count, stated = min(map(len, inputs)), None
        for index, tag in self.input_tags(count):
            if index and any(pmt.eq(tag.key, key) for key in tags.TIME_KEYS):
                count = index
                break
            if pmt.eq(tag.key, tags.RX_TIME):
                stated = tags.time_from_pmt(tag.value)
            elif pmt.eq(tag.key, tags.CLOCK):
                self._time.tagged_clock = tags.clock_from_pmt(tag.value)
            elif pmt.eq(tag.key, tags.RX_RATE):
                self._samp_rate = self._samp_rate or tags.rate_from_pmt(tag.value)
        for number in range(0 if self._info else len(inputs)):
            for _, tag in self.input_tags(count, number):
                if pmt.eq(tag.key, tags.SOURCE):
                    self._sources[number] = tags.source_from_pmt(tag.value)
        require(self._samp_rate, "samp_rate", None, "given, since no rx_rate tag has come")
        assert self._samp_rate
        samples = self._inputs.read(inputs, count).reshape(count, -1).copy()
        self._take(self._time.date(samples, stated, self._now, self._samp_rate), self._samp_rate)
        self.consume_each(count)
        return 0

    def on_stop(self) -> None:
        if self._samp_rate and self.error is None:
            self._take(self._time.flush(), self._samp_rate)
        super().on_stop()

    def _take(self, pieces: list[Piece], rate: float) -> None:
        for piece in fill_gaps(iter(pieces), rate):
            self._time.tagged &= piece.clock is None  # else the timekeeper estimated this time
            start = piece.time or self._now
            self._now = start.plus(len(piece.samples) / rate)
            self._waiting.append(Batch(piece.samples, start, None, self._time.clock, piece.gap))
        self._info = self._info or self._describe(rate)
        if self._info:
            for batch in self._waiting:
                self._put(self._info, batch, self._now)
            self._waiting.clear()

    def _describe(self, rate: float) -> StreamInfo | None:
        count = self._inputs.channels
        source = tags.join_sources(self._sources, count)
        channels = self._channels(count, source)
        nominal_freq: float | None = self._nominal_freq or source.nominal_freq
        if not nominal_freq and sum(len(b.samples) for b in self._waiting) >= PREVIEW * rate:
            nominal_freq = look_at(
                [b.samples for b in self._waiting], rate, count, None
            ).likely_freq
            if not nominal_freq:  # a dead line has no events
                self._waiting.clear()
        if not nominal_freq:
            return None
        sets = tuple(find_sets(channels))
        return StreamInfo(channels, sets, nominal_freq, samp_rate=rate, gain=self._gain)


def _recorder(settings: RecorderSettings, station: str) -> Recorder:
    recorder = Recorder(settings, station)
    recorder.listeners.append(_announce)
    return recorder


def _announce(event: dict[str, Any]) -> None:
    for output in running.copy():
        if isinstance(output, Mqtt):
            output.announce(event)
