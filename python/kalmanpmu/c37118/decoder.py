# SPDX-License-Identifier: GPL-3.0-or-later
"""From the bytes of one connection to measurements, following changes of configuration."""

from __future__ import annotations

from collections import defaultdict, deque
from collections.abc import Iterable
from dataclasses import dataclass

from kalmanpmu.c37118 import status
from kalmanpmu.c37118.config import Config
from kalmanpmu.c37118.config_frames import ConfigDecoder
from kalmanpmu.c37118.data import Data, DataCodec
from kalmanpmu.c37118.frame import Frame, Kind, Splitter
from kalmanpmu.errors import DataError

# A PMU that pushes its data may send a configuration only once a minute, at up to 240 frames/s.
_HELD_FRAMES = 1 << 15
_HELD_BYTES = 64 << 20


@dataclass
class ClientCounts:
    frames: int = 0
    """Data frames decoded."""
    undecodable: int = 0
    """Frames with a good checksum that were malformed, or belonged to another stream."""
    skipped_bytes: int = 0
    """Bytes outside any frame with a good checksum."""
    connections: int = 0


class Decoder:
    """Decodes a stream's bytes, from a socket or a capture. No input makes it raise.

    Data frames are held back while their configuration is unknown or in doubt, and decoded
    when it comes: with stale scale factors they would be wrong.
    """

    def __init__(self, counts: ClientCounts | None = None) -> None:
        self.counts = counts or ClientCounts()
        self.wants_config = True
        self.trouble = ""
        """What has gone wrong since the last good data frame."""
        self._splitters: defaultdict[int, Splitter] = defaultdict(Splitter)
        self._configs = ConfigDecoder()
        self._codec: DataCodec | None = None
        self._held: deque[Frame] = deque()
        self._held_bytes = 0
        self._change_flags: dict[int, int] = {}  # by the position of the station

    @property
    def config(self) -> Config | None:
        return self._codec.config if self._codec else None

    @property
    def is_holding(self) -> bool:
        return bool(self._held)

    def feed(self, received: bytes, can_ask: bool = False, channel: int = 0) -> list[Data]:
        """Return the data frames that `received` completes.

        `can_ask` promises that a configuration is requested whenever `wants_config` is set.
        Bytes from different sockets need different `channel` numbers.
        """
        splitter = self._splitters[channel]
        skipped = splitter.skipped
        frames = splitter.feed(received)
        if splitter.skipped > skipped:
            self.counts.skipped_bytes += splitter.skipped - skipped
            self.trouble = self.trouble or "what it sends is not C37.118.2, or is damaged"
        return self.decode(frames, can_ask)

    def decode(self, frames: Iterable[Frame], can_ask: bool = False) -> list[Data]:
        """As `feed`, for frames that are already split."""
        decoded: list[Data] = []
        for frame in frames:
            if frame.kind is Kind.DATA:
                decoded += self._on_data(frame, can_ask)
            elif frame.kind in (Kind.CFG2, Kind.CFG3):  # CFG-1 tells only what could be sent
                decoded += self._on_config(frame)
        self.counts.frames += len(decoded)
        return decoded

    def _on_data(self, frame: Frame, can_ask: bool) -> list[Data]:
        if self._is_foreign(frame):
            return []
        data = None if self.wants_config and can_ask else self._decode(frame)
        # Devices differ on whether the change comes when STAT's flag rises or when it falls.
        if data and not (self._flags_toggle(data) and can_ask):
            self.wants_config = False
            return [data]
        self.wants_config = True
        self._held.append(frame)
        self._held_bytes += len(frame.body)
        while len(self._held) > _HELD_FRAMES or self._held_bytes > _HELD_BYTES:
            self._held_bytes -= len(self._held.popleft().body)
            self.counts.undecodable += 1
        return []

    def _on_config(self, frame: Frame) -> list[Data]:
        try:
            config = self._configs.decode(frame)
        except DataError as error:
            self.counts.undecodable += 1
            self.trouble = str(error)
            return []
        if config is None or (not self.wants_config and self._is_foreign(frame)):
            return []
        if config != self.config:
            self._codec = DataCodec(config)
        self.wants_config = False
        held = [self._decode(frame) for frame in self._held if not self._is_foreign(frame)]
        self._held.clear()
        self._held_bytes = 0
        decoded = [data for data in held if data]
        self.counts.undecodable += len(held) - len(decoded)
        for data in decoded:
            self._flags_toggle(data)
        return decoded

    def _is_foreign(self, frame: Frame) -> bool:
        """Several PMUs may push to one port; the first to send a configuration is followed."""
        if self.config is None or frame.idcode == self.config.idcode:
            return False
        self.counts.undecodable += 1
        self.trouble = f"its frames have idcode {frame.idcode}, not {self.config.idcode}"
        return True

    def _decode(self, frame: Frame) -> Data | None:
        if self._codec is None:
            return None
        try:
            data = self._codec.decode(frame)
        except DataError as error:
            self.trouble = str(error)
            return None
        self.trouble = ""
        return data

    def _flags_toggle(self, data: Data) -> bool:
        toggled = False
        for position, reading in enumerate(data.readings):
            if reading.stat != status.ABSENT:
                flag = reading.stat & status.CONFIG_CHANGE
                toggled |= self._change_flags.get(position, flag) != flag
                self._change_flags[position] = flag
        return toggled
