# SPDX-License-Identifier: GPL-3.0-or-later
"""A binding to libpcap, the library behind tcpdump."""

from __future__ import annotations

import ctypes
import ctypes.util
import functools
import os
import socket
import struct
import weakref
from collections.abc import Iterator
from ctypes import POINTER, byref, c_char_p, c_int, c_uint32, c_void_p
from pathlib import Path

from kalmanpmu.errors import DataError

Packet = tuple[float, bytes]
"""The time of arrival in seconds since 1970, and the bytes from the link header on."""

_SNAP_LENGTH = 1600  # bytes: a full Ethernet frame with its tags
# The kernel's ring holds about 38,000 frames of that length: 8 s of a stream at 4800 frames/s.
_RING_BYTES = 64 << 20
_END_OF_FILE, _NO_SUCH_DEVICE, _PERMISSION_DENIED = -2, -5, -8
_SO_ATTACH_FILTER = 26  # Linux's
_MIXED_INTERFACES = "; extract the stream with `tshark -r IN -Y 'sv or synphasor' -F pcap -w OUT`"
_TIME_T = getattr(ctypes, "c_time_t", ctypes.c_long)


class _Header(ctypes.Structure):
    _fields_ = (("second", _TIME_T), ("microsecond", _TIME_T), ("size", c_uint32))


class _Filter(ctypes.Structure):
    _fields_ = (("length", ctypes.c_uint), ("instructions", c_void_p))


@functools.cache
def _library() -> ctypes.CDLL:
    # PyDLL keeps the GIL. No call waits, and releasing it for each packet would cost far more.
    try:
        library = ctypes.PyDLL(ctypes.util.find_library("pcap") or "libpcap.so.1")
    except OSError:
        raise DataError("reading packets needs libpcap: install libpcap0.8") from None
    library.pcap_open_offline.restype = library.pcap_create.restype = c_void_p
    library.pcap_geterr.restype = c_char_p
    return library


class Pcap:
    """An open capture file or interface. Errors are DataError, without its name."""

    def __init__(self, handle: int | None, error: bytes) -> None:
        if not handle:
            raise DataError(error.decode(errors="replace"))
        self._handle = c_void_p(handle)
        self.close = weakref.finalize(self, _library().pcap_close, self._handle)
        self.truncated = False
        """Whether the file ended in the middle of a packet."""

    @classmethod
    def from_file(cls, path: Path) -> Pcap:
        error = ctypes.create_string_buffer(256)
        return cls(_library().pcap_open_offline(os.fsencode(path.absolute()), error), error.value)

    @classmethod
    def from_interface(cls, name: str) -> Pcap:
        """Start capturing. Promiscuous mode lets every multicast address through."""
        library, error = _library(), ctypes.create_string_buffer(256)
        pcap = cls(library.pcap_create(os.fsencode(name), error), error.value)
        library.pcap_set_snaplen(pcap._handle, _SNAP_LENGTH)
        library.pcap_set_buffer_size(pcap._handle, _RING_BYTES)
        library.pcap_set_promisc(pcap._handle, 1)
        library.pcap_set_immediate_mode(pcap._handle, 1)
        status = library.pcap_activate(pcap._handle)
        if status == _PERMISSION_DENIED:
            raise DataError(
                "a packet socket needs the capability CAP_NET_RAW: run as root, or give a "
                "service AmbientCapabilities=CAP_NET_RAW"
            )
        if status == _NO_SUCH_DEVICE:
            raise DataError("there is no such interface")
        if status < 0 or library.pcap_setnonblock(pcap._handle, 1, error):
            raise DataError(pcap._error() or "cannot be opened; is the interface up?")
        return pcap

    @property
    def link_type(self) -> int:
        return int(_library().pcap_datalink(self._handle))

    def keep_only(self, expression: str) -> None:
        """Have Linux drop the Ethernet frames to come that do not match a tcpdump filter."""
        library, program = _library(), _Filter()
        if library.pcap_compile(self._handle, byref(program), expression.encode(), 1, c_int(-1)):
            raise DataError(self._error())
        # pcap_setfilter drops every packet while it changes filters; the kernel's swap loses none.
        code = struct.pack("HP", program.length, program.instructions)
        try:
            with socket.socket(fileno=os.dup(library.pcap_fileno(self._handle))) as link:
                link.setsockopt(socket.SOL_SOCKET, _SO_ATTACH_FILTER, code)
        except OSError as error:
            raise DataError(f"cannot filter packets: {error.strerror}") from None
        finally:
            library.pcap_freecode(byref(program))

    def packets(self) -> Iterator[Packet]:
        """The rest of a file, or what an interface has received so far."""
        header, data = POINTER(_Header)(), c_void_p()
        read = functools.partial(_library().pcap_next_ex, self._handle, byref(header), byref(data))
        status = 0
        while self.close.alive and (status := read()) == 1:
            found = header[0]
            yield found.second + 1e-6 * found.microsecond, ctypes.string_at(data, found.size)
        if status < 0 and status != _END_OF_FILE:
            self.truncated = self._error().startswith("truncated")
            if not self.truncated:
                mixed = self._error().startswith("an interface has")
                raise DataError(self._error() + _MIXED_INTERFACES * mixed)

    def _error(self) -> str:
        return str(_library().pcap_geterr(self._handle).decode(errors="replace"))
