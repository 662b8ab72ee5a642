# SPDX-License-Identifier: GPL-3.0-or-later
"""Parse the payload of a Sampled Values frame."""

from __future__ import annotations

from typing import NamedTuple

ETHER_TYPE = 0x88BA
_HEADER_SIZE = 8  # APPID, Length, and two reserved words
_SIMULATED = 0x80  # in the first reserved byte
# BER tags
_PDU, _ASDUS, _ASDU = 0x60, 0xA2, 0x30
_SV_ID, _COUNT, _REVISION, _REFRESH_TIME, _SYNCH, _RATE, _DATA, _RATE_MODE = (
    0x80,
    *range(0x82, 0x89),
)


class Asdu(NamedTuple):
    """One sample of every channel. An optional field that was not sent is empty."""

    sv_id: bytes
    number: int  # smpCnt
    arrival: float  # s since 1970, by the capture's clock
    data: bytes
    revision: bytes  # confRev
    synch: bytes  # smpSynch
    refresh_time: bytes  # refrTm
    rate: bytes  # smpRate
    rate_mode: bytes  # smpMod


def parse(packet: bytes, start: int, arrival: float) -> tuple[int, bool, list[Asdu]]:
    """Return the APPID, the simulation flag and the ASDUs of the payload at `start`.

    A malformed or cut frame raises ValueError. The header's Length is ignored, since some
    publishers get it wrong, and so is anything after the PDU, such as a PRP trailer.
    """
    try:
        tag, at, end = _element(packet, start + _HEADER_SIZE, len(packet))
        if tag != _PDU:
            raise ValueError("the payload is not a savPdu")
        tag, at, stop = _element(packet, at, end)
        while tag != _ASDUS:  # noASDU and security come first
            tag, at, stop = _element(packet, stop, end)
        asdus = []
        while at < stop:
            tag, first, at = _element(packet, at, stop)
            if tag != _ASDU:
                raise ValueError("an element is not an ASDU")
            asdus.append(_asdu(packet, first, at, arrival))
    except IndexError:
        raise ValueError("the frame is cut short") from None
    return packet[start] << 8 | packet[start + 1], packet[start + 4] >= _SIMULATED, asdus


def _element(packet: bytes, at: int, limit: int) -> tuple[int, int, int]:
    """The tag of the BER element at `at`, and the start and end of its content."""
    size, start = packet[at + 1], at + 2
    if size >= 0x80:  # the long form: so many bytes of length follow
        start += size - 0x80
        size = int.from_bytes(packet[at + 2 : start], "big")
    if start + size > limit:
        raise ValueError("the frame is cut short")
    return packet[at], start, start + size


def _asdu(packet: bytes, at: int, end: int, arrival: float) -> Asdu:
    fields = {}
    while at < end:
        tag, size = packet[at], packet[at + 1]
        if size < 0x80:  # inlined, as this loop takes most of the time
            start = at + 2
            at = start + size
        else:
            tag, start, at = _element(packet, at, end)
        fields[tag] = packet[start:at]
    get = fields.get
    count, data = get(_COUNT), get(_DATA)
    if at > end or not count or len(count) > 4 or not data or _SV_ID not in fields:
        raise ValueError("an ASDU lacks svID, smpCnt or samples")
    return Asdu(
        fields[_SV_ID],
        int.from_bytes(count, "big"),
        arrival,
        data,
        get(_REVISION, b""),
        get(_SYNCH, b""),
        get(_REFRESH_TIME, b""),
        get(_RATE, b""),
        get(_RATE_MODE, b""),
    )
