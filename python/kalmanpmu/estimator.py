# SPDX-License-Identifier: GPL-3.0-or-later
"""The UKF phasor estimator."""

from __future__ import annotations

from collections.abc import Iterable, Mapping, Sequence
from dataclasses import dataclass
from numbers import Real
from typing import Any, ClassVar

import numpy as np
from numpy.typing import ArrayLike, DTypeLike

from kalmanpmu import _kernels
from kalmanpmu.stream import Complexes, Flags, Floats, Stream


@dataclass(frozen=True)
class PhasorEstimate:
    """One item a sample."""

    phasor: Complexes  # RMS, against a nominal cosine that peaks at sample 0
    frequency: Floats  # Hz
    rocof: Floats  # Hz/s
    dc: Floats  # steady plus decaying
    harmonics: Complexes  # RMS, with a last axis over the orders
    valid: Flags


@dataclass(frozen=True)
class FilterState:
    """One channel's filter before its next sample; docs/estimator.md lists the states."""

    x: Floats
    p: Floats
    q: Floats
    q_amplitude: float  # Q also holds this times the fundamental's outer product with itself
    growth: float  # the transition also scales the fundamental by 1 + growth
    r: float
    restarts: int  # least-squares starts so far
    recoveries: int  # those that a failed covariance caused


def whole_orders(harmonics: Any) -> list[int]:
    listed = list(harmonics) if isinstance(harmonics, Iterable) else [harmonics]
    if not all(isinstance(order, Real) and order % 1 == 0 for order in listed):
        raise ValueError(f"harmonics = {harmonics!r}: must be whole numbers, such as (3, 5)")
    return [int(order) for order in listed]


class PhasorEstimator(Stream[PhasorEstimate]):
    """Separates the fundamental, harmonics and DC of raw samples, and follows the frequency.

    A sudden change restarts it from a least-squares fit, which measures a fault within a cycle.

    Args:
        samp_rate: samples a second.
        nominal_freq: Hz.
        harmonics: the orders modelled beside the fundamental; None: 3 and 5, if below Nyquist.
        freq_range: Hz either side of nominal at which the frequency is clamped; None: 10.
        bandwidth: of the tracking loops, Hz; it sets Q. None: follows the noise and the
            signal's movement.
        noise: the square root of R, as a share of the amplitude; None: learned.
        alpha, beta, kappa: the unscented transform's; kappa None: 3 less the number of states.
        paper: run the method of Novanda et al. as published: one start, then fixed Q and R.
        first_sample: the count of the first sample, for a stream that began earlier.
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
    }

    def __init__(
        self,
        samp_rate: float,
        nominal_freq: float = 50,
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
        )

    @property
    def orders(self) -> tuple[int, ...]:
        """The orders along the last axis of `harmonics`."""
        with self._lock:
            return tuple(self._kernel.orders())

    def state(self, channel: int = 0) -> FilterState:
        """Return a copy of one channel's filter, counting channels from 0."""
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

    def _shape(self, field: str, samples: Floats) -> tuple[int, ...]:
        return (*samples.shape, len(self.orders)) if field == "harmonics" else samples.shape

    def _compile(self, settings: Mapping[str, Any]) -> Any:
        if settings["harmonics"] is not None:
            settings = {**settings, "harmonics": whole_orders(settings["harmonics"])}
        return super()._compile(settings)


def estimate_phasor(
    x: ArrayLike,
    samp_rate: float,
    nominal_freq: float = 50,
    harmonics: Sequence[int] | None = None,
    **tuning: Any,
) -> PhasorEstimate:
    """Run a `PhasorEstimator` over `x`, of shape (samples,) or (samples, channels)."""
    return PhasorEstimator(samp_rate, nominal_freq, harmonics, **tuning).process(x)
