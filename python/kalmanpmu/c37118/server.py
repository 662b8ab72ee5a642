# SPDX-License-Identifier: GPL-3.0-or-later
"""The PMU's end of a stream: one thread serves every client, without blocking.

The thread that publishes a frame also sends it, which spares the frame a wait for another thread
to wake. Only while the serving thread is at work is the frame left to it, in the outbox.
"""

from __future__ import annotations

import logging
import selectors
import socket
import threading
import time
from collections import deque
from contextlib import suppress
from dataclasses import dataclass, field, replace
from typing import Any

from kalmanpmu.c37118.address import LOOPBACK, Address
from kalmanpmu.c37118.config import Config
from kalmanpmu.c37118.data import Data, DataCodec
from kalmanpmu.c37118.frame import Command, Frame, Kind, Splitter
from kalmanpmu.c37118.peer import (
    MAX_COMMAND,
    DatagramPeer,
    StreamPeer,
    departures,
    watch_for_departures,
)
from kalmanpmu.c37118.replies import Replies

log = logging.getLogger(__name__)

_OUTBOX_FRAMES = 10_000
_FLUSH_TIME = 1.0  # s that `close` gives slow clients
_PUSHED_CONFIG_PERIOD = 1.0  # s
_COMMANDS = {command.to_bytes(2, "big"): command for command in Command}


@dataclass
class ServerCounts:
    frames: int = 0
    """Data frames published."""
    dropped: int = 0
    """Data frames that a client asked for and did not get, summed over clients."""
    clients: int = 0
    """Clients accepted since the start."""
    refused: int = 0
    """Clients refused, or disconnected to make room."""


@dataclass(eq=False)
class _Client:
    peer: StreamPeer | DatagramPeer
    place: Any
    streaming: bool = False
    waiting: bool = False
    """Whether the selector watches for room in its socket."""
    unanswered: list[Command] = field(default_factory=list)
    """Requests that came before the stream had a configuration."""


