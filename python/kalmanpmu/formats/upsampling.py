# SPDX-License-Identifier: GPL-3.0-or-later
"""Double the rate of a record with too few samples a cycle for the kernels.

Relays store 4 samples a cycle, after a filter that leaves little but the fundamental. Each new
sample is the least-squares estimate from its neighbours for a signal made of a slow offset and a
tone near the mains frequency. The stored samples are kept as they are.
"""

from __future__ import annotations

import itertools
from collections.abc import Iterator
from functools import lru_cache

import numpy as np
from numpy.lib.stride_tricks import sliding_window_view

from kalmanpmu.formats.recording import MIN_CYCLE_SAMPLES, Chunk, Recording, View
from kalmanpmu.formats.tone import clearest_tone
from kalmanpmu.stream import Floats

KERNEL_CYCLE_SAMPLES = 6  # the fewest that the kernels take
NODES = 8  # stored samples behind each new one; a step spreads by half as many
BANDWIDTH = 0.08  # of the mains frequency: standard deviation of the band around it, and around 0
NOISE = 1e-7  # power of whatever else the signal holds, against the tone's


def measurable(recording: Recording, nominal_freq: float | None = None) -> Recording:
    """`recording`, at twice its rate if it holds a waveform with under 6 samples a cycle."""
    rate, stated = recording.samp_rate, nominal_freq or recording.nominal_freq
    if not rate or not MIN_CYCLE_SAMPLES * (stated or 50) <= rate:
        return recording
    # With no stated frequency, 300 to 360 S/s is enough for 50 Hz but not for 60 Hz.
    if recording.holds_phasors or rate >= KERNEL_CYCLE_SAMPLES * (stated or 60):
        return recording
    found = None if stated else clearest_tone(next(recording.chunks()).samples[:1000].T)
    tone = found.cycles_per_row if found and found.is_mains(rate) else (stated or 55) / rate
    return _Doubled(recording, tone)


@lru_cache(maxsize=64)
def _weights(tone: float, nodes: int) -> Floats:
    """Row k gives the value half a step after node k. `tone` is in cycles a sample."""

    def correlation(lag: Floats) -> Floats:
        band = np.exp(-2 * (np.pi * BANDWIDTH * tone * lag) ** 2)
        return np.asarray(band * (1 + np.cos(2 * np.pi * tone * lag)))

    lags = np.subtract.outer(np.arange(nodes), np.arange(nodes)).astype(float)
    return np.linalg.solve(correlation(lags) + NOISE * np.eye(nodes), correlation(lags - 0.5)).T


def _doubled(samples: Floats, tone: float) -> Floats:
    """`samples`, with a new one between each two."""
    nodes = min(NODES, len(samples))
    weights, middle = _weights(tone, nodes), (nodes - 1) // 2
    result = np.empty((2 * len(samples) - 1, samples.shape[1]))
    result[::2] = samples
    with np.errstate(all="ignore"):
        parts = [
            weights[:middle] @ samples[:nodes],
            sliding_window_view(samples, nodes, axis=0) @ weights[middle],
            weights[middle + 1 :] @ samples[-nodes:],
        ]
    result[1::2] = np.concatenate(parts)[:-1]
    return result


class _Doubled(View):
    def __init__(self, source: Recording, tone: float) -> None:
        super().__init__(source)
        self._tone = tone
        self.samp_rate, self.length = 2 * source.require_rate(), 2 * source.length - 1
        self.note(
            f"{source.samp_rate:g} S/s is under {KERNEL_CYCLE_SAMPLES} samples a cycle: "
            f"interpolated to {self.samp_rate:g} S/s. Harmonics that the recorder did not filter "
            "out cannot be told from the fundamental"
        )

    def _chunks(self, columns: list[int]) -> Iterator[Chunk]:
        rate = self.require_rate()
        held = np.empty((0, len(columns)))
        time = gap = 0.0  # of the next sample to go out
        sent = 0  # of the doubled samples of `held`
        for chunk in itertools.chain(self._source._chunks(columns), [None]):
            if (chunk is None or chunk.gap) and len(held):
                yield Chunk(time, _doubled(held, self._tone)[sent:], gap)
                held = held[:0]
            if chunk is None:
                return
            if not len(held):
                time, gap, sent = chunk.time, chunk.gap and chunk.gap + 1 / rate, 0
            held = np.concatenate([held, chunk.samples])
            if len(held) > 2 * NODES:
                ready = _doubled(held, self._tone)[sent : 2 * (len(held) - NODES)]
                yield Chunk(time, ready, gap)
                time, gap = time + len(ready) / rate, 0.0
                held, sent = held[-2 * NODES :], 2 * NODES
