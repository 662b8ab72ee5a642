# SPDX-License-Identifier: GPL-3.0-or-later
"""A `Config` to and from the bodies of CFG-1, CFG-2 and CFG-3 frames."""

from __future__ import annotations

import math
import struct
from collections.abc import Iterator
from dataclasses import replace
from typing import Any

from kalmanpmu.c37118.config import Analog, Config, Digital, Format, Phasor, Station
from kalmanpmu.c37118.frame import MAX_BODY, Frame, Kind
from kalmanpmu.errors import DataError

PHUNIT_STEP = 1e-5
"""CFG-1 and CFG-2 give a phasor's scale as a 24-bit multiple of this, in V or A a count."""
SHORT_NAME = 16  # bytes, in CFG-1 and CFG-2
_CFG3_SITE = ">fffcii"
_CFG3_WHOLE, _CFG3_FIRST, _CFG3_LAST = 0, 1, 0xFFFF
_CFG3_MAX_BYTES = 4 << 20


def encode_config(config: Config, kind: Kind, max_body: int = MAX_BODY) -> list[bytes]:
    """Return the frame's body; several only for a CFG-3 larger than `max_body`."""
    parts = [struct.pack(">IH", config.time_base, len(config.stations))]
    for station in config.stations:
        parts += _encode_station(station, kind is Kind.CFG3)
    body = b"".join(parts) + struct.pack(">h", config.data_rate)
    if kind is not Kind.CFG3:
        return [body]
    step = max_body - 2
    pieces = [body[start : start + step] for start in range(0, len(body), step)]
    indices = [*range(_CFG3_FIRST, len(pieces)), _CFG3_LAST if pieces[1:] else _CFG3_WHOLE]
    return [struct.pack(">H", i) + piece for i, piece in zip(indices, pieces, strict=True)]


def _encode_station(station: Station, cfg3: bool) -> Iterator[bytes]:
    phasors, analogs, digitals = station.phasors, station.analogs, station.digitals
    yield _encode_name(station.name, cfg3)
    yield struct.pack(">H", station.idcode)
    if cfg3:
        yield struct.pack("16s", station.global_id)
    yield struct.pack(">4H", station.format, len(phasors), len(analogs), len(digitals))
    names = [phasor.name for phasor in phasors] + [analog.name for analog in analogs]
    for name in names + [name for digital in digitals for name in digital.names]:
        yield _encode_name(name, cfg3)
    for phasor in phasors:
        yield _encode_phasor(phasor, cfg3)
    for analog in analogs:
        if cfg3:
            yield struct.pack(">ff", analog.scale, analog.offset)
        else:
            factor = round(analog.scale) if analog.anunit is None else analog.anunit
            yield struct.pack(">I", analog.kind << 24 | factor & 0xFFFFFF)
    for digital in digitals:
        yield struct.pack(">HH", digital.normal, digital.used)
    if cfg3:
        place = station.latitude, station.longitude, station.elevation
        timing = station.service_class.encode("latin-1"), station.window_us, station.group_delay_us
        yield struct.pack(_CFG3_SITE, *place, *timing)
    yield struct.pack(">HH", station.nominal_freq == 50, station.change_count & 0xFFFF)


def _encode_phasor(phasor: Phasor, cfg3: bool) -> bytes:
    if cfg3:
        kind = phasor.current << 3 | phasor.component
        return struct.pack(">2xBxff", kind, phasor.scale, phasor.angle_offset)
    steps = round(phasor.scale / PHUNIT_STEP)
    if not 0 <= steps < 2**24:
        raise ValueError(f"scale = {phasor.scale} for {phasor.name}: must be 0 to 167.77 a count")
    return struct.pack(">I", phasor.current << 24 | steps)


def _encode_name(name: str, cfg3: bool) -> bytes:
    # Cut between characters, not inside one.
    cut = name.encode(errors="replace")[: 255 if cfg3 else SHORT_NAME]
    text = cut.decode(errors="ignore").encode()
    return bytes([len(text)]) + text if cfg3 else text.ljust(SHORT_NAME)


