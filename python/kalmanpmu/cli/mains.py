# SPDX-License-Identifier: GPL-3.0-or-later
"""A quick look at a signal: which channels carry mains, and at what frequency."""

from __future__ import annotations

import math
import re
from collections.abc import Iterable, Iterator
from typing import NamedTuple

import numpy as np

from kalmanpmu.formats.recording import Channel, Samples
from kalmanpmu.stream import Flags, Floats

STANDARD_FREQS = (50.0, 60.0)
WINDOW_CYCLES = 8
ENOUGH_WINDOWS = 30  # with mains in them: about 5 s
BAND = (0.7, 1.7)  # where a tone is looked for, over 55 Hz or the stated frequency
TONE_SHARE = 0.4  # of a window's AC power; a rectifier's current has about this in its fundamental
LEAST_RIPPLE = 0.005  # of the RMS: a smaller tone is hum on a DC signal

_OTHER_UNITS = re.compile(
    r"deg\w*|°\w?|rad(/s|ians?)?|[mk]?hz(/s)?|%|perc\w*|[km]?(w|var|va|wh)|rpm|[mu]?s(ec)?|ohms?|Ω",
    re.IGNORECASE,
)
_OTHER_NAMES = re.compile(r"\b(mag|magnitude|angle|ang|phi|freq|frequency|rocof)\b", re.IGNORECASE)


class Look(NamedTuple):
    tone: float | None  # Hz of the strongest tone near mains; None if there is no clear one
    likely_freq: float | None  # 50 or 60, whichever the spectrum favours; None if neither
    steady: (
        Flags  # channels that hold a level, a flag or a slow quantity, and never a mains waveform
    )


def named_as_measurement(channel: Channel) -> bool:
    """Whether its unit or name says that a channel is a relay's own measurement."""
    name = channel.name.replace("_", " ")
    return bool(_OTHER_UNITS.fullmatch(channel.unit) or _OTHER_NAMES.search(name))


def _windows(pieces: Iterable[Samples], factor: int, length: int) -> Iterator[Floats]:
    """Arrays (windows, length, channels) of the means of `factor` samples."""
    rest: Samples | None = None
    size, whole = factor * length, False
    for piece in pieces:
        rest = piece if rest is None else np.concatenate([rest, piece])
        if count := len(rest) // size:
            yield _means(rest[: count * size], factor).reshape(count, length, -1)
            rest, whole = rest[count * size :], True
    if rest is not None and not whole and len(rest) >= 4 * factor:
        yield _means(rest[: len(rest) // factor * factor], factor)[None]


def _means(samples: Samples, factor: int) -> Floats:
    by_channel = np.ascontiguousarray(samples.T).reshape(samples.shape[1], -1, factor)
    with np.errstate(all="ignore"):
        return np.asarray(by_channel.mean(axis=2, dtype=np.float64).T)


def _shares(windows: Floats, cycles_per_sample: Floats) -> tuple[Floats, Floats]:
    """Each frequency's share of the AC power, and the AC's share of all the power."""
    known = np.abs(windows) < 1e100
    windows = np.where(known, windows, 0.0)
    level = windows.sum(axis=1, keepdims=True) / np.maximum(known.sum(axis=1, keepdims=True), 1)
    ac = np.where(known, windows - level, 0.0)
    length = windows.shape[1]
    basis = np.exp(-2j * np.pi * np.outer(cycles_per_sample, np.arange(length)))
    power = (ac**2).mean(axis=1)
    tones = 2 * np.abs(basis @ ac / length) ** 2
    tiny = np.finfo(float).tiny
    return tones / (power[:, None] + tiny), (power + tiny) / ((windows**2).mean(axis=1) + tiny)


def look_at(pieces: Iterable[Samples], samp_rate: float, width: int, stated: float | None) -> Look:
    """Reads on until the frequency is clear and no channel is in doubt, or to the end."""
    centre = stated or 55.0
    factor = max(int(samp_rate / (16 * centre)), 1)
    length = max(round(WINDOW_CYCLES * samp_rate / factor / centre), 4)
    freqs = np.arange(math.ceil(BAND[0] * 100), BAND[1] * 100) * centre / 100
    spectrum, clear = np.zeros(len(freqs)), np.zeros(len(freqs))
    has_tone, ac_share = np.zeros(width, bool), np.zeros(width)
    least, most = np.full(width, np.inf), np.full(width, -np.inf)
    windows_seen = tones_seen = 0
    for windows in _windows(pieces, factor, length):
        shares, ac = _shares(windows, freqs * factor / samp_rate)
        tonal = (shares.max(axis=1) > TONE_SHARE) & (ac > LEAST_RIPPLE**2)
        spectrum += shares.sum(axis=(0, 2))
        # The first cycles count most: after a trip, a line rings at a frequency of its own.
        weights = np.maximum(tones_seen + np.cumsum(tonal.any(axis=1)), 1.0) ** -2
        clear += weights @ (shares**4 * tonal[:, None]).sum(axis=2)
        has_tone |= tonal.any(axis=0)
        ac_share += ac.sum(axis=0)
        least = np.fmin(least, np.fmin.reduce(windows, axis=(0, 1)))
        most = np.fmax(most, np.fmax.reduce(windows, axis=(0, 1)))
        windows_seen += len(windows)
        tones_seen += int(tonal.any(axis=1).sum())
        if tones_seen >= ENOUGH_WINDOWS and (has_tone | (ac_share > 0.5 * windows_seen)).all():
            break
    flag = (least == 0) & (most == 1)
    steady = ~has_tone & (flag | (ac_share < 0.5 * windows_seen))
    if tones_seen:
        tone = float(freqs[clear.argmax()])
        return Look(tone, min(STANDARD_FREQS, key=lambda freq: abs(freq - tone)), steady)
    # Hum under speech or noise never rules a window, but adds up over many.
    hums = {freq: spectrum[np.abs(freqs - freq).argmin()] for freq in STANDARD_FREQS}
    best = max(hums, key=lambda freq: hums[freq])
    return Look(None, best if hums[best] > 1.5 * min(hums.values()) else None, steady)
