# SPDX-License-Identifier: GPL-3.0-or-later
"""The estimators to compare with: the standard's reference model and a one-cycle DFT."""

from __future__ import annotations

import math

import numpy as np
from numpy.typing import ArrayLike

from kalmanpmu.compliance.signals import PHASE_TURNS
from kalmanpmu.compliance.trial import Estimates
from kalmanpmu.stream import Floats, as_samples

# The annex's M class filters, by nominal frequency and report rate: the reference frequency in Hz,
# and the order at 16 samples a cycle.
M_FILTERS: dict[tuple[float, float], tuple[float, int]] = {
    (50, 10): (1.779, 806),
    (50, 25): (4.355, 338),
    (50, 50): (7.75, 142),
    (50, 100): (14.1, 66),
    (60, 10): (1.78, 968),
    (60, 12): (2.125, 816),
    (60, 15): (2.64, 662),
    (60, 20): (3.5, 502),
    (60, 30): (5.02, 306),
    (60, 60): (8.19, 164),
    (60, 120): (16.25, 70),
}


def reference_model(
    x: ArrayLike,
    samp_rate: float,
    nominal_freq: float = 50,
    report_rate: float | None = None,
    profile: str = "P",
    three_phase: bool = False,
) -> Estimates:
    """The model of the standard's Annex D, with its windows kept the same length in seconds."""
    report_rate = report_rate or nominal_freq
    weights = reference_weights(samp_rate, nominal_freq, report_rate, profile)
    reports = _demodulate(x, samp_rate, nominal_freq, report_rate, three_phase, weights, 1)
    if profile == "P":
        deviation = reports.frequency - nominal_freq
        droop = np.sin(np.pi * (nominal_freq + 1.625 * deviation) / (2 * nominal_freq))
        reports.phasor[:] /= droop[:, None] if three_phase else droop
    return reports


def one_cycle_dft(
    x: ArrayLike,
    samp_rate: float,
    nominal_freq: float = 50,
    report_rate: float | None = None,
    profile: str = "P",
    three_phase: bool = False,
) -> Estimates:
    """A DFT over one nominal cycle, the same for both classes.

    Its angle is differenced over half a cycle each way, which cancels most of the ripple.
    """
    weights = dft_weights(samp_rate, nominal_freq)
    span = round(samp_rate / nominal_freq / 2)
    rate = report_rate or nominal_freq
    return _demodulate(x, samp_rate, nominal_freq, rate, three_phase, weights, span)


def reference_weights(
    samp_rate: float, nominal_freq: float, report_rate: float, profile: str
) -> Floats:
    """The annex's low-pass filter, with a sum of 1."""
    cycle = samp_rate / nominal_freq
    weights: Floats
    if profile == "P":
        half = math.ceil(cycle) - 1
        weights = 1 - np.abs(np.arange(-half, half + 1)) / cycle
    elif profile == "M" and (nominal_freq, report_rate) in M_FILTERS:
        reference, order = M_FILTERS[nominal_freq, report_rate]
        half = round(order / 2 * cycle / 16)
        taps = np.arange(-half, half + 1)
        weights = np.hamming(len(taps)) * np.sinc(4 * reference / samp_rate * taps)
    else:
        raise ValueError(
            f"profile = {profile!r} at {nominal_freq:g} Hz and {report_rate:g} frames/s: "
            "must be 'P', or 'M' at one of the standard's rates"
        )
    return weights / float(weights.sum())


def dft_weights(samp_rate: float, nominal_freq: float) -> Floats:
    """A centred boxcar of exactly one cycle, with a sum of 1: the end taps count in part."""
    cycle = samp_rate / nominal_freq
    half = math.ceil(cycle / 2 - 0.5)
    weights: Floats = np.clip(cycle / 2 + 0.5 - np.abs(np.arange(-half, half + 1)), 0, 1)
    return weights / cycle


def _demodulate(
    x: ArrayLike,
    samp_rate: float,
    nominal_freq: float,
    report_rate: float,
    three_phase: bool,
    weights: Floats,
    span: int,
) -> Estimates:
    """Mix down and filter at each report, and `span` samples either side for the derivatives."""
    samples = as_samples(x)
    if samples.shape[1:] != ((3,) if three_phase else ()):
        shape = "(samples, 3)" if three_phase else "(samples,)"
        raise ValueError(f"x has shape {samples.shape}: must be {shape}")
    reach = len(weights) // 2 + span
    time = np.arange(len(samples) / samp_rate * report_rate) / report_rate
    centres = np.rint(time * samp_rate).astype(int)
    whole = (reach <= centres) & (centres < len(samples) - reach)
    time, centres = time[whole], centres[whole]

    step = -2j * np.pi * nominal_freq / samp_rate
    shifted = np.array([np.pad(weights, (k * span, (2 - k) * span)) for k in range(3)])
    taps = math.sqrt(2) * shifted * np.exp(step * np.arange(-reach, reach + 1))
    parts = np.ascontiguousarray(taps.T).view(np.float64)  # real and imaginary, side by side
    channels = np.ascontiguousarray(np.atleast_2d(samples.T))
    sums = np.zeros((len(centres), len(channels), 6))
    for row, centre in enumerate(centres):
        sums[row] = channels[:, centre - reach : centre + reach + 1] @ parts
    phasors = sums.view(np.complex128) * np.exp(step * centres)[:, None, None]

    main = PHASE_TURNS.conj() @ phasors if three_phase else phasors[:, 0]
    before, after = np.angle(main[:, 1:] * main[:, :-1].conj()).T
    interval = span / samp_rate
    deviation = (before + after) / (4 * np.pi * interval)
    rocof = (after - before) / (2 * np.pi * interval**2)
    # A report that falls between samples is carried there from the nearest one.
    lag = time - centres / samp_rate
    phasor = phasors[:, :, 1] * np.exp(2j * np.pi * deviation * lag)[:, None]
    frequency = nominal_freq + deviation + rocof * lag
    return Estimates(time, phasor if three_phase else phasor[:, 0], frequency, rocof)
