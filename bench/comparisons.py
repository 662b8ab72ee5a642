# SPDX-License-Identifier: GPL-3.0-or-later
"""What is timed, and what each piece of work is held against."""

from __future__ import annotations

from collections.abc import Callable
from dataclasses import replace
from functools import partial
from typing import Any

import chains
import inputs
import numpy as np

from kalmanpmu import blocks
from kernels import KERNELS, Kernel
from timing import Work

FLOWGRAPH_LENGTHS = 4  # times an array call's, so that starting the threads counts for little
PLL = "PLL"
MEASURE = "`measure`, P"
PHASOR_ONLY = {"outputs": ("phasor",)}

# The label, the kernel, its settings, what it is held against, and the most that the ratio may be.
TARGETS: list[tuple[str, str, dict[str, Any], str, float | None]] = [
    ("`track_frequency`", "track_frequency", {}, PLL, 1.5),
    ("`track_frequency`, 16 channels", "track_frequency", {"channels": 16}, PLL, 0.5),
    ("`estimate_phasor`", "estimate_phasor", {}, PLL, 6),
    ("`estimate_phasor`, 16 channels", "estimate_phasor", {"channels": 16}, PLL, 2),
    ("The phasor alone", "estimate_phasor", PHASOR_ONLY, PLL, 4.5),
    ("The phasor alone, 16 channels", "estimate_phasor", {"channels": 16, **PHASOR_ONLY}, PLL, 1.3),
    ("`estimate_phasor`, a fault every four cycles", "faults", {}, PLL, 25),
    ("`measure`, P, 25.6 kS/s", "measure", {}, PLL, 0.45),
    (MEASURE, "slow measure", {}, PLL, 1.6),
    ("`measure`, grid", "slow measure", {"profile": "grid"}, MEASURE, 1.3),
    ("`measure`, M", "slow measure", {"profile": "M"}, MEASURE, None),
    ("`unwrap_angle`", "unwrap_angle", {}, PLL, None),
    ("`smooth`", "smooth", {}, PLL, None),
]
RIVALS = [
    ("`frequency_tracker` block", PLL),
    ("`phasor_estimator` block", PLL),
    ("`pmu` block, P, 25.6 kS/s", PLL),
    ("`pmu` block, P, 25.6 kS/s", "P reference model"),
    ("`pmu` block, M, 25.6 kS/s", "M reference model"),
    ("`unwrap_angle`", "`numpy.unwrap`"),
]


def works(scale: float) -> dict[str, Work]:
    kernels = {name: replace(k, samples=round(k.samples * scale)) for name, k in KERNELS.items()}
    tracker, estimator, pmu = (
        kernels[n] for n in ("track_frequency", "estimate_phasor", "measure")
    )
    kernels["faults"] = replace(estimator, signal=inputs.faults, samples=estimator.samples // 4)
    kernels["slow measure"] = replace(pmu, rate=estimator.rate, samples=estimator.samples)
    found = {PLL: _flowgraph(tracker, partial(chains.pll, tracker.rate, inputs.NOMINAL))}
    found |= {text: kernels[name].array_work(**given) for text, name, given, *_ in TARGETS}
    found |= {f"`{kernel.block}` block": _block(kernel) for kernel in (tracker, estimator)}
    for profile in "PM":
        found[f"`pmu` block, {profile}, 25.6 kS/s"] = _block(pmu, profile=profile)
        arguments = profile, pmu.rate, inputs.NOMINAL, inputs.mains(pmu.rate)
        model = partial(chains.reference_model, *arguments)
        found[f"{profile} reference model"] = _flowgraph(pmu, model)
    unwrap = replace(kernels["unwrap_angle"], function=lambda x, _: np.unwrap(x))
    return found | {"`numpy.unwrap`": unwrap.array_work()}


def _flowgraph(kernel: Kernel, build: Callable[[int], Callable[[], object]]) -> Work:
    count = FLOWGRAPH_LENGTHS * kernel.samples
    return Work(partial(build, count), count)


def _block(kernel: Kernel, **settings: Any) -> Work:
    def build(count: int) -> Callable[[], object]:
        block = getattr(blocks, kernel.block)(kernel.rate, **settings)
        return chains.through(block, kernel.signal(kernel.rate, 1), count, kernel.ports)

    return _flowgraph(kernel, build)
