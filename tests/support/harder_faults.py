# SPDX-License-Identifier: GPL-3.0-or-later
"""The simulated faults of `compliance`, with what the tracking filter's model does not hold."""

from dataclasses import replace

import numpy as np

from kalmanpmu.compliance import beyond


def harder_faults(samp_rate, nominal_freq, decaying_ac, points=24, seed=0):
    """Adds 1 % second and seventh harmonic, and a share of AC that decays over two cycles."""
    rng = np.random.default_rng(seed)
    for fault in beyond.faults(samp_rate, nominal_freq, points, seed):
        turns = np.arange(len(fault.x)) * nominal_freq / samp_rate
        age = turns - turns[fault.inception]
        extra = fault.phasor * decaying_ac * np.exp(-abs(age) / 2)
        added = (extra * np.exp(2j * np.pi * turns)).real
        added += sum(0.01 * np.cos(2 * np.pi * (h * turns + rng.random())) for h in (2, 7))
        yield replace(
            fault, x=fault.x + np.sqrt(2) * added * (age >= 0), phasor=fault.phasor + extra
        )
