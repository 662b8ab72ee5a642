# SPDX-License-Identifier: GPL-3.0-or-later
"""Put frames in order on a regular time grid, despite loss, repeats and reordering."""

from __future__ import annotations

import logging
import math
from collections.abc import Generator, Iterator
from dataclasses import dataclass
from fractions import Fraction

from kalmanpmu.c37118.client import Client
from kalmanpmu.c37118.data import Data

log = logging.getLogger(__name__)

MAX_GAP = 600
"""Seconds. A longer gap is not filled: it is a jump in time."""
_LATE = 2  # s; a leap second repeats one second of time stamps, and is no jump
_CONFIRMING_FRAMES = 3  # frames out of sequence that confirm a gap or a jump
_STRAY_AGE = 16  # frames after which an unconfirmed frame is discarded


@dataclass(frozen=True)
class Slot:
    """A frame in its place: `index / rate` seconds since 1970."""

    data: Data
    index: int
    missing: int
    """How many slots just before this one have no frame."""
    jumped: bool
    """This is the first frame, or the first after a jump in time or a change of rate."""


class Grid:
    """Orders frames and finds the gaps.

    A frame in sequence passes at once. One out of sequence waits for two more, so that swapped
    frames are put back in order and a single wrong time stamp is discarded.
    """

    def __init__(self) -> None:
        self.missing = 0
        """Slots with no frame."""
        self.discarded = 0
        """Frames that were repeated, too late, or had an isolated time stamp."""
        self._rate: Fraction | None = None
        self._next: int | None = None
        self._arrivals = 0
        self._waiting: dict[int, tuple[Data, int]] = {}

    def push(self, data: Data) -> list[Slot]:
        slots = []
        rate = data.config.rate
        if rate != self._rate:
            slots = self.flush()
            self._rate, self._next = rate, None
        index = round((data.second + Fraction(data.fraction)) * rate)
        self._arrivals += 1
        late = self._next is not None and 0 < self._next - index <= math.ceil(_LATE * rate)
        if late or index in self._waiting:
            self.discarded += 1
            return slots

        self._waiting[index] = data, self._arrivals
        if self._next is None or index == self._next:
            slots += self._release(index)
        for stray in [
            i for i, (_, at) in self._waiting.items() if self._arrivals - at > _STRAY_AGE
        ]:
            del self._waiting[stray]
            self.discarded += 1
        if len(self._waiting) >= _CONFIRMING_FRAMES and index in self._waiting:
            slots += self._release(self._resume_at())
        return slots

    def flush(self) -> list[Slot]:
        """Release what still waits behind a gap, when the stream has ended."""
        slots: list[Slot] = []
        while ahead := self._ahead():
            slots += self._release(min(ahead))
        self.discarded += len(self._waiting)
        self._waiting.clear()
        return slots

    def _is_near(self, distance: int) -> bool:
        assert self._rate is not None
        return 0 <= distance <= max(int(MAX_GAP * self._rate), _CONFIRMING_FRAMES)

    def _ahead(self) -> list[int]:
        return [
            i for i in self._waiting if self._next is not None and self._is_near(i - self._next)
        ]

    def _resume_at(self) -> int:
        middle = sorted(self._waiting)[len(self._waiting) // 2]
        return min(self._ahead() or [i for i in self._waiting if self._is_near(middle - i)])

    def _release(self, index: int) -> Iterator[Slot]:
        while index in self._waiting:
            jumped = self._next is None or not self._is_near(index - self._next)
            missing = 0 if jumped or self._next is None else index - self._next
            self.missing += missing
            self._next = index + 1
            yield Slot(self._waiting.pop(index)[0], index, missing, jumped)
            index += 1


def follow(client: Client, grid: Grid) -> Generator[list[Slot], None, None]:
    """Yield the slots of each poll, until the client gives up: an error if no frame ever came."""
    try:
        while True:
            yield [slot for data in client.poll() for slot in grid.push(data)]
    except ConnectionError as error:
        if not client.counts.frames:
            raise
        log.warning("%s", error)
    yield grid.flush()
