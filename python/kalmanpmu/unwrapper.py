# SPDX-License-Identifier: GPL-3.0-or-later
"""Make a wrapped phase angle continuous, through noise and gaps."""

from __future__ import annotations

import warnings
from collections.abc import Mapping
from dataclasses import dataclass
from typing import Any, ClassVar

import numpy as np
from numpy.typing import ArrayLike, DTypeLike, NDArray

from kalmanpmu import _kernels
from kalmanpmu.stream import Flags, Floats, Stream, as_samples

TURN = {"rad": 2 * np.pi, "deg": 360.0}


@dataclass(frozen=True)
class UnwrappedAngle:
    """One item a sample and channel, in the input's unit."""

    angle: Floats
    """The input plus whole turns; the prediction where the input is missing."""
    denoised: Floats
    """The filter's own continuous angle."""
    turns: NDArray[np.int64]
    """The whole turns that were added."""
    valid: Flags
    """False while settling, coasting or lost in noise, and after a guess at the turns."""


def angle_unit(name: str, unit: object) -> Any:
    """Return the kernels' form of `unit`, the value of the parameter `name`."""
    if not isinstance(unit, str) or unit not in TURN:
        raise ValueError(f'{name} = {unit!r}: must be "rad" or "deg"')
    return getattr(_kernels.AngleUnit, unit)


def warn_of_degrees(samples: Floats, name: str) -> None:
    """Warn when angles that were declared as radians wrap by 360."""
    start = samples[:100_000]
    with np.errstate(invalid="ignore", over="ignore"):
        inside = np.abs(start) <= 360
        wraps = (np.abs(np.abs(np.diff(start, axis=0)) - 360) < 30) & inside[1:] & inside[:-1]
    if wraps.any():
        message = f'x wraps by about 360, as degrees do: pass {name}="deg"'
        warnings.warn(message, stacklevel=3)


class AngleUnwrapper(Stream[UnwrappedAngle]):
    """The streaming form of `unwrap_angle`.

    Args:
        samp_rate: Frames a second.
        unit: "rad" or "deg", for the input and the results.
        wander: Hz that the frequency may drift in a second (default 0.05). Less rides out more
            noise; more follows a faster swing inside the noise.
        q_angle, q_step, r: Fixed process and measurement noise, in rad² a frame.
        alpha, kappa: The sigma points' spread (default 1 and 1).
        paper: Run the plain UKF of Mishra, Vanfretti and Jones, with their Q and R.
    """

    _kernel_type = _kernels.AngleUnwrapper
    _settings_type = _kernels.UnwrapperSettings
    _result_type = UnwrappedAngle
    _fields: ClassVar[Mapping[str, DTypeLike]] = {
        "angle": np.float64,
        "denoised": np.float64,
        "turns": np.int64,
        "valid": np.bool_,
    }

    def __init__(
        self,
        samp_rate: float,
        unit: str = "rad",
        *,
        wander: float | None = None,
        q_angle: float | None = None,
        q_step: float | None = None,
        r: float | None = None,
        alpha: float | None = None,
        kappa: float | None = None,
        paper: bool = False,
    ) -> None:
        super().__init__(
            samp_rate=samp_rate,
            unit=unit,
            wander=wander,
            q_angle=q_angle,
            q_step=q_step,
            r=r,
            alpha=alpha,
            kappa=kappa,
            paper=paper,
        )

    def _compile(self, settings: Mapping[str, Any]) -> Any:
        return super()._compile({**settings, "unit": angle_unit("unit", settings["unit"])})


def unwrap_angle(
    x: ArrayLike, samp_rate: float, unit: str = "rad", **tuning: Any
) -> UnwrappedAngle:
    """Unwrap the angles `x`, of shape (samples,) or (samples, channels).

    On clean data `angle` equals `numpy.unwrap`; unlike it, noise and missing samples cost no
    turn. `tuning` takes the keywords of `AngleUnwrapper`.
    """
    unwrapper = AngleUnwrapper(samp_rate, unit, **tuning)
    samples = as_samples(x)
    if unit == "rad":
        warn_of_degrees(samples, "unit")
    return unwrapper.process(samples)
