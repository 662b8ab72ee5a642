# SPDX-License-Identifier: GPL-3.0-or-later
"""The header and checksum of a frame, and the splitting of a byte stream into frames."""

from __future__ import annotations

import binascii
import re
import struct
from collections import deque
from collections.abc import Iterator
from dataclasses import dataclass
from enum import IntEnum

# 0xAA, type and version, FRAMESIZE, IDCODE, SOC, FRACSEC
_HEAD = struct.Struct(">BBHHII")
_OVERHEAD = _HEAD.size + 2
MAX_FRAME = 0xFFFF
MAX_BODY = MAX_FRAME - _OVERHEAD


class Kind(IntEnum):
    DATA = 0
    HEADER = 1
    CFG1 = 2
    CFG2 = 3
    COMMAND = 4
    CFG3 = 5


class Command(IntEnum):
    STOP = 1
    START = 2
    HEADER = 3
    CFG1 = 4
    CFG2 = 5
    CFG3 = 6


def checksum(data: bytes | bytearray) -> int:
    """CRC with polynomial 0x1021, started at 0xFFFF. It is 0 over a whole good frame."""
    return binascii.crc_hqx(data, 0xFFFF)


@dataclass(frozen=True)
class Frame:
    """A frame whose body is not yet decoded. Its time is `second + count / TIME_BASE`."""

    kind: Kind
    idcode: int
    second: int
    count: int = 0
    quality: int = 0
    body: bytes = b""

    def pack(self) -> bytes:
        if len(self.body) > MAX_BODY:
            raise ValueError(
                f"{self.kind.name} frame of {len(self.body) + _OVERHEAD} bytes: "
                f"must be at most {MAX_FRAME}; send fewer channels"
            )
        if not 0 <= self.second < 2**32:
            raise ValueError(f"second = {self.second}: must lie in the years 1970 to 2105")
        version = 2 if self.kind is Kind.CFG3 else 1
        size = len(self.body) + _OVERHEAD
        fracsec = self.quality << 24 | self.count
        head = _HEAD.pack(0xAA, self.kind << 4 | version, size, self.idcode, self.second, fracsec)
        return head + self.body + checksum(head + self.body).to_bytes(2, "big")

    @classmethod
    def unpack(cls, raw: bytes) -> Frame:
        """Read one frame whose size and checksum are known to be good."""
        _, code, _, idcode, second, fracsec = _HEAD.unpack_from(raw)
        body = raw[_HEAD.size : -2]
        return cls(Kind(code >> 4), idcode, second, fracsec & 0xFFFFFF, fracsec >> 24, body)


_TYPES_AND_VERSIONS = bytes(kind << 4 | version for kind in Kind for version in (1, 2))
_START = re.compile(b"\xaa(?=[" + re.escape(_TYPES_AND_VERSIONS) + b"]..)", re.DOTALL)
# The largest frame holds about a dozen false sync words; the cap bounds the work on crafted input.
_MAX_OPEN_STARTS = 256


class Splitter:
    """Finds frames in bytes that arrive in any pieces, with anything between them.

    A start that claims more bytes than have come does not hold up good frames behind it:
    waiting out one damaged FRAMESIZE could take 64 KiB, half a minute of a small stream.
    """

    def __init__(self, max_frame: int = MAX_FRAME) -> None:
        self.skipped = 0
        """Bytes that belonged to no good frame."""
        self._max_frame = max_frame
        self._buffer = b""
        self._scanned = 0
        self._open: list[int] = []

    def feed(self, data: bytes) -> list[Frame]:
        buffer = self._buffer + data
        frames = []
        taken = 0
        still_open: deque[int] = deque(maxlen=_MAX_OPEN_STARTS)
        for start in self._starts(buffer):
            size = int.from_bytes(buffer[start + 2 : start + 4], "big")
            if start < taken or not _OVERHEAD <= size <= self._max_frame:
                continue
            if start + size > len(buffer):
                still_open.append(start)
            elif checksum(raw := buffer[start : start + size]) == 0:
                frames.append(Frame.unpack(raw))
                self.skipped += start - taken
                taken = start + size
                still_open.clear()

        # A start in the last three bytes has no FRAMESIZE yet.
        scanned = max(taken, len(buffer) - 3)
        keep = still_open[0] if still_open else scanned
        self.skipped += keep - taken
        self._buffer = buffer[keep:]
        self._scanned = scanned - keep
        self._open = [start - keep for start in still_open]
        return frames

    def _starts(self, buffer: bytes) -> Iterator[int]:
        yield from self._open
        for match in _START.finditer(buffer, self._scanned):
            yield match.start()
