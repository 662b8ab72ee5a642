# SPDX-License-Identifier: GPL-3.0-or-later
"""What the spectrum says when the mains is not where it should be, or not strong.

A tone that dominates the signal far from 50 and 60 Hz points to a wrong sample rate. Narrow lines
at multiples of the mains frequency, under noise or speech, are hum that can still be measured.
"""

from __future__ import annotations

import itertools
from collections.abc import Iterable, Iterator, Sequence
from typing import NamedTuple

import numpy as np
from numpy.lib.stride_tricks import sliding_window_view

from kalmanpmu.formats.recording import Samples
from kalmanpmu.stream import Floats

SEGMENT = 2.0  # s: bins of 0.5 Hz, in which even the 8th harmonic stays put for a minute
MAX_SEGMENTS = 30
SHORTEST = 0.1  # s; in less, a transient passes for a tone
MAX_RATE = 16_000  # S/s; a faster signal is averaged down to between this and twice this
TONE_SHARE = 0.4  # of the AC power, within TONE_WIDTH of a dominant tone
CLEAN_SHARE = 0.8  # with this much, the signal is plain mains
STRONG_MAINS = 20_000  # the same for its prominence; by trial, P reports are valid from here
TONE_WIDTH = 0.05  # of its frequency, either way: a machine that runs down still counts
HIGHEST_ORDER = 8
NOISE_BINS = 33  # around each bin, whose median is the noise there
# The grid may be this far from nominal. One line alone must be closer, or any fan would pass.
DEVIATION, LONE_DEVIATION = 0.015, 0.003
GOOD_FUNDAMENTAL = 300  # prominence from which profile grid measures it as it is


class Hum(NamedTuple):
    nominal_freq: float
    order: int  # of the harmonic that gives the best frequency; 1 is the fundamental
    freq: float  # Hz of that harmonic, to a bin
    prominence: float  # its power over that of the noise beside it, in one bin


class Survey(NamedTuple):
    tone: float | None  # Hz of a tone that dominates a channel
    hum: Hum | None


def survey(pieces: Iterable[Samples], samp_rate: float, nominals: Sequence[float]) -> Survey:
    """Look at the first minute of a signal, or only at its start if that is plain mains."""
    factor = max(int(samp_rate / MAX_RATE), 1)
    size = max(round(SEGMENT * samp_rate / factor), 1)
    shares: Floats = np.zeros(())
    prominences, tone = [], None
    for count, segment in enumerate(
        itertools.islice(_segments(pieces, factor, size), MAX_SEGMENTS)
    ):
        power, step = _power(segment), samp_rate / factor / len(segment)
        if step > 1 / SHORTEST:
            break
        shares = shares + power / power.sum(axis=0)
        tone, share = _dominant(shares / (count + 1), step)
        if tone and share > CLEAN_SHARE and min(abs(tone / f - 1) for f in nominals) < DEVIATION:
            return Survey(tone, None)
        if len(segment) == size > 2 * NOISE_BINS:
            bins = round(HIGHEST_ORDER * max(nominals) * (1 + DEVIATION) / step) + NOISE_BINS
            prominences.append(prominence := _prominence(power[:bins]))
            reach = np.outer(nominals, np.linspace(1 - DEVIATION, 1 + DEVIATION, 9)) / step
            if prominence.take(np.rint(reach).astype(int), 0, mode="clip").max() > STRONG_MAINS:
                return Survey(tone, None)
    return Survey(tone, _hum(prominences, step, nominals) if len(prominences) > 1 else None)


def _segments(pieces: Iterable[Samples], factor: int, size: int) -> Iterator[Floats]:
    """Arrays of `size` means of `factor` samples each; one shorter array for a short signal."""
    held: list[Samples] = []
    rest, count, whole = np.empty((0, 0)), 0, False
    for piece in pieces:
        rest = np.concatenate([rest, piece]) if len(rest) else piece
        usable = len(rest) // factor * factor
        with np.errstate(all="ignore"):
            held.append(rest[:usable].reshape(-1, factor, rest.shape[1]).mean(axis=1, dtype=float))
        rest, count = rest[usable:], count + usable // factor
        while count >= size:
            joined = np.concatenate(held) if len(held) > 1 else held[0]
            yield joined[:size]
            held, count, whole = [joined[size:]], count - size, True
    if not whole and count >= NOISE_BINS:
        yield np.concatenate(held)


def _power(segment: Floats) -> Floats:
    known = np.abs(segment) < 1e100
    segment = np.where(known, segment, 0.0)
    ac = known * (segment - segment.sum(axis=0) / np.maximum(known.sum(axis=0), 1))
    spectrum = np.fft.rfft(ac * np.hanning(len(ac))[:, None], axis=0)
    return np.asarray(np.abs(spectrum) ** 2 + np.finfo(float).tiny)


def _dominant(shares: Floats, step: float) -> tuple[float | None, float]:
    """The frequency and share of the peak that holds most of a channel's power, and is narrow."""
    best, tone = TONE_SHARE, None
    for share in shares.T:
        peak = int(share.argmax())
        reach = max(round(TONE_WIDTH * peak), 2)  # a Hann window's main lobe is 2 bins either way
        if peak < 4 * reach:  # too few cycles to tell a tone from a drift
            continue
        bins = np.arange(peak - reach, min(peak + reach + 1, len(share)))
        near, around = share[bins].sum(), share[peak - 4 * reach : peak + 4 * reach].sum()
        if near > max(best, 0.8 * around):
            best, tone = near, float(step * (bins @ share[bins]) / near)
    return tone, best


def _prominence(power: Floats) -> Floats:
    padded = np.pad(power, [(NOISE_BINS // 2,) * 2, (0, 0)], "reflect")
    noise = np.median(sliding_window_view(padded, NOISE_BINS, axis=0), axis=-1)
    # The floor keeps the rounding errors of a noiseless signal from counting as lines.
    return np.asarray(power / (noise + 1e-12 * power.max(axis=0)))


def _hum(prominences: list[Floats], step: float, nominals: Sequence[float]) -> Hum | None:
    # The median over segments ignores a voice, whose lines move. In noise, a bin exceeds t times
    # the median with probability 2^-t, and does so in half of K segments with less than
    # 2^(K - tK/2). This threshold makes that 2^-23.
    count = len(prominences)
    lines = np.sort(prominences, axis=0)[(count - 1) // 2].max(axis=1)
    lines[lines < 2 + 46 / count] = 0
    orders = np.arange(1, HIGHEST_ORDER + 1)
    deviations = np.linspace(-DEVIATION, DEVIATION, 61)
    found = []
    for nominal in nominals:
        bins = np.rint(nominal * np.outer(1 + deviations, orders) / step).astype(int)
        combs = np.where(bins < 0.9 * len(lines), lines[np.minimum(bins, len(lines) - 1)], 0)
        combs[(np.count_nonzero(combs, axis=1) < 2) & (np.abs(deviations) > LONE_DEVIATION)] = 0
        row = np.log1p(combs).sum(axis=1).argmax()
        comb = combs[row]
        # A harmonic's frequency error is divided by its order.
        best = 0 if comb[0] > GOOD_FUNDAMENTAL else int((comb * orders**2).argmax())
        hum = Hum(nominal, best + 1, float(bins[row, best] * step), float(comb[best]))
        found.append((float(np.log1p(comb).sum()), hum))
    found.sort(reverse=True)
    # A line at 300 Hz alone fits both grids equally.
    rival = found[1][0] if len(found) > 1 else 0.0
    return found[0][1] if found[0][0] > rival + 1 else None
