# SPDX-License-Identifier: GPL-3.0-or-later
"""Read a Linux IIO converter through libiio.

GNU Radio's IIO Device Source is not used: it takes every sample for a signed 16-bit integer.
"""

from __future__ import annotations

import weakref
from collections.abc import Sequence
from typing import Any

import numpy as np

from kalmanpmu.blocks.piece_source import Piece, PieceSource
from kalmanpmu.errors import DataError


class IioSource(PieceSource):
    """The counts of `channels`, read `size` samples at a time. A read error ends the stream."""

    def __init__(self, uri: str, device: str, channels: Sequence[str], size: int) -> None:
        try:
            import iio  # type: ignore[import-untyped]
        except ImportError:
            raise DataError("needs libiio's Python module: install python3-libiio") from None
        context = iio.Context(uri)
        converter = context.find_device(device)
        if converter is None:
            names = ", ".join(found.name or found.id for found in context.devices)
            raise DataError(f"has no device {device!r}; choose from {names} with --iio-device")
        self._channels = [_find_channel(converter, name) for name in channels]
        self._types = [_sample_type(channel) for channel in self._channels]
        for channel in self._channels:
            channel.enabled = True
        self._handles = [context, iio.Buffer(converter, size)]
        super().__init__(f"iio:{uri}", len(channels))
        # The buffer must be freed before the context, and the cycle collector keeps no order.
        self._close = weakref.finalize(self, self._handles.pop)

    def read(self) -> Piece | None:
        if not self._close.alive:
            return None
        buffer = self._handles[-1]
        try:
            buffer.refill()
        except OSError as error:
            self.warn(f"reading failed: {error.strerror}")
            return None
        # libiio corrects the byte order, the shift and the sign, and keeps the stored width.
        columns = [
            np.frombuffer(channel.read(buffer), dtype)
            for channel, dtype in zip(self._channels, self._types, strict=True)
        ]
        return Piece(np.column_stack(columns), [])

    def on_stop(self) -> None:
        self._close()


def _find_channel(converter: Any, name: str) -> Any:
    streamed = [c for c in converter.channels if c.scan_element and not c.output]
    for channel in streamed:
        if name in (channel.id, channel.name):
            return channel
    names = ", ".join(channel.id for channel in streamed) or "none"
    raise DataError(f"has no buffered input {name!r}; choose from {names} with --iio-channels")


def _sample_type(channel: Any) -> str:
    layout = channel.data_format
    if layout.length not in (8, 16, 32, 64) or layout.repeat > 1:
        raise DataError(
            f"{channel.id} stores {max(layout.repeat, 1)} x {layout.length} bits a sample: "
            "must be one integer of 8, 16, 32 or 64 bits"
        )
    return f"{'i' if layout.is_signed else 'u'}{layout.length // 8}"
