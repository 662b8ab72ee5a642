# SPDX-License-Identifier: GPL-3.0-or-later
"""A fault recorder: the waveform around each event, saved as COMTRADE."""

from __future__ import annotations

import dataclasses
import math
import time
from collections import deque
from collections.abc import Callable, Sequence
from dataclasses import dataclass
from pathlib import Path
from typing import Any, ClassVar

import numpy as np

from kalmanpmu.errors import require
from kalmanpmu.events import KINDS, Detector, Event, Thresholds
from kalmanpmu.formats.output.comtrade import Waveform
from kalmanpmu.measuring.measurement import Batch
from kalmanpmu.outputs.base import Backlog, Output, StreamInfo, describe
from kalmanpmu.outputs.event_files import EventFiles, summary
from kalmanpmu.outputs.folder import quota_bytes

MAX_TIME = 60.0  # s before, and after, an event
BURST = 10  # records that may follow each other at once
HELD_BYTES = 16e6  # of records kept in memory while the disk fails
SILENCE = 2.0  # s without samples after which what has come is searched and saved
RETRY = 1.0  # s


@dataclass(frozen=True, kw_only=True)
class RecorderSettings(Thresholds):
    folder: Path
    before: float = 0.5  # s
    after: float = 2.0  # s from the event's start
    per_hour: float = 30.0  # records, in the long run
    quota: str = ""
    kinds: list[str] | None = None  # default: all but "current_rise", which any load can cause

    def __post_init__(self) -> None:
        self.thresholds()
        for name in ("before", "after"):
            value = getattr(self, name)
            require(0 < value <= MAX_TIME, name, value, f"above 0 and at most {MAX_TIME:g} s")
        require(0 < self.per_hour < math.inf, "per_hour", self.per_hour, "above 0")
        known = {*(self.kinds or ())} <= {*KINDS}
        require(known, "kinds", self.kinds, f"some of {', '.join(KINDS)}")
        quota_bytes(self.quota)

    def thresholds(self) -> Thresholds:
        return Thresholds(*(getattr(self, field.name) for field in dataclasses.fields(Thresholds)))


class Recorder(Output):
    """An event that starts in the first half of another's `after` shares its record.

    Attributes:
        files: the folder.
        listeners: each is called with the JSON of every saved record, in the recorder's thread.
    """

    name = "events"
    counters: ClassVar[dict[str, str]] = {
        "detected": "Events found",
        "saved": "Records saved",
        "skipped": "Events not saved, because of the rate limit or the disk",
        "deleted_records": "Records deleted to keep the quota",
    }
    takes_samples = True
    queue_time = 10.0

    def __init__(self, settings: RecorderSettings, station: str) -> None:
        super().__init__()
        self._settings, self._station = settings, station
        self._kinds = set(settings.kinds or {*KINDS} - {"current_rise"})
        self.files = EventFiles(settings.folder, quota_bytes(settings.quota))
        self.files.remove_unfinished()
        self.listeners: list[Callable[[dict[str, Any]], object]] = []
        self._run_of_samples: _Run | None = None
        self._held: Backlog[tuple[Waveform, list[Event]]] = Backlog(HELD_BYTES)
        self._allowance = self._burst = max(min(BURST, settings.per_hour), 1)
        self._heard_at = self._retry_at = -math.inf

    def __str__(self) -> str:
        return f"COMTRADE records in {self.files.folder.path}"

    def handle(self, info: StreamInfo, batches: Sequence[Batch]) -> None:
        self._heard_at = time.monotonic()
        for batch in batches:
            if self._run_of_samples and not self._run_of_samples.continues(info, batch):
                self._search(final=True)
            self._run_of_samples = run = self._run_of_samples or _Run(info, self._settings)
            run.add(batch)
            earned = len(batch.samples) / info.samp_rate * self._settings.per_hour / 3600
            self._allowance = min(self._allowance + earned, self._burst)
        self._search(final=False)

    def tick(self) -> None:
        # The event may be what silenced the source.
        if time.monotonic() - self._heard_at > SILENCE:
            self._search(final=True)
        self._save_held()

    def finish(self) -> None:
        self._search(final=True)
        self._retry_at = -math.inf
        self._save_held()

    def _search(self, final: bool) -> None:
        # Taken out meanwhile, so that an error in the detector starts a new one.
        run, self._run_of_samples = self._run_of_samples, None
        if run is None:
            return
        for event in run.detect(final):
            if event.kind in self._kinds:
                self.health.count("detected")
                if run.join(event):
                    continue
                if self._allowance >= 1:
                    self._allowance -= 1
                    run.begin_record(event)
                else:
                    self.health.count("skipped")
        for events in run.complete_records(final):
            waveform = run.waveform(events[0], self._station)
            for _, lost in self._held.add((waveform, events), waveform.samples.nbytes):
                self.health.count("skipped", len(lost))
            self._save_held()
        run.forget_old_samples()
        self._run_of_samples = None if final else run

    def _save_held(self) -> None:
        while self._held and time.monotonic() >= self._retry_at:
            waveform, events = self._held.first()
            first, *later = events
            notes = [f"{e.start.since(first.start):+.3f} s: {e.describe()}" for e in later]
            try:
                cfg, deleted = self.files.save(waveform, first.kind, [first.describe(), *notes])
            except OSError as error:
                self.health.fail("failures", describe(error))
                self._retry_at = time.monotonic() + RETRY
                return
            self._held.pop()
            self.health.count("saved")
            self.health.count("deleted_records", deleted)
            self.health.recover()
            for listener in self.listeners:
                listener(summary(cfg))


