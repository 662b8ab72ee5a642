# SPDX-License-Identifier: GPL-3.0-or-later
"""A block that plays any recording that `kalmanpmu.read` opens."""

from __future__ import annotations

import weakref
from collections.abc import Iterator, Mapping
from pathlib import Path
from typing import Any

import numpy as np
import pmt

from kalmanpmu.blocks import tags
from kalmanpmu.blocks.base import WORK_DONE, Block, Buffers, port, store
from kalmanpmu.blocks.ports import MAX_INPUTS
from kalmanpmu.formats.output import PathLike
from kalmanpmu.formats.reader import read
from kalmanpmu.formats.recording import Recording, Samples, Selection
from kalmanpmu.mains import STANDARD_FREQS, look_at
from kalmanpmu.measuring import RecordingSource
from kalmanpmu.measuring.stages import fill_gaps

GAP = pmt.intern("gap")  # double: seconds of signal that are missing from this item on
PREVIEW = 0.3  # s of signal that tell 50 Hz from 60
CLEAR_OFFSET = 3.0  # Hz from a standard frequency within which a tone overrules the file's header
PACE = 0.02  # s of signal in each step of a replay in real time

_Tags = list[tuple[Any, Any]]
_sources: weakref.WeakSet[recording_source] = weakref.WeakSet()


def files_in_use() -> list[Path]:
    """What the sources of this process read, and so what no sink may replace."""
    return [file for source in _sources for file in source.recording.files]


class recording_source(Block):
    """Float32 samples in the file's units: one vector of channels, or with `split` a port each.

    `path` is a file name or an open recording. `channels` selects by name or by number from 1;
    `vlen`, if given, is checked against their count. `options` are those of `kalmanpmu.read`.
    With `repeat`, the file starts again at its end while time runs on. `real_time` plays it at
    its own rate, with no Throttle.

    The first item carries the channels' names and units in a `source` tag. It, and the first item
    after each gap, carries `rx_time` and `rx_rate`. A gap starts with a `gap` tag, and is NaN.
    """

    def __init__(
        self,
        path: PathLike | Recording,
        channels: Selection = None,
        vlen: int | None = None,
        repeat: bool = False,
        samp_rate: float | None = None,
        options: Mapping[str, Any] | None = None,
        *,
        real_time: bool = False,
        split: bool = False,
    ) -> None:
        if not isinstance(path, Recording):
            path = read(path, **{"samp_rate": samp_rate, **(options or {})})
        elif options or samp_rate:
            raise ValueError(f"options = {options}: must go to read() for an open recording")
        self.recording = path
        self.samp_rate = path.require_rate()
        self._columns = path.columns(channels)
        self.names = [path.channels[column].name for column in self._columns]
        self.units = [path.channels[column].unit for column in self._columns]
        self.vlen = len(self._columns)
        if vlen not in (None, self.vlen):
            raise ValueError(f"vlen = {vlen}: must be {self.vlen}, the number of channels selected")
        if split and self.vlen > MAX_INPUTS:
            raise ValueError(f"channels: must select at most {MAX_INPUTS} with a port for each")
        self._width = 1 if split else self.vlen
        outputs = [port(np.float32, self._width)] * (self.vlen // self._width)
        super().__init__("recording_source", outputs=outputs, required_outputs=1)
        # At audio rates a report spans a thousand samples, and a batch should hold many.
        self.use_large_buffers(self.vlen, inputs=False, times=8 if self.samp_rate > 2e4 else 1)
        self._player = RecordingSource(path, repeat, PACE if real_time else None)
        self._recorded = not (repeat or real_time)
        self.rewind()
        _sources.add(self)

    def rewind(self) -> None:
        """Play from the start at the next run."""
        self._pieces = _tagged_pieces(self._player, self._columns)
        self._pending: Samples = np.empty((0, self.vlen))

    def general_work(self, inputs: Buffers, outputs: Buffers) -> int:
        if not self._described:
            self._describe_channels()
        count, room = 0, len(outputs[0])
        while count < room:
            if not len(self._pending):
                if (piece := next(self._pieces, None)) is None:
                    return count or WORK_DONE
                self._pending, found = piece
                for key, value in found:
                    self.put_tag(count, key, value)
            taken, self._pending = np.split(self._pending, [room - count])
            for index in self.wired:
                store(outputs[index][count : count + len(taken)], taken[:, self._channels(index)])
            count += len(taken)
            if self._player.real_time:
                break
        return count

    def on_start(self) -> None:
        self._described = False

    def _channels(self, output: int) -> slice:
        return slice(output * self._width, (output + 1) * self._width)

    def _describe_channels(self) -> None:
        self._described, freq = True, self._nominal_freq()
        for index in self.wired:
            names, units = (tuple(x[self._channels(index)]) for x in (self.names, self.units))
            source = tags.SourceInfo(names, units, freq, self._recorded)
            self.put_tag(0, tags.SOURCE, tags.source_to_pmt(source), ports=[index])

    def _nominal_freq(self) -> float:
        """From the first cycles, or else the header, so that a `pmu` need not wait to detect it."""
        stated = float(self.recording.nominal_freq or 0)
        if stated not in (0, *STANDARD_FREQS) or self.recording.holds_phasors:
            return stated
        first = next(self._player.preview(self._columns), np.empty((0, self.vlen)))
        look = look_at([first[: round(PREVIEW * self.samp_rate)]], self.samp_rate, self.vlen, None)
        tone, likely = look.tone or 0, look.likely_freq or 0
        return likely if tone and abs(tone - likely) < CLEAR_OFFSET else stated


def _tagged_pieces(player: RecordingSource, columns: list[int]) -> Iterator[tuple[Samples, _Tags]]:
    rate, shift = player.samp_rate, None
    for piece in player.pieces(columns):
        found: _Tags = [(GAP, pmt.from_double(piece.gap))] if piece.gap else []
        for part in fill_gaps(iter([piece]), rate):
            # The start of a gap needs a time only if it is the start of the stream.
            if part.time and (part is piece or shift is None):
                shift = max(-part.time.second, 0) if shift is None else shift  # rx_time is unsigned
                time = tags.time_to_pmt(*part.time.plus(shift))
                found += [(tags.RX_TIME, time), (tags.RX_RATE, pmt.from_double(rate))]
            if part.clock is not None:
                found.append((tags.CLOCK, tags.clock_to_pmt(part.clock)))
            yield part.samples, found
            found = []
