# SPDX-License-Identifier: GPL-3.0-or-later
"""Measure the power grid with Kalman filters: the array API."""

from kalmanpmu.smoother import AdaptiveSmoother, SteadyValue, smooth
from kalmanpmu.unwrapper import AngleUnwrapper, UnwrappedAngle, unwrap_angle

__all__ = [
    "AdaptiveSmoother",
    "AngleUnwrapper",
    "SteadyValue",
    "UnwrappedAngle",
    "smooth",
    "unwrap_angle",
]
__version__ = "0.1.0"
