# SPDX-License-Identifier: GPL-3.0-or-later
"""What is timed, and what each piece of work is held against."""

from __future__ import annotations

import importlib
import sys
from collections.abc import Callable
from dataclasses import replace
from functools import partial
from typing import Any

import chains
import inputs
import numpy as np
from tables import ROOT

import kalmanpmu
from kalmanpmu import blocks
from kernels import KERNELS, Kernel
from timing import Work

CHANNELS = (1, 3, 8, 16, 64)
FLOWGRAPH_LENGTHS = 16  # times an array call's, so that starting the threads counts for little
FILTERPY_STEPS = 1000
PLL = "PLL"
HARNESS = "the flowgraph alone, around a stock copy block"


def label(name: str, channels: int = 1) -> str:
    return f"`{name}`" + (f", {channels} channels" if channels > 1 else "")


def block_label(name: str) -> str:
    return f"`{KERNELS[name].block}` block"


TRACKER, ESTIMATOR, MEASURE, UNWRAPPER, SMOOTHER = map(label, KERNELS)
VARIANTS: dict[str, tuple[str, dict[str, Any]]] = {
    **{
        f"{ESTIMATOR}, harmonics {text}": ("estimate_phasor", {"harmonics": orders})
        for text, orders in {
            "none": (),
            "3": (3,),
            "3 and 5": (3, 5),
            "2 to 5": (2, 3, 4, 5),
            "odd to 13": (3, 5, 7, 9, 11, 13),
        }.items()
    },
    f"{MEASURE}, M": ("measure", {"profile": "M"}),
    f"{MEASURE}, fault": ("measure", {"profile": "fault"}),
    f"{MEASURE}, P, three-phase set": ("measure", {"channels": 3, "three_phase": True}),
    f"{SMOOTHER}, 5 s window": ("smooth", {"window": 5}),
}

# The work, what it is held against, the most that their time ratio may be, and that in words.
TARGETS: list[tuple[str, str, float, str]] = [
    (TRACKER, PLL, 1.5, "at most 1.5"),
    (label("track_frequency", 16), PLL, 0.5, "at most 0.5"),
    (ESTIMATOR, PLL, 6, "at most 6"),
    (ESTIMATOR, "FilterPy estimator", 1e-3, "at most 0.001"),
    (label("estimate_phasor", 16), ESTIMATOR, 1 / 3, "at most 1/3"),
    (MEASURE, PLL, 0.7, "at most 0.7"),
    (UNWRAPPER, "FilterPy unwrapper", 1e-3, "at most 0.001"),
    (SMOOTHER, "FilterPy smoother", 1e-3, "at most 0.001"),
    (f"{SMOOTHER}, 5 s window", SMOOTHER, 1.03, "1, within 3 % timing noise"),
    *((block_label(name), label(name), 1 / 0.7, "at most 1/0.7") for name in KERNELS),
]
RIVALS = [
    (block_label("track_frequency"), PLL),
    (block_label("estimate_phasor"), PLL),
    (block_label("measure"), PLL),
    (block_label("measure"), "P reference model"),
    (f"{block_label('measure')}, M", "M reference model"),
    (UNWRAPPER, "`numpy.unwrap`"),
]


def works(scale: float) -> dict[str, Work]:
    kernels = {name: replace(k, samples=round(k.samples * scale)) for name, k in KERNELS.items()}
    tracker, pmu = kernels["track_frequency"], kernels["measure"]
    found = {PLL: _flowgraph(tracker, partial(chains.pll, tracker.rate, inputs.NOMINAL))}
    found[HARNESS] = _flowgraph(pmu, partial(chains.copy, inputs.mains(pmu.rate)))
    for name, kernel in kernels.items():
        found |= {label(name, count): kernel.array_work(count) for count in CHANNELS}
        found[block_label(name)] = _block(kernel)
    found |= {text: kernels[name].array_work(**given) for text, (name, given) in VARIANTS.items()}
    found[f"{block_label('measure')}, M"] = _block(pmu, profile="M")
    for profile in "PM":
        arguments = profile, pmu.rate, inputs.NOMINAL, inputs.mains(pmu.rate)
        model = partial(chains.reference_model, *arguments)
        found[f"{profile} reference model"] = _flowgraph(pmu, model)
    unwrap = replace(kernels["unwrap_angle"], function=lambda x, _: np.unwrap(x))
    return found | {"`numpy.unwrap`": unwrap.array_work()} | _filterpy(scale)


def _flowgraph(kernel: Kernel, build: Callable[[int], Callable[[], object]]) -> Work:
    count = FLOWGRAPH_LENGTHS * kernel.samples
    return Work(partial(build, count), count)


def _block(kernel: Kernel, **settings: Any) -> Work:
    def build(count: int) -> Callable[[], object]:
        block = getattr(blocks, kernel.block)(kernel.rate, **settings)
        return chains.through(block, kernel.signal(kernel.rate, 1), count, kernel.ports)

    return _flowgraph(kernel, build)


def _filterpy(scale: float) -> dict[str, Work]:
    sys.path.append(str(ROOT / "tests"))
    frames, waveforms = map(
        importlib.import_module, ("support.frame_twins", "support.waveform_twins")
    )
    steps = max(round(FILTERPY_STEPS * scale), 50)
    rate, frame_rate = KERNELS["estimate_phasor"].rate, KERNELS["smooth"].rate

    def estimator() -> Callable[[], object]:
        x, settled = inputs.mains(rate), kalmanpmu.PhasorEstimator(rate)
        settled.process(x[:rate])
        return partial(waveforms.run_estimator_twin, settled, x[rate : rate + steps])

    window = frame_rate // 2  # which the twin spends on its start, without a filter step
    angles = inputs.repeated(inputs.angles(frame_rate), steps + 1)
    magnitudes = inputs.repeated(inputs.magnitudes(frame_rate), steps + window)
    return {
        "FilterPy estimator": Work(estimator, steps),
        "FilterPy unwrapper": Work(lambda: partial(frames.unwrapper_twin, angles), steps),
        "FilterPy smoother": Work(lambda: partial(frames.smoother_twin, magnitudes, window), steps),
    }
