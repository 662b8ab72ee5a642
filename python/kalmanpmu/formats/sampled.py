# SPDX-License-Identifier: GPL-3.0-or-later
"""Files of evenly spaced binary samples, such as GNU Radio's raw files."""

from __future__ import annotations

import math
from collections.abc import Iterator
from pathlib import Path
from typing import NamedTuple

import numpy as np

from kalmanpmu.formats.recording import (
    MAX_CHANNELS,
    Channel,
    Chunk,
    Recording,
    Rows,
    Samples,
    piece_rows,
)

RAW_SUFFIXES = {
    **dict.fromkeys((".f32", ".rf32", ".float", ".float32", ".32f"), "float32"),
    **dict.fromkeys((".f64", ".float64"), "float64"),
    **dict.fromkeys((".s8", ".i8"), "int8"),
    **dict.fromkeys((".s16", ".i16", ".int16", ".short"), "int16"),
    **dict.fromkeys((".s32", ".i32", ".int32"), "int32"),
    **dict.fromkeys((".cfile", ".cf32", ".fc32", ".c64", ".32fc"), "complex64"),
    **dict.fromkeys((".cs16", ".sc16", ".ci16"), "complex-int16"),
}
UNTYPED_SUFFIXES = ("", ".raw", ".bin", ".dat")
MAX_SPAN = 1e11  # s from the first segment to the last
_COMPLEX_PARTS = {"complex64": "float32", "complex-int16": "int16"}


class Sampled(Recording):
    """A recording whose rows are already on the grid."""

    def _rows(self, columns: list[int]) -> Iterator[Rows]:
        for time, samples, _ in self._chunks(columns):
            yield Rows(time + np.arange(len(samples)) / (self.samp_rate or math.nan), samples)

    def _name_channels(self, count: int, unit: str, is_complex: bool = False) -> None:
        if not 0 < count <= MAX_CHANNELS:
            raise self.error(f"has {count} channels: must have 1 to {MAX_CHANNELS:,}")
        self.is_complex = is_complex
        parts = (" I", " Q") if is_complex else ("",)
        self.channels = tuple(
            Channel(f"ch{i + 1}{part}", unit) for i in range(count) for part in parts
        )


class Segment(NamedTuple):
    """Samples that follow one another in the file and in time."""

    offset: int  # bytes
    rows: int
    time: float = 0.0  # s from the first sample of the file
    gap: float = 0.0  # s missing before it


class Interleaved(Sampled):
    """Binary samples with their channels interleaved."""

    _data_path: Path
    _dtype: np.dtype[np.generic]
    _segments: list[Segment]

    @property
    def duration(self) -> float | None:
        last = self._segments[-1]
        return last.time + last.rows / self.samp_rate if self.samp_rate else None

    def _chunks(self, columns: list[int]) -> Iterator[Chunk]:
        for offset, rows, time, gap in self._segments:
            count = 0
            for samples in self._pieces(offset, rows, columns):
                elapsed = count / (self.samp_rate or math.nan)
                yield Chunk(time + elapsed, samples, 0.0 if count else gap)
                count += len(samples)

    def _pieces(self, offset: int, rows: int, columns: list[int]) -> Iterator[Samples]:
        dtype = self._dtype
        width = len(self.channels)
        with self._data_path.open("rb") as file:
            file.seek(offset)
            while rows > 0:
                data = file.read(min(rows, piece_rows(width)) * width * dtype.itemsize)
                count = len(data) // (width * dtype.itemsize)
                if count == 0:
                    raise self.error("became shorter while it was read")
                rows -= count
                codes = np.frombuffer(data, dtype, count * width).reshape(count, width)
                with np.errstate(invalid="ignore"):
                    samples = codes[:, columns].astype(np.result_type(dtype, np.float32))
                if dtype.kind == "u":
                    samples -= 2 ** (8 * dtype.itemsize - 1)
                yield samples


class Raw(Interleaved):
    """What GNU Radio's File Sink writes: little-endian samples, channels interleaved."""

    def _open(self) -> None:
        options = self._options
        name = options.sample_format or RAW_SUFFIXES.get(self.path.suffix.lower())
        if name is None:
            name = "float32"
            self.note("read as float32; --sample-format sets another type")
        self.format = f"raw {name}"
        self._dtype = np.dtype(_COMPLEX_PARTS.get(name, name)).newbyteorder("<")
        unit = "count" if self._dtype.kind == "i" else ""
        self._name_channels(options.channel_count or 1, unit, name in _COMPLEX_PARTS)
        self.samp_rate = options.samp_rate
        row_bytes = len(self.channels) * self._dtype.itemsize
        self.length, spare = divmod(self.path.stat().st_size, row_bytes)
        self._data_path, self._segments = self.path, [Segment(0, self.length)]
        if spare:
            self.note(f"the last {spare} bytes are not a whole sample, and are left out")
        if self.length and not options.sample_format and name == "float32":
            self._check_floats()

    def _check_floats(self) -> None:
        """Integers or doubles read as floats scatter over every exponent."""
        size = np.abs(next(self._chunks([0])).samples)
        with np.errstate(invalid="ignore"):
            if np.mean((size > 1e15) | ((size < 1e-25) & (size > 0))) > 0.1:
                raise self.error(
                    "does not hold float32 samples: give its type with --sample-format"
                )
