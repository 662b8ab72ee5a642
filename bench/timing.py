# SPDX-License-Identifier: GPL-3.0-or-later
"""Time pieces of work side by side."""

from __future__ import annotations

import gc
import resource
import time
from collections.abc import Callable, Mapping
from typing import NamedTuple

Clock = Callable[[], float]


class Work(NamedTuple):
    """`prepare` is not timed; the call that it returns is, and handles `samples` samples."""

    prepare: Callable[[], Callable[[], object]]
    samples: int


def cpu_time() -> float:
    """Seconds of CPU that all threads and finished child processes have used."""
    children = resource.getrusage(resource.RUSAGE_CHILDREN)
    return time.process_time() + children.ru_utime + children.ru_stime


CLOCKS: dict[str, Clock] = {"wall": time.perf_counter, "cpu": cpu_time}


def nanoseconds_a_sample(
    works: Mapping[str, Work], rounds: int, clock: Clock
) -> dict[str, list[float]]:
    """The time in each round. A round runs everything, so a busy spell favours nobody."""
    times: dict[str, list[float]] = {name: [] for name in works}
    for _ in range(rounds):
        for name, work in works.items():
            call = work.prepare()
            gc.collect()
            began = clock()
            call()
            times[name].append(1e9 * (clock() - began) / work.samples)
    return times
