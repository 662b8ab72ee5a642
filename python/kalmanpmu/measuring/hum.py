# SPDX-License-Identifier: GPL-3.0-or-later
"""Measure the mains frequency from one weak line of its hum.

A PMU must see the signal above the noise within a few of its cycles. So the line is shifted to
0 Hz, averaged over one mains cycle, which nulls the other harmonics, and measured as the
fundamental of a slow grid of 2 to 10 Hz, whose cycles hold many times the signal's energy.
"""

from __future__ import annotations

from dataclasses import replace
from typing import Any

import numpy as np

from kalmanpmu.baseband import shift
from kalmanpmu.measuring.spectrum import Hum
from kalmanpmu.pmu import Pmu, Reports
from kalmanpmu.timing import Instant

SLOWEST, FASTEST = 2.0, 10.0  # Hz of the slow grid
PROMINENCE_PER_HZ = 35  # by trial: with less for each Hz of the slow grid, reports drop out
LATENCY_CYCLES = 10  # of the slow grid, by default
LEAST_LATENCY_CYCLES = 4.5  # the kernel's limit, with a margin


def default_latency(hum: Hum, duration: float = np.inf) -> float:
    """From 5 s for the weakest line to 2.5 s, which still rides through a spoken word."""
    latency = LATENCY_CYCLES / min(max(hum.prominence / PROMINENCE_PER_HZ, SLOWEST), 2 * SLOWEST)
    return min(latency, max(duration / 4, LEAST_LATENCY_CYCLES / FASTEST))


class HumPmu:
    """Has the methods of a `Pmu` with profile grid. Its phasors are NaN."""

    def __init__(
        self,
        hum: Hum,
        samp_rate: float,
        report_rate: float,
        latency: float | None,
        clock_ppm: float,
    ) -> None:
        self._hum, self._samp_rate = hum, samp_rate
        self._size = round(samp_rate / hum.nominal_freq)
        latency = latency or default_latency(hum)
        slow = min(hum.prominence / PROMINENCE_PER_HZ, LATENCY_CYCLES / latency)
        self._slow = slow = min(max(slow, LEAST_LATENCY_CYCLES / latency, SLOWEST), FASTEST)
        self._pmu = Pmu(
            samp_rate / self._size,
            slow,
            report_rate,
            "grid",
            latency=latency,
            center_freq=slow,
            freq_range=slow / 2,
            clock_ppm=clock_ppm,
        )
        self.warn = self._pmu.warn = False
        self.report_rate, self.latency = self._pmu.report_rate, self._pmu.latency
        self.retune = self._pmu.retune
        self._count = 0
        self._pending: Any = None  # shifted samples of the next average

    def set_time(self, second: int, fraction: float) -> None:
        waiting = self._size // 2 if self._pending is None else len(self._pending)
        to_centre = (self._size // 2 - waiting) / self._samp_rate
        self._pmu.set_time(*Instant(second, fraction).plus(to_centre))

    def process(self, samples: Any) -> Reports:
        hum, width = self._hum, samples.shape[1]
        if self._pending is None:  # so that the first average is centred on the first sample
            self._pending = np.zeros((self._size // 2, width))
        shifted = shift(samples, -hum.freq / self._samp_rate, self._count)
        self._count += len(samples)
        held = np.concatenate([self._pending, shifted])
        whole = len(held) // self._size * self._size
        self._pending = held[whole:]
        with np.errstate(invalid="ignore"):
            reports = self._pmu.process(held[:whole].reshape(-1, self._size, width).mean(axis=1))
        # The shift runs on the sample clock, so it has that clock's error.
        moved = (hum.freq - self._slow) * (1 + self._pmu.settings["clock_ppm"] / 1e6)
        scaled = ("frequency_uncertainty", "rocof", "rocof_uncertainty")
        unknown = ("phasor", "phasor_uncertainty", "dc")
        return replace(
            reports,
            frequency=(reports.frequency + moved) / hum.order,
            **{name: getattr(reports, name) / hum.order for name in scaled},
            **{name: getattr(reports, name) * np.nan for name in unknown},
        )
