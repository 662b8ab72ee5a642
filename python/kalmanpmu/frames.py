# SPDX-License-Identifier: GPL-3.0-or-later
"""What the unwrapper and the smoother share: checks on a stream of PMU frames."""

from __future__ import annotations

from collections.abc import Collection
from typing import Any, ClassVar

import numpy as np
from numpy.typing import ArrayLike, NDArray

from kalmanpmu.results import Columns
from kalmanpmu.stream import MANY_CHANNELS, Result, Stream, as_samples, warn, warn_of_transposed

# A wrapped angle in radians stays within one turn of 0; the second turn leaves room for noise.
MOST_RADIANS = 4 * np.pi
DEGREE_EVIDENCE = 10  # values beyond that; fewer may be outliers


class FrameStream(Stream[Result]):
    """A kernel that takes PMU frames, and warns once if angles declared as radians are not."""

    _unit_setting: ClassVar[str]
    _like_degrees = 0

    def _process_whole(self, x: ArrayLike, outputs: Collection[str] | None) -> Result:
        samples = as_samples(x)
        # Only a whole signal is suspect with so few channels: a stream may come frame by frame.
        if samples.ndim > 1 and 0 < 10 * len(samples) < samples.shape[1] <= MANY_CHANNELS:
            warn_of_transposed(samples)
        return self._process(samples, outputs)

    def _run(self, samples: NDArray[Any], fields: Collection[str]) -> Columns:
        radians = self._settings[self._unit_setting] == "rad"
        if self.warn and radians and self._like_degrees < DEGREE_EVIDENCE:
            size = np.abs(samples)
            self._like_degrees += np.count_nonzero((size > MOST_RADIANS) & (size <= 360))
            if self._like_degrees >= DEGREE_EVIDENCE:
                warn(
                    "x is too large for a wrapped angle in radians: if it is in degrees, pass "
                    f'{self._unit_setting}="deg"'
                )
        return super()._run(samples, fields)
