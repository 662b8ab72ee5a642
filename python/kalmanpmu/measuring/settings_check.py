# SPDX-License-Identifier: GPL-3.0-or-later
"""Check a stream's sample rate and nominal frequency against the signal itself."""

from __future__ import annotations

import math
import time
from typing import Any

import numpy as np
from numpy.typing import NDArray

from kalmanpmu.mains import STANDARD_FREQS

# Even a weak grid stays within this share of nominal; a swap of 44.1 and 48 kS/s shows as 8 %.
PLAUSIBLE_OFFSET = 0.04
LOCK_RANGE = 0.25  # of nominal: the filters cannot be locked to a tone further off
RATE_TOLERANCE = 2e-3  # above any crystal's error
DECIMATION = 1.5  # a tag that overstates the rate by more may have passed a decimator
TONE_SHARE = 0.3  # of a channel's AC power; a rectifier's current has 0.4 in its fundamental
LEAST_SAMPLES = 256  # with fewer, noise can pass for a tone
WINDOW_TIME = 1.0  # s of signal
WINDOW_VALUES = 1 << 21  # bounds the memory at high rates
WINDOWS = 4  # without mains before the user is told; weak hum takes seconds to become valid
# A rate that is set far too high fills a window slowly, so it is judged after this time and count.
SLOW_TIME, SLOW_SAMPLES = 2.0, 4096
LEAST_TIME = 0.5  # s that a stream must last for "nothing was valid" to mean anything