class Server:
    """Serves one stream, from construction until `close`.

    `publish` never blocks. A TCP client that falls `queue_frames` behind loses its oldest
    frames. With `max_clients` connected, a newcomer takes the place of one that is idle or has
    stopped reading, or else is refused. Port 0 picks a free port; `address` tells which.

    With transport "tcp-udp", START makes data go to UDP port `data_port` of the client's host,
    until STOP, or until that port refuses it and the host has no command connection.
    """

    def __init__(
        self,
        host: str = LOOPBACK,
        port: int | None = None,
        transport: str = "tcp",
        *,
        header: str = "gr-kalmanpmu",
        max_clients: int = 64,
        queue_frames: int = 500,
        data_port: int | None = None,
    ) -> None:
        for name, value in (("max_clients", max_clients), ("queue_frames", queue_frames)):
            if value < 1:
                raise ValueError(f"{name} = {value}: must be at least 1")
        self.address = Address.of(host, port, transport, data_port)
        self.counts = ServerCounts()
        self._header = header
        self._max_clients = max_clients
        self._queue_frames = queue_frames

        # The publishing thread's state. It reaches the clients only through the outbox.
        self._publishing: tuple[DataCodec, Replies] | None = None
        self._outbox: deque[tuple[Replies, Frame | None, bytes]] = deque(maxlen=_OUTBOX_FRAMES)
        self._closing = True

        self._turn = threading.Lock()  # for the sockets and the state below
        self._clients: dict[Any, _Client] = {}
        self._replies: Replies | None = None
        self._latest: Frame | None = None
        self._next_push = 0.0

        self.open()

    def open(self) -> None:
        """Serve again after `close`, at the same address."""
        if not self._closing:
            return
        self._socket = self._datagrams = self._listen()
        if self.address.is_split:
            self._datagrams = Address(self.address.host, 0, "udp").bind()
            watch_for_departures(self._datagrams)
        self._closing = False
        self._wake_reader, self._wake_writer = socket.socketpair()
        self._wake_writer.setblocking(False)
        self._selector = selectors.DefaultSelector()
        self._selector.register(self._wake_reader, selectors.EVENT_READ)
        for listener in () if self.address.is_pushed else {self._socket, self._datagrams}:
            self._selector.register(listener, selectors.EVENT_READ)
        self._thread = threading.Thread(target=self._serve, name="c37118 server", daemon=True)
        self._thread.start()

    @property
    def streaming(self) -> int:
        """How many clients have turned data on."""
        return sum(client.streaming for client in list(self._clients.values()))

    def configure(self, config: Config) -> None:
        """Describe the stream ahead of its first frame. Requests wait until it is described."""
        self._post(self._prepare(config)[1], None, b"")

    def publish(self, data: Data) -> None:
        """Send a data frame; a changed `data.config` is announced first. Use one thread."""
        codec, replies = self._prepare(data.config)
        frame = codec.encode(data)
        self._post(replies, frame, frame.pack())
        self.counts.frames += 1

    def close(self) -> None:
        """Send what is queued, within a second, and close every socket."""
        if self._closing:
            return
        self._closing = True
        self._wake()
        self._thread.join()
        self._selector.close()
        for link in (self._socket, self._datagrams, self._wake_reader, self._wake_writer):
            link.close()

    def __enter__(self) -> Server:
        return self

    def __exit__(self, *_: object) -> None:
        self.close()

    def _prepare(self, config: Config) -> tuple[DataCodec, Replies]:
        current = self._publishing and self._publishing[0].config
        if self._publishing is None or (current is not config and current != config):
            replies = Replies(config, self._header, self.address.transport != "tcp")
            self._publishing = DataCodec(config), replies
        return self._publishing

    def _post(self, replies: Replies, frame: Frame | None, raw: bytes) -> None:
        if not self._thread.is_alive():
            raise OSError(f"the server on {self.address} has stopped")
        if len(self._outbox) == _OUTBOX_FRAMES:
            self.counts.dropped += self.streaming
        self._outbox.append((replies, frame, raw))
        if not self._turn.acquire(blocking=False):
            self._wake()
            return
        try:
            self._deliver()
        finally:
            self._turn.release()

    def _wake(self) -> None:
        with suppress(BlockingIOError):  # a wake-up is pending already
            self._wake_writer.send(b"!")

    def _listen(self) -> socket.socket:
        if self.address.is_pushed:
            family, kind, place = self.address.resolve()[0]
            sender = socket.socket(family, kind)
            sender.setblocking(False)
            self._admit(_Client(DatagramPeer(sender, place), place, streaming=True))
            return sender
        listener = self.address.bind()
        self.address = replace(self.address, port=listener.getsockname()[1])
        if not self.address.is_tcp:
            watch_for_departures(listener)
        return listener

    def _serve(self) -> None:
        try:
            while not self._closing:
                self._step(None)
            deadline = time.monotonic() + _FLUSH_TIME
            with self._turn:
                self._deliver()
            while time.monotonic() < deadline and any(
                client.peer.has_backlog for client in list(self._clients.values())
            ):
                self._step(0.05)
        finally:
            with self._turn:
                for client in list(self._clients.values()):
                    self._remove(client, "the stream has ended")

    def _step(self, timeout: float | None) -> None:
        for key, events in self._selector.select(timeout):
            with self._turn:
                if key.fileobj is self._wake_reader:
                    self._wake_reader.recv(4096)
                    self._deliver()
                elif key.fileobj is self._socket and self.address.is_tcp:
                    self._accept()
                elif key.fileobj is self._datagrams:
                    self._read_datagram()
                elif self._is_present(key.data):
                    self._service(key.data, events)

    def _deliver(self) -> None:
        # No more than is there now, so that a fast publisher cannot starve the commands.
        for _ in range(len(self._outbox)):
            replies, frame, raw = self._outbox.popleft()
            announce = self._replies is not None and replies is not self._replies
            if self.address.is_pushed and time.monotonic() >= self._next_push:
                announce, self._next_push = True, time.monotonic() + _PUSHED_CONFIG_PERIOD
            self._replies, self._latest = replies, frame or self._latest
            for client in list(self._clients.values()):
                while client.unanswered:
                    self._answer(client, client.unanswered.pop(0))
                if client.streaming and announce:
                    self._answer(client, Command.CFG2)
                if client.streaming and raw:
                    self._send(client, raw, is_data=True)

    def _accept(self) -> None:
        try:
            connection, place = self._socket.accept()
        except OSError:  # the client has left already, or there is no free descriptor
            time.sleep(0.001)
            return
        client = _Client(StreamPeer(connection, self._queue_frames), (*place, "tcp"))
        if self._admit(client):
            self._selector.register(connection, selectors.EVENT_READ, client)
        else:
            connection.close()

    def _read_datagram(self) -> None:
        for gone in departures(self._datagrams):
            # A client that is still connected over TCP may be about to open its data port.
            connected = any(p[0] == gone[0] and p[-1] == "tcp" for p in self._clients)
            if gone in self._clients and not connected:
                self._remove(self._clients[gone], "its port is closed")
        try:
            datagram, place = self._datagrams.recvfrom(4 * MAX_COMMAND)
        except OSError:
            return
        if self.address.is_split:  # it takes commands over TCP only
            return
        for frame in Splitter(MAX_COMMAND).feed(datagram):
            client = self._clients.get(place) or _Client(DatagramPeer(self._socket, place), place)
            if frame.kind is Kind.COMMAND and (place in self._clients or self._admit(client)):
                self._on_command(client, frame)

    def _admit(self, client: _Client) -> bool:
        if stale := self._clients.get(client.place):
            self._remove(stale, "it has reconnected")
        if len(self._clients) >= self._max_clients:
            self.counts.refused += 1
            idle = (c for c in self._clients.values() if not c.streaming or c.peer.is_stuck)
            if (oldest := next(idle, None)) is None:
                log.info("%s:%s refused: %d clients", *client.place[:2], len(self._clients))
                return False
            self._remove(oldest, "it is idle, and its place is needed")
        self._clients[client.place] = client
        self.counts.clients += 1
        log.info("%s:%s joined", *client.place[:2])
        return True

    def _service(self, client: _Client, events: int) -> None:
        assert isinstance(client.peer, StreamPeer)
        try:
            if events & selectors.EVENT_WRITE:
                client.peer.flush()
                self._watch(client)
            frames = client.peer.receive() if events & selectors.EVENT_READ else []
        except OSError as error:
            self._remove(client, error)
            return
        for frame in frames:
            self._on_command(client, frame)

    def _on_command(self, client: _Client, frame: Frame) -> None:
        # Any IDCODE is accepted: a port carries one stream, and the code gives no security.
        command = _COMMANDS.get(frame.body[:2]) if frame.kind is Kind.COMMAND else None
        if command in (Command.START, Command.STOP) and self.address.is_split:
            self._switch_datagrams(client, command is Command.START)
        elif command in (Command.START, Command.STOP):
            client.streaming = command is Command.START
        elif command is not None:
            self._answer(client, command)

    def _switch_datagrams(self, client: _Client, on: bool) -> None:
        """The UDP receiver is a client of its own, since it outlives the command connection."""
        host, _, *scope, _ = client.place
        place = (host, self.address.data_port, *scope)
        if on and place not in self._clients:
            receiver = _Client(DatagramPeer(self._datagrams, place), place, streaming=True)
            if self._admit(receiver):
                self.counts.clients -= 1  # it was counted when it connected
        elif not on and place in self._clients:
            self._remove(self._clients[place], "it has turned data off")

    def _answer(self, client: _Client, command: Command) -> None:
        if self._replies is not None:
            for raw in self._replies.to(command, self._latest):
                self._send(client, raw, is_data=False)
        elif command not in client.unanswered:
            client.unanswered.append(command)

    def _send(self, client: _Client, raw: bytes, is_data: bool) -> None:
        if not self._is_present(client):
            return
        try:
            dropped = client.peer.send(raw, is_data)
        except OSError as error:
            self._remove(client, error)
        else:
            self.counts.dropped += dropped
            self._watch(client)

    def _watch(self, client: _Client) -> None:
        if isinstance(client.peer, StreamPeer) and client.peer.has_backlog != client.waiting:
            client.waiting = client.peer.has_backlog
            writing = selectors.EVENT_WRITE if client.waiting else 0
            self._selector.modify(client.peer.socket, selectors.EVENT_READ | writing, client)
            self._wake()  # not every kind of selector sees a change while it waits

    def _is_present(self, client: _Client) -> bool:
        return self._clients.get(client.place) is client

    def _remove(self, client: _Client, reason: object) -> None:
        del self._clients[client.place]
        if isinstance(client.peer, StreamPeer):
            self._selector.unregister(client.peer.socket)
            self.counts.dropped += client.peer.queued_frames
            client.peer.socket.close()
        log.info("%s:%s left: %s", *client.place[:2], reason)
