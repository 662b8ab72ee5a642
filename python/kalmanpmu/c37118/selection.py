# SPDX-License-Identifier: GPL-3.0-or-later
"""Pick phasors out of a stream, and keep to the same ones when its configuration changes."""

from __future__ import annotations

import cmath
import logging
import math
from collections import Counter
from collections.abc import Hashable, Iterable, Sequence
from typing import TypeVar

from kalmanpmu.c37118.config import Config
from kalmanpmu.c37118.data import Data, Reading
from kalmanpmu.errors import DataError

log = logging.getLogger(__name__)

Key = TypeVar("Key", bound=Hashable)
_MISSING = (math.nan,) * 4
_LISTED = 20


def identities(keys: Iterable[Key]) -> list[tuple[Key, int]]:
    """Tell equal keys apart by their order."""
    seen: Counter[Key] = Counter()
    numbered = []
    for key in keys:
        numbered.append((key, seen[key]))
        seen[key] += 1
    return numbered


def polar(phasor: complex) -> tuple[float, float]:
    """Magnitude and angle in radians. A phasor of zero has no angle."""
    return abs(phasor), cmath.phase(phasor) if phasor else math.nan


class Selection:
    """Each phasor is a number from 1 across the whole stream, a name, or "STATION/NAME"."""

    def __init__(self, phasors: Sequence[int | str]) -> None:
        self._wanted = [phasors] if isinstance(phasors, int | str) else list(phasors)
        if not self._wanted:
            raise ValueError("phasors = []: must select at least one")
        self._config: Config | None = None
        self._chosen: list[Hashable] = []
        self._places: list[tuple[int, int] | None] = []

    def __len__(self) -> int:
        return len(self._wanted)

    def values(self, data: Data) -> list[tuple[float, ...]]:
        """Magnitude, angle, frequency and ROCOF for each phasor; NaN for what is not usable."""
        if data.config is not self._config:
            self._locate(data.config)
        return [_values(data.readings[p[0]], p[1]) if p else _MISSING for p in self._places]

    def _locate(self, config: Config) -> None:
        stations = config.stations
        places = [(s, p) for s in range(len(stations)) for p in range(len(stations[s].phasors))]
        labels = [(stations[s].name, stations[s].phasors[p].name) for s, p in places]
        keys = identities((stations[s].idcode, stations[s].phasors[p].name) for s, p in places)
        self._chosen = self._chosen or [keys[_find(wanted, labels)] for wanted in self._wanted]
        by_key: dict[Hashable, tuple[int, int]] = dict(zip(keys, places, strict=True))
        self._config, self._places = config, [by_key.get(key) for key in self._chosen]
        for wanted, place in zip(self._wanted, self._places, strict=True):
            if place is None:
                log.warning("phasor %r is no longer in the stream", wanted)


def _values(reading: Reading, phasor: int) -> tuple[float, ...]:
    if not reading.valid:
        return _MISSING
    return *polar(reading.phasors[phasor]), reading.frequency, reading.rocof


def _find(wanted: int | str, labels: Sequence[tuple[str, str]]) -> int:
    if isinstance(wanted, str):
        folded = wanted.casefold()
        matches = [
            index
            for index, label in enumerate(labels)
            if folded in (label[1].casefold(), "/".join(label).casefold())
        ]
    else:
        matches = [wanted - 1] if 1 <= wanted <= len(labels) else []
    if len(matches) == 1:
        return matches[0]
    listed = matches or range(len(labels))
    choices = ", ".join(f"{index + 1} {'/'.join(labels[index])}" for index in listed[:_LISTED])
    problem = "several phasors match" if matches else "the stream has no phasor"
    raise DataError(
        f"{problem} {wanted!r}; choose from {choices}{', ...' * (len(listed) > _LISTED)}"
    )
