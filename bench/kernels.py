# SPDX-License-Identifier: GPL-3.0-or-later
"""Each kernel as the benchmark runs it: as an array call, as a stream and as a block."""

from __future__ import annotations

from collections.abc import Callable
from dataclasses import dataclass, replace
from functools import partial
from typing import Any

import inputs
from memory import megabytes

import kalmanpmu
from kalmanpmu.stream import Floats
from timing import CLOCKS, Work

STREAM_CHUNK = 1 << 14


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
        rows = self.samples // channels

        def prepare() -> Callable[[], object]:
            x = inputs.repeated(self.signal(self.rate, channels), rows)
            return partial(self.function, x, self.rate, **settings)

        return Work(prepare, rows * channels)

    def state_bytes(self, channels: int) -> int:
        stream = self.stream(self.rate)
        stream.process(self.signal(self.rate, channels)[:1])
        return int(stream.state_bytes)

    def array_cost(self, samples: int, clock: str) -> tuple[float, float]:
        """Seconds, and this process's peak megabytes: call it in a fresh process."""
        call = replace(self, samples=samples).array_work().prepare()
        began = CLOCKS[clock]()
        call()
        return CLOCKS[clock]() - began, megabytes("VmHWM")

    def stream_cost(self, samples: int, clock: str) -> tuple[float, float]:
        """The same for the streaming class, fed by buffers."""
        period = self.signal(self.rate, 1)
        buffer = inputs.repeated(period, len(period) * max(1, STREAM_CHUNK // len(period)))
        stream = self.stream(self.rate)
        began = CLOCKS[clock]()
        for start in range(0, samples, len(buffer)):
            stream.process(buffer[: samples - start])
        return CLOCKS[clock]() - began, megabytes("VmHWM")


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
