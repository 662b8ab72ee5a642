# SPDX-License-Identifier: GPL-3.0-or-later
"""Cut a stream into overlapping windows of fixed size, and find their cycle-by-cycle phasors.

A frame is one cycle of signal, and a new one begins every half cycle. Each window has a block of
frames in which events may start, with some past and some future around it. The windows lie on
a fixed grid of sample counts, so no result depends on how the stream was cut.

Most of a window's cost is in the calls into NumPy. So where the samples of several have come, they
are first offered as one long window, which is passed over if nothing can happen in any of them.
"""

from __future__ import annotations

import functools
import math
from collections import deque
from collections.abc import Callable, Iterator
from typing import Any

import numpy as np
from numpy.lib.stride_tricks import as_strided
from numpy.typing import NDArray

from kalmanpmu.events.frames import median
from kalmanpmu.formats.recording import Samples
from kalmanpmu.stream import Complexes, Flags, Floats
from kalmanpmu.timing import Instant

PAST, BLOCK, FUTURE = 48, 120, 72  # frames
FRAMES = PAST + BLOCK + FUTURE
SPARE = 4  # half cycles after the start of the last frame, which it may reach into
LONG_VALUES = 1 << 17  # in the blocks of a long window: about what a second-level cache holds
MOST_BLOCKS = 48  # an event among them wastes the work
CYCLE_SAMPLES = 64  # faster input is averaged down to between this and twice this
MAX_HARMONIC = 13
TRACKING_RANGE = 0.2  # of the centre frequency
LIVE_SHARE = 0.3  # of the AC power in the fundamental; a rectifier's current has about 0.4
LARGEST_SAMPLE = 1e30  # beyond this a sample counts as missing, and no square overflows


def harmonic_basis(index: Floats, step: float, most: int = MAX_HARMONIC) -> Floats:
    """Columns cos, -sin of the fundamental, then of each harmonic, then a constant.

    `step` is the fundamental in radians a sample. The first two coefficients of a fit are the
    real and imaginary parts of the peak phasor at index 0.
    """
    cycle = 2 * np.pi / step
    orders = np.arange(1, max(min(most, int((min(cycle, len(index)) - 1) / 2)), 1) + 1)
    turns = np.exp(-1j * step * np.outer(index, orders))
    return np.column_stack([turns.view(np.float64), np.ones(len(index))])


@functools.lru_cache(maxsize=64)
def frame_weights(cycle: float) -> Floats:
    """Rows that give a frame's RMS phasor and its mean, also where a cycle is no whole number."""
    index = np.arange(max(round(cycle), 4), dtype=np.float64)
    solver = np.linalg.pinv(harmonic_basis(index, 2 * np.pi / cycle))
    return np.vstack([solver[:2] / math.sqrt(2), solver[-1]])


@functools.lru_cache(maxsize=8)
def _carrier(turns: float, count: int) -> Complexes:
    return np.exp(-2j * np.pi * turns * np.arange(count))


def _stretches(values: NDArray[Any], count: int, step: int, length: int) -> NDArray[Any]:
    """A view of shape (count, channels, length), of stretches that begin `step` rows apart."""
    row, column = values.strides
    return as_strided(values, (count, values.shape[1], length), (step * row, column, row))


