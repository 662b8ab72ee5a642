# SPDX-License-Identifier: GPL-3.0-or-later
"""The sockets of one connection from a client to a PMU."""

from __future__ import annotations

import errno
import os
import selectors
import socket
import time
from collections.abc import Generator, Iterator
from contextlib import suppress
from dataclasses import replace
from typing import Any

from kalmanpmu.c37118.address import Address
from kalmanpmu.c37118.frame import MAX_FRAME

TICK = 0.1  # s: the longest wait for a socket
_RECONNECT_TIME = 1.0  # s allowed for reopening the command connection of "tcp-udp"


def connect(address: Address, timeout: float) -> Generator[list[Any], None, socket.socket]:
    """Return a connected socket, yielding an empty list at each tick until then."""
    code = errno.EHOSTUNREACH
    for family, kind, place in address.resolve():
        with socket.socket(family, kind) as link, selectors.DefaultSelector() as selector:
            link.setblocking(False)
            selector.register(link, selectors.EVENT_WRITE)
            deadline = time.monotonic() + timeout
            code = link.connect_ex(place)
            while code == errno.EINPROGRESS:
                if selector.select(TICK):
                    code = link.getsockopt(socket.SOL_SOCKET, socket.SO_ERROR)
                elif time.monotonic() > deadline:
                    code = errno.ETIMEDOUT
                else:
                    yield []
            if code == 0:
                return link.dup()
    raise OSError(code, os.strerror(code))


class Link:
    """Sends commands and receives frames. It owns `main`, which is connected or bound.

    With "tcp-udp" it adds the data socket. The PMU may then close the command connection while
    data continues, and that is reopened for the next command.
    """

    def __init__(self, address: Address, main: socket.socket) -> None:
        self.stranger = ""
        """The last host other than the PMU that sent a datagram to the data port."""
        self._address = address
        self._main: socket.socket | None = main
        self._data: socket.socket | None = None
        self._selector = selectors.DefaultSelector()
        self._selector.register(main, selectors.EVENT_READ)
        if address.is_split:
            try:
                self._pmu = main.getpeername()[:2]
                here = main.getsockname()[0]
                self._data = replace(address, host=here).data_address.bind()
            except OSError:
                self.close()
                raise
            self._selector.register(self._data, selectors.EVENT_READ)

    def send(self, raw: bytes) -> None:
        if self._address.is_pushed:
            return
        if self._main is None:
            self._main = socket.create_connection(self._pmu, _RECONNECT_TIME)
            self._main.setblocking(False)
            self._selector.register(self._main, selectors.EVENT_READ)
        self._main.sendall(raw)

    def receive(self, may_close: bool) -> Iterator[tuple[bytes, bool]]:
        """Wait up to a tick; yield the bytes received, and whether the data socket got them.

        A closed TCP connection raises ConnectionError, unless `may_close` and data has its own.
        """
        for key, _ in self._selector.select(TICK):
            with suppress(BlockingIOError):
                if self._data is not None and key.fileobj is self._data:
                    received, sender = self._data.recvfrom(MAX_FRAME)
                    if sender[0] == self._pmu[0]:
                        yield received, True
                    else:
                        self.stranger = sender[0]
                else:
                    yield self._read_main(may_close and self._data is not None), False

    def close(self) -> None:
        for resource in (self._selector, self._main, self._data):
            if resource is not None:
                resource.close()

    def _read_main(self, may_close: bool) -> bytes:
        assert self._main is not None
        with suppress(ConnectionResetError):
            if (received := self._main.recv(MAX_FRAME)) or not self._address.is_tcp:
                return received
        if not may_close:
            raise ConnectionResetError("the server closed the connection")
        self._selector.unregister(self._main)
        self._main.close()
        self._main = None
        return b""
