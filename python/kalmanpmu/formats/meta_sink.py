# SPDX-License-Identifier: GPL-3.0-or-later
"""Files of GNU Radio's File Meta Sink, with the headers inline or in a .hdr file beside them.

Each segment has a header: a serialised PMT dictionary of fixed size, and then one of extra tags.
"""

from __future__ import annotations

import re
import struct
from collections.abc import Iterator
from pathlib import Path
from typing import Any

import numpy as np

from kalmanpmu.formats.recording import MAX_RATE
from kalmanpmu.formats.sampled import MAX_SPAN, Interleaved, Segment
from kalmanpmu.timing import Instant

HEADER_MARK = b"\x09\x07\x02\x00"  # a dictionary, a pair and a symbol
HEADER_BYTES = 149
MAX_EXTRA_BYTES = 1 << 20
MAX_SEGMENTS = 1_000_000
_EARLIEST_DATE = 10**9  # POSIX seconds; a smaller rx_time counts from the start of the run
_TYPES = ("i1", "<i2", "<i4", "<i8", "<i8", "<f4", "<f8")  # in the order of gr_file_types
# Each value's PMT type code, and the layout of what follows it.
_FIELDS = {
    "strt": (b"\x0b", ">Q"),
    "bytes": (b"\x0b", ">Q"),
    "cplx": (b"", ">B"),  # the codes of true and false are 0 and 1
    "type": (b"\x03", ">I"),
    "size": (b"\x03", ">I"),
    "rx_rate": (b"\x04", ">d"),
    "rx_time": (b"\x0c\0\0\0\x02\x0b", ">Qxd"),
    "rx_freq": (b"\x04", ">d"),
}


def header_file(path: Path) -> Path | None:
    """The detached header of `path`, if it has one."""
    header = path.with_name(path.name + ".hdr")
    if header.is_file():
        with header.open("rb") as file:
            return header if is_header(file.read(HEADER_BYTES)) else None
    return None


def is_header(head: bytes) -> bool:
    return head.startswith((HEADER_MARK, HEADER_MARK[1:])) and b"rx_rate" in head[:HEADER_BYTES]


def _fields(header: bytes) -> dict[str, Any]:
    found = {}
    for name, (code, layout) in _FIELDS.items():
        key = re.escape(b"\x02\x00" + bytes([len(name)]) + name.encode() + code)
        if match := re.search(key + b"(.{%d})" % struct.calcsize(layout), header, re.DOTALL):
            values = struct.unpack(layout, match[1])
            found[name] = values if len(values) > 1 else values[0]
    return found


class MetaSink(Interleaved):
    format = "File Meta Sink"

    def _open(self) -> None:
        if self.path.suffix == ".hdr":
            self._data_path, self._header_path = self.path.with_suffix(""), self.path
        else:
            self._data_path, self._header_path = self.path, header_file(self.path) or self.path
        self.files = tuple(dict.fromkeys([self._data_path, self._header_path]))
        self._segments = []
        first: dict[str, Any] = {}
        end = 0.0
        for header, offset, size in self._headers():
            if not first:
                self._describe(first := header)
            if any(header[key] != first[key] for key in ("cplx", "type", "size", "rx_rate")):
                raise self.error(f"the rate or the sample type changes at byte {offset}")
            rows, rate = size // header["size"], self.samp_rate or 1.0
            (second, fraction), (second_0, fraction_0) = header["rx_time"], first["rx_time"]
            time = (second - second_0) + (fraction - fraction_0)
            if not abs(time) < MAX_SPAN:
                raise self.error(f"rx_time at byte {offset} is more than {MAX_SPAN:g} s off")
            if self._options.samp_rate or not self.samp_rate or abs(time - end) < 0.5 / rate:
                time = end
            elif time < end:
                self.note(f"the time runs back at byte {offset}, which is ignored", "back")
                time = end
            if rows:
                self._segments.append(Segment(offset, rows, time, time - end))
                end = time + rows / rate
        self.length = sum(segment.rows for segment in self._segments)

    def _describe(self, header: dict[str, Any]) -> None:
        is_complex = header["cplx"] == 0
        if header["type"] >= len(_TYPES):
            raise self.error(f"its header gives the unknown sample type {header['type']}")
        self._dtype = np.dtype(_TYPES[header["type"]])
        count, spare = divmod(header["size"], self._dtype.itemsize * (1 + is_complex))
        if spare:
            raise self.error(f"its item size of {header['size']} does not fit its sample type")
        self._name_channels(count, "count" if self._dtype.kind == "i" else "", is_complex)
        stated = header["rx_rate"]
        # The block's default rate is 1.
        self.samp_rate = self._options.samp_rate or (stated if 1 < stated <= MAX_RATE else None)
        second, fraction = header["rx_time"]
        if _EARLIEST_DATE < second < MAX_SPAN and 0 <= fraction < 1:
            self.start_time, self.utc_offset = Instant(second, fraction), 0
        if is_complex and abs(header.get("rx_freq", np.nan)) <= MAX_RATE:
            self.center_freq = header["rx_freq"]

    def _headers(self) -> Iterator[tuple[dict[str, Any], int, int]]:
        """Each header, with the place and size of its samples."""
        inline, total = len(self.files) == 1, self._data_path.stat().st_size
        place = offset = 0
        with self._header_path.open("rb") as file:
            for _ in range(MAX_SEGMENTS):
                file.seek(place)
                if not (fixed := file.read(HEADER_BYTES)):
                    return
                header = _fields(fixed)
                whole = header.keys() >= _FIELDS.keys() - {"rx_freq"}
                if not (whole and 0 <= header["strt"] - HEADER_BYTES <= MAX_EXTRA_BYTES):
                    if not place:
                        raise self.error("its first header is damaged")
                    self.note(f"the header at byte {place} is damaged: the rest is left out")
                    return
                header = _fields(file.read(header["strt"] - HEADER_BYTES)) | header
                place += header["strt"]
                offset = place if inline else offset
                size = left = max(total - offset, 0)
                # After a crash the last header still gives no samples.
                if header["bytes"] or is_header(file.read(HEADER_BYTES)):
                    size = min(header["bytes"], left)
                yield header, offset, size
                offset += size
                place = offset if inline else place
        raise self.error(f"has more than {MAX_SEGMENTS:,} segments")
