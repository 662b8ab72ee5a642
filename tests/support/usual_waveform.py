# SPDX-License-Identifier: GPL-3.0-or-later
"""A waveform like a real socket's: harmonics 2 to 13 at 3.2 % THD, and noise."""

import numpy as np

PERCENT = (0.6, 1.5, 0.3, 1.8, 0.15, 1.5, 0.15, 0.45, 0.15, 1.05, 0.15, 0.9)
HARMONICS = {order: percent / 100 for order, percent in enumerate(PERCENT, start=2)}


def usual_waveform(samp_rate, fundamental=50.03, seed=0, snr_db=60, heavy=False, seconds=2):
    """Return cos(phase) of peak 1, plus harmonics with random phases and white noise.

    `fundamental` is an array of the phase in radians, of shape (samples,) or (samples, channels),
    or a frequency in Hz, which gives `seconds` of signal that starts at phase 0. Each channel has
    its own harmonic phases and noise. `heavy` divides the harmonics by 0.3, and `snr_db=None`
    leaves out the noise. Harmonics at or above half the sample rate are left out.
    """
    rng = np.random.default_rng(seed)
    phase = np.asarray(fundamental, dtype=float)
    if phase.ndim == 0:
        phase = 2 * np.pi * phase * np.arange(round(seconds * samp_rate)) / samp_rate
    step = np.median(np.diff(phase, axis=0))
    x = np.cos(phase)
    for order, size in HARMONICS.items():
        start = rng.uniform(0, 2 * np.pi, phase.shape[1:])
        if order * step < np.pi:
            x += size / (0.3 if heavy else 1) * np.cos(order * phase + start)
    if snr_db is not None:
        x += rng.normal(0, np.sqrt(0.5) * 10 ** (-snr_db / 20), x.shape)
    return x
