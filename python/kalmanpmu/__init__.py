# SPDX-License-Identifier: GPL-3.0-or-later
"""Measure the power grid with Kalman filters: the array API."""

from typing import TYPE_CHECKING, Any

from kalmanpmu._kernels import instruction_set
from kalmanpmu.estimator import PhasorEstimate, PhasorEstimator, estimate_phasor
from kalmanpmu.pmu import Pmu, Reports, measure
from kalmanpmu.smoother import AdaptiveSmoother, SteadyValue, smooth
from kalmanpmu.tracker import FrequencyTrack, FrequencyTracker, track_frequency
from kalmanpmu.unwrapper import AngleUnwrapper, UnwrappedAngle, unwrap_angle

__all__ = [
    "AdaptiveSmoother",
    "AngleUnwrapper",
    "FrequencyTrack",
    "FrequencyTracker",
    "PhasorEstimate",
    "PhasorEstimator",
    "Pmu",
    "Reports",
    "SteadyValue",
    "UnwrappedAngle",
    "estimate_phasor",
    "instruction_set",
    "measure",
    "read",
    "smooth",
    "track_frequency",
    "unwrap_angle",
]
__version__ = "0.1.0"

if TYPE_CHECKING:
    from kalmanpmu.formats.reader import read
else:

    def __getattr__(name: str) -> Any:
        """Import the readers on first use, so that `import kalmanpmu` stays quick."""
        if name != "read":
            raise AttributeError(f"module 'kalmanpmu' has no attribute {name!r}")
        from kalmanpmu.formats.reader import read

        return read
