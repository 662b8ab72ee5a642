# SPDX-License-Identifier: GPL-3.0-or-later
"""The state and the counters of one part of a station."""

from __future__ import annotations

import logging
import time
from collections.abc import Callable, Iterable, Mapping
from typing import Any

from kalmanpmu.formats.output.escape import plain_text

log = logging.getLogger("kalmanpmu.station")


class Health:
    """A fault is counted and logged once when it begins, however long it lasts.

    Attributes:
        meanings: each counter's name, and what it counts.
        problem: what is wrong now, or None.
        last_problem: the latest problem and its POSIX time, kept after recovery.
    """

    def __init__(self, name: str, meanings: Mapping[str, str]) -> None:
        self.name, self.meanings = name, meanings
        self.counts: dict[str, float] = dict.fromkeys(meanings, 0)
        self.problem: str | None = None
        self.last_problem: tuple[str, float] | None = None

    def count(self, counter: str, amount: float = 1) -> None:
        self.counts[counter] += amount

    def note(self, counter: str, problem: str) -> None:
        """Count a fault that is over at once."""
        self.count(counter)
        self.last_problem = plain_text(problem), time.time()
        log.warning("warning: %s: %s", self.name, self.last_problem[0])

    def fail(self, counter: str, problem: str) -> None:
        """Count a fault that lasts until `recover`."""
        if self.problem is None:
            self.note(counter, problem)
        self.problem = plain_text(problem)

    def recover(self) -> None:
        if self.problem is not None:
            self.problem = None
            log.warning("note: %s: working again", self.name)

    def as_json(self) -> dict[str, Any]:
        text, when = self.last_problem or (None, None)
        counts = {name: round(count, 3) for name, count in self.counts.items()}
        last = {"last_problem": text, "last_problem_time": when}
        return {"ok": self.problem is None, "problem": self.problem, "counts": counts} | last


Parts = Callable[[], Iterable[Health]]
"""Gives the health of every part of a station."""
