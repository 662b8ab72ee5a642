# SPDX-License-Identifier: GPL-3.0-or-later
"""One Sampled Values stream: ASDUs in; evenly spaced samples out, with their time and lock."""

from __future__ import annotations

import math
from collections import Counter
from collections.abc import Iterator
from itertools import pairwise
from typing import NamedTuple

import numpy as np
from numpy.typing import NDArray

from kalmanpmu.errors import DataError
from kalmanpmu.formats.options import ReadOptions
from kalmanpmu.formats.output.escape import plain_text
from kalmanpmu.sampled_values.channels import DataSet
from kalmanpmu.sampled_values.frame import GLOBAL_CLOCK, Asdu
from kalmanpmu.sampled_values.rate import COUNTER_RANGE, STANDARD_RATES, Rate, find_rate
from kalmanpmu.sampled_values.reorder import Counts, Placed
from kalmanpmu.sampled_values.timeline import Timeline
from kalmanpmu.stream import Floats
from kalmanpmu.timing import Clock, Instant

TIME_ERROR = 4e-6  # s, claimed while locked: the frames do not state the merging unit's own
_FIRST_LOOK = 1.2  # s of arrivals, which include a wrap of smpCnt
_MAX_FIRST_ASDUS = 1 << 17
_MAX_FILL = 0.25  # s; a shorter loss is filled with NaN, and a longer one is a gap
_CHANGED = (
    "confRev or the number of channels has changed, so the channels may mean something else; "
    "those frames are left out"
)


class Identity(NamedTuple):
    app_id: int
    sv_id: bytes
    destination: bytes
    simulated: bool


class Span(NamedTuple):
    """Consecutive samples under one state of the clock."""

    time: Instant
    samples: Floats  # (samples, channels); NaN is missing
    clock: Clock
    gap: float  # s missing before it


