# SPDX-License-Identifier: GPL-3.0-or-later
"""Parse the payload of a Sampled Values frame."""

from __future__ import annotations

from collections.abc import Iterator
from operator import itemgetter
from typing import NamedTuple

ETHER_TYPE = 0x88BA
GLOBAL_CLOCK = 2  # smpSynch; 0 is none, and other values are a local clock
_HEADER_SIZE = 8  # APPID, Length, and two reserved words
_SIMULATED = 0x80  # in the first reserved byte
_MAX_LAYOUTS = 256
# BER tags
_PDU, _ASDUS, _ASDU = 0x60, 0xA2, 0x30
_SV_ID, _COUNT, _DATA = 0x80, 0x82, 0x87
_FIELDS = _SV_ID, _DATA, 0x83, 0x85, 0x84, 0x86, 0x88  # in the order of `Asdu`


class Asdu(NamedTuple):
    """One sample of every channel. An optional field that was not sent is empty."""

    number: int  # smpCnt
    arrival: float  # s since 1970, by the capture's clock
    sv_id: bytes
    data: bytes
    revision: bytes  # confRev
    synch: bytes  # smpSynch
    refresh_time: bytes  # refrTm
    rate: bytes  # smpRate
    rate_mode: bytes  # smpMod

    @property
    def synch_state(self) -> int:
        return int.from_bytes(self.synch, "big")


_layouts: dict[tuple[int, int], _Layout] = {}


def parse(packet: bytes, start: int, arrival: float) -> tuple[int, bool, list[Asdu]]:
    """Return the APPID, the simulation flag and the ASDUs of the payload at `start`.

    A malformed or cut frame raises ValueError. The header's Length is ignored, since some
    publishers get it wrong, and so is anything after the PDU, such as a PRP trailer.
    """
    payload = packet[start:]
    app_id = int.from_bytes(payload[:2], "big")
    layout = _layouts.get((app_id, len(payload)))
    if layout is None or layout.structure(payload) != layout.expected:
        if len(_layouts) >= _MAX_LAYOUTS:
            _layouts.clear()
        layout = _layouts[app_id, len(payload)] = _Layout(payload)
    new = tuple.__new__  # a third of the time of Asdu(...)
    asdus = [
        new(Asdu, (int.from_bytes(payload[count], "big"), arrival, *fields(payload)))
        for count, fields in layout.asdus
    ]
    return app_id, payload[4] >= _SIMULATED, asdus


class _Layout:
    """Where the fields of a frame lie. It serves every frame with the same tags and lengths."""

    def __init__(self, payload: bytes) -> None:
        self._payload = payload
        self._structure: list[int] = []  # the offsets of the tag and length bytes
        tag, pdu = next(self._elements(slice(_HEADER_SIZE, max(len(payload), _HEADER_SIZE + 1))))
        parts = dict(self._elements(pdu)) if tag == _PDU else {}
        if _ASDUS not in parts:
            raise ValueError("the payload is not a savPdu")
        self.asdus = []
        for tag, asdu in self._elements(parts[_ASDUS]):
            found = dict(self._elements(asdu)) if tag == _ASDU else {}
            count, data = (payload[found.get(tag, slice(0))] for tag in (_COUNT, _DATA))
            if not (0 < len(count) <= 4 and data and _SV_ID in found):
                raise ValueError("an ASDU lacks svID, smpCnt or samples")
            fields = itemgetter(*(found.get(tag, slice(0)) for tag in _FIELDS))
            self.asdus.append((found[_COUNT], fields))
        self.structure = itemgetter(*self._structure)
        self.expected = self.structure(payload)

    def _elements(self, within: slice) -> Iterator[tuple[int, slice]]:
        """The tag and the place of the content of each BER element."""
        payload, at = self._payload, within.start
        while at < within.stop:
            size, start = int.from_bytes(payload[at + 1 : at + 2], "big"), at + 2
            if size >= 0x80:  # the long form: so many bytes of length follow
                start += size - 0x80
                size = int.from_bytes(payload[at + 2 : start], "big")
            if start + size > within.stop:
                raise ValueError("the frame is cut short")
            self._structure += range(at, start)
            yield payload[at], slice(start, start + size)
            at = start + size
