# SPDX-License-Identifier: GPL-3.0-or-later
"""Measure the error of a sample clock against a reference tone or a pulse-per-second."""

from __future__ import annotations

from collections.abc import Iterable, Iterator
from dataclasses import dataclass

import numpy as np

from kalmanpmu.errors import DataError
from kalmanpmu.stream import Floats
from kalmanpmu.timing.pps import MAX_ERROR, PulseClock

PARTS = 4  # of the run, measured apart: their spread is the uncertainty
MAX_SPREAD = 5.0  # ppm; a crystal moves less in minutes, and the grid far more
MIN_TONE_SHARE = 0.5  # of the power that is not DC
CYCLES = 50  # in a window: the largest clock error turns the phase a tenth of a turn in one
MAX_WINDOW = 1 << 22  # samples


@dataclass(frozen=True)
class ClockError:
    ppm: float
    """How much faster than nominal the samples come."""
    uncertainty: float
    """The standard error of `ppm`."""
    duration: float
    """Seconds that were used."""


def against_tone(pieces: Iterable[Floats], samp_rate: float, frequency: float) -> ClockError:
    """Compare with a tone of exactly `frequency` Hz, by the slope of its phase."""
    lowest = max(CYCLES * samp_rate / MAX_WINDOW, 10)
    if not lowest <= frequency <= 0.45 * samp_rate:
        raise ValueError(
            f"reference = {frequency:g}: must be from {lowest:g} to {0.45 * samp_rate:g} Hz"
        )
    size = round(CYCLES * samp_rate / frequency)
    window = np.hanning(size) / np.hanning(size).sum()
    mixer = window * np.exp(-2j * np.pi * frequency / samp_rate * np.arange(size))
    phasors, powers = [np.empty(0, complex)], [np.empty(0)]
    for rows in _windows(pieces, size):
        rows = rows - (rows @ window)[:, None]
        phasors.append(rows @ mixer)
        powers.append(rows**2 @ window)
    phasor, power = np.concatenate(phasors), np.concatenate(powers)
    time = np.arange(len(phasor)) * size / samp_rate
    present = 2 * np.abs(phasor) ** 2 > MIN_TONE_SHARE * power
    if present.sum() < len(present) / 2:
        raise DataError(f"holds no tone within {MAX_ERROR:.1%} of {frequency:g} Hz")
    time, phasor = time[present], phasor[present]
    phase = np.unwrap(np.angle(phasor * np.exp(-2j * np.pi * (frequency * time % 1))))
    return _fit(time, phase / (2 * np.pi * frequency))


def against_pulses(pieces: Iterable[Floats], samp_rate: float) -> ClockError:
    """Compare with a pulse-per-second."""
    clock = PulseClock(samp_rate)
    fixes = [fix for piece in pieces for fix in clock.process(piece) if fix.clock.locked]
    if not fixes:
        raise DataError("holds no pulse-per-second")
    time = np.array([fix.sample / samp_rate for fix in fixes])
    return _fit(time, np.array([fix.second + fix.fraction for fix in fixes]) - time)


def _windows(pieces: Iterable[Floats], size: int) -> Iterator[Floats]:
    left = np.empty(0)
    for piece in pieces:
        left = np.concatenate([left, np.where(np.isfinite(piece), piece, np.nan)])
        whole = len(left) // size * size
        yield left[:whole].reshape(-1, size)
        left = left[whole:]


def _fit(time: Floats, lead: Floats) -> ClockError:
    """`lead` is how far, in seconds, the reference is ahead at each time of the sample clock."""
    if len(time) < 2 * PARTS + 1:
        raise DataError("is too short: half a minute of the reference is enough")

    def ppm(first: int, last: int) -> float:
        slope = float(np.polyfit(time[first : last + 1], lead[first : last + 1], 1)[0])
        return (1 / (1 + slope) - 1) * 1e6

    # Neighbours share a point, so that samples lost between two parts show as spread.
    bounds = np.linspace(0, len(time) - 1, PARTS + 1).astype(int)
    spread = float(np.std([ppm(bounds[i], bounds[i + 1]) for i in range(PARTS)], ddof=1))
    if spread > MAX_SPREAD:
        raise DataError(
            f"wanders by {spread:.0f} ppm against the sample clock: the reference is not steady "
            "(the grid cannot serve as one), or samples were lost"
        )
    error = ppm(0, len(time) - 1)
    if abs(error) > MAX_ERROR * 1e6:
        raise DataError(f"is {error:.0f} ppm off, too much for a crystal: check the sample rate")
    return ClockError(error, spread / PARTS**0.5, float(time[-1] - time[0]))
