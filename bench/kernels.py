# SPDX-License-Identifier: GPL-3.0-or-later
"""Each kernel as the benchmark runs it: as an array call, as a stream and as a block."""

from __future__ import annotations

from collections.abc import Callable
from dataclasses import dataclass
from functools import partial
from typing import Any

import inputs

import kalmanpmu
from kalmanpmu.stream import Floats
from timing import Work


@dataclass(frozen=True)
class Kernel:
    function: Callable[..., Any]
    stream: Callable[..., Any]
    block: str
    ports: int
    signal: Callable[[int, int], Floats]
    rate: int
    samples: int  # of all channels together, in one timed call

    def array_work(self, channels: int = 1, **settings: Any) -> Work:
        rows = max(self.samples // channels, 256)

        def prepare() -> Callable[[], object]:
            x = inputs.repeated(self.signal(self.rate, channels), rows).astype("f4")
            return partial(self.function, x, self.rate, **settings)

        return Work(prepare, rows * channels)

    def state_bytes(self, channels: int) -> int:
        stream = self.stream(self.rate)
        stream.process(self.signal(self.rate, channels)[:1])
        return int(stream.state_bytes)


KERNELS = {
    kernel.function.__name__: kernel
    for kernel in (
        Kernel(
            kalmanpmu.track_frequency,
            kalmanpmu.FrequencyTracker,
            "frequency_tracker",
            3,
            inputs.mains,
            6400,
            1 << 20,
        ),
        Kernel(
            kalmanpmu.estimate_phasor,
            kalmanpmu.PhasorEstimator,
            "phasor_estimator",
            5,
            inputs.mains,
            6400,
            1 << 20,
        ),
        Kernel(kalmanpmu.measure, kalmanpmu.Pmu, "pmu", 3, inputs.mains, 25600, 1 << 22),
        Kernel(
            kalmanpmu.unwrap_angle,
            kalmanpmu.AngleUnwrapper,
            "angle_unwrapper",
            3,
            inputs.angles,
            50,
            1 << 20,
        ),
        Kernel(
            kalmanpmu.smooth,
            kalmanpmu.AdaptiveSmoother,
            "adaptive_smoother",
            2,
            inputs.magnitudes,
            50,
            1 << 20,
        ),
    )
}
