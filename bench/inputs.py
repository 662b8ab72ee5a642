# SPDX-License-Identifier: GPL-3.0-or-later
"""The signals that the benchmark feeds in. Each repeats after ten seconds, without a seam."""

from __future__ import annotations

import functools

import numpy as np

from kalmanpmu.stream import Floats

NOMINAL = 50
OFFSET = 0.1  # Hz
PERIOD = 10  # s
NOISE = 1e-3


def _turns(rate: int, frequency: float, channels: int) -> Floats:
    turns: Floats = frequency * np.arange(PERIOD * rate)[:, None] / rate - np.arange(channels) / 3
    return turns


def _noisy(clean: Floats) -> Floats:
    x = clean + NOISE * np.random.default_rng(0).standard_normal(clean.shape)
    return x if x.shape[1] > 1 else x[:, 0]


@functools.cache
def mains(rate: int, channels: int = 1) -> Floats:
    """A little off nominal, with 2 % third harmonic, at 57 dB SNR."""
    angle = 2 * np.pi * _turns(rate, NOMINAL + OFFSET, channels)
    return _noisy(np.cos(angle) + 0.02 * np.cos(3 * angle))


def faults(rate: int, channels: int = 1) -> Floats:
    """The mains, stepping up five times and down again every four cycles."""
    x = mains(rate, channels)
    return (x.T * np.where(np.arange(len(x)) * NOMINAL // (4 * rate) % 2, 5, 1)).T


def angles(rate: int, channels: int = 1) -> Floats:
    """A PMU's wrapped angle, in radians."""
    return (_noisy(2 * np.pi * _turns(rate, OFFSET, channels)) + np.pi) % (2 * np.pi) - np.pi


def magnitudes(rate: int, channels: int = 1) -> Floats:
    """A PMU's magnitude, with a 1 % oscillation at 0.8 Hz."""
    return _noisy(1 + 0.01 * np.cos(2 * np.pi * _turns(rate, 0.8, channels)))


def repeated(period: Floats, rows: int) -> Floats:
    return np.resize(period, (rows, *period.shape[1:]))
