# SPDX-License-Identifier: GPL-3.0-or-later
"""Subscribe to GNU Radio's ZMQ PUB Sink, whatever its filter key and whether it passes tags.

The stock SUB Source must be given both before the first message, and hangs if either is wrong.
"""

from __future__ import annotations

import struct
from contextlib import suppress
from typing import Any

import numpy as np
import pmt
import zmq

from kalmanpmu.blocks.piece_source import Piece, PieceSource
from kalmanpmu.errors import DataError

POLL = 0.05  # s between chances to stop
MAX_FILL = 1 << 20  # values of NaN for lost messages; the next rx_time tag corrects a longer loss
# A sink that passes tags starts each message with a mark, the offset of its first item and the
# number of tags. Each tag is its offset, then its key, value and source as serialised PMTs.
_TAG_MARK = b"\xf0\x5f\x01"
_TAG_HEADER = struct.Struct("<3xQQ")
_TAG_OFFSET = struct.Struct("<Q")


class ZmqSource(PieceSource):
    """Float32 vectors of `vlen`. With tags, the items of lost messages are NaN."""

    def __init__(self, name: str, address: str, vlen: int) -> None:
        self._socket: Any = zmq.Context.instance().socket(zmq.SUB)
        self._socket.setsockopt(zmq.LINGER, 0)
        self._socket.subscribe(b"")
        try:
            self._socket.connect(address)
        except zmq.ZMQError as error:
            self._socket.close()
            raise DataError(f"cannot be opened: {error.strerror}") from None
        super().__init__(name, vlen)
        self._key: list[bytes] | None = None
        self._tagged = self._warned = False
        self._next_offset: int | None = None

    def wait(self, seconds: float) -> None:
        """Wait for a message and check it. Its samples are the next output."""
        with suppress(zmq.Again):  # a poll costs more than a read that finds nothing
            if not seconds or self._socket.poll(round(1000 * seconds)):
                self.pending = self._receive()

    def read(self) -> Piece:
        return self._receive() if self._socket.poll(round(1000 * POLL)) else self.no_samples

    def on_stop(self) -> None:
        self._socket.close()

    def _receive(self) -> Piece:
        *key, message = self._socket.recv_multipart(zmq.NOBLOCK)
        if self._key is None:
            self._key, self._tagged = key, message.startswith(_TAG_MARK)
        if key != self._key:  # a proxy can merge several senders
            if not self._warned:
                self.warn(f"messages have several keys; only {b''.join(self._key)!r} is read")
            self._warned = True
            return self.no_samples
        if not self._tagged:
            return Piece(self._items(message), [])
        try:
            offset, tags, start = _parse_header(message)
        except (struct.error, RuntimeError, ValueError):
            raise DataError(f"{self.name()}: a message has a damaged tag header") from None
        samples = self._items(message[start:])
        skipped = 0 if self._next_offset is None else offset - self._next_offset
        self._next_offset = offset + len(samples)
        # The offset goes back when the sender restarts.
        fill = min(abs(skipped), MAX_FILL // self.vlen)
        if fill:
            samples = np.concatenate([np.full((fill, self.vlen), np.nan, np.float32), samples])
        return Piece(samples, [(at - offset + fill, key, value) for at, key, value in tags])

    def _items(self, payload: bytes) -> Any:
        if len(payload) % (4 * self.vlen):
            raise DataError(
                f"{self.name()}: a message of {len(payload)} bytes is not float32 vectors of "
                f"{self.vlen}: give the sender's vector length with --inputs"
            )
        return np.frombuffer(payload, np.float32).reshape(-1, self.vlen)


def _parse_header(message: bytes) -> tuple[int, list[tuple[int, Any, Any]], int]:
    """Return the offset of the first item, the tags, and where the samples start."""
    if not message.startswith(_TAG_MARK):
        raise ValueError("no tag header")
    offset, count = _TAG_HEADER.unpack_from(message)
    tags, start = [], _TAG_HEADER.size
    for _ in range(count):
        (at,) = _TAG_OFFSET.unpack_from(message, start)
        start += _TAG_OFFSET.size
        fields = []
        for _ in range(3):
            fields.append(pmt.deserialize_str(message[start:]))
            start += len(pmt.serialize_str(fields[-1]))
        tags.append((at, fields[0], fields[1]))
    return offset, tags, start
