# SPDX-License-Identifier: GPL-3.0-or-later
"""Find the edges of a pulse-per-second signal, to a fraction of a sample."""

from __future__ import annotations

from collections import deque
from dataclasses import dataclass

import numpy as np

from kalmanpmu.stream import Floats

FRAME_TIME = 0.1  # s of signal that is searched at once
MARGIN = 8  # samples on each side of an edge: the ringing of a converter's filter has died by then
MIN_HEIGHT = 12  # times the median slope: 8 standard deviations of Gaussian noise
MAX_EDGES = 8  # in one frame; more is interference


@dataclass(frozen=True)
class Edge:
    position: float
    """Where it crosses half its height, in samples from the first."""
    leading: bool
    """Whether the quiet before it marks it as the start of a pulse."""


class EdgeFinder:
    """Works at any height and polarity, DC or AC coupled, on pulses up to half a second wide."""

    def __init__(self, samp_rate: float) -> None:
        self.frame_size = max(round(samp_rate * FRAME_TIME), 4 * MARGIN)
        self._samp_rate = samp_rate
        self._tail = np.full(2 * MARGIN, np.nan)
        self._start = -len(self._tail)  # the sample that `_tail` begins with
        self._peaks: deque[float] = deque(maxlen=round(1.5 * samp_rate / self.frame_size) + 1)
        self._last = -np.inf

    def process(self, frame: Floats) -> list[Edge]:
        """Take the next `frame_size` samples. An edge in the last few comes with the next frame."""
        x = np.concatenate([self._tail, frame])
        x[~np.isfinite(x)] = np.nan
        # Over two samples, so that an edge is as steep wherever it falls between them.
        slope = np.nan_to_num(np.abs(x[MARGIN + 1 : 1 - MARGIN] - x[MARGIN - 1 : -1 - MARGIN]))
        self._peaks.append(float(slope.max()))
        # 0.4 of the recent peak is above the ringing, and the droop of AC coupling.
        threshold = 0.4 * max(self._peaks)
        steep = np.flatnonzero(slope > threshold)
        if len(steep):
            steep = steep[slope[steep] > MIN_HEIGHT * np.median(slope)] + MARGIN
        firsts = steep[np.diff(steep, prepend=-MARGIN) > MARGIN]
        edges = [self._measure(x, int(index)) for index in firsts[:MAX_EDGES]]
        self._start += len(frame)
        self._tail = x[-2 * MARGIN :]
        return [edge for edge in edges if edge is not None]

    def _measure(self, x: Floats, index: int) -> Edge | None:
        quiet = (self._start + index - self._last) / self._samp_rate
        repeated = self._start + index - self._last <= MARGIN  # begun in the frame before
        self._last = self._start + index
        window = x[index - MARGIN : index + MARGIN + 1]
        if repeated or np.isnan(window).any():
            return None
        rising = x[index + 1] > x[index - 1]
        step = (window - window[:4].mean()) * (1 if rising else -1)
        settled, peak = step[-4:].mean(), step.max()
        half = (settled if settled > peak / 2 else peak) / 2  # a narrow pulse never settles
        above = int(np.argmax(step > half))
        if above == 0:
            return None
        crossing = above - (step[above] - half) / (step[above] - step[above - 1])
        # Both edges of a square wave follow half a second of quiet: there, take the rising one.
        leading = quiet > (0.45 if rising else 0.55)
        return Edge(self._start + index - MARGIN + float(crossing), bool(leading))
