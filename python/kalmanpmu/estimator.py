# SPDX-License-Identifier: GPL-3.0-or-later
"""The UKF phasor estimator."""

from __future__ import annotations

from collections.abc import Collection, Iterable, Mapping, Sequence
from dataclasses import dataclass
from numbers import Real
from typing import Any, ClassVar

import numpy as np
from numpy.typing import ArrayLike, DTypeLike, NDArray

from kalmanpmu import _kernels
from kalmanpmu.results import ArrayResult, Columns, Origin
from kalmanpmu.stream import Complexes, Flags, Floats, shares_arguments
from kalmanpmu.waveform import WaveformStream


@dataclass(frozen=True, repr=False)
class PhasorEstimate(ArrayResult):
    """One item for each sample and channel.

    Attributes:
        phasor: complex RMS, against a cosine at the nominal frequency that peaks at sample 0.
        frequency: Hz.
        rocof: the rate of change of frequency, Hz/s.
        dc: the steady plus the decaying offset.
        harmonics: complex RMS, with a last axis over the estimator's `orders`.
        valid: the input is sound, and `phasor_uncertainty` is under 10 % of the phasor.
        phasor_uncertainty, frequency_uncertainty, rocof_uncertainty: 95 % bounds on the errors,
            in the same units, from the signal alone. A sensor's and a clock's errors come on top.
    """

    phasor: Complexes
    frequency: Floats
    rocof: Floats
    dc: Floats
    harmonics: Complexes
    valid: Flags
    phasor_uncertainty: Floats | None = None
    frequency_uncertainty: Floats | None = None
    rocof_uncertainty: Floats | None = None

    def _per_channel(self) -> Columns:
        arrays = self._arrays()
        harmonics = arrays.pop("harmonics", np.empty(0))
        orders = getattr(self, "_origin", Origin()).orders if harmonics.ndim > 1 else ()
        return arrays | {f"harmonic_{order}": harmonics[..., k] for k, order in enumerate(orders)}


@dataclass(frozen=True)
class FilterState:
    """One channel's filter before its next sample; docs/estimator.md lists the states."""

    x: Floats
    p: Floats
    q: Floats
    q_amplitude: float  # Q also holds this times the fundamental's outer product with itself
    growth: float  # the transition also scales the fundamental by 1 + growth
    r: float
    restarts: int  # events and searches for a lock so far
    recoveries: int  # those that a failed covariance caused


def whole_orders(harmonics: Any) -> list[int]:
    listed = list(harmonics) if isinstance(harmonics, Iterable) else [harmonics]
    if not all(isinstance(order, Real) and order % 1 == 0 for order in listed):
        raise ValueError(f"harmonics = {harmonics!r}: must be whole numbers, such as (3, 5)")
    return [int(order) for order in listed]


