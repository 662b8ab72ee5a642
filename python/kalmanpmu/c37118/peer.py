# SPDX-License-Identifier: GPL-3.0-or-later
"""One client of the server, and the bounded queue of what it has yet to be sent."""

from __future__ import annotations

import errno
import socket
import sys
import time
from collections import deque
from collections.abc import Iterator
from typing import Any

from kalmanpmu.c37118.frame import Frame, Splitter

# A command is 18 bytes. Longer "extended" ones are skipped like any other stray bytes.
MAX_COMMAND = 64
_MAX_INPUT = 1 << 16  # bytes a second
_MAX_REPLIES = 32
_SEND_BUFFER = 1 << 14  # bytes; the default would queue minutes of stale frames
_IP_RECVERR, _IPV6_RECVERR = 11, 25  # Linux's numbers; Python has no names for them


class StreamPeer:
    """A TCP client."""

    def __init__(self, connection: socket.socket, queue_frames: int) -> None:
        connection.setblocking(False)
        connection.setsockopt(socket.IPPROTO_TCP, socket.TCP_NODELAY, 1)
        connection.setsockopt(socket.SOL_SOCKET, socket.SO_KEEPALIVE, 1)
        connection.setsockopt(socket.SOL_SOCKET, socket.SO_SNDBUF, _SEND_BUFFER)
        self.socket = connection
        self._queue_frames = queue_frames
        self._splitter = Splitter(MAX_COMMAND)
        # Each entry is (bytes, is a data frame). Replies keep their place among the data, or a
        # new configuration would overtake frames of the old one.
        self._queue: deque[tuple[bytes, bool]] = deque()
        self._replies = 0
        self._unfinished = b""
        self._input_second = 0
        self._input_bytes = 0

    @property
    def has_backlog(self) -> bool:
        return bool(self._unfinished or self._queue)

    @property
    def queued_frames(self) -> int:
        return len(self._queue) - self._replies

    @property
    def is_stuck(self) -> bool:
        return self.queued_frames >= self._queue_frames

    def receive(self) -> list[Frame]:
        """Return the frames that came. OSError means that the client must be disconnected."""
        try:
            received = self.socket.recv(1024)
        except BlockingIOError:
            return []
        second = int(time.monotonic())
        if second != self._input_second:
            self._input_second, self._input_bytes = second, 0
        self._input_bytes += len(received)
        if not received:
            raise ConnectionError("it closed the connection")
        if self._input_bytes > _MAX_INPUT:
            raise ConnectionError(f"it floods the server with over {_MAX_INPUT >> 10} KiB/s")
        return self._splitter.feed(received)

    def send(self, raw: bytes, is_data: bool) -> int:
        """Queue a frame, send what can go now, and return how many data frames were dropped."""
        dropped = is_data and self.is_stuck
        if dropped:
            del self._queue[next(i for i, (_, data) in enumerate(self._queue) if data)]
        if not is_data and self._replies == _MAX_REPLIES:
            raise ConnectionError("it asks for frames and does not read them")
        self._replies += not is_data
        self._queue.append((raw, is_data))
        self.flush()
        return int(dropped)

    def flush(self) -> None:
        while self.has_backlog:
            if not self._unfinished:
                self._unfinished, is_data = self._queue.popleft()
                self._replies -= not is_data
            try:
                self._unfinished = self._unfinished[self.socket.send(self._unfinished) :]
            except BlockingIOError:
                return


class DatagramPeer:
    """A UDP client. It has no queue: what the system will not take at once is dropped."""

    has_backlog = False
    is_stuck = False

    def __init__(self, shared: socket.socket, place: Any) -> None:
        self._socket = shared
        self._place = place

    def send(self, raw: bytes, is_data: bool) -> int:
        # The first try may only collect the error of an earlier datagram, to another client.
        for _ in range(2):
            try:
                self._socket.sendto(raw, self._place)
            except OSError:
                continue
            return 0
        return int(is_data)


def watch_for_departures(shared: socket.socket) -> None:
    """Have Linux report refused datagrams: the only sign that a UDP client has gone."""
    if sys.platform == "linux":
        shared.setsockopt(socket.IPPROTO_IP, _IP_RECVERR, 1)
        if shared.family == socket.AF_INET6:
            shared.setsockopt(socket.IPPROTO_IPV6, _IPV6_RECVERR, 1)


def departures(shared: socket.socket) -> Iterator[Any]:
    """Yield the address of each client whose port has refused a datagram."""
    while sys.platform == "linux":
        try:
            _, details, _, place = shared.recvmsg(0, 256, socket.MSG_ERRQUEUE)
        except OSError:
            return
        if any(int.from_bytes(d[:4], sys.byteorder) == errno.ECONNREFUSED for *_, d in details):
            yield place
