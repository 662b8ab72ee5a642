# SPDX-License-Identifier: GPL-3.0-or-later
"""Rebuild the byte streams of TCP and UDP from IP packets."""

from __future__ import annotations

import struct
from collections.abc import Iterator
from typing import NamedTuple, TypeVar

from kalmanpmu.formats.capture.link import IPV4

_TCP, _UDP = 6, 17
_SYN = 0x02
_MAX_FLOWS = 4096  # beyond this the oldest flow is forgotten
_MAX_EARLY_SEGMENTS = 64  # then the segment before them counts as not captured
_MAX_WINDOW = 1 << 24  # bytes; a sequence number further behind belongs to a new connection

Key = TypeVar("Key")
Value = TypeVar("Value")


class Flow(NamedTuple):
    """One direction of a TCP connection or a UDP exchange."""

    protocol: str
    source: bytes
    source_port: int
    destination: bytes
    destination_port: int


def remember(table: dict[Key, Value], key: Key, value: Value) -> Value:
    """Add an entry to a table of flows, keeping its size bounded."""
    if len(table) >= _MAX_FLOWS:
        del table[next(iter(table))]
    table[key] = value
    return value


class Flows:
    """Orders TCP segments, drops retransmissions and joins IPv4 fragments."""

    def __init__(self) -> None:
        self._connections: dict[Flow, _Connection] = {}
        self._fragments: dict[bytes, dict[int, tuple[bytes, bool]]] = {}

    def feed(self, ether_type: int, packet: bytes) -> list[tuple[Flow, bytes]]:
        """Take an IP packet, and return the payloads that are now in sequence."""
        try:
            if ether_type == IPV4:
                protocol, ends, body = packet[9], (packet[12:16], packet[16:20]), self._join(packet)
            else:
                (size,) = struct.unpack_from(">H", packet, 4)
                protocol, ends, body = packet[6], (packet[8:24], packet[24:40]), packet[40:][:size]
            ports = struct.unpack_from(">HH", body)
            flow = Flow("TCP" if protocol == _TCP else "UDP", ends[0], ports[0], ends[1], ports[1])
            if protocol != _TCP:
                return [(flow, body[8:])] if protocol == _UDP else []
            sequence, offset, flags = struct.unpack_from(">I4xBB", body, 4)
        except (struct.error, IndexError):
            return []
        connection = self._connections.get(flow)
        if connection is None or flags & _SYN:
            first = sequence + bool(flags & _SYN)
            connection = remember(self._connections, flow, _Connection(first))
        return [(flow, part) for part in connection.feed(sequence, body[(offset >> 4) * 4 :])]

    def flush(self) -> Iterator[tuple[Flow, bytes]]:
        """The payloads that wait behind a segment which was not captured."""
        for flow, connection in self._connections.items():
            yield from ((flow, part) for part in connection.release(waiting=0))

    def _join(self, packet: bytes) -> bytes:
        """The body of an IPv4 datagram; empty while fragments are missing."""
        size, fragment = struct.unpack_from(">H2xH", packet, 2)
        # With segmentation offload, the sender's capture has a total length of 0.
        body = packet[(packet[0] & 0xF) * 4 : size or None]
        offset, more = (fragment & 0x1FFF) * 8, bool(fragment & 0x2000)
        if not (offset or more):
            return body
        key = packet[4:6] + packet[12:20]
        parts = self._fragments.get(key) or remember(self._fragments, key, {})
        parts[offset] = body, more
        whole, more = b"", True
        while more:
            body, more = parts.get(len(whole), (b"", True))
            if not body:
                return b""
            whole += body
        del self._fragments[key]
        return whole


class _Connection:
    def __init__(self, first: int) -> None:
        self._next = first  # counts on past 2**32
        self._early: dict[int, bytes] = {}

    def feed(self, sequence: int, payload: bytes) -> Iterator[bytes]:
        ahead = (sequence - self._next + 2**31) % 2**32 - 2**31
        if payload:
            self._early[self._next + (ahead if ahead > -_MAX_WINDOW else ahead + 2**32)] = payload
        return self.release(_MAX_EARLY_SEGMENTS)

    def release(self, waiting: int) -> Iterator[bytes]:
        """Yield what is in sequence, and skip holes until at most `waiting` segments are left."""
        while self._early and (min(self._early) <= self._next or len(self._early) > waiting):
            start = min(self._early)
            payload = self._early.pop(start)
            yield payload[max(self._next - start, 0) :]
            self._next = max(self._next, start + len(payload))
