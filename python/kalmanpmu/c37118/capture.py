# SPDX-License-Identifier: GPL-3.0-or-later
"""A C37.118.2 stream in a packet capture, as a recording of measurements."""

from __future__ import annotations

import ipaddress
import itertools
from collections import Counter
from collections.abc import Iterable, Iterator
from contextlib import suppress
from dataclasses import dataclass
from fractions import Fraction
from pathlib import Path
from typing import NamedTuple

import numpy as np

from kalmanpmu.c37118.columns import StreamColumns
from kalmanpmu.c37118.config import Config
from kalmanpmu.c37118.config_frames import ConfigDecoder
from kalmanpmu.c37118.decoder import Decoder
from kalmanpmu.c37118.frame import Frame, Kind, Splitter
from kalmanpmu.c37118.grid import Grid, Slot
from kalmanpmu.errors import DataError
from kalmanpmu.formats.capture.flows import Flow, Flows, remember
from kalmanpmu.formats.capture.link import IPV4, IPV6, LinkLayer
from kalmanpmu.formats.capture.pcap import Pcap
from kalmanpmu.formats.options import ReadOptions
from kalmanpmu.formats.recording import Channel, Chunk, Recording, Rows, piece_rows
from kalmanpmu.timing import Instant

_CONFIGS = Kind.CFG2, Kind.CFG3


class Sender(NamedTuple):
    host: bytes
    idcode: int
    protocol: str
    port: int

    def __str__(self) -> str:
        return f"{ipaddress.ip_address(self.host)}, {self.protocol} port {self.port}"


class _Frames:
    """Finds frames in the traffic of every port."""

    def __init__(self, link: LinkLayer) -> None:
        self._link = link
        self._flows = Flows()
        self._splitters: dict[Flow, Splitter] = {}

    def feed(self, packet: bytes) -> Iterator[tuple[Sender, Frame]]:
        ether_type, start = self._link.payload(packet)
        is_ip = ether_type in (IPV4, IPV6)
        return self._split(self._flows.feed(ether_type, packet[start:]) if is_ip else ())

    def flush(self) -> Iterator[tuple[Sender, Frame]]:
        return self._split(self._flows.flush())

    def _split(self, payloads: Iterable[tuple[Flow, bytes]]) -> Iterator[tuple[Sender, Frame]]:
        for flow, payload in payloads:
            splitter = self._splitters.get(flow) or remember(self._splitters, flow, Splitter())
            for frame in splitter.feed(payload):
                yield Sender(flow.source, frame.idcode, flow.protocol, flow.source_port), frame


@dataclass(frozen=True)
class CapturedStream:
    sender: Sender
    config_sender: Sender
    """Differs from `sender` where commands go over TCP and data over UDP."""
    config: Config

    @property
    def names(self) -> list[str]:
        return [f"id:{self.config.idcode}", *(station.name for station in self.config.stations)]

    def __str__(self) -> str:
        return f"C37.118 {self.names[1]!r} ({self.names[0]}, from {self.sender})"


class Survey:
    """Lists the streams of a capture that have both data and a configuration."""

    def __init__(self, link: LinkLayer) -> None:
        self.trouble = ""
        self._frames = _Frames(link)
        self._data: Counter[Sender] = Counter()
        self._decoders: dict[Sender, ConfigDecoder] = {}
        self._configs: dict[Sender, Config] = {}

    def feed(self, packet: bytes) -> None:
        self._count(self._frames.feed(packet))

    def streams(self) -> Iterator[CapturedStream]:
        self._count(self._frames.flush())
        for sender, count in sorted(self._data.items()):
            same_device = (other for other in self._configs if other[:2] == sender[:2])
            if source := sender if sender in self._configs else next(same_device, None):
                yield CapturedStream(sender, source, self._configs[source])
            else:
                self.trouble = (
                    f"has {count} C37.118 data frames from {sender}, but no CFG-2 or CFG-3 frame "
                    "to decode them: start the capture before the client connects"
                )

    def _count(self, frames: Iterator[tuple[Sender, Frame]]) -> None:
        for sender, frame in frames:
            if frame.kind is Kind.DATA:
                self._data[sender] += 1
            elif frame.kind in _CONFIGS and sender not in self._configs:
                with suppress(DataError):
                    if config := self._decoders.setdefault(sender, ConfigDecoder()).decode(frame):
                        self._configs[sender] = config


class PhasorCapture(Recording):
    """One row for each data frame, with the columns of the first configuration."""

    format = "C37.118 capture"

    def __init__(self, path: Path, options: ReadOptions, stream: CapturedStream) -> None:
        self._stream = stream
        super().__init__(path, options)

    @property
    def holds_phasors(self) -> bool:
        return True

    @property
    def duration(self) -> float:
        return float(self._end - self._start)

    def _open(self) -> None:
        config = self._stream.config
        columns = StreamColumns(config, validity=False).columns
        self.channels = tuple(Channel(column.name, column.unit) for column in columns)
        self.samp_rate, self.nominal_freq = float(config.rate), config.stations[0].nominal_freq
        self.details["stream"] = str(self._stream)
        self.length, self.utc_offset = 0, 0
        for slot in self._slots():
            if not self.length:
                self._start = self._end = _time(slot)
                self.start_time = Instant.of(divmod(self._start, 1))
            self._end = max(self._end, _time(slot) + 1 / config.rate)
            self.length += 1

    def _slots(self) -> Iterator[Slot]:
        pcap = Pcap.from_file(self.path)
        frames, decoder, grid = _Frames(LinkLayer(pcap.link_type)), Decoder(), Grid()
        found = itertools.chain.from_iterable(frames.feed(packet) for _, packet in pcap.packets())
        stream = self._stream
        for sender, frame in itertools.chain(found, frames.flush()):
            if sender == (stream.config_sender if frame.kind in _CONFIGS else stream.sender):
                for data in decoder.decode([frame]):
                    yield from grid.push(data)
        yield from grid.flush()
        if grid.discarded:
            self.note(f"{grid.discarded} frames were repeated or out of place, and are left out")
        if decoder.counts.undecodable or decoder.is_holding:
            self.note("some data frames fit no configuration in the capture, and are left out")

    def _rows(self, columns: list[int]) -> Iterator[Rows]:
        table, slots = StreamColumns(self._stream.config, validity=False), self._slots()
        while piece := list(itertools.islice(slots, min(piece_rows(len(self.channels)), 4096))):
            values = []
            for slot in piece:
                if slot.data.config is not table.config and any(table.follow(slot.data.config)):
                    self.note("the stream's channels change; only those of its start are read")
                values.append(table.values(slot.data)[columns])
            yield Rows(np.array([float(_time(s) - self._start) for s in piece]), np.array(values))

    def _chunks(self, columns: list[int]) -> Iterator[Chunk]:
        rate, end = self.require_rate(), 0
        for time, values, _ in self._rows(columns):
            indices = np.round(time * rate).astype(int)
            cuts = np.flatnonzero(np.diff(indices) != 1) + 1
            for first, run in zip(indices[[0, *cuts]], np.split(values, cuts), strict=True):
                if first < end:
                    raise self.error(f"its time goes back at {end / rate:g} s; use rows()")
                yield Chunk(first / rate, run, (first - end) / rate)
                end = first + len(run)


def _time(slot: Slot) -> Fraction:
    return slot.index / slot.data.config.rate