class _Run:
    """Samples with no jump in their time: a detector over them, and the last few seconds."""

    def __init__(self, info: StreamInfo, settings: RecorderSettings) -> None:
        self._info, rate = info, info.samp_rate
        sets = [(a, b, c) for a, b, c in info.sets]
        self._detector = Detector(
            rate, info.nominal_freq, info.channels, sets, settings.thresholds(), info.gain
        )
        self._before, self._after = (math.ceil(s * rate) for s in (settings.before, settings.after))
        self._keep = self._before + max(self._after, math.ceil(self._detector.latency * rate))
        self._batches: deque[tuple[int, Batch]] = deque()  # each with the index of its first sample
        self._count = self._searched = 0
        self._records: deque[list[Event]] = deque()  # those that wait for their last samples
        self._latest: list[Event] = []

    def continues(self, info: StreamInfo, batch: Batch) -> bool:
        last = self._batches[-1][1]
        jump = batch.start.since(last.start) - len(last.samples) / info.samp_rate
        return info == self._info and abs(jump) < max(1.5 / info.samp_rate, 5e-4)

    def add(self, batch: Batch) -> None:
        self._batches.append((self._count, batch._replace(table=None)))
        self._count += len(batch.samples)

    def detect(self, final: bool) -> list[Event]:
        events = []
        if new := [batch for index, batch in self._batches if index >= self._searched]:
            samples = np.concatenate([batch.samples for batch in new])
            events = self._detector.process(samples, new[0].start)
        self._searched = self._count
        return events + self._detector.flush() if final else events

    def join(self, event: Event) -> bool:
        """Add an event to the latest record, if that shows it well."""
        near = self._latest and 0 <= event.sample - self._latest[0].sample <= self._after / 2
        if near:
            self._latest.append(event)
        return bool(near)

    def begin_record(self, event: Event) -> None:
        self._latest = [event]
        self._records.append(self._latest)

    def complete_records(self, final: bool) -> list[list[Event]]:
        complete = []
        while self._records and (final or self._records[0][0].sample + self._after <= self._count):
            complete.append(self._records.popleft())
        return complete

    def waveform(self, event: Event, station: str) -> Waveform:
        start, stop, info = event.sample - self._before, event.sample + self._after, self._info
        parts = [(i, b) for i, b in self._batches if i + len(b.samples) > start and i < stop]
        index, first = parts[0]
        samples = np.concatenate([b.samples[max(start - i, 0) : stop - i] for i, b in parts])
        return Waveform(
            station,
            info.channels,
            info.gain,
            samples,
            info.samp_rate,
            info.nominal_freq,
            first.start.plus(max(start - index, 0) / info.samp_rate),
            event.start,
            max((batch.clock for _, batch in parts), key=lambda c: (not c.locked, c.error)),
        )

    def forget_old_samples(self) -> None:
        while len(self._batches) > 1 and self._batches[1][0] <= self._count - self._keep:
            self._batches.popleft()
