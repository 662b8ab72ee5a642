# SPDX-License-Identifier: GPL-3.0-or-later
"""The block that receives IEC 61850-9-2 Sampled Values from a network interface."""

from __future__ import annotations

from collections import deque
from collections.abc import Sequence

import pmt

from kalmanpmu.blocks import tags
from kalmanpmu.blocks.piece_source import Piece, PieceSource
from kalmanpmu.errors import DataError
from kalmanpmu.formats.options import ReadOptions
from kalmanpmu.formats.recording import find_channel
from kalmanpmu.sampled_values.live import Subscriber
from kalmanpmu.sampled_values.stream import Span


class sv_source(PieceSource):
    """One float32 output with an item of the chosen channels for each sample, in V and A.

    Lost samples and those of bad quality are NaN. `rx_time`, `rx_rate` and `clock` tags come once
    a second, after a gap and when the lock changes. The process needs CAP_NET_RAW.

    Args:
        interface: The network interface, such as "eth1".
        samp_rate: The rate that the blocks downstream were given; another ends the run with an
            error. None accepts any.
        channels: Names, or numbers from 1.
        stream: An svID, an APPID such as "0x4001", or a number; needed if there are several.
        names: A name for each channel of a data set that is not 9-2LE's. One that starts with I
            is a current, and with V or U a voltage.
        accept_test: Read samples whose quality says "test".
    """

    def __init__(
        self,
        interface: str,
        samp_rate: float | None = None,
        channels: Sequence[int | str] = ("Va", "Vb", "Vc"),
        stream: int | str | None = None,
        names: str | Sequence[str] | None = None,
        accept_test: bool = False,
    ) -> None:
        self._wanted = [channels] if isinstance(channels, int | str) else list(channels)
        super().__init__("sv_source", len(self._wanted))
        options = ReadOptions(stream=stream or None, sv_channels=names or None, sv_test=accept_test)
        self._settings, self._samp_rate = (interface, options, self._say), samp_rate
        self._subscriber: Subscriber | None = None
        self._spans: deque[Span] = deque()
        self._columns: list[int] = []
        self._tagged: tuple[int, bool] | None = None  # the second and the lock of the last tags

    def on_start(self) -> None:
        self._subscriber = Subscriber(*self._settings)

    def on_stop(self) -> None:
        if self._subscriber:
            self._subscriber.close()
        self._subscriber, self._tagged, self._columns = None, None, []
        self._spans.clear()

    def read(self) -> Piece | None:
        assert self._subscriber is not None
        try:
            self._spans += [] if self._spans else self._subscriber.poll()
        except EOFError:
            return None
        stream = self._subscriber.stream
        if not (self._spans and stream and stream.rate and stream.data_set):
            return self.no_samples
        rate = stream.rate.per_second
        marks = []
        if not self._columns:
            if self._samp_rate not in (None, rate):
                raise DataError(f"samp_rate = {self._samp_rate}: must be {rate}, as {stream} is")
            self._columns = [find_channel(stream.data_set.channels, str(c)) for c in self._wanted]
            chosen = [stream.data_set.channels[column] for column in self._columns]
            names, units = zip(*((c.name, c.unit) for c in chosen), strict=True)
            marks.append((0, tags.SOURCE, tags.source_to_pmt(tags.SourceInfo(names, units))))
        span = self._spans.popleft()
        if span.gap or self._tagged != (span.time.second, span.clock.locked):
            self._tagged = span.time.second, span.clock.locked
            marks += [
                (0, tags.RX_TIME, tags.time_to_pmt(*span.time)),
                (0, tags.RX_RATE, pmt.from_double(rate)),
                (0, tags.CLOCK, tags.clock_to_pmt(span.clock)),
            ]
        return Piece(span.samples[:, self._columns], marks)

    def _say(self, line: str) -> None:
        self.warn(line.partition(": ")[2])