class PhasorEstimator(WaveformStream[PhasorEstimate]):
    """Separates the fundamental, harmonics and DC of raw samples, and follows the frequency.

    After a sudden change a bank of filters takes over, which measures a fault in about a cycle.

    Args:
        samp_rate: samples a second.
        nominal_freq: Hz. None detects 50 or 60; the streaming class takes 0.15 s for that, and
            gives no valid result meanwhile.
        harmonics: the orders modelled beside the fundamental; None: 3 and 5, if below Nyquist.
        freq_range: Hz either side of nominal at which the frequency is clamped; None: 10.
        bandwidth: of the tracking loops, Hz; it sets Q. None: follows the noise and the
            signal's movement.
        noise: the square root of R, as a share of the amplitude; None: learned.
        alpha, beta, kappa: the unscented transform's constants; kappa None: 3 minus the states.
        paper: run the method of Novanda et al. as published: one start, then fixed Q and R.
        first_sample: the count of the first sample, for a stream that began earlier.
        center_freq: for complex input, the Hz that were shifted to 0, such as an SDR's tuning.
            None is 0, as for a three-phase space vector. The mains component A exp(j angle) is
            measured as the waveform A cos(angle) would be; its mirror image is rejected.
    """

    _kernel_type = _kernels.PhasorEstimator
    _settings_type = _kernels.EstimatorSettings
    _result_type = PhasorEstimate
    _fields: ClassVar[dict[str, DTypeLike]] = {
        "phasor": np.complex128,
        "frequency": np.float64,
        "rocof": np.float64,
        "dc": np.float64,
        "harmonics": np.complex128,
        "valid": np.bool_,
        "phasor_uncertainty": np.float64,
        "frequency_uncertainty": np.float64,
        "rocof_uncertainty": np.float64,
    }

    def __init__(
        self,
        samp_rate: float,
        nominal_freq: float | None = 50,
        harmonics: Sequence[int] | None = None,
        *,
        freq_range: float | None = None,
        bandwidth: float | None = None,
        noise: float | None = None,
        alpha: float = 1,
        beta: float = 2,
        kappa: float | None = None,
        paper: bool = False,
        first_sample: int = 0,
        center_freq: float | None = None,
    ) -> None:
        super().__init__(
            samp_rate=samp_rate,
            nominal_freq=nominal_freq,
            harmonics=harmonics,
            freq_range=freq_range,
            bandwidth=bandwidth,
            noise=noise,
            alpha=alpha,
            beta=beta,
            kappa=kappa,
            paper=paper,
            first_sample=first_sample,
            center_freq=center_freq,
        )

    @property
    def orders(self) -> tuple[int, ...]:
        """The orders along the last axis of `harmonics`."""
        with self._lock:
            return tuple(self._kernel.orders())

    def state(self, channel: int = 0) -> FilterState:
        """Return a copy of one channel's filter, counting `channel` from 0.

        Each of n complex channels has three filters, numbered `channel`, plus n, and plus 2 n.
        """
        with self._lock:
            state = self._kernel.state(channel)
        x = np.array(state.x)
        p = np.reshape(state.p, (len(x), len(x)))
        return FilterState(
            x,
            p,
            np.diag(state.q),
            state.q_amplitude,
            state.growth,
            state.r,
            state.restarts,
            state.recoveries,
        )

    def _shape(self, field: str, samples: NDArray[Any]) -> tuple[int, ...]:
        return samples.shape[1:] + ((len(self.orders),) if field == "harmonics" else ())

    def _origin(self) -> Origin:
        return super()._origin()._replace(orders=self.orders)

    def _advance(self, arrays: Columns, seconds: float) -> Columns:
        # The frequency is not extrapolated, since ROCOF is noisy on real mains. The error bars
        # grow by what that may cost.
        offset = arrays["frequency"] - self._nominal_in_use(self._settings)
        turn = 2j * np.pi * seconds * offset
        arrays["phasor"] *= np.exp(turn)
        arrays["harmonics"] *= np.exp(turn[..., None] * self.orders)
        drift = (np.abs(arrays["rocof"]) + arrays["rocof_uncertainty"]) * seconds
        angle_error = 2 * np.pi * seconds * (arrays["frequency_uncertainty"] + drift / 2)
        arrays["phasor_uncertainty"] += np.abs(arrays["phasor"]) * np.minimum(angle_error, 2)
        arrays["frequency_uncertainty"] += drift
        return arrays

    def _compile(self, settings: Mapping[str, Any]) -> Any:
        if settings["harmonics"] is not None:
            settings = {**settings, "harmonics": whole_orders(settings["harmonics"])}
        return super()._compile(settings)


@shares_arguments(PhasorEstimator)
def estimate_phasor(
    x: ArrayLike,
    samp_rate: float,
    nominal_freq: float | None = 50,
    harmonics: Sequence[int] | None = None,
    *,
    outputs: Collection[str] | None = None,
    **tuning: Any,
) -> PhasorEstimate:
    """Return the phasor, frequency, DC and harmonics at every sample, from a `PhasorEstimator`.

    Args:
        x: real or complex samples, of shape (samples,) or (samples, channels), at any scale. NaN
            is missing data.
    """
    return PhasorEstimator._measure_whole(
        x, outputs, samp_rate=samp_rate, nominal_freq=nominal_freq, harmonics=harmonics, **tuning
    )
