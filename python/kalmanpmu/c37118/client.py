# SPDX-License-Identifier: GPL-3.0-or-later
"""The data concentrator's end of a stream: connecting, asking, timing out and trying again."""

from __future__ import annotations

import errno
import logging
import math
import os
import selectors
import socket
import time
from collections.abc import Generator, Iterator
from contextlib import suppress

from kalmanpmu.c37118.address import LOOPBACK, Address
from kalmanpmu.c37118.config import Config, require_idcode
from kalmanpmu.c37118.data import Data
from kalmanpmu.c37118.decoder import ClientCounts, Decoder
from kalmanpmu.c37118.frame import MAX_FRAME, Command, Frame, Kind

log = logging.getLogger(__name__)

_TICK = 0.1  # s: the longest that `poll` blocks
_FIRST_RETRY, _LAST_RETRY = 0.2, 5.0  # s
_PUSHED_CONFIG_WAIT = 65.0  # s: a PMU that pushes may describe its stream only once a minute

_Batches = Generator[list[Data], None, None]


class Client:
    """Receives one stream. Iterate over it, or call `poll`; use it from one thread.

    A connection that gives no data frame for `timeout` seconds (and at least three frame
    periods) is given up. It is made again for as long as `retry` seconds, counted from the
    last frame; after that, ConnectionError names the cause. Many PMUs answer only to their
    own `idcode`.
    """

    def __init__(
        self,
        host: str = LOOPBACK,
        port: int | None = None,
        transport: str = "tcp",
        *,
        idcode: int = 1,
        timeout: float = 5.0,
        retry: float = math.inf,
    ) -> None:
        require_idcode(idcode)
        if not 0 < timeout < math.inf:
            raise ValueError(f"timeout = {timeout}: must be a positive number of seconds")
        if not retry >= 0:
            raise ValueError(f"retry = {retry}: must be 0 or more seconds")
        self.address = Address.of(host, port, transport)
        self.retry = retry
        self.counts = ClientCounts()
        self._idcode = idcode
        self._timeout = timeout
        self._decoder = Decoder(self.counts)
        self._batches = self._run()

    @property
    def config(self) -> Config | None:
        """The stream's configuration, once this connection has brought it."""
        return self._decoder.config

    def poll(self) -> list[Data]:
        """Return the frames that have come, waiting up to 0.1 s for some."""
        try:
            return next(self._batches)
        except BaseException:  # that is the end of a generator, even for Ctrl-C
            self.close()
            raise

    def __iter__(self) -> Iterator[Data]:
        while True:
            yield from self.poll()

    def close(self) -> None:
        """End the connection. A later `poll` makes a new one."""
        self._batches.close()
        self._batches = self._run()

    def __enter__(self) -> Client:
        return self

    def __exit__(self, *_: object) -> None:
        self.close()

    def _run(self) -> _Batches:
        pause, told = _FIRST_RETRY, ""
        self._last_frame = time.monotonic()
        while True:
            frames_before = self.counts.frames
            try:
                yield from self._session()
            except OSError as error:
                cause = error.strerror or str(error)
            if self.counts.frames > frames_before:
                pause, told = _FIRST_RETRY, ""
            left = self._last_frame + self.retry - time.monotonic()
            if left <= 0:
                raise ConnectionError(f"{self.address}: {cause}")
            if cause != told:
                log.warning("%s: %s; trying again", self.address, cause)
            resume = time.monotonic() + min(pause, left)
            while time.monotonic() < resume:
                time.sleep(_TICK)
                yield []
            pause, told = min(2 * pause, _LAST_RETRY), cause

    def _session(self) -> _Batches:
        """Run one connection, until it raises OSError."""
        self._decoder = Decoder(self.counts)
        link = self.address.bind() if self.address.is_pushed else (yield from self._connect())
        with link, selectors.DefaultSelector() as selector:
            self.counts.connections += 1
            selector.register(link, selectors.EVENT_READ)
            try:
                yield from self._receive(link, selector)
            finally:
                with suppress(OSError):  # a UDP server cannot otherwise tell that we have gone
                    self._command(link, Command.STOP)

    def _connect(self) -> Generator[list[Data], None, socket.socket]:
        code = errno.EHOSTUNREACH
        for family, kind, place in self.address.resolve():
            with socket.socket(family, kind) as link, selectors.DefaultSelector() as selector:
                link.setblocking(False)
                selector.register(link, selectors.EVENT_WRITE)
                deadline = time.monotonic() + self._timeout
                code = link.connect_ex(place)
                while code == errno.EINPROGRESS:
                    if selector.select(_TICK):
                        code = link.getsockopt(socket.SOL_SOCKET, socket.SO_ERROR)
                    elif time.monotonic() > deadline:
                        code = errno.ETIMEDOUT
                    else:
                        yield []
                if code == 0:
                    return link.dup()
        raise OSError(code, os.strerror(code))

    def _receive(self, link: socket.socket, selector: selectors.BaseSelector) -> _Batches:
        decoder = self._decoder
        started = False
        requests, next_request = 0, 0.0
        progress = time.monotonic()
        while True:
            now = time.monotonic()
            if not decoder.wants_config:
                requests, next_request = 0, 0.0
            elif now >= next_request:
                # Asked again, since a datagram can be lost. CFG-3 comes last: few devices have
                # it, but a stream too large for CFG-2 has nothing else.
                self._command(link, Command.CFG3 if requests == 2 else Command.CFG2)
                requests, next_request = requests + 1, now + self._timeout / 3

            batch = self._read(link) if selector.select(_TICK) else []
            if decoder.config and not started:
                self._command(link, Command.START)
                started, progress = True, time.monotonic()
            if batch:
                progress = self._last_frame = time.monotonic()
            elif time.monotonic() - progress > self._patience():
                raise TimeoutError(self._explain_silence())
            yield batch

    def _read(self, link: socket.socket) -> list[Data]:
        try:
            received = link.recv(MAX_FRAME)
        except BlockingIOError:
            return []
        if not received and self.address.is_tcp:
            raise ConnectionError(self._decoder.trouble or "the server closed the connection")
        return self._decoder.feed(received, can_ask=not self.address.is_pushed)

    def _command(self, link: socket.socket, command: Command) -> None:
        if not self.address.is_pushed:
            idcode = self.config.idcode if self.config else self._idcode
            body = command.to_bytes(2, "big")
            link.sendall(Frame(Kind.COMMAND, idcode, int(time.time()), body=body).pack())

    def _patience(self) -> float:
        if self.address.is_pushed and self._decoder.is_holding:
            return max(self._timeout, _PUSHED_CONFIG_WAIT)
        return max(self._timeout, 3 / float(self.config.rate) if self.config else 0)

    def _explain_silence(self) -> str:
        if self._decoder.trouble:
            return self._decoder.trouble
        wait = f"{self._patience():g} s"
        if self.config is None and not self.address.is_pushed:
            return f"no configuration frame within {wait} (is the PMU's idcode {self._idcode}?)"
        return f"no {'configuration' if self._decoder.is_holding else 'data'} frame for {wait}"
