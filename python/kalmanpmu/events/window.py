# SPDX-License-Identifier: GPL-3.0-or-later
"""Cut a stream into overlapping windows of fixed size, and find their cycle-by-cycle phasors.

A frame is one cycle of signal, and a new one begins every half cycle. Each window has a block of
frames in which events may start, with some past and some future around it. The windows lie on
a fixed grid of sample counts, so no result depends on how the stream was cut.
"""

from __future__ import annotations

import functools
import math
from collections import deque
from collections.abc import Iterator

import numpy as np
from numpy.typing import NDArray

from kalmanpmu.events.frames import median
from kalmanpmu.formats.recording import Samples
from kalmanpmu.stream import Complexes, Flags, Floats
from kalmanpmu.timing import Instant

PAST, BLOCK, FUTURE = 48, 120, 72  # frames
FRAMES = PAST + BLOCK + FUTURE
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
def _frame_indices(hop: int, length: int) -> NDArray[np.intp]:
    return np.asarray(hop * np.arange(FRAMES)[:, None] + np.arange(length))


class Window:
    """Frame k of `FRAMES` begins at `samples[k * hop]`. Arrays have a column for each channel.

    Attributes:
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
        self.numbers = first + np.arange(FRAMES)[:, None]
        weights = frame_weights(cycle)
        frames = samples.T.take(_frame_indices(hop, weights.shape[1]), axis=1)
        real, imaginary, mean = (frames @ weights.T).T
        carrier = np.exp(-2j * np.pi * hop / cycle * np.arange(FRAMES))
        self.phasor: Complexes = (real + 1j * imaginary) * carrier[:, None]
        self.magnitude: Floats = np.abs(self.phasor)
        frames -= mean.T[:, :, None]
        power = np.einsum("cfn,cfn->fc", frames, frames) / weights.shape[1]
        self.rest: Floats = np.sqrt(np.maximum(power - self.magnitude**2, 0))
        # The second term keeps the rounding error of a constant input from passing for mains.
        self.mains: Flags = self.magnitude**2 > LIVE_SHARE * power + 1e-12 * mean**2

    @functools.cached_property
    def scatter(self) -> Floats:
        """About the standard deviation of each channel's magnitude, whatever steps it makes."""
        return median(np.abs(self.magnitude[2:] - self.magnitude[:-2]).T)

    def time(self, position: float) -> Instant:
        """The time at a position in `samples`."""
        return self._stream.time(self._input_position(position))

    def input_index(self, position: float) -> int:
        """The first sample of the stream at or after a position in `samples`."""
        return max(math.ceil(self._input_position(position)), 0)

    def _input_position(self, position: float) -> float:
        return float((self.first * self.hop + position + 0.5) * self._stream.factor - 0.5)

    def cycle_in(self, first: int, stop: int) -> float | None:
        """Samples a cycle in those frames, if some channel carries a steady sine there."""
        phasor, magnitude = self.phasor[first:stop], self.magnitude[first:stop]
        clean = (magnitude > 3 * self.rest[first:stop]) & self.mains[first:stop]
        clean = clean[1:] & clean[:-1] & (np.abs(magnitude[1:] / magnitude[:-1] - 1) < 0.1)
        clean &= 2 * clean.sum(axis=0) > (magnitude[1:] >= 0).sum(axis=0)  # not by chance
        turns = np.sort(np.angle(phasor[1:] * phasor[:-1].conj())[clean])
        if len(turns) < 2:
            return None
        middle = turns[len(turns) // 4 : len(turns) - len(turns) // 4].mean()
        return float(1 / (1 / self.cycle + middle / (2 * np.pi * self.hop)))


class WindowStream:
    """Collects samples, and gives each window as soon as it is complete."""

    def __init__(self, samp_rate: float, centre_freq: float, gain: Floats) -> None:
        self.samp_rate = samp_rate
        self.factor = max(int(samp_rate / centre_freq / CYCLE_SAMPLES), 1)
        self.rate = samp_rate / self.factor
        self._centre_cycle = self._cycle = self.rate / centre_freq
        self.hop = max(round(self._cycle / 2), 1)
        self._gain = gain / self.factor
        self._samples = np.full(((FRAMES + 4) * self.hop, len(gain)), np.nan)
        self._filled, self._first = PAST * self.hop, -PAST
        self._spare: Samples = np.empty((0, len(gain)), np.float32)
        self._count = 0
        self._times = deque([(0, Instant(0))])  # of the samples at which a time was given

    def feed(self, samples: Samples, start: Instant | None) -> Iterator[Window]:
        if start is not None and len(samples):
            index, time = self._times[-1]
            if abs(start.since(time) - (self._count - index) / self.samp_rate) > 1e-7:
                self._times.append((self._count, start))
        self._count += len(samples)
        samples = self._decimated(samples)
        while len(samples):
            part = samples[: len(self._samples) - self._filled]
            samples = samples[len(part) :]
            usable = np.where(np.abs(part) < LARGEST_SAMPLE, part, np.nan)
            self._samples[self._filled : self._filled + len(part)] = usable * self._gain
            self._filled += len(part)
            if self._filled == len(self._samples):
                yield from self._advance()

    def flush(self) -> Iterator[Window]:
        """The last windows, whose future is missing."""
        while self._filled > PAST * self.hop:
            self._samples[self._filled :] = np.nan
            yield from self._advance()

    def time(self, position: float) -> Instant:
        """The time at a position in the input, within the present window."""
        index, time = next((t for t in reversed(self._times) if t[0] <= position), self._times[0])
        return time.plus((position - index) / self.samp_rate)

    def _decimated(self, samples: Samples) -> Samples:
        if self.factor == 1:
            return samples
        if len(self._spare):
            samples = np.concatenate([self._spare, samples])
        whole = len(samples) // self.factor * self.factor
        self._spare = samples[whole:].copy()
        # One order of addition whatever the cut, which a reduction in NumPy does not promise.
        total = samples[: whole : self.factor].astype(np.float64)
        for offset in range(1, self.factor):
            total += samples[offset : whole : self.factor]
        return total

    def _advance(self) -> Iterator[Window]:
        window = Window(self, self._samples, self._first, self._cycle)
        # Off its frequency a one-cycle phasor ripples, so the frames follow the signal's.
        ratio = (window.cycle_in(PAST - 12, PAST + 12) or self._cycle) / self._centre_cycle
        cycle = self._centre_cycle * round(ratio * 500) / 500
        if abs(ratio - 1) < TRACKING_RANGE and abs(cycle / self._cycle - 1) > 0.003:
            self._cycle = cycle
            window = Window(self, self._samples, self._first, cycle)
        yield window
        shift = BLOCK * self.hop
        self._samples[:-shift] = self._samples[shift:]
        self._filled -= shift
        self._first += BLOCK
        while len(self._times) > 1 and self._times[1][0] <= self._first * self.hop * self.factor:
            self._times.popleft()
