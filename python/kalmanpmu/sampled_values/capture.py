# SPDX-License-Identifier: GPL-3.0-or-later
"""A Sampled Values stream in a packet capture, as a recording."""

from __future__ import annotations

import itertools
import math
from bisect import bisect_right
from collections.abc import Iterator
from pathlib import Path

import numpy as np

from kalmanpmu.formats.capture.link import LinkLayer
from kalmanpmu.formats.capture.pcap import Pcap
from kalmanpmu.formats.options import ReadOptions
from kalmanpmu.formats.recording import Chunk, Recording, Rows
from kalmanpmu.sampled_values.bus import Bus
from kalmanpmu.sampled_values.frame import GLOBAL_CLOCK
from kalmanpmu.sampled_values.stream import Span, Stream
from kalmanpmu.timing import Clock

_PACKETS_AT_A_TIME = 2048


class WaveformCapture(Recording):
    """`stream` has been fed the whole file already, so it knows the rate, the start and the end."""

    format = "Sampled Values capture"

    def __init__(self, path: Path, options: ReadOptions, stream: Stream) -> None:
        self._stream = stream
        self._clock_times: list[float] = []
        self._clocks: list[Clock] = []
        super().__init__(path, options)

    @property
    def duration(self) -> float | None:
        return self._stream.duration if self.samp_rate else None

    @property
    def holds_phasors(self) -> bool:
        return False

    def clock_at(self, time: float) -> Clock | None:
        """Known for the chunks that have been read. A given start time has no lock."""
        place = bisect_right(self._clock_times, time)
        if not place or self._options.start_time is not None:
            return None
        clock, since = self._clocks[place - 1], time - self._clock_times[place - 1]
        return clock if clock.locked else Clock(unlocked_for=clock.unlocked_for + since)

    def require_rate(self) -> float:
        if self.samp_rate is None:
            raise self.error("is too short to show its sample rate: give it with --rate")
        return self.samp_rate

    def _open(self) -> None:
        stream = self._stream
        if stream.data_set is None:
            raise self.error(f"{stream}: {stream.problem}")
        self.channels, self.length = stream.data_set.channels, stream.counts.received
        self.details["stream"] = str(stream)
        states = ({0: "none", GLOBAL_CLOCK: "global"}.get(s, "local") for s in stream.synch_states)
        self.details["smpSynch"] = ", ".join(sorted(set(states)))
        if stream.rate:
            self.samp_rate, self.nominal_freq = float(stream.rate.per_second), stream.nominal_freq
            self.start_time, self.utc_offset = stream.start, 0
            self.details["rate found"] = stream.rate.origin
        if stream.synch_states != {GLOBAL_CLOCK}:
            self.note("smpSynch is not always global; where it is not, angles are not against UTC")
        for text in filter(None, [*stream.notes.values(), stream.summary()]):
            self.note(text)

    def _spans(self) -> Iterator[Span]:
        pcap = Pcap.from_file(self.path)
        bus, packets = Bus(LinkLayer(pcap.link_type), self._options), pcap.packets()
        stream = bus.follow(self._stream.identity)
        while some := list(itertools.islice(packets, _PACKETS_AT_A_TIME)):
            for arrival, packet in some:
                bus.feed(arrival, packet)
            yield from stream.take()
        stream.flush()
        yield from stream.take()

    def _chunks(self, columns: list[int]) -> Iterator[Chunk]:
        for span in self._spans():
            time = span.time.since(self._stream.start or span.time)
            clocks, times = self._clocks, self._clock_times
            if not clocks or (time > times[-1] and span.clock.locked != clocks[-1].locked):
                clocks.append(span.clock)
                times.append(time)
            yield Chunk(time, span.samples[:, columns], span.gap)

    def _rows(self, columns: list[int]) -> Iterator[Rows]:
        for time, samples, _ in self._chunks(columns):
            yield Rows(time + np.arange(len(samples)) / (self.samp_rate or math.nan), samples)
