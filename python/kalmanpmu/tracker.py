# SPDX-License-Identifier: GPL-3.0-or-later
"""The complex EKF frequency tracker."""

from __future__ import annotations

from dataclasses import dataclass
from typing import Any, ClassVar

import numpy as np
from numpy.typing import ArrayLike, DTypeLike

from kalmanpmu import _kernels
from kalmanpmu.stream import Flags, Floats, Stream


@dataclass(frozen=True)
class FrequencyTrack:
    """One item a sample: the input is about `amplitude * cos(phase)`."""

    frequency: Floats  # Hz
    amplitude: Floats  # peak
    phase: Floats  # rad, -pi to pi
    valid: Flags


class FrequencyTracker(Stream[FrequencyTrack]):
    """Follows the frequency, amplitude and phase of one sinusoid, sample by sample.

    A step is followed within a cycle. Harmonics are not modelled and leave a ripple.

    Args:
        samp_rate: samples a second.
        nominal_freq: Hz.
        freq_range: Hz either side of nominal at which the frequency is clamped; None: 10.
        freq_drift: the rms wander of the frequency over a second, Hz (the process noise).
            More follows faster; less is quieter.
        reset_threshold: the error, as a share of the amplitude, that resets the covariance;
            None: learned.
        noise: the square root of R, as a share of the amplitude; None: learned.
        paper: run the filter of Dash et al. as published, for input near 1 p.u.
    """

    _kernel_type = _kernels.FrequencyTracker
    _settings_type = _kernels.TrackerSettings
    _result_type = FrequencyTrack
    _fields: ClassVar[dict[str, DTypeLike]] = {
        "frequency": np.float64,
        "amplitude": np.float64,
        "phase": np.float64,
        "valid": np.bool_,
    }

    def __init__(
        self,
        samp_rate: float,
        nominal_freq: float = 50,
        *,
        freq_range: float | None = None,
        freq_drift: float | None = None,
        reset_threshold: float | None = None,
        noise: float | None = None,
        paper: bool = False,
    ) -> None:
        super().__init__(
            samp_rate=samp_rate,
            nominal_freq=nominal_freq,
            freq_range=freq_range,
            freq_drift=freq_drift,
            reset_threshold=reset_threshold,
            noise=noise,
            paper=paper,
        )


def track_frequency(
    x: ArrayLike, samp_rate: float, nominal_freq: float = 50, **tuning: Any
) -> FrequencyTrack:
    """Run a `FrequencyTracker` over `x`, of shape (samples,) or (samples, channels)."""
    return FrequencyTracker(samp_rate, nominal_freq, **tuning).process(x)
