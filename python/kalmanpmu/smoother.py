# SPDX-License-Identifier: GPL-3.0-or-later
"""Extract the steady value of a PMU quantity from noise, oscillations, outliers and gaps."""

from __future__ import annotations

from collections.abc import Collection, Mapping
from dataclasses import dataclass
from typing import Any, ClassVar

import numpy as np
from numpy.typing import ArrayLike, DTypeLike

from kalmanpmu import _kernels
from kalmanpmu.frames import FrameStream
from kalmanpmu.results import ArrayResult
from kalmanpmu.stream import Flags, Floats, shares_arguments
from kalmanpmu.unwrapper import angle_unit

# angle: its unit, and whether it is continuous
ANGLES = {
    "rad": ("rad", False),
    "deg": ("deg", False),
    "unwrapped": ("rad", True),
    "unwrapped_deg": ("deg", True),
}


@dataclass(frozen=True, repr=False)
class SteadyValue(ArrayResult):
    """One item for each sample and channel.

    Attributes:
        value: the steady value, in the input's unit. A wrapped angle is within half a turn of 0.
        r: the measurement variance R, in the input's unit squared.
        valid: False while settling, where the input is missing, frozen or an outlier, and while the
            value lags behind a ramp.
    """

    value: Floats
    r: Floats
    valid: Flags


class AdaptiveSmoother(FrameStream[SteadyValue]):
    """Extracts the steady value of a PMU quantity from noise, oscillations, outliers and gaps.

    Args:
        samp_rate: frames a second.
        window: seconds over which R is measured; at least 10 frames are used.
        angle: "rad" or "deg" for a wrapped angle. "unwrapped" (radians) or "unwrapped_deg" for a
            continuous angle, which stays continuous. None for any other quantity.
        hold: seconds that a change must last to count as a step (default 1.5). A longer time
            removes slower oscillations, and delays the response.
        q: fixed process noise a frame, in the input's unit squared; None: from the noise.
        r_min: a floor for R, in the input's unit squared.
        paper: run the plain filter of Mahmood, Hooshyar and Vanfretti.
    """

    _kernel_type = _kernels.AdaptiveSmoother
    _settings_type = _kernels.SmootherSettings
    _result_type = SteadyValue
    _unit_setting = "angle"
    _fields: ClassVar[Mapping[str, DTypeLike]] = {
        "value": np.float64,
        "r": np.float64,
        "valid": np.bool_,
    }

    def __init__(
        self,
        samp_rate: float,
        window: float = 0.5,
        angle: str | None = None,
        *,
        hold: float | None = None,
        q: float | None = None,
        r_min: float | None = None,
        paper: bool = False,
    ) -> None:
        super().__init__(
            samp_rate=samp_rate,
            window=window,
            angle=angle,
            hold=hold,
            q=q,
            r_min=r_min,
            paper=paper,
        )

    def _compile(self, settings: Mapping[str, Any]) -> Any:
        if (angle := settings["angle"]) is None:
            return super()._compile(settings)
        if not isinstance(angle, str) or angle not in ANGLES:
            raise ValueError(
                f'angle = {angle!r}: must be "rad" or "deg", or for a continuous angle '
                '"unwrapped" or "unwrapped_deg"'
            )
        unit, unwrapped = ANGLES[angle]
        return super()._compile({**settings, "angle": angle_unit(unit), "unwrapped": unwrapped})


@shares_arguments(AdaptiveSmoother)
def smooth(
    x: ArrayLike,
    samp_rate: float,
    window: float = 0.5,
    angle: str | None = None,
    *,
    outputs: Collection[str] | None = None,
    **tuning: Any,
) -> SteadyValue:
    """Return the steady value of a PMU quantity, from an `AdaptiveSmoother`.

    Args:
        x: values in any unit, of shape (samples,) or (samples, channels). NaN is missing data.
    """
    return AdaptiveSmoother(samp_rate, window, angle, **tuning)._process_whole(x, outputs)
