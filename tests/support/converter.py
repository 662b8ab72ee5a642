# SPDX-License-Identifier: GPL-3.0-or-later
"""A simulated sound card with a bad crystal, fed with mains and a GPS module's pulses."""

import numpy as np
from scipy.signal import lfilter
from scipy.special import sici

MAINS_FREQ, MAINS_PHASE, MAINS_PEAK = 50.02, 0.7, 0.5


def true_time(samp_rate, seconds, ppm=80.0, drift=0.1, swing=3.0, start=0.3):
    """Each sample's UTC, for an error of `ppm` that drifts (ppm/s) and swings once a minute."""
    nominal = np.arange(round(seconds * samp_rate)) / samp_rate
    error = ppm + drift * nominal + swing * np.sin(2 * np.pi * nominal / 60)
    steps = 1 / (samp_rate * (1 + error / 1e6))
    return start + np.cumsum(steps) - steps[0]


def mains(time):
    return MAINS_PEAK * np.cos(2 * np.pi * MAINS_FREQ * time + MAINS_PHASE)


def true_phasor(time):
    return (
        MAINS_PEAK / np.sqrt(2) * np.exp(1j * (2 * np.pi * (MAINS_FREQ - 50) * time + MAINS_PHASE))
    )


def pulses(time, samp_rate, width=0.1, filtered=True, coupling=None, noise=1e-3, seed=0):
    """Pulses that rise on the second; `coupling` is the corner, in Hz, of an input capacitor."""
    since = (time + 0.25) % 1 - 0.25

    def step(offset):
        hard = (offset >= 0).astype(float)
        near = filtered & (np.abs(offset) * samp_rate < 16)
        x = offset[near] * samp_rate
        ringing = 0.5 + sici(0.9 * np.pi * x)[0] / np.pi - hard[near]
        hard[near] += ringing * np.cos(np.pi * x / 32) ** 2
        return hard

    level = 0.4 * (step(since) - step(since - width))
    if coupling:
        pole = np.exp(-2 * np.pi * coupling / samp_rate)
        level = lfilter([pole, -pole], [1, -pole], level)
    return level + noise * np.random.default_rng(seed).standard_normal(len(time))
