# SPDX-License-Identifier: GPL-3.0-or-later
"""The complex EKF frequency tracker."""

from __future__ import annotations

from collections.abc import Collection
from dataclasses import dataclass
from typing import Any, ClassVar

import numpy as np
from numpy.typing import ArrayLike, DTypeLike, NDArray

from kalmanpmu import _kernels
from kalmanpmu.results import ArrayResult, Columns
from kalmanpmu.stream import Flags, Floats, shares_arguments
from kalmanpmu.waveform import WaveformStream


@dataclass(frozen=True, repr=False)
class FrequencyTrack(ArrayResult):
    """One item for each sample and channel: the fundamental is `amplitude * cos(phase)`.

    Attributes:
        frequency: Hz.
        amplitude: peak.
        phase: rad, from -pi to pi.
        valid: the filter is locked to a whole, unclipped input, and `frequency_uncertainty` is
            under 2 % of nominal.
        frequency_uncertainty: Hz, a 95 % bound on the error, from the signal alone.
    """

    frequency: Floats
    amplitude: Floats
    phase: Floats
    valid: Flags
    frequency_uncertainty: Floats | None = None


class FrequencyTracker(WaveformStream[FrequencyTrack]):
    """Follows the frequency, amplitude and phase of the fundamental, sample by sample.

    A step is followed within a cycle. Harmonics up to the 13th are learned and cancelled.

    Args:
        samp_rate: samples a second.
        nominal_freq: Hz. None detects 50 or 60; the streaming class takes 0.15 s for that, and
            gives no valid result meanwhile.
        freq_range: Hz either side of nominal at which the frequency is clamped; None: 10.
        freq_drift: the rms wander of the frequency over a second, Hz (the process noise).
            A larger value follows faster, and a smaller one is quieter. None: 0.7.
        reset_threshold: the error, as a share of the amplitude, that resets the covariance;
            None: learned.
        noise: the square root of R, as a share of the amplitude; None: learned.
        paper: run the filter of Dash et al. as published, for input near 1 p.u.
        center_freq: for complex input, the Hz that were shifted to 0, such as an SDR's tuning.
            None is 0, as for a three-phase space vector. The mains component A exp(j angle) is
            measured as the waveform A cos(angle) would be; its mirror image is rejected.
    """

    _kernel_type = _kernels.FrequencyTracker
    _settings_type = _kernels.TrackerSettings
    _result_type = FrequencyTrack
    _fields: ClassVar[dict[str, DTypeLike]] = {
        "frequency": np.float64,
        "amplitude": np.float64,
        "phase": np.float64,
        "valid": np.bool_,
        "frequency_uncertainty": np.float64,
    }

    def __init__(
        self,
        samp_rate: float,
        nominal_freq: float | None = 50,
        *,
        freq_range: float | None = None,
        freq_drift: float | None = None,
        reset_threshold: float | None = None,
        noise: float | None = None,
        paper: bool = False,
        center_freq: float | None = None,
    ) -> None:
        super().__init__(
            samp_rate=samp_rate,
            nominal_freq=nominal_freq,
            freq_range=freq_range,
            freq_drift=freq_drift,
            reset_threshold=reset_threshold,
            noise=noise,
            paper=paper,
            center_freq=center_freq,
        )

    def _merge(self, axes: Columns) -> Columns:
        tone = axes.pop("amplitude") * np.exp(1j * axes.pop("phase"))
        merged = super()._merge(axes | {"phasor": tone})
        tone = merged.pop("phasor")
        return merged | {"amplitude": np.abs(tone), "phase": np.angle(tone)}

    def _advance(self, arrays: Columns, seconds: float) -> Columns:
        return arrays | {"phase": arrays["phase"] + 2 * np.pi * seconds * arrays["frequency"]}

    def _expand(
        self, arrays: Columns, rows: NDArray[Any], fields: Collection[str], early: NDArray[Any]
    ) -> Columns:
        expanded = super()._expand(arrays, rows, fields, early)
        if "phase" in fields:
            phase = expanded["phase"] + 2 * np.pi * early * arrays["frequency"][rows]
            expanded["phase"] = phase - 2 * np.pi * np.rint(phase / (2 * np.pi))
        return expanded


@shares_arguments(FrequencyTracker)
def track_frequency(
    x: ArrayLike,
    samp_rate: float,
    nominal_freq: float | None = 50,
    *,
    outputs: Collection[str] | None = None,
    **tuning: Any,
) -> FrequencyTrack:
    """Return the frequency, amplitude and phase at every sample, from a `FrequencyTracker`.

    Args:
        x: real or complex samples, of shape (samples,) or (samples, channels), at any scale. NaN
            is missing data.
    """
    return FrequencyTracker._measure_whole(
        x, outputs, samp_rate=samp_rate, nominal_freq=nominal_freq, **tuning
    )