class Window:
    """Frame k begins at `samples[k * hop]`. Arrays have a column for each channel.

    Attributes:
        blocks: 1, for a window of `FRAMES` frames. A long window has more.
        first: the number of frame 0, counted from the start of the stream.
        numbers: the same for each frame, as a column.
        cycle: samples a cycle at the frequency that the phasors are relative to.
        phasor, magnitude: of each frame's fundamental, RMS.
        rest: the RMS of all else in the frame but its mean.
        mains: whether the fundamental stands out from that.
    """

    def __init__(self, stream: WindowStream, samples: Floats, first: int, cycle: float) -> None:
        self._stream, self.samples, self.first, self.cycle = stream, samples, first, cycle
        self.hop, self.rate = hop, rate = stream.hop, stream.rate
        self.frame_time = hop / rate
        count = len(samples) // hop - SPARE
        self.blocks = (count - PAST - FUTURE) // BLOCK
        self.numbers = first + np.arange(count)[:, None]
        weights = frame_weights(cycle)
        frames = _stretches(samples, count, hop, weights.shape[1]).transpose(1, 0, 2).copy()
        real, imaginary, mean = (frames @ weights.T).T
        carrier = _carrier(hop / cycle, count)
        self.phasor: Complexes = (real + 1j * imaginary) * carrier[:, None]
        self.magnitude: Floats = np.abs(self.phasor)
        frames -= mean.T[:, :, None]
        power = np.einsum("cfn,cfn->fc", frames, frames) / weights.shape[1]
        self.rest: Floats = np.sqrt(np.maximum(power - self.magnitude**2, 0))
        # The second term keeps the rounding error of a constant input from passing for mains.
        self.mains: Flags = self.magnitude**2 > LIVE_SHARE * power + 1e-12 * mean**2

    @functools.cached_property
    def scatter(self) -> Floats:
        """About the standard deviation of each channel's magnitude, whatever steps it makes.

        A long window gives 0, so that it crosses every threshold that one of its parts would.
        """
        if self.blocks > 1:
            return np.zeros(self.magnitude.shape[1])
        return median(np.abs(self.magnitude[2:] - self.magnitude[:-2]).T)

    def time(self, position: float) -> Instant:
        """The time at a position in `samples`."""
        return self._stream.time(self._input_position(position))

    def input_index(self, position: float) -> int:
        """The first sample of the stream at or after a position in `samples`."""
        return max(math.ceil(self._input_position(position)), 0)

    def _input_position(self, position: float) -> float:
        return float((self.first * self.hop + position + 0.5) * self._stream.factor - 0.5)

    def parts(self, values: NDArray[Any], first: int = 0, stop: int | None = None) -> NDArray[Any]:
        """`values[first:stop]` as each block's own window has it: (blocks, channels, frames)."""
        length = len(values[: len(values) - (self.blocks - 1) * BLOCK][first:stop])
        return _stretches(values[first:], self.blocks, BLOCK, length)

    def cycles_in(self, first: int, stop: int) -> Floats:
        """For each block, samples a cycle in those frames. NaN if no channel has a steady sine."""
        phasor, magnitude, rest, mains = (
            self.parts(values, first, stop)
            for values in (self.phasor, self.magnitude, self.rest, self.mains)
        )
        earlier, later = np.s_[..., :-1], np.s_[..., 1:]
        clean = (magnitude > 3 * rest) & mains
        clean = clean[later] & clean[earlier]
        clean &= np.abs(magnitude[later] / magnitude[earlier] - 1) < 0.1
        lasts = 2 * clean.sum(axis=2) > (magnitude[later] >= 0).sum(axis=2)  # not clean by chance
        clean &= lasts[..., None]
        turns = np.where(clean, np.angle(phasor[later] * phasor[earlier].conj()), np.nan)
        turns, count = np.sort(turns.reshape(self.blocks, -1)), clean.sum(axis=(1, 2))[:, None]
        rank = np.arange(turns.shape[1])
        middle = (rank >= count // 4) & (rank < count - count // 4) & (count > 1)
        turn = turns.sum(axis=1, where=middle) / middle.sum(axis=1)
        return np.asarray(1 / (1 / self.cycle + turn / (2 * np.pi * self.hop)))


class WindowStream:
    """Collects samples, and gives each window as soon as it is complete."""

    def __init__(self, samp_rate: float, centre_freq: float, gain: Floats) -> None:
        self.samp_rate = samp_rate
        self.factor = max(int(samp_rate / centre_freq / CYCLE_SAMPLES), 1)
        self.rate = samp_rate / self.factor
        self._centre_cycle = self._cycle = self.rate / centre_freq
        self.hop = max(round(self._cycle / 2), 1)
        self._gain = gain / self.factor
        blocks = min(max(LONG_VALUES // (BLOCK * self.hop * len(gain)), 1), MOST_BLOCKS)
        self._samples = np.full((self._length(blocks), len(gain)), np.nan, order="F")
        self._filled, self._first = PAST * self.hop, -PAST
        self._spare: Samples = np.empty((0, len(gain)), np.float32)
        self._count = 0
        self._times = deque([(0, Instant(0))])  # of the samples at which a time was given

    def feed(
        self, samples: Samples, start: Instant | None, passes: Callable[[Window], bool]
    ) -> Iterator[Window]:
        """The windows that the samples complete, less those of a long one that `passes`."""
        if start is not None and len(samples):
            index, time = self._times[-1]
            if abs(start.since(time) - (self._count - index) / self.samp_rate) > 1e-7:
                self._times.append((self._count, start))
        self._count += len(samples)
        samples = self._decimated(samples)
        while len(samples):
            part = samples[: len(self._samples) - self._filled]
            samples = samples[len(part) :]
            added = self._samples[self._filled : self._filled + len(part)]
            np.multiply(part, self._gain, out=added)
            added[np.abs(part) >= LARGEST_SAMPLE] = np.nan
            self._filled += len(part)
            if self._filled >= self._length(1):
                yield from self._advance(passes)

    def flush(self) -> Iterator[Window]:
        """The last windows, whose future is missing."""
        while self._filled > PAST * self.hop:
            self._samples[self._filled :] = np.nan
            yield from self._advance(None)

    def time(self, position: float) -> Instant:
        """The time at a position in the input, within the present window."""
        index, time = next((t for t in reversed(self._times) if t[0] <= position), self._times[0])
        return time.plus((position - index) / self.samp_rate)

    def _length(self, blocks: int) -> int:
        return (PAST + blocks * BLOCK + FUTURE + SPARE) * self.hop

    def _decimated(self, samples: Samples) -> Samples:
        if self.factor == 1:
            return samples
        head = -len(self._spare) % self.factor
        whole = head + max(len(samples) - head, 0) // self.factor * self.factor
        first = np.concatenate([self._spare, samples[:head]])
        if len(first) % self.factor:
            self._spare = first
            return samples[:0]
        self._spare = samples[whole:].copy()
        return np.concatenate([self._sums(first), self._sums(samples[head:whole])])

    def _sums(self, samples: Samples) -> Samples:
        """Each has one order of addition whatever the cut, which `sum` and `@` do not promise."""
        runs = np.ascontiguousarray(samples, np.result_type(samples, np.float32))
        runs = runs.reshape(-1, self.factor, samples.shape[1])
        few = self.factor < 8  # einsum is slow on short runs
        return np.asarray(sum(runs.transpose(1, 0, 2)) if few else np.einsum("nfc->nc", runs))

    def _advance(self, passes: Callable[[Window], bool] | None) -> Iterator[Window]:
        shift = BLOCK * self.hop
        blocks = max((self._filled - self._length(0)) // shift, 1)
        passed = False
        if passes and blocks > 1:
            window = Window(self, self._samples[: self._length(blocks)], self._first, self._cycle)
            passed = (self._followed(window) == self._cycle).all() and passes(window)
        for block in range(blocks):
            if not passed:
                yield self._window(self._samples[block * shift :][: self._length(1)])
            self._first += BLOCK
        left = self._samples[blocks * shift : self._filled]
        self._samples[: len(left)], self._filled = left, len(left)
        while len(self._times) > 1 and self._times[1][0] <= self._first * self.hop * self.factor:
            self._times.popleft()

    def _window(self, samples: Floats) -> Window:
        window = Window(self, samples, self._first, self._cycle)
        self._cycle = float(self._followed(window)[0])
        same = self._cycle == window.cycle
        return window if same else Window(self, samples, self._first, self._cycle)

    def _followed(self, window: Window) -> Floats:
        """The cycle for each block. Off its frequency a one-cycle phasor ripples."""
        ratio = window.cycles_in(PAST - 12, PAST + 12) / self._centre_cycle
        cycle = self._centre_cycle * np.rint(ratio * 500) / 500
        moved = (np.abs(ratio - 1) < TRACKING_RANGE) & (np.abs(cycle / self._cycle - 1) > 0.003)
        return np.where(moved, cycle, self._cycle)
