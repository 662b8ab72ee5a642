# SPDX-License-Identifier: GPL-3.0-or-later
"""Two cases that the standard leaves out: a distorted grid off nominal, and a fault current."""

from __future__ import annotations

import cmath
import itertools
import math
from collections.abc import Callable, Iterator
from dataclasses import dataclass
from typing import NamedTuple

import numpy as np

import kalmanpmu
from kalmanpmu.compliance.baselines import dft_weights, reference_weights
from kalmanpmu.compliance.conditions import Conditions
from kalmanpmu.compliance.signals import Steady, Tone, synthesize
from kalmanpmu.compliance.trial import Estimator, play
from kalmanpmu.stream import Complexes, Flags, Floats

SNR_DB = 60


class Distortion(NamedTuple):
    worst_tve: float  # %
    rms_fe: float  # Hz
    unusable: int  # reports missing or flagged


def distorted_grid(
    estimator: Estimator, samp_rate: float, nominal_freq: float, profile: str, three_phase: bool
) -> Distortion:
    """1 Hz off nominal with 10 % third and 5 % fifth harmonic and noise, all at once.

    Returns the worst of eight 5 s runs: above and below nominal, with seeded harmonic angles.
    """
    conditions = Conditions(
        samp_rate, nominal_freq, nominal_freq, profile, three_phase, snr_db=SNR_DB
    )
    random = np.random.default_rng(0)
    trials = []
    for deviation in (1.0, -1.0) * 4:
        tones = tuple(
            Tone(order * (nominal_freq + deviation), _at_any_angle(level, random), order)
            for order, level in ((3, 0.1), (5, 0.05))
        )
        start = conditions.settling
        signal = Steady(deviation, interference=tones)
        trials.append(play(estimator, conditions, signal, start, start + conditions.dwell))
    return Distortion(
        float(np.max([trial.errors["TVE"] for trial in trials])),
        float(np.max([np.sqrt(np.mean(trial.errors["FE"] ** 2)) for trial in trials])),
        sum(int((~trial.usable).sum()) for trial in trials),
    )


@dataclass(frozen=True)
class Fault:
    """A current `x` that becomes the RMS `phasor` at sample `inception`."""

    x: Floats
    samp_rate: float
    nominal_freq: float
    inception: int
    phasor: complex
    label: str


class Track(NamedTuple):
    """Estimates, each at the last sample that it needed."""

    sample: Floats
    phasor: Complexes
    valid: Flags


def faults(
    samp_rate: float, nominal_freq: float, points: int = 24, seed: int = 0
) -> Iterator[Fault]:
    """Currents that jump from 0.1 to 1 p.u., at `points` places on the wave for each time constant.

    A decaying offset keeps the current continuous. The fault brings 5 % third and 3 % fifth
    harmonic. The load angle, the harmonics' angles, the instant and the noise are seeded.
    """
    random = np.random.default_rng(seed)
    conditions = Conditions(samp_rate, nominal_freq, nominal_freq, "P")
    count = round(0.6 * samp_rate)
    for decay, point in itertools.product((0.01, 0.02, 0.05, 0.1, 0.2), range(points)):
        inception = round((0.5 + random.random() / nominal_freq) * samp_rate)
        load = Tone(nominal_freq, _at_any_angle(0.1, random))
        before = synthesize([load], conditions, inception + 1)[:, 0]
        value = cmath.rect(1, 2 * math.pi * point / points)
        tones = [Tone(nominal_freq, value)] + [
            Tone(order * nominal_freq, _at_any_angle(level, random))
            for order, level in ((3, 0.05), (5, 0.03))
        ]
        after = synthesize(tones, conditions, count)[:, 0]
        after += (before[-1] - after[0]) * np.exp(-np.arange(count) / (decay * samp_rate))
        x = np.concatenate([before[:-1], after])
        x += random.standard_normal(len(x)) * 10 ** (-SNR_DB / 20)
        phasor = value * cmath.rect(1, -2 * math.pi * nominal_freq * inception / samp_rate)
        label = f"{1e3 * decay:g} ms, {360 * point / points:g} degrees"
        yield Fault(x, samp_rate, nominal_freq, inception, phasor, label)


def settling_cycles(fault: Fault, track: Track, *, and_valid: bool = False) -> float:
    """Cycles from inception until TVE is under 1 % for good; infinite if it never is.

    For reports this is counted to the last bad one; many faults fill the gaps between reports.
    """
    good = np.abs(track.phasor / fault.phasor - 1) < 0.01
    if and_valid:
        good &= track.valid
    if not good[-1]:
        return math.inf
    last_bad = track.sample[~good].max(initial=fault.inception - 1)
    return float(last_bad + 1 - fault.inception) / fault.samp_rate * fault.nominal_freq


def _per_sample(fault: Fault) -> Track:
    result = kalmanpmu.estimate_phasor(fault.x, fault.samp_rate, fault.nominal_freq)
    return Track(np.arange(len(fault.x), dtype=float), result.phasor, result.valid)


def _fault_profile(fault: Fault) -> Track:
    rate = 2 * fault.nominal_freq
    reports = kalmanpmu.measure(fault.x, fault.samp_rate, fault.nominal_freq, rate, "fault")
    return Track(reports.sample.astype(float), reports.phasor, reports.valid)


def _filtered(fault: Fault, weights: Floats) -> Track:
    sample = np.arange(len(fault.x), dtype=float)
    mixed = fault.x * np.exp(-2j * np.pi * fault.nominal_freq / fault.samp_rate * sample)
    phasor = math.sqrt(2) * np.convolve(mixed, weights)[: len(sample)]
    return Track(sample, phasor, np.ones(len(sample), bool))


FAULT_METHODS: dict[str, Callable[[Fault], Track]] = {
    "estimate_phasor": _per_sample,
    "fault profile": _fault_profile,
    "one-cycle DFT": lambda f: _filtered(f, dft_weights(f.samp_rate, f.nominal_freq)),
    "P reference filter": lambda f: _filtered(
        f, reference_weights(f.samp_rate, f.nominal_freq, f.nominal_freq, "P")
    ),
}


def _at_any_angle(magnitude: float, random: np.random.Generator) -> complex:
    return cmath.rect(magnitude, 2 * math.pi * random.random())
