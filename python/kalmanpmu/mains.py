# SPDX-License-Identifier: GPL-3.0-or-later
"""Detect which channels carry mains, and whether it is at 50 or 60 Hz.

The signal is averaged down to about 16 samples a cycle and cut into windows. Each window gives
the share of its AC power at every frequency near mains, so the scale of a channel does not matter.
"""

from __future__ import annotations

import functools
import math
from collections.abc import Iterable, Iterator
from typing import Any, NamedTuple

import numpy as np
from numpy.typing import NDArray

Samples = NDArray[Any]  # (samples, channels), real or complex
Floats = NDArray[np.float64]

STANDARD_FREQS = (50.0, 60.0)
MIDWAY_FREQ = 55.0
WINDOW_CYCLES = 8  # resolves 50 from 60 Hz
ENOUGH_WINDOWS = 30  # about 5 s
BAND = (0.7, 1.7)  # the frequencies searched, as multiples of 55 Hz or of the stated frequency
TONE_SHARE = 0.4  # of a window's AC power; a rectifier's current has about this in its fundamental
LEAST_RIPPLE = 0.005  # of the RMS: a smaller tone is hum on a DC signal


class NominalFreqWarning(UserWarning):
    """The signal is not at the stated nominal frequency, or shows none."""


class Look(NamedTuple):
    """What `look_at` found."""

    tone: float | None  # Hz of the strongest tone near mains; None if there is no clear one
    likely_freq: float | None  # 50 or 60, whichever the spectrum favours; None if neither
    steady: NDArray[np.bool_]  # channels that hold a level, a flag or a slow quantity


def nearest_standard(freq: float) -> float:
    return min(STANDARD_FREQS, key=lambda standard: abs(standard - freq))


@functools.lru_cache(maxsize=8)
def _basis(freqs: tuple[float, ...], rate: float, length: int) -> NDArray[np.complex128]:
    return np.asarray(np.exp(-2j * np.pi / rate * np.outer(freqs, np.arange(length))))


