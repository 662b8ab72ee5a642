# SPDX-License-Identifier: GPL-3.0-or-later
"""A waveform like a real socket's, with the disturbances that upset a measurement of ROCOF."""

from __future__ import annotations

import math
from dataclasses import dataclass

import numpy as np

from kalmanpmu.compliance.conditions import Conditions
from kalmanpmu.compliance.signals import Truth, phase_turns, start_turn
from kalmanpmu.stream import Floats

# Orders 2 to 13, in % of the fundamental: 3.2 % THD.
HARMONICS = (0.6, 1.5, 0.3, 1.8, 0.15, 1.5, 0.15, 0.45, 0.15, 1.05, 0.15, 0.9)
HEAVY = 1 / 0.3
SWING_FREQ = 1.0  # Hz, as between the machines of one area


@dataclass(frozen=True)
class GridSignal:
    """1 p.u. with harmonics and noise. Their angles and the noise are seeded by the fields.

    The true frequency is the machines': a jump of the angle does not change it.
    """

    at: float = 0.0  # s: when the jump, the sag, the ramp and the step begin
    jump_deg: float = 0.0
    sag: float = 0.0  # the share of the magnitude that is lost
    ramp: float = 0.0  # Hz/s
    step: float = 0.0  # Hz
    swing: float = 0.0  # Hz, the peak of an oscillation of the frequency at SWING_FREQ
    deviation: float = 0.03  # Hz from nominal, before the event
    harmonics: float = 1.0  # times HARMONICS
    tone: float = 0.0  # p.u. of an interfering tone
    tone_offset: float = 0.0  # Hz from the fundamental
    snr_db: float = 60.0

    def samples(self, conditions: Conditions, count: int) -> Floats:
        random = np.random.default_rng(list(repr(self).encode()))
        time = np.arange(count) / conditions.samp_rate
        turns = start_turn(conditions) * phase_turns(conditions)
        phasor = self.truth(time).phasor[:, None]
        carrier = np.exp(2j * np.pi * conditions.nominal_freq * time)[:, None] * turns
        unit = carrier * phasor / np.abs(phasor)
        # An ideal anti-alias filter removes the orders that come within 10 % of Nyquist.
        top = int(0.45 * conditions.samp_rate / conditions.nominal_freq)
        levels = self.harmonics / 100 * np.array(HARMONICS[: top - 1])
        weights = levels * np.exp(2j * np.pi * random.random(len(levels)))
        wave = np.abs(phasor) * np.polyval([*weights[::-1], 1, 0], unit)
        if self.tone:
            cycles = (self.deviation + self.tone_offset) * time[:, None] + random.random()
            wave += self.tone * carrier * np.exp(2j * np.pi * cycles)
        noise = 10 ** (-self.snr_db / 20) * random.standard_normal(wave.shape)
        x: Floats = math.sqrt(2) * wave.real + noise
        return x

    def truth(self, time: Floats) -> Truth:
        after, since = time >= self.at, np.maximum(time - self.at, 0)
        omega = 2 * np.pi * SWING_FREQ
        cycles = self.deviation * time + (self.step + self.ramp * since / 2) * since
        cycles += after * self.jump_deg / 360 - self.swing / omega * np.cos(omega * time)
        deviation = self.deviation + self.step * after + self.ramp * since
        return Truth(
            (1 - self.sag * after) * np.exp(2j * np.pi * cycles),
            deviation + self.swing * np.sin(omega * time),
            self.ramp * after + self.swing * omega * np.cos(omega * time),
        )
