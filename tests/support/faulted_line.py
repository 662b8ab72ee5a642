# SPDX-License-Identifier: GPL-3.0-or-later
"""A loaded line with a fault, solved in phase quantities, as the relay at its end sees it."""

from types import SimpleNamespace

import numpy as np

from kalmanpmu.formats.recording import Channel
from support.usual_waveform import usual_waveform

TYPES = ("AG", "BG", "CG", "AB", "BC", "CA", "ABG", "BCG", "CAG", "ABC")
CHANNELS = [Channel(q + p, unit) for q, unit in (("V", "V"), ("I", "A")) for p in "ABC"]
BALANCED = np.exp(-2j * np.pi / 3 * np.arange(3))


def _impedance(positive, zero):
    return positive * np.eye(3) + (zero - positive) / 3


def _fault_admittance(kind, resistance):
    """Each faulted phase goes through `resistance` to a point, which may be earthed through it."""
    phases = np.array([phase in kind for phase in "ABC"]) / resistance
    return np.diag(phases) - np.outer(phases, phases) / (phases.sum() + ("G" in kind) / resistance)


def faulted_line(
    kind,
    samp_rate=4800,
    freq=50.0,
    start=0.3,
    cycles=5,
    time_constant=0.04,
    load=300.0,
    resistance=0.5,
    zero_ratio=3.0,
    snr_db=60,
    trips=False,
    seconds=0.8,
    seed=0,
):
    """Samples of `CHANNELS`, and the truth about them.

    Each current is continuous at `start`, which gives its offset. After `cycles` (None: never)
    each pole's fault current ends at its next zero. The load then returns, unless the line `trips`.
    """
    rng = np.random.default_rng(seed)
    source = _impedance(5 * np.exp(1.48j), 5 * np.exp(1.48j))
    line = _impedance(8 * np.exp(1.4j), 8 * zero_ratio * np.exp(1.3j))
    emf, loads = 63500 * BALANCED, load * np.exp(-0.4j) * BALANCED
    admittance = _fault_admittance(kind, resistance)
    at_fault = emf - (source + line) @ loads
    fault = np.linalg.solve(np.eye(3) + admittance @ (source + line), admittance @ at_fault)
    before = np.concatenate([emf - source @ loads, loads])
    change = np.concatenate([-source @ fault, fault])

    time = np.arange(round(seconds * samp_rate))[:, None] / samp_rate
    at_start = rng.uniform(0, 2 * np.pi)
    angle = 2 * np.pi * freq * (time - start) + at_start
    dc = -np.sqrt(2) * (change * np.exp(1j * at_start)).real * (np.arange(6) >= 3)
    decay = np.exp(-np.maximum(time - start, 0) / time_constant)
    added = np.sqrt(2) * (change * np.exp(1j * angle)).real + dc * decay
    ends = np.full(3, np.inf)
    if cycles is not None:
        for phase in np.flatnonzero(np.abs(fault) > 1):
            zeros = time[1:, 0][np.diff(np.sign(added[:, 3 + phase])) != 0]
            ends[phase] = zeros[zeros >= start + cycles / freq][0]
        ends = np.minimum(ends, ends[np.isfinite(ends)].max())
    ends = np.concatenate([np.full(3, ends.max()), ends])
    steady = usual_waveform(samp_rate, angle + np.angle(before), seed, None)
    steady *= np.sqrt(2) * np.abs(before)
    if trips:
        steady[:, 3:] *= time < ends[3:]
    noise = rng.normal(size=steady.shape) * np.repeat([63500, 300], 3) * 10 ** (-snr_db / 20)
    return SimpleNamespace(
        samples=steady + added * ((time >= start) & (time < ends)) + noise,
        duration=ends.max() - start,
        before=np.abs(before),
        during=np.abs(before + change),
        jump=np.angle((before + change) * before.conj(), deg=True),
        dc=dc,
        faulted=[3 + index for index, phase in enumerate("ABC") if phase in kind],
    )
