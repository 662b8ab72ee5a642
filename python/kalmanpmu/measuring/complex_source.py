# SPDX-License-Identifier: GPL-3.0-or-later
"""Read each pair of channels, I then Q, as one complex signal."""

from __future__ import annotations

import math
from collections.abc import Iterator, Sequence
from dataclasses import replace
from typing import Any

import numpy as np
from numpy.typing import NDArray

from kalmanpmu.baseband import shift
from kalmanpmu.errors import DataError
from kalmanpmu.formats.recording import Samples
from kalmanpmu.measuring.source import Source
from kalmanpmu.timing.piece import Piece

PREVIEW_RATE = 1000.0  # S/s at least, so that the mains does not alias once it is shifted back


class ComplexSource(Source):
    """`pieces` are complex. `preview` is the real waveform that they stand for."""

    center_freq: float

    def __init__(self, source: Source, center_freq: float) -> None:
        if len(source.channels) % 2:
            raise DataError(
                f"{source.name}: --center-freq needs pairs of channels, I then Q, and there "
                f"are {len(source.channels)}"
            )
        self._source, self.center_freq = source, center_freq
        self.name, self.samp_rate, self.recording = source.name, source.samp_rate, source.recording
        self.nominal_freq, self.real_time = source.nominal_freq, source.real_time
        self.channels = [replace(c, name=c.name.removesuffix(" I")) for c in source.channels[::2]]
        self._repeats = math.ceil(PREVIEW_RATE / self.samp_rate)

    @property
    def preview_rate(self) -> float:
        return self.samp_rate * self._repeats

    def preview(self, columns: Sequence[int]) -> Iterator[Samples]:
        count = 0
        for samples in self._source.preview(_pairs(columns)):
            held = np.repeat(_joined(samples), self._repeats, axis=0)
            yield shift(held, self.center_freq / self.preview_rate, count).real
            count += len(held)

    def pieces(self, columns: Sequence[int]) -> Iterator[Piece]:
        for piece in self._source.pieces(_pairs(columns)):
            yield piece._replace(samples=_joined(piece.samples))


def _pairs(columns: Sequence[int]) -> list[int]:
    return [2 * column + part for column in columns for part in (0, 1)]


def _joined(samples: Samples) -> NDArray[Any]:
    with np.errstate(over="ignore"):
        return np.ascontiguousarray(samples, np.float32).view(np.complex64)
