# SPDX-License-Identifier: GPL-3.0-or-later
"""The demo's line current: a fault, then a frequency swing, seen by a PMU with a bad clock."""

from __future__ import annotations

from dataclasses import dataclass

import numpy as np

from kalmanpmu.stream import Floats

SAMP_RATE, NOMINAL_FREQ, FRAME_RATE = 4800, 50, 50
STEP = SAMP_RATE // FRAME_RATE
DURATION = 24  # s
FAULT = (4.0, 4.12)  # s
FAULT_CURRENT = 4000.0  # A RMS
BAD_CLOCK = (11.0, 19.0)  # s


@dataclass(frozen=True)
class Disturbance:
    """The waveform and its truth, one item a sample; `clock_angle` has one a frame."""

    time: Floats
    current: Floats  # A
    frequency: Floats  # Hz
    magnitude: Floats  # A RMS
    steady: Floats  # the magnitude without fault and oscillation
    angle: Floats  # rad, continuous
    clock_angle: Floats  # rad that the clock's error adds to a frame


def disturbance() -> Disturbance:
    random = np.random.default_rng(1)
    time = np.arange(DURATION * SAMP_RATE) / SAMP_RATE
    faulted = (time >= FAULT[0]) & (time < FAULT[1])
    # Clearing the fault trips a generator and a parallel line: the grid sags and rings.
    after = np.maximum(time - FAULT[1], 0)
    ringing = np.exp(-after / 8) * np.sin(2 * np.pi * 0.8 * after)
    frequency = NOMINAL_FREQ - 0.05 - 0.2 * after * np.exp(-after / 4) + 0.08 * ringing
    angle = 2 * np.pi * np.cumsum(frequency - NOMINAL_FREQ) / SAMP_RATE + 1.2
    steady = np.where(time < FAULT[1], 400.0, 440.0)
    magnitude = np.where(faulted, FAULT_CURRENT, steady + 12 * ringing)

    wave = np.sqrt(2) * np.cos(2 * np.pi * NOMINAL_FREQ * time + angle)
    # The current in an inductance cannot jump: a decaying DC makes up the difference.
    onset = int(np.argmax(faulted))
    offset = (steady[onset] - FAULT_CURRENT) * wave[onset]
    dc = np.where(faulted, offset * np.exp(-np.abs(time - FAULT[0]) / 0.04), 0)
    current = magnitude * wave + dc + random.normal(0, 0.4, len(time))

    frames = time[::STEP]
    jittering = (frames >= BAD_CLOCK[0]) & (frames < BAD_CLOCK[1])
    clock_angle = np.where(jittering, random.normal(0, 1.0, len(frames)), 0)
    return Disturbance(time, current, frequency, magnitude, steady, angle, clock_angle)