def dominant_tones(samples: NDArray[Any]) -> NDArray[np.float64]:
    """Cycles a sample of the tone in each channel that has one. Complex input gives a sign."""
    length, tones = len(samples), []
    hann = np.hanning(length + 1)[:-1]
    for channel in samples.T:
        known = np.isfinite(channel)
        if known.sum() < LEAST_SAMPLES:
            continue
        wide = channel.astype(np.result_type(channel, np.float64))
        transform = np.fft.fft if np.iscomplexobj(wide) else np.fft.rfft
        size = np.abs(transform(np.where(known, wide - wide[known].mean(), 0) * hann))
        peak = int(size.argmax())
        signed = peak - length * (peak > length // 2)
        width = max(abs(signed) // 20, 2)  # a fault or a drift spreads the line
        near = size.take(range(peak - width, peak + width + 1), mode="wrap")
        if abs(signed) > 2 and near @ near > TONE_SHARE * (size @ size):
            below, at, above = near[width - 1 : width + 2]
            # This interpolation is exact for one tone under a Hann window.
            tones.append((signed + 2 * (above - below) / (below + 2 * at + above)) / length)
    return np.array(tones)


class SettingsCheck:
    """Gives at most one warning for a stream: when its mains is not where the settings put it.

    Args:
        samp_rate: the rate in use, S/s.
        nominal_freq: Hz; None for either 50 or 60.
        center_freq: of complex samples, Hz.
        waveform: False for a stream of measurements, of which only a stated rate can be checked.
        latency: s by which the estimates lag; their first can be valid only after twice that.
    """

    def __init__(
        self,
        samp_rate: float,
        nominal_freq: float | None = None,
        center_freq: float | None = None,
        waveform: bool = True,
        latency: float = 0.0,
    ) -> None:
        self._rate, self._center, self._waveform = samp_rate, center_freq or 0, waveform
        self._nominals = (nominal_freq,) if nominal_freq else STANDARD_FREQS
        self._tagged: float | None = None
        self._watching, self._warned, self._valid = waveform, False, False
        self._pieces: list[NDArray[Any]] = []
        self._held = self._seen = self._windows = 0
        self._opened = 0.0
        self._patience = WINDOWS + int(2 * latency / WINDOW_TIME)
        self._tones: list[float] = []  # of each window that had one, the nearest to nominal

    def note_tag(self, samp_rate: float) -> str | None:
        """Take the rate that an `rx_rate` tag states, and return a warning if one is due now."""
        self._tagged = samp_rate
        return None if self._watching else self._warning(found_mains=True)

    def feed(self, samples: NDArray[Any], valid: NDArray[np.bool_]) -> str | None:
        """Take the next samples and the flags of their estimates. Return a warning if due."""
        if not self._watching or not len(samples):
            return None
        self._valid |= bool(valid.any())
        samples = samples.reshape(len(samples), -1)
        size = math.ceil(min(WINDOW_TIME * self._rate, WINDOW_VALUES / samples.shape[1]))
        size = max(size, LEAST_SAMPLES)
        while self._watching and len(samples):
            if not self._held:
                self._opened = time.monotonic()
            piece, samples = samples[: size - self._held], samples[size - self._held :]
            self._pieces.append(piece.copy())
            self._held += len(piece)
            slow = self._held >= SLOW_SAMPLES and time.monotonic() > self._opened + SLOW_TIME
            if self._held == size or slow:
                found = self._finds_mains()
                if found or self._windows == self._patience:
                    return self._warning(found)
        return None

    def finish(self) -> str | None:
        """Judge a stream that ended before a decision."""
        if not self._watching or not (self._held or self._seen):
            return None
        found = bool(self._held) and self._finds_mains()
        too_short = self._tone is None and self._seen < LEAST_TIME * self._rate
        return self._warning(found or too_short)

    @property
    def _tone(self) -> float | None:
        """Hz of a tone that lasts through half of the windows, as speech does not."""
        for tone in self._tones:
            alike = sum(abs(other - tone) < PLAUSIBLE_OFFSET * tone for other in self._tones)
            if 2 * alike >= self._windows:
                return tone
        return None

    def _finds_mains(self) -> bool:
        tones = np.abs(dominant_tones(np.concatenate(self._pieces)) * self._rate + self._center)
        self._seen, self._windows = self._seen + self._held, self._windows + 1
        self._pieces, self._held = [], 0
        if not len(tones):
            return self._valid and self._tone is None
        offsets = np.abs(tones[:, None] / self._nominals - 1).min(axis=1)
        self._tones.append(float(tones[offsets.argmin()]))
        return bool(
            offsets.min() < PLAUSIBLE_OFFSET or (self._valid and offsets.min() > LOCK_RANGE)
        )

    def _warning(self, found_mains: bool) -> str | None:
        self._watching, self._pieces = False, []
        ratio = (self._tagged or self._rate) / self._rate
        # A stock decimator passes the tag on unchanged, and the signal shows the rate to be right.
        decimated = found_mains and self._waveform and ratio > DECIMATION
        differs = abs(ratio - 1) > RATE_TOLERANCE and not decimated
        if self._warned or (found_mains and not differs):
            return None
        self._warned = True
        tag = f"an rx_rate tag says {self._tagged or 0:g} S/s, but {self._rate:g} is in use"
        if found_mains:
            return tag + "; ignore this if a decimator lies between" * (ratio > DECIMATION)
        return f"{self._finding()}: {tag if differs else self._remedy()}"

    def _finding(self) -> str:
        nominal = " or ".join(f"{freq:g}" for freq in self._nominals)
        if self._tone is None:
            return f"no signal near {nominal} Hz was found"
        return (
            f"the strongest tone's mean frequency is {self._tone:.2f} Hz, too far from {nominal} Hz"
        )

    def _remedy(self) -> str:
        rate = f"the sample rate, {self._rate:g} S/s"
        if self._tagged and (self._tone or 0) > DECIMATION * max(self._nominals):
            rate += " (as in the rx_rate tag, which a decimator leaves unchanged)"
        for standard in STANDARD_FREQS:
            if self._tone and abs(self._tone / standard - 1) < PLAUSIBLE_OFFSET:
                return f"set the nominal frequency to {standard:g} Hz, or check {rate}"
        center = ", the centre frequency" * bool(self._center)
        return f"check {rate}, the nominal frequency{center} and the input"