class ConfigDecoder:
    """Reads configuration frames, joining the fragments of a CFG-3."""

    def __init__(self) -> None:
        self._pieces = bytearray()
        self._next_index = _CFG3_FIRST

    def decode(self, frame: Frame) -> Config | None:
        """Return the configuration, or None while fragments are still to come."""
        try:
            body = self._join(frame.body) if frame.kind is Kind.CFG3 else frame.body
            return None if body is None else _Body(body, frame.kind).config(frame.idcode)
        except ValueError as error:
            raise DataError(f"{frame.kind.name} frame: {error}") from None

    def _join(self, fragment: bytes) -> bytes | None:
        index = int.from_bytes(fragment[:2], "big")
        pieces, expected = self._pieces, self._next_index
        self._pieces, self._next_index = bytearray(), _CFG3_FIRST
        if index in (_CFG3_WHOLE, _CFG3_FIRST):
            pieces.clear()
        elif expected == _CFG3_FIRST or index not in (expected, _CFG3_LAST):
            raise ValueError(f"fragment {index} came where {expected} was due")
        pieces += fragment[2:]
        if len(pieces) > _CFG3_MAX_BYTES:
            raise ValueError(f"its fragments pass the limit of {_CFG3_MAX_BYTES >> 20} MiB")
        if index in (_CFG3_WHOLE, _CFG3_LAST):
            return bytes(pieces)
        self._pieces, self._next_index = pieces, index + 1
        return None


class _Body:
    """Reads fields in order, so a false count fails as soon as the bytes run out."""

    def __init__(self, body: bytes, kind: Kind) -> None:
        self._body = body
        self._at = 0
        self._cfg3 = kind is Kind.CFG3

    def config(self, idcode: int) -> Config:
        time_base, count = self._take(">IH")
        stations = tuple(self._station() for _ in range(count))
        (data_rate,) = self._take(">h")
        if self._at != len(self._body):
            raise ValueError(f"{len(self._body) - self._at} bytes follow its last field")
        return Config(idcode, stations, data_rate, time_base & 0xFFFFFF)

    def _station(self) -> Station:
        name = self._name()
        (idcode,) = self._take(">H")
        global_id = self._take("16s")[0] if self._cfg3 else bytes(16)
        flags, phasor_count, analog_count, word_count = self._take(">4H")
        phasor_names, analog_names = self._names(phasor_count), self._names(analog_count)
        bit_names = [self._names(16) for _ in range(word_count)]
        station = Station(
            name,
            idcode,
            tuple(map(self._phasor, phasor_names)),
            tuple(map(self._analog, analog_names)),
            tuple(Digital(names, *self._take(">HH")) for names in bit_names),
            Format(flags & 0xF),
            global_id=global_id,
        )
        if self._cfg3:
            latitude, longitude, elevation, letter, window, delay = self._take(_CFG3_SITE)
            station = replace(
                station,
                latitude=latitude,
                longitude=longitude,
                elevation=elevation,
                service_class=letter.decode("latin-1"),
                window_us=window,
                group_delay_us=delay,
            )
        fnom, change_count = self._take(">HH")
        return replace(station, nominal_freq=50 if fnom & 1 else 60, change_count=change_count)

    def _phasor(self, name: str) -> Phasor:
        if self._cfg3:
            kind, scale, offset = self._take(">2xBxff")
            offset = offset if math.isfinite(offset) else math.nan  # cos(inf) raises
            return Phasor(name, bool(kind & 8), scale, offset, kind & 7)
        (unit,) = self._take(">I")
        return Phasor(name, unit >> 24 == 1, (unit & 0xFFFFFF) * PHUNIT_STEP)

    def _analog(self, name: str) -> Analog:
        if self._cfg3:
            return Analog(name, *self._take(">ff"))
        kind, factor = self._take(">B3s")
        return Analog(name, kind=kind, anunit=int.from_bytes(factor, "big", signed=True))

    def _names(self, count: int) -> tuple[str, ...]:
        return tuple(self._name() for _ in range(count))

    def _name(self) -> str:
        size = self._take("B")[0] if self._cfg3 else SHORT_NAME
        raw: bytes = self._take(f"{size}s")[0].partition(b"\0")[0]
        try:
            text = raw.decode()
        except UnicodeDecodeError:
            text = raw.decode("latin-1")
        # A peer's names reach terminals and files: no control characters.
        return "".join(c if c.isprintable() else " " for c in text).strip()

    def _take(self, layout: str) -> tuple[Any, ...]:
        end = self._at + struct.calcsize(layout)
        if end > len(self._body):
            raise ValueError(f"it ends after {len(self._body)} bytes, short of its own counts")
        values = struct.unpack_from(layout, self._body, self._at)
        self._at = end
        return values
