# SPDX-License-Identifier: GPL-3.0-or-later
"""Measure the power grid with Kalman filters.

Arrays: `measure`, `estimate_phasor`, `track_frequency`, `unwrap_angle` and `smooth`, each with a
class for streams. Files: `measure_file`, `clean_file`, `find_events` and `read`. GNU Radio blocks:
`pmu` and the others of `kalmanpmu.blocks`, which are imported on first use.
"""

import importlib.util
from typing import TYPE_CHECKING, Any

from kalmanpmu._kernels import instruction_set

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
    "clean_file",
    "detect_nominal",
    "estimate_phasor",
    "find_events",
    "instruction_set",
    "measure",
    "measure_file",
    "read",
    "smooth",
    "track_frequency",
    "unwrap_angle",
]
__version__ = "0.1.0"

# Imported on first use, so that a program loads only what it needs, and the command can set up
# NumPy before that is loaded.
_MODULES = {
    "cleaning.result": ["clean_file"],
    "estimator": ["PhasorEstimate", "PhasorEstimator", "estimate_phasor"],
    "events.result": ["find_events"],
    "formats.reader": ["read"],
    "measuring": ["measure_file"],
    "pmu": ["Pmu", "Reports", "measure"],
    "smoother": ["AdaptiveSmoother", "SteadyValue", "smooth"],
    "tracker": ["FrequencyTrack", "FrequencyTracker", "track_frequency"],
    "unwrapper": ["AngleUnwrapper", "UnwrappedAngle", "unwrap_angle"],
    "waveform": ["detect_nominal"],
}
_LAZY = {name: f"kalmanpmu.{module}" for module, names in _MODULES.items() for name in names}

if TYPE_CHECKING:
    from kalmanpmu.cleaning.result import clean_file
    from kalmanpmu.estimator import PhasorEstimate, PhasorEstimator, estimate_phasor
    from kalmanpmu.events.result import find_events
    from kalmanpmu.formats.reader import read
    from kalmanpmu.measuring import measure_file
    from kalmanpmu.pmu import Pmu, Reports, measure
    from kalmanpmu.smoother import AdaptiveSmoother, SteadyValue, smooth
    from kalmanpmu.tracker import FrequencyTrack, FrequencyTracker, track_frequency
    from kalmanpmu.unwrapper import AngleUnwrapper, UnwrappedAngle, unwrap_angle
    from kalmanpmu.waveform import detect_nominal
else:

    def __getattr__(name: str) -> Any:
        """Import a function, a class, a subpackage or a GNU Radio block."""
        if name in _LAZY:
            return getattr(importlib.import_module(_LAZY[name]), name)
        missing = f"module 'kalmanpmu' has no attribute {name!r}"
        if name.isidentifier() and not name.startswith("_"):
            if importlib.util.find_spec(f"kalmanpmu.{name}"):
                return importlib.import_module(f"kalmanpmu.{name}")
            try:
                blocks = importlib.import_module("kalmanpmu.blocks")
            except ImportError as error:
                raise AttributeError(f"{missing}; the blocks need GNU Radio: {error}") from None
            if name in blocks.__all__:
                return getattr(blocks, name)
        raise AttributeError(missing)

    def __dir__() -> list[str]:
        return sorted({*globals(), *_LAZY})