class Stream:
    """Holds its first second of ASDUs to learn the rate and the data set, then passes them on.

    Attributes:
        notes: what the user should know, by kind.
        problem: why the stream cannot be read, or "". It concerns only a user who chooses it.
        rate: None until it is known, and at the end of a stream too short to show it.
    """

    def __init__(self, identity: Identity, options: ReadOptions) -> None:
        self.identity, self._options = identity, options
        self.counts = Counts()
        self.notes: dict[str, str] = {}
        self.problem = ""
        self.asdus = 0
        self.rate: Rate | None = None
        self.data_set: DataSet | None = None
        self.start: Instant | None = None
        self.synch_states: set[int] = set()
        self._first: list[Asdu] = []
        self._look_time = _FIRST_LOOK
        self._timeline: Timeline | None = None
        self._per_second, self._layout = COUNTER_RANGE, (b"", 0)
        self._next: int | None = None
        self._locked_until = -math.inf  # an index

    @property
    def names(self) -> list[str]:
        identity = self.identity
        sv_id = plain_text(identity.sv_id.decode("latin-1"))
        return [sv_id, f"0x{identity.app_id:04x}", identity.destination.hex(":")]

    def __str__(self) -> str:
        sv_id, app_id, destination = self.names
        facts = f"APPID {app_id}", destination, "simulated" * self.identity.simulated
        return f"{sv_id!r} ({', '.join(filter(None, facts))})"

    @property
    def nominal_freq(self) -> float | None:
        return STANDARD_RATES.get(self._per_second)

    @property
    def duration(self) -> float:
        return (self.counts.received + self.counts.lost) / self._per_second

    def note(self, text: str, kind: str = "") -> None:
        self.notes.setdefault(kind or text, text)

    def push(self, asdu: Asdu) -> None:
        self.asdus += 1
        if self._timeline is not None:
            if (asdu.revision, len(asdu.data)) == self._layout:
                self._timeline.push(asdu)
            else:
                self.note(_CHANGED)
        elif not self.problem:
            self._first.append(asdu)
            full = len(self._first) >= _MAX_FIRST_ASDUS
            if full or abs(asdu.arrival - self._first[0].arrival) > self._look_time:
                self._look_time *= 2
                self._begin(final=full)

    def flush(self) -> None:
        """The stream has ended: release what is held."""
        if self._first:
            self._begin(final=True)
        if self._timeline is not None:
            self._timeline.flush()

    def take(self) -> Iterator[Span]:
        """The samples that have become ready."""
        if self._timeline is None or not (placed := self._timeline.take()):
            return
        indices = np.array([index for index, _ in placed])
        doubted, cuts = self._timeline.doubted_from, set[int]()
        if indices[-1] - indices[0] >= len(indices):
            cuts.update(np.flatnonzero(np.diff(indices) > _MAX_FILL * self._per_second) + 1)
        if indices[0] < doubted <= indices[-1]:
            cuts.add(int(np.searchsorted(indices, doubted)))
        if len(set(states := [asdu.synch for _, asdu in placed])) > 1:
            cuts.update(n for n, (a, b) in enumerate(pairwise(states), 1) if a != b)
        for start, stop in pairwise([0, *sorted(cuts), len(placed)]):
            yield self._span(placed[start:stop], indices[start:stop], doubted)

    def summary(self) -> str:
        """What went wrong in transit, or ""."""
        counts = self.counts
        parts = (
            (counts.lost, "lost, and read as missing"),
            (counts.repeated, "repeated, as PRP and HSR do"),
            (counts.discarded, "late or out of sequence"),
            (counts.conflicts, "sent twice with different values, as by two publishers"),
        )
        found = "; ".join(f"{count} {what}" for count, what in parts if count)
        return found and f"{counts.received} samples read; {found}"

    def _begin(self, final: bool) -> None:
        options, layouts = self._options, Counter((a.revision, len(a.data)) for a in self._first)
        # The first layout that is more than a corrupt frame.
        self._layout = next(k for k, n in layouts.items() if n >= max(layouts.values()) / 100)
        try:
            self.rate = find_rate(self._first, options.samp_rate)
            if self.rate is None and not final:
                return
            size, test = self._layout[1], bool(options.sv_test)
            self.data_set = DataSet(size, options.sv_channels, test, self.note)
        except DataError as error:
            self.problem, self._first = str(error), []
            return
        rate = self.rate or Rate(COUNTER_RANGE, COUNTER_RANGE, "")  # enough to order the samples
        if rate.modulus != rate.per_second:
            self.note("smpCnt does not restart each second, so times are those of arrival")
        if self.identity.simulated:
            self.note("the stream is marked as simulated")
        self._per_second = rate.per_second
        self._timeline = Timeline(rate, self.counts, self.note if self.rate else lambda *_: None)
        first, self._first = self._first, []
        self.asdus -= len(first)
        for asdu in first:
            self.push(asdu)

    def _span(self, placed: list[Placed], indices: NDArray[np.int64], doubted: float) -> Span:
        assert self.data_set is not None
        rate, first, end = self._per_second, placed[0][0], placed[-1][0] + 1
        missing = 0 if self._next is None else first - self._next
        self.counts.received += len(placed)
        self.counts.lost += missing + end - first - len(placed)
        if missing < _MAX_FILL * rate:
            first, missing = first - missing, 0
        samples = self.data_set.values(b"".join([asdu.data for _, asdu in placed]))
        if end - first > len(placed):
            received, samples = samples, np.full((end - first, samples.shape[1]), np.nan)
            samples[indices - first] = received

        synch = placed[0][1].synch_state
        self.synch_states.add(synch)
        if synch == GLOBAL_CLOCK and end <= doubted:
            clock, self._locked_until = Clock(True, TIME_ERROR, 0.0), end
        else:
            clock = Clock(False, math.inf, (first - self._locked_until) / rate)
        time = Instant(first // rate, first % rate / rate)
        self.start, self._next = self.start or time, end
        return Span(time, samples, clock, missing / rate)
