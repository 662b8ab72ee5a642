# SPDX-License-Identifier: GPL-3.0-or-later
"""The test signals of Dash et al. and Novanda et al., with their truth."""

from types import SimpleNamespace

import numpy as np

DASH_RATE = 6400
# (amplitude before, amplitude after, frequency after)
DASH_STEPS = {"down": (1.4, 1, 50), "up": (1, 1.4, 50), "+4 Hz": (1, 1, 54), "-4 Hz": (1, 1, 46)}


def dash(signal, step, runs, seed=0, before=0.3, after=0.1):
    """Signal "I" or "II" with one step; each column has phases and noise of its own."""
    rng = np.random.default_rng(seed)
    old, new, frequency = DASH_STEPS[step]
    if (signal, step) == ("II", "down"):
        old, new = 1.2, 0.8
    start = round(before * DASH_RATE)
    t = (np.arange(start + round(after * DASH_RATE))[:, None] - start) / DASH_RATE
    phase = 2 * np.pi * np.where(t < 0, 50, frequency) * t
    tones = {1: 1} if signal == "I" else {1: 1, 3: 0.1, 5: 0.05}
    wave = sum(a * np.cos(h * phase + rng.uniform(0, 2 * np.pi, runs)) for h, a in tones.items())
    noise = rng.normal(0, 0.1 if signal == "I" else 0.01, wave.shape)
    x = np.where(t < 0, old, new) * wave + noise
    return SimpleNamespace(x=x, start=start, amplitude=new, frequency=frequency)


def dash_settling(case, amplitude, frequency, quantile=0.5):
    """Cycles, at that quantile of the runs, until what stepped stays within 5 % or 1 Hz."""
    if case.frequency == 50:
        outside = ~(abs(amplitude / case.amplitude - 1) <= 0.05)
    else:
        outside = ~(abs(frequency - case.frequency) <= 1)
    outside = outside[case.start :]
    last = np.max(outside * np.arange(1, len(outside) + 1)[:, None], axis=0)
    return float(np.quantile(last, quantile)) * 50 / DASH_RATE


def novanda(dynamic, samp_rate=6400, duration=1.5, turn=0.0):
    """The static or the dynamic test; the disturbance comes at 0.3 s."""
    t = np.arange(round(duration * samp_rate)) / samp_rate
    late = t >= 0.3
    phase = 2 * np.pi * 50 * t + turn
    frequency = np.full_like(t, 50)
    amplitude = np.ones_like(t)
    dc = np.where(late, 0.8, 0.5)
    if dynamic:

        def extra_turns(t):
            return -np.cos(4 * np.pi * t - 0.8 * np.pi) / (2 * np.pi) + (t - 0.2) ** 2

        phase += late * 2 * np.pi * (extra_turns(t) - extra_turns(0.3))
        frequency += late * (2 * np.sin(4 * np.pi * t - 0.8 * np.pi) + 2 * (t - 0.2))
        amplitude[late] = 1.5
        dc = np.where(late, 0.8 * np.exp(-0.5 * t), 0.5)
    x = dc + amplitude * np.cos(phase + np.radians(30))
    x += 0.3 * np.cos(3 * phase + np.radians(90)) + 0.2 * np.cos(5 * phase + np.radians(150))
    return SimpleNamespace(t=t, x=x, amplitude=amplitude, dc=dc, frequency=frequency)