class _Analyser:
    """The window length and the frequencies searched, at one sample rate."""

    def __init__(self, samp_rate: float, centre: float) -> None:
        self.factor = max(int(samp_rate / (16 * centre)), 1)
        self.length = max(round(WINDOW_CYCLES * samp_rate / self.factor / centre), 4)
        self.size = self.factor * self.length  # input samples a window
        freqs = np.arange(math.ceil(BAND[0] * 100), BAND[1] * 100) * centre / 100
        # A slow complex signal would show its tone again, a sample rate higher.
        self.freqs = freqs[freqs < max(freqs[0] + samp_rate, centre)]
        self._rate = samp_rate / self.factor

    def means(self, samples: Samples) -> Floats:
        """Decimate by averaging; the samples left over are dropped."""
        whole = samples[: len(samples) // self.factor * self.factor]
        by_channel = np.ascontiguousarray(whole.T).reshape(samples.shape[1], -1, self.factor)
        double = np.result_type(samples, np.float64)
        with np.errstate(all="ignore"):
            return np.asarray(by_channel.mean(axis=2, dtype=double).T)

    def windows(self, pieces: Iterable[Samples]) -> Iterator[Floats]:
        """Arrays (windows, length, channels). A signal shorter than a window gives a short one."""
        rest: Samples | None = None
        whole = False
        for piece in pieces:
            rest = piece if rest is None else np.concatenate([rest, piece])
            if count := len(rest) // self.size:
                yield self.means(rest[: count * self.size]).reshape(count, self.length, -1)
                rest, whole = rest[count * self.size :], True
        if rest is not None and not whole and len(rest) >= 4 * self.factor:
            yield self.means(rest)[None]

    def shares(self, windows: Floats) -> tuple[Floats, Floats, NDArray[np.bool_]]:
        """Each frequency's share of the AC power, the AC's share of all power, and if a tone rules.

        The first has shape (windows, frequencies, channels), the others (windows, channels).
        """
        known = np.abs(windows) < 1e100
        windows = np.where(known, windows, 0.0)
        count = np.maximum(known.sum(axis=1, keepdims=True), 1)
        ac = np.where(known, windows - windows.sum(axis=1, keepdims=True) / count, 0.0)
        length = windows.shape[1]
        basis = _basis(tuple(self.freqs.tolist()), self._rate, length)
        tiny = np.finfo(float).tiny
        power = (np.abs(ac) ** 2).mean(axis=1) + tiny
        sides = 1 if np.iscomplexobj(ac) else 2  # half of a real tone lies at -f
        shares = sides * np.abs(basis @ ac / length) ** 2 / power[:, None]
        ac_share = power / ((np.abs(windows) ** 2).mean(axis=1) + tiny)
        return shares, ac_share, (shares.max(axis=1) > TONE_SHARE) & (ac_share > LEAST_RIPPLE**2)

    def favoured(self, spectrum: Floats, ratio: float) -> float | None:
        """The standard frequency with `ratio` times the power of the other, if there is one."""
        powers = {freq: spectrum[np.abs(self.freqs - freq).argmin()] for freq in STANDARD_FREQS}
        best = max(powers, key=lambda freq: powers[freq])
        return best if powers[best] > ratio * min(powers.values()) else None


def look_at(pieces: Iterable[Samples], samp_rate: float, width: int, stated: float | None) -> Look:
    """Read a recording until the frequency is clear and no channel is in doubt, or to its end.

    `pieces` are consecutive arrays of shape (samples, `width`); `stated` is the nominal frequency
    that the user or the file gave, if any.
    """
    analyser = _Analyser(samp_rate, stated or MIDWAY_FREQ)
    spectrum, clear = np.zeros(len(analyser.freqs)), np.zeros(len(analyser.freqs))
    has_tone, ac_share = np.zeros(width, bool), np.zeros(width)
    least, most = np.full(width, np.inf), np.full(width, -np.inf)
    windows_seen = tones_seen = 0
    for windows in analyser.windows(pieces):
        shares, ac, tonal = analyser.shares(windows)
        spectrum += shares.sum(axis=(0, 2))
        # The first cycles count most: after a trip, a line rings at a frequency of its own.
        weights = np.maximum(tones_seen + np.cumsum(tonal.any(axis=1)), 1.0) ** -2
        clear += weights @ (shares**4 * tonal[:, None]).sum(axis=2)
        has_tone |= tonal.any(axis=0)
        ac_share += ac.sum(axis=0)
        least = np.fmin(least, np.fmin.reduce(windows.real, axis=(0, 1)))
        most = np.fmax(most, np.fmax.reduce(windows.real, axis=(0, 1)))
        windows_seen += len(windows)
        tones_seen += int(tonal.any(axis=1).sum())
        if tones_seen >= ENOUGH_WINDOWS and (has_tone | (ac_share > 0.5 * windows_seen)).all():
            break
    flag = (least == 0) & (most == 1)
    steady = ~has_tone & (flag | (ac_share < 0.5 * windows_seen))
    if tones_seen:
        tone = float(analyser.freqs[clear.argmax()])
        return Look(tone, nearest_standard(tone), steady)
    # Hum under speech or noise dominates no single window, but adds up over many.
    return Look(None, analyser.favoured(spectrum, 1.5), steady)


class MainsDetector:
    """Decides between 50 and 60 Hz on a stream, at the same sample however the stream is cut.

    A clear tone decides at the end of its first window, 0.15 s. Hum under noise takes longer, and
    silence or noise alone never decides.

    Attributes:
        nominal_freq: 50 or 60; None until decided.
        tone: Hz of the tone that decided, to about 0.5 Hz; None for hum under noise.
        windows: how many have been analysed.
    """

    def __init__(self, samp_rate: float) -> None:
        self.nominal_freq: float | None = None
        self.tone: float | None = None
        self.windows = 0
        self._analyser = _Analyser(samp_rate, MIDWAY_FREQ)
        self._spectrum = np.zeros(len(self._analyser.freqs))
        self._pieces: list[Samples] = []
        self._missing = self._analyser.size

    def samples_until(self, windows: int) -> int:
        """How many more samples complete that many windows."""
        return self._missing + (windows - self.windows - 1) * self._analyser.size

    def feed(self, samples: Samples) -> int:
        """Take the next samples, of shape (samples,) or (samples, channels).

        Return how many of them came before the decision: all of them while there is none.
        """
        used = 0
        while self.nominal_freq is None and used < len(samples):
            piece = samples[used : used + self._missing]
            self._pieces.append(piece.copy().reshape(len(piece), -1))
            used += len(piece)
            self._missing -= len(piece)
            if not self._missing:
                self._judge(self._analyser.means(np.concatenate(self._pieces)))
                self._pieces, self._missing = [], self._analyser.size
        return used

    def _judge(self, window: Floats) -> None:
        shares, _, tonal = self._analyser.shares(window[None])
        self.windows += 1
        tone = float(self._analyser.freqs[(shares[0] ** 4 * tonal).sum(axis=1).argmax()])
        # A tone outside the filters' default range, such as a low voice, is not mains.
        if tonal.any() and abs(tone - nearest_standard(tone)) <= 10:
            self.tone, self.nominal_freq = tone, nearest_standard(tone)
            return
        self._spectrum += shares[0].sum(axis=1) - self._spectrum / ENOUGH_WINDOWS
        # In noise, the log of the ratio of two powers over n windows has a variance near 2 / n.
        # Six standard deviations leave room for noise whose spectrum slopes.
        ratio = math.exp(6 * math.sqrt(2 / min(self.windows, 2 * ENOUGH_WINDOWS)))
        if self.windows > 2:
            self.nominal_freq = self._analyser.favoured(self._spectrum, ratio)
