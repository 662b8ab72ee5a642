# SPDX-License-Identifier: GPL-3.0-or-later
"""Make a wrapped phase angle continuous, through noise and gaps."""

from __future__ import annotations

from collections.abc import Collection, Mapping
from dataclasses import dataclass
from typing import Any, ClassVar

import numpy as np
from numpy.typing import ArrayLike, DTypeLike, NDArray

from kalmanpmu import _kernels
from kalmanpmu.frames import FrameStream
from kalmanpmu.results import ArrayResult
from kalmanpmu.stream import Flags, Floats, shares_arguments

TURN = {"rad": 2 * np.pi, "deg": 360.0}


@dataclass(frozen=True, repr=False)
class UnwrappedAngle(ArrayResult):
    """One item for each sample and channel, in the input's unit.

    Attributes:
        angle: the input plus whole turns; the prediction where the input is missing.
        denoised: the filter's own continuous angle.
        turns: the whole turns that were added.
        valid: False while settling, in a gap, in heavy noise, and when the turns are uncertain.
    """

    angle: Floats
    denoised: Floats
    turns: NDArray[np.int64]
    valid: Flags


def angle_unit(unit: object) -> Any:
    """Return the kernels' form of `unit`."""
    if not isinstance(unit, str) or unit not in TURN:
        raise ValueError(f'unit = {unit!r}: must be "rad" or "deg"')
    return getattr(_kernels.AngleUnit, unit)


class AngleUnwrapper(FrameStream[UnwrappedAngle]):
    """Makes a wrapped phase angle continuous, through noise and gaps.

    Args:
        samp_rate: frames a second.
        unit: "rad" or "deg", for the input and the results.
        wander: Hz that the frequency may drift in a second (default 0.05). A smaller value
            tolerates more noise, and a larger one follows a faster swing.
        q_angle, q_step, r: fixed process and measurement noise, in rad² a frame; None: learned.
        alpha, kappa: the sigma points' spread (default 1 and 1).
        paper: run the plain UKF of Mishra, Vanfretti and Jones, with their Q and R.
    """

    _kernel_type = _kernels.AngleUnwrapper
    _settings_type = _kernels.UnwrapperSettings
    _result_type = UnwrappedAngle
    _unit_setting = "unit"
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
        return super()._compile({**settings, "unit": angle_unit(settings["unit"])})


@shares_arguments(AngleUnwrapper)
def unwrap_angle(
    x: ArrayLike,
    samp_rate: float,
    unit: str = "rad",
    *,
    outputs: Collection[str] | None = None,
    **tuning: Any,
) -> UnwrappedAngle:
    """Make a wrapped angle continuous, with an `AngleUnwrapper`.

    On clean data `angle` equals `numpy.unwrap`; unlike it, noise and missing samples cost no turn.

    Args:
        x: wrapped angles, of shape (samples,) or (samples, channels). NaN is missing data.
    """
    return AngleUnwrapper(samp_rate, unit, **tuning)._process_whole(x, outputs)
