# SPDX-License-Identifier: GPL-3.0-or-later
"""Sort the frames of a process bus into streams."""

from __future__ import annotations

from collections import deque

from kalmanpmu.formats.capture.link import LinkLayer
from kalmanpmu.formats.options import ReadOptions
from kalmanpmu.sampled_values import frame
from kalmanpmu.sampled_values.stream import Identity, Stream

_MAX_STREAMS = 1024
_BATCH = 4096  # ASDUs of a stream between conversions
# A corrupt svID or APPID looks like another stream. Up to so many ASDUs, and a hundredth of
# the largest stream, are taken for that.
_MAX_STRAY_ASDUS = 64


class Bus:
    """Feeds every stream, or only the one that it is told to follow.

    Without `keep_samples`, streams only count theirs.
    """

    def __init__(self, link: LinkLayer, options: ReadOptions, keep_samples: bool = True) -> None:
        self._link, self._options, self._keep_samples = link, options, keep_samples
        self._streams: dict[tuple[int, bytes, bytes, bool], Stream] = {}
        self._followed: Identity | None = None
        self._malformed, self._cause = 0, ""

    @property
    def trouble(self) -> str:
        if not self._malformed:
            return ""
        return f"{self._malformed} Sampled Values frames are malformed ({self._cause})"

    def streams(self) -> list[Stream]:
        """In order of APPID and svID."""
        most = max((stream.asdus for stream in self._streams.values()), default=0)
        least = min(most / 100, _MAX_STRAY_ASDUS)
        return [stream for _, stream in sorted(self._streams.items()) if stream.asdus > least]

    def follow(self, identity: Identity) -> Stream:
        """Ignore every other stream from now on."""
        stream = self._streams.get(identity) or Stream(identity, self._options)
        self._followed, self._streams = identity, {identity: stream}
        return stream

    def feed(self, arrival: float, packet: bytes) -> bool:
        """Take any packet, and return whether it is a Sampled Values frame."""
        ether_type, start = self._link.payload(packet)
        if ether_type != frame.ETHER_TYPE:
            return False
        destination = self._link.destination(packet)
        if self._followed and destination != self._followed.destination:
            return True
        try:
            app_id, simulated, asdus = frame.parse(packet, start, arrival)
        except ValueError as error:
            self._malformed, self._cause = self._malformed + 1, self._cause or str(error)
            return True
        for asdu in asdus:
            key = app_id, asdu.sv_id, destination, simulated
            if (stream := self._streams.get(key)) is None:
                if self._followed or len(self._streams) == _MAX_STREAMS:
                    continue
                stream = self._streams[key] = Stream(Identity(*key), self._options)
            stream.push(asdu)
            if not (self._keep_samples or stream.asdus % _BATCH):
                deque(stream.take(), maxlen=0)
        return True

    def flush(self) -> None:
        for stream in self._streams.values():
            stream.flush()
            if not self._keep_samples:
                deque(stream.take(), maxlen=0)
