# SPDX-License-Identifier: GPL-3.0-or-later
"""The data concentrator's end of a stream: connection, commands, time-outs and retries."""

from __future__ import annotations

import itertools
import logging
import math
import time
from collections.abc import Generator, Iterator
from contextlib import closing, suppress

from kalmanpmu.c37118.address import LOOPBACK, Address
from kalmanpmu.c37118.config import Config, require_idcode
from kalmanpmu.c37118.data import Data
from kalmanpmu.c37118.decoder import ClientCounts, Decoder
from kalmanpmu.c37118.frame import Command, Frame, Kind
from kalmanpmu.c37118.link import TICK, Link, connect

log = logging.getLogger(__name__)

_FIRST_RETRY, _LAST_RETRY = 0.2, 5.0  # s
_PUSHED_CONFIG_WAIT = 65.0  # s: a PMU that pushes may describe its stream only once a minute
# Sent in turn until a configuration comes. Some PMUs answer only while their data is off. Few
# have CFG-3, but a stream that is too large for CFG-2 has nothing else.
_CONFIG_REQUESTS = Command.CFG2, Command.STOP, Command.CFG2, Command.CFG3

_Batches = Generator[list[Data], None, None]


class Client:
    """Receives one stream. Iterate over it, or call `poll`; use it from one thread.

    A connection that gives no data frame for `timeout` seconds (and at least three frame
    periods) is dropped. It is retried for as long as `retry` seconds, counted from the
    last frame; after that, ConnectionError names the cause. Many PMUs answer only to their
    own `idcode`. With transport "tcp-udp", data arrives at this computer's UDP `data_port`.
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
        data_port: int | None = None,
    ) -> None:
        require_idcode(idcode)
        if not 0 < timeout < math.inf:
            raise ValueError(f"timeout = {timeout}: must be a positive number of seconds")
        if not retry >= 0:
            raise ValueError(f"retry = {retry}: must be 0 or more seconds")
        self.address = Address.of(host, port, transport, data_port)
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
        except BaseException:  # any exception ends the generator, even KeyboardInterrupt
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
                time.sleep(TICK)
                yield []
            pause, told = min(2 * pause, _LAST_RETRY), cause

    def _session(self) -> _Batches:
        """Run one connection, until it raises OSError."""
        self._decoder = Decoder(self.counts)
        address = self.address
        main = address.bind() if address.is_pushed else (yield from connect(address, self._timeout))
        with closing(Link(address, main)) as link:
            self.counts.connections += 1
            try:
                yield from self._receive(link)
            except (ConnectionResetError, BrokenPipeError):
                raise ConnectionError(self._explain_close()) from None
            finally:
                with suppress(OSError):  # a UDP sender cannot otherwise tell that we have gone
                    self._command(link, Command.STOP)

    def _receive(self, link: Link) -> _Batches:
        decoder, can_ask = self._decoder, not self.address.is_pushed
        requests, next_request = itertools.cycle(_CONFIG_REQUESTS), 0.0
        next_start = 0.0  # when to send START; 0 while data is off
        progress = time.monotonic()
        while True:
            if not decoder.wants_config:
                next_request = 0.0
            elif time.monotonic() >= next_request:
                requests = requests if next_request else itertools.cycle(_CONFIG_REQUESTS)
                self._command(link, request := next(requests))
                stopped = request is Command.STOP
                next_request = time.monotonic() + (TICK if stopped else self._timeout / 3)
                next_start = 0.0 if stopped else next_start

            batch = []
            for received, channel in link.receive(may_close=decoder.config is not None):
                batch += decoder.feed(received, can_ask, channel)
            now = time.monotonic()
            if not decoder.wants_config and now >= next_start:
                self._command(link, Command.START)
                progress = progress if next_start else now
                # Where data takes UDP, START may be lost; it is repeated until data comes.
                next_start = now + (math.inf if self.address.transport == "tcp" else 1.0)
            elif batch and next_start:
                next_start = math.inf
            if batch:
                progress = self._last_frame = now
            elif now - progress > self._silence_limit():
                raise TimeoutError(self._explain_silence(link))
            yield batch

    def _command(self, link: Link, command: Command) -> None:
        idcode = self.config.idcode if self.config else self._idcode
        body = command.to_bytes(2, "big")
        link.send(Frame(Kind.COMMAND, idcode, int(time.time()), body=body).pack())

    def _silence_limit(self) -> float:
        if self.address.is_pushed and self._decoder.is_holding:
            return max(self._timeout, _PUSHED_CONFIG_WAIT)
        return max(self._timeout, 3 / float(self.config.rate) if self.config else 0)

    def _explain_close(self) -> str:
        # Some PMUs close the connection on a command with another IDCODE.
        hint = "" if self.config else f" (is the PMU's idcode {self._idcode}?)"
        return self._decoder.trouble or f"the server closed the connection{hint}"

    def _explain_silence(self, link: Link) -> str:
        if self._decoder.trouble:
            return self._decoder.trouble
        wait, address = f"{self._silence_limit():g} s", self.address
        if link.stranger:
            return f"datagrams for port {address.data_port} come from {link.stranger}, not the PMU"
        if self.config is None and not address.is_pushed:
            return f"no configuration frame within {wait} (is the PMU's idcode {self._idcode}?)"
        if self._decoder.is_holding:
            return f"no configuration frame for {wait}"
        if address.is_split:
            return f"no data frame for {wait} (does the PMU send to UDP port {address.data_port}?)"
        hint = " (if the PMU sends data over UDP, use transport tcp-udp)"
        return f"no data frame for {wait}{hint * (address.is_tcp and not self.counts.frames)}"
