# SPDX-License-Identifier: GPL-3.0-or-later
"""WAV, FLAC and whatever else libsndfile reads. Full scale is 1."""

from __future__ import annotations

import io
import os
import re
from collections.abc import Iterator
from contextlib import contextmanager
from pathlib import Path
from typing import Any

import numpy as np

from kalmanpmu.formats.recording import Chunk, piece_rows
from kalmanpmu.formats.sampled import Sampled

MAX_TRAILING_BYTES = 1 << 22  # more than this after the samples is not a tag or a picture
# Audio is cheap to decode, so the calls for each piece would dominate: pieces grow to the lesser of
# these. The first is short, since the search for the mains reads little more.
AUDIO_PIECES, PIECE_TIME = 7, 80  # of the usual pieces, and s
_UNKNOWN_SIZE = b"\xff\xff\xff\x7f"


class _UnfinishedWav(io.FileIO):
    """A WAV whose recorder never went back to write its size, read as if that were unknown."""

    def __init__(self, path: Path, size_field: int) -> None:
        super().__init__(path)
        self._size_field = size_field

    def readinto(self, buffer: Any) -> int:
        start = self.tell()
        count = super().readinto(buffer) or 0
        for index, byte in enumerate(_UNKNOWN_SIZE, self._size_field - start):
            if 0 <= index < count:
                memoryview(buffer)[index] = byte
        return count


class Audio(Sampled):
    @contextmanager
    def _sound(self) -> Iterator[Any]:
        import soundfile

        try:
            if self._size_field < 0:
                with soundfile.SoundFile(os.open(self.path, os.O_RDONLY)) as sound:
                    yield sound
            else:
                file = _UnfinishedWav(self.path, self._size_field)
                with file, soundfile.SoundFile(file) as sound:
                    yield sound
        except soundfile.LibsndfileError as error:
            raise self.error(f"{self._place} broken: {error.error_string}") from None

    def _open(self) -> None:
        self._place = "its audio header is"
        with self.path.open("rb") as file:
            head = file.read(4096)
        empty = re.match(rb"(?s)RIFF....WAVE((?!data).)*data\0\0\0\0(?!LIST|id3 ).", head)
        self._size_field = empty.end() - 5 if empty else -1
        with self._sound() as sound:
            self.format = f"{sound.format} {sound.subtype}"
            self.samp_rate = self._options.samp_rate or float(sound.samplerate)
            self.length = sound.frames
            self._name_channels(sound.channels, "FS")
            sizes = re.search(r"^data : (\d+)(?: \(should be (\d+)\))?", sound.extra_info, re.M)
        if empty:
            self.note("the header gives no length, as after a crash: all that follows it is read")
        elif sizes and sizes[2]:
            self.note(f"the header gives {sizes[1]} bytes of samples and the file holds {sizes[2]}")
        elif sizes and self.format.startswith("WAV"):
            spare = self.path.stat().st_size - int(sizes[1])
            if spare > MAX_TRAILING_BYTES:
                self.note(f"{spare} bytes lie past the length in the header, and are not read")

    def _chunks(self, columns: list[int]) -> Iterator[Chunk]:
        count, rate = 0, self.require_rate()
        every = columns == list(range(len(self.channels)))
        # NumPy scales 16-bit codes several times faster than libsndfile does.
        short = self.format.endswith("PCM_16")
        wide = self.format.endswith(("_32", "DOUBLE"))
        dtype = "int16" if short else "float64" if wide else "float32"
        least = piece_rows(4 * len(self.channels))
        most = min(AUDIO_PIECES * piece_rows(len(self.channels)), round(PIECE_TIME * rate))
        codes = np.empty((max(least, most), len(self.channels)), dtype) if short else None
        with self._sound() as sound:
            while True:
                rows = max(least, min(count, most))
                self._place = f"samples {count} to {min(count + rows, self.length)} are"
                samples = sound.read(rows, dtype, always_2d=True, out=codes)
                if not len(samples):
                    break
                samples = samples if every else samples[:, columns]
                if short:
                    samples = samples.astype(np.float32)
                    samples *= 2.0**-15
                yield Chunk(count / rate, samples)
                count += len(samples)
        if count == 0:
            raise self.error("holds no samples")
