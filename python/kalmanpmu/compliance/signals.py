# SPDX-License-Identifier: GPL-3.0-or-later
"""The test signals. Each gives its samples and, in closed form, the values to be reported."""

from __future__ import annotations

import math
from collections.abc import Sequence
from dataclasses import dataclass
from typing import NamedTuple, Protocol

import numpy as np

from kalmanpmu.compliance.conditions import Conditions
from kalmanpmu.stream import Complexes, Floats

# Phases A, B and C of a balanced set, relative to A.
PHASE_TURNS = np.exp(-2j * np.pi / 3 * np.arange(3))


class Truth(NamedTuple):
    """Phase A's RMS phasor, before `Conditions.angle_deg`; frequency less nominal; ROCOF."""

    phasor: Complexes
    deviation: Floats
    rocof: Floats


class Tone(NamedTuple):
    """A sinusoid with a complex RMS value. Each phase lags the last by `sequence` x 120 degrees."""

    frequency: float
    value: complex
    sequence: int = 1


class Signal(Protocol):
    def samples(self, conditions: Conditions, count: int) -> Floats:
        """Return `count` samples from time 0, of shape (count, phases)."""

    def truth(self, time: Floats) -> Truth: ...


def start_turn(conditions: Conditions) -> complex:
    return complex(np.exp(1j * math.radians(conditions.angle_deg)))


def phase_turns(conditions: Conditions) -> Complexes:
    return PHASE_TURNS[: 3 if conditions.three_phase else 1]


def synthesize(tones: Sequence[Tone], conditions: Conditions, count: int) -> Floats:
    """Sum the tones.

    With the samples laid out as a square, a tone is (its turn at the start of a row) times (its
    turn along a row). That takes one matrix product, and no cosine for each sample.
    """
    width = math.isqrt(count) + 1
    step = 2j * np.pi / conditions.samp_rate * np.array([tone.frequency for tone in tones])
    peaks = np.array(
        [math.sqrt(2) * t.value * phase_turns(conditions) ** t.sequence for t in tones]
    )
    down = np.exp(np.outer(np.arange(width) * width, step))
    along = np.exp(np.outer(step, np.arange(width)))[:, :, None] * peaks[:, None, :]
    along = along.reshape(len(tones), -1)
    square: Floats = np.hstack([down.real, -down.imag]) @ np.vstack([along.real, along.imag])
    return square.reshape(width * width, -1)[:count]


@dataclass(frozen=True)
class Steady:
    """A fundamental `deviation` Hz off nominal, with any interfering tones."""

    deviation: float = 0.0
    magnitude: float = 1.0
    interference: tuple[Tone, ...] = ()

    def samples(self, conditions: Conditions, count: int) -> Floats:
        frequency = conditions.nominal_freq + self.deviation
        fundamental = Tone(frequency, self.magnitude * start_turn(conditions))
        return synthesize([fundamental, *self.interference], conditions, count)

    def truth(self, time: Floats) -> Truth:
        phasor = self.magnitude * np.exp(2j * np.pi * self.deviation * time)
        return Truth(phasor, np.full_like(time, self.deviation), np.zeros_like(time))


@dataclass(frozen=True)
class Modulated:
    """Modulation at `frequency` Hz, of the amplitude (per unit) and of the phase (rad)."""

    frequency: float
    amplitude_depth: float = 0.0
    phase_depth: float = 0.0

    def samples(self, conditions: Conditions, count: int) -> Floats:
        # The phasor is periodic, so the signal is a few sidebands. At a depth of 0.1 rad the
        # eighth is below 1e-14.
        points = 16
        period = self.truth(np.arange(points) / (points * self.frequency)).phasor
        values = np.fft.fft(period) / points * start_turn(conditions)
        tones = [
            Tone(conditions.nominal_freq + order * self.frequency, value)
            for order, value in zip(np.fft.fftfreq(points, 1 / points), values, strict=True)
            if abs(value) > 1e-14
        ]
        return synthesize(tones, conditions, count)

    def truth(self, time: Floats) -> Truth:
        turn = 2 * np.pi * self.frequency * time
        angle = self.phase_depth * np.cos(turn - np.pi)
        return Truth(
            (1 + self.amplitude_depth * np.cos(turn)) * np.exp(1j * angle),
            -self.phase_depth * self.frequency * np.sin(turn - np.pi),
            -2 * np.pi * self.frequency**2 * angle,
        )


@dataclass(frozen=True)
class Ramp:
    """A frequency that holds, crosses nominal at `rocof` Hz/s from `start` to `stop`, and holds."""

    rocof: float
    start: float
    stop: float

    def samples(self, conditions: Conditions, count: int) -> Floats:
        time = np.arange(count) / conditions.samp_rate
        carrier = 2 * np.pi * conditions.nominal_freq * time
        wave = np.exp(1j * (carrier + self._angle(time)))
        peaks = math.sqrt(2) * start_turn(conditions) * phase_turns(conditions)
        return np.ascontiguousarray(np.outer(wave, peaks).real)

    def truth(self, time: Floats) -> Truth:
        ramping = (self.start <= time) & (time <= self.stop)
        return Truth(np.exp(1j * self._angle(time)), self._deviation(time), self.rocof * ramping)

    def _deviation(self, time: Floats) -> Floats:
        return self.rocof * (np.clip(time, self.start, self.stop) - (self.start + self.stop) / 2)

    def _angle(self, time: Floats) -> Floats:
        deviation = self._deviation(time)
        held = time - np.clip(time, self.start, self.stop)
        angle: Floats = np.pi * deviation * (deviation / self.rocof + 2 * held)
        return angle


@dataclass(frozen=True)
class Step:
    """A phasor that jumps from 1 to `after` at time `at`."""

    after: complex
    at: float

    def samples(self, conditions: Conditions, count: int) -> Floats:
        x = Steady().samples(conditions, count)
        first = math.ceil(self.at * conditions.samp_rate - 1e-6)
        turn = np.exp(2j * np.pi * conditions.nominal_freq * first / conditions.samp_rate)
        tone = Tone(conditions.nominal_freq, self.after * turn * start_turn(conditions))
        x[first:] = synthesize([tone], conditions, count - first)
        return x

    def truth(self, time: Floats) -> Truth:
        phasor = np.where(time < self.at, 1 + 0j, self.after)
        return Truth(phasor, np.zeros_like(time), np.zeros_like(time))
