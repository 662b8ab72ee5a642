# SPDX-License-Identifier: GPL-3.0-or-later
"""What the display shows: filled in a block's thread, and read in Qt's."""

from __future__ import annotations

import math
import time
from dataclasses import dataclass

import numpy as np

from kalmanpmu.blocks.messages import PmuInfo
from kalmanpmu.blocks.tags import SourceInfo
from kalmanpmu.pmu import Reports
from kalmanpmu.stream import Complexes, Floats
from kalmanpmu.timing import Clock, Instant

_TRENDS = ("frequency", "frequency_uncertainty", "rocof", "rocof_uncertainty")


@dataclass(frozen=True)
class Snapshot:
    """The latest report and those before it. A value that is not valid is NaN."""

    names: list[str]
    units: list[str]
    phasor: Complexes  # (channels,)
    phasor_uncertainty: Floats
    age: Floats  # (reports,): s before the latest, so 0 or less
    trends: Floats  # (reports, 4, series): frequency, its bound, ROCOF, its bound
    instant: Instant
    clock: Clock
    info: PmuInfo
    arrival: float  # on the monotonic clock


class DisplayState:
    """`latest` is replaced whole, so a reader needs no lock."""

    def __init__(self, span: float, names: list[str], units: list[str]) -> None:
        self.span, self._names, self._units = span, names, units
        self.latest: Snapshot | None = None

    def add(self, reports: Reports, clock: Clock, info: PmuInfo, source: SourceInfo) -> None:
        count, width = len(reports.second), reports.phasor[0].size
        names = self._names or list(source.names) or [f"ch{n + 1}" for n in range(width)]
        units = self._units or list(source.units) or [""]
        units = units * width if len(units) == 1 else units
        for field, texts in (("names", names), ("units", units)):
            if len(texts) != width:
                raise ValueError(f"{field} = {texts}: must be {width}, one for each channel")

        instant = Instant(int(reports.second[-1]), float(reports.fraction[-1]))
        age = (reports.second - instant.second) + (reports.fraction - instant.fraction)
        valid = reports.valid if reports.set_valid is None else reports.set_valid
        fields = [np.where(valid, _field(reports, name), np.nan) for name in _TRENDS]
        trends = np.stack(fields, axis=1).reshape(count, len(_TRENDS), -1)
        if (last := self.latest) and last.trends.shape[1:] == trends.shape[1:]:
            age = np.concatenate([last.age - instant.since(last.instant), age])
            trends = np.concatenate([last.trends, trends])
        # Reports from before a step back in time are dropped with those that are too old.
        backward = np.flatnonzero(np.diff(age) <= 0)
        first = int(backward[-1]) + 1 if len(backward) else 0
        first += int(np.searchsorted(age[first:], -self.span))

        good = np.ravel(reports.valid[-1])
        phasor = np.where(good, reports.phasor[-1], np.nan)
        bound = np.where(good, _field(reports, "phasor_uncertainty")[-1], np.nan)
        self.latest = Snapshot(
            names,
            units,
            phasor,
            bound,
            age[first:],
            trends[first:],
            instant,
            clock,
            info,
            time.monotonic(),
        )


def _field(reports: Reports, name: str) -> Floats:
    """NaN for the bounds that a message from an earlier release lacks."""
    values = getattr(reports, name)
    return np.full(1, np.nan) if values is None else np.asarray(values)


def with_bound(value: float, bound: float, unit: str) -> str:
    """Such as "50.0123 ± 0.0021 Hz": two digits of the bound, and the value to the same place."""
    if not math.isfinite(value):
        return "not valid"
    if not 0 < bound < math.inf:
        return f"{value:.6g} {unit}".strip()
    places = min(max(1 - math.floor(math.log10(bound)), 0), 9)
    return f"{value:.{places}f} ± {bound:.{places}f} {unit}".strip()


def full_scale(largest: float, present: float) -> float:
    """A round radius for the diagram. The `present` one is kept while the arrows fit it."""
    if not 0 < largest < math.inf or 0.5 * present < largest <= present:
        return present
    decade = 10.0 ** math.floor(math.log10(largest))
    return next(
        s * decade for s in (1.5, 2, 2.5, 3, 4, 5, 6, 8, 10, 15) if s * decade > 1.03 * largest
    )
