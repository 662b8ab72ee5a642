# SPDX-License-Identifier: GPL-3.0-or-later
"""The address and transport of a stream."""

from __future__ import annotations

import socket
from contextlib import ExitStack
from dataclasses import dataclass
from typing import Any

DEFAULT_PORTS = {"tcp": 4712, "udp": 4713, "udp-push": 4713, "tcp-udp": 4712}
"""With "udp-push" there are no commands: the PMU sends to the address, and the receiver listens
on it. With "tcp-udp" commands go over TCP, and data over UDP to the client's `data_port`."""
LOOPBACK = "127.0.0.1"


@dataclass(frozen=True)
class Address:
    host: str
    port: int
    transport: str
    data_port: int = DEFAULT_PORTS["udp"]

    @classmethod
    def of(
        cls, host: str, port: int | None, transport: str, data_port: int | None = None
    ) -> Address:
        """Check the parts. A port of None is the transport's usual one."""
        if transport not in DEFAULT_PORTS:
            raise ValueError(f"transport = {transport!r}: must be one of {list(DEFAULT_PORTS)}")
        if not host:
            raise ValueError("host = '': must be a name or an address")
        if port is not None and not 0 <= port <= 0xFFFF:
            raise ValueError(f"port = {port}: must be 0 to 65535")
        if data_port is not None and not (transport == "tcp-udp" and 0 < data_port <= 0xFFFF):
            raise ValueError(f"data_port = {data_port}: must be 1 to 65535, with transport tcp-udp")
        port = DEFAULT_PORTS[transport] if port is None else port
        return cls(host, port, transport, data_port or cls.data_port)

    @property
    def is_tcp(self) -> bool:
        """Whether `port` is a TCP port."""
        return self.transport in ("tcp", "tcp-udp")

    @property
    def is_split(self) -> bool:
        """Whether commands and data take different transports."""
        return self.transport == "tcp-udp"

    @property
    def is_pushed(self) -> bool:
        return self.transport == "udp-push"

    @property
    def data_address(self) -> Address:
        return Address(self.host, self.data_port, "udp")

    def resolve(self) -> list[tuple[socket.AddressFamily, socket.SocketKind, Any]]:
        """Return family, socket type and socket address for each of the host's addresses."""
        kind = socket.SOCK_STREAM if self.is_tcp else socket.SOCK_DGRAM
        found = socket.getaddrinfo(self.host, self.port, type=kind)
        # IPv4 first, so that both ends of a UDP stream mean the same by "localhost".
        found.sort(key=lambda entry: entry[0] != socket.AF_INET)
        return [(family, kind, place) for family, kind, _, _, place in found]

    def bind(self) -> socket.socket:
        """Return a non-blocking socket that listens here."""
        try:
            family, kind, place = self.resolve()[0]
            with ExitStack() as on_failure:
                listener = on_failure.enter_context(socket.socket(family, kind))
                if self.is_tcp:  # on UDP the option would let two servers share a port
                    listener.setsockopt(socket.SOL_SOCKET, socket.SO_REUSEADDR, 1)
                listener.bind(place)
                if self.is_tcp:
                    listener.listen()
                on_failure.pop_all()
        except OSError as error:
            raise OSError(f"cannot listen on {self}: {error.strerror}") from None
        listener.setblocking(False)
        return listener

    def __str__(self) -> str:
        return f"[{self.host}]:{self.port}" if ":" in self.host else f"{self.host}:{self.port}"


def split_address(text: str) -> tuple[str, int | None]:
    """Split HOST, HOST:PORT, an IPv6 address or [IPv6]:PORT."""
    host, colon, port = text.rpartition(":")
    if not colon or (":" in host and not host.endswith("]")):
        return text.strip("[]"), None
    if not (host and port.isdecimal()):
        raise ValueError(f"address = {text!r}: must be HOST or HOST:PORT")
    return host.strip("[]"), int(port)
