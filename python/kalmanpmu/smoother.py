# SPDX-License-Identifier: GPL-3.0-or-later
"""Extract the steady value of a PMU quantity from noise, oscillations, outliers and gaps."""

from __future__ import annotations

from collections.abc import Mapping
from dataclasses import dataclass
from typing import Any, ClassVar

import numpy as np
from numpy.typing import ArrayLike, DTypeLike

from kalmanpmu import _kernels
from kalmanpmu.stream import Flags, Floats, Stream, as_samples
from kalmanpmu.unwrapper import angle_unit, warn_of_degrees


@dataclass(frozen=True)
class SteadyValue:
    """One item a sample and channel."""

    value: Floats
    """The steady value, in the input's unit; an angle is within half a turn of zero."""
    r: Floats
    """The measurement variance R, in the input's unit squared."""
    valid: Flags
    """False while settling, and where the input is missing, frozen or set aside."""


class AdaptiveSmoother(Stream[SteadyValue]):
    """The streaming form of `smooth`.

    Args:
        samp_rate: Frames a second.
        window: Seconds over which R is measured; at least 10 frames are used.
        angle: "rad" or "deg" for a wrapped angle; None for any other quantity.
        hold: Seconds that a departure must last to count as a step (default 1.5). More takes out
            slower oscillations, and follows everything later.
        q: Fixed process noise a frame, in the input's unit squared.
        r_min: A floor for R, in the input's unit squared.
        paper: Run the plain filter of Mahmood, Hooshyar and Vanfretti.
    """

    _kernel_type = _kernels.AdaptiveSmoother
    _settings_type = _kernels.SmootherSettings
    _result_type = SteadyValue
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
        unit = None if settings["angle"] is None else angle_unit("angle", settings["angle"])
        return super()._compile({**settings, "angle": unit})


def smooth(
    x: ArrayLike, samp_rate: float, window: float = 0.5, angle: str | None = None, **tuning: Any
) -> SteadyValue:
    """Return the steady value of `x`, of shape (samples,) or (samples, channels).

    `tuning` takes the keywords of `AdaptiveSmoother`.
    """
    smoother = AdaptiveSmoother(samp_rate, window, angle, **tuning)
    samples = as_samples(x)
    if angle == "rad":
        warn_of_degrees(samples, "angle")
    return smoother.process(samples)
