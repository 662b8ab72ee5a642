# SPDX-License-Identifier: GPL-3.0-or-later
"""Receive a Sampled Values stream from a network interface: the source "sv:INTERFACE"."""

from __future__ import annotations

import itertools
import sys
import time
from collections import deque

from kalmanpmu.errors import DataError, require
from kalmanpmu.formats.capture.choice import choose
from kalmanpmu.formats.capture.link import ETHERNET, LinkLayer
from kalmanpmu.formats.capture.pcap import Pcap
from kalmanpmu.formats.options import ReadOptions
from kalmanpmu.measuring.options import MeasureOptions
from kalmanpmu.measuring.source import LiveSource, Say
from kalmanpmu.sampled_values.bus import Bus
from kalmanpmu.sampled_values.stream import Span, Stream
from kalmanpmu.timing.piece import Piece

# Sampled Values and HSR. A tagged frame may hold either, and is sorted out later.
_FILTER = "ether proto 0x88ba or ether proto 0x892f or vlan"
_POLL = 0.008  # s between reads; waking for each frame would cost more than decoding it
_FIRST_POLL = 0.001  # s, for a reader that has slept until its samples are nearly due
_MAX_PACKETS = 8192  # in one read, so that a flood cannot block the caller
_SILENCE = 0.5  # s after which the samples that are held back are released
OPENING_TIME = 10.0  # s


class Subscriber:
    """Listens to every stream until the wanted one has shown its rate, and then to that alone."""

    def __init__(self, interface: str, options: ReadOptions, say: Say) -> None:
        self.name = f"sv:{interface}"
        self.stream: Stream | None = None
        self._wanted, self._say = options.stream, say
        self._told: set[str] = set()
        self._heard_at = time.monotonic()
        try:
            self._pcap = Pcap.from_interface(interface)
            self._bus = Bus(LinkLayer(self._pcap.link_type), options)
            self._keep_only(_FILTER)
        except DataError as error:
            raise DataError(f"{self.name}: {error}") from None

    def poll(self, wait: float = _POLL) -> list[Span]:
        """Wait so many seconds, and return the samples that have come."""
        time.sleep(wait)
        try:
            packets = list(itertools.islice(self._pcap.packets(), _MAX_PACKETS))
        except DataError as error:
            self._say(f"warning: {self.name}: {error}")
            raise EOFError from None
        if sum(itertools.starmap(self._bus.feed, packets)):
            self._heard_at = time.monotonic()
        elif self.stream and time.monotonic() - self._heard_at > _SILENCE:
            self.stream.flush()
        if self.stream is None and any(s.data_set or s.problem for s in self._bus.streams()):
            self.choose_stream(wait=True)
        if self.stream is None:
            return []
        spans = list(self.stream.take())
        for text in self.stream.notes.values():
            if text not in self._told:
                self._told.add(text)
                self._say(f"note: {self.name}: {text}")
        return spans

    def choose_stream(self, wait: bool) -> None:
        """Set `stream`, or raise DataError. With `wait`, one that has only just begun is left."""
        try:
            if not (streams := self._bus.streams()):
                raise DataError(self._bus.trouble or "no Sampled Values frame has come")
            stream = choose(streams, self._wanted)
            if wait and not (stream.data_set or stream.problem):
                self._bus.follow(stream.identity)
                self._wanted = None
                return
            if not wait:
                stream.flush()
            if stream.problem or not stream.rate:
                raise DataError(f"{stream}: {stream.problem or 'its rate is unclear: give --rate'}")
        except DataError as error:
            self.close()
            raise DataError(f"{self.name}: {error}") from None
        self.stream = self._bus.follow(stream.identity)
        self._keep_only(f"ether dst {stream.identity.destination.hex(':')}")

    def close(self) -> None:
        if self._pcap.close.alive and self.stream:
            for text in filter(None, (self.stream.summary(), self._bus.trouble)):
                self._say(f"note: {self.name}: {text}")
        self._pcap.close()

    def _keep_only(self, expression: str) -> None:
        if sys.platform == "linux" and self._pcap.link_type == ETHERNET:  # it only saves work
            self._pcap.keep_only(expression)


class SvSource(LiveSource):
    """Opens within `OPENING_TIME`, since the channels and the rate come from the frames."""

    def __init__(self, interface: str, options: ReadOptions, say: Say) -> None:
        self._subscriber = subscriber = Subscriber(interface, options, say)
        self._spans: deque[Span] = deque()
        deadline = time.monotonic() + OPENING_TIME
        while (stream := subscriber.stream) is None:
            try:
                self._spans += subscriber.poll()
            except EOFError:
                raise DataError(f"{subscriber.name}: the interface failed") from None
            if subscriber.stream is None and time.monotonic() > deadline:
                subscriber.choose_stream(wait=False)
        assert stream.rate and stream.data_set
        rate = float(stream.rate.per_second)
        super().__init__(subscriber.name, stream.data_set.channels, rate, say)
        self.nominal_freq = stream.nominal_freq
        say(f"note: {self.name}: reading {stream} at {rate:g} S/s")

    def receive(self, timeout: float) -> tuple[Piece, float] | None:
        deadline, wait = time.monotonic() + timeout, _FIRST_POLL if self.wanted else _POLL
        while not self._spans and time.monotonic() < deadline:
            self._spans += self._subscriber.poll(wait)
            wait = min(2 * wait, _POLL)
        if not self._spans:
            return None
        span = self._spans.popleft()
        return Piece(span.samples, span.time, span.clock, gap=span.gap), time.monotonic()

    def close(self) -> None:
        self._subscriber.close()


def open_device(name: str, options: MeasureOptions, say: Say) -> LiveSource:
    interface = name.partition(":")[2]
    require(interface, "the source", repr(name), "sv:INTERFACE, such as sv:eth1")
    for flag, value in (("--ppm", options.ppm), ("--pps-channel", options.pps_channel)):
        require(not value, flag, value, "left out: Sampled Values carry their own time")
    return SvSource(interface, options.reading, say)
