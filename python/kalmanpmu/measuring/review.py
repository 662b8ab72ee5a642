# SPDX-License-Identifier: GPL-3.0-or-later
"""What the summary and the plot show beside the reports: events, gaps and grid frequency."""

from __future__ import annotations

from collections import Counter
from dataclasses import replace

import numpy as np

from kalmanpmu.events import Detector, Event
from kalmanpmu.formats.recording import MIN_CYCLE_SAMPLES, Samples
from kalmanpmu.measuring.meter import Meter
from kalmanpmu.measuring.plan import Plan
from kalmanpmu.plots.figure import Series
from kalmanpmu.timing import Instant
from kalmanpmu.timing.piece import Piece

GRID_RATE = 20  # reports a second: several within the default latency
KEPT = 100  # events of each kind, and gaps: memory stays bounded on any run


class Review:
    """Times are in seconds from the first sample.

    Attributes:
        events: the first events of each kind, in order.
        counts: how many there were of each kind.
        gaps: the start and the end of the first gaps.
        least, most: each channel's extremes of the grid frequency, for a file under P or M. Those
            profiles report noise and phase jumps as frequency, so profile grid runs beside them.
        grid: the frequency and the ROCOF of that profile, to be plotted.
    """

    def __init__(self, plan: Plan) -> None:
        self.events: list[Event] = []
        self.counts: Counter[str] = Counter()
        self.gaps: list[tuple[float, float]] = []
        self._plan = plan
        self._origin: Instant | None = None
        # Hum has no level to dip, and a slow baseband has no waveform.
        waveform = not plan.hum and plan.samp_rate >= MIN_CYCLE_SAMPLES * plan.nominal_freq
        self._detector = Detector.for_plan(plan) if waveform else None
        self.least, self.most = np.full((2, len(plan.channels)), np.nan)
        self.grid = {"frequency": Series(), "rocof": Series()}
        self._meter = None
        if plan.recording and plan.profile in ("P", "M"):
            self._meter = Meter(replace(plan, profile="grid", report_rate=GRID_RATE))

    def add(self, piece: Piece, waveforms: Samples, start: Instant) -> None:
        if table := self._meter and self._meter.process(piece):
            frequency = np.where(table.valid, table.frequency, np.nan)
            self.least = np.fmin(self.least, np.fmin.reduce(frequency))
            self.most = np.fmax(self.most, np.fmax.reduce(frequency))
            for name, series in self.grid.items():
                series.add(table.time, *table.estimate(name), table.valid)
        if not len(waveforms):
            return
        self._origin = self._origin or start
        if piece.gap and len(self.gaps) < KEPT:
            end = start.since(self._origin)
            self.gaps.append((end - piece.gap, end))
        if self._detector:
            self._keep(self._detector.process(waveforms, start))

    def finish(self) -> None:
        if self._detector:
            self._keep(self._detector.flush())

    def time_of(self, event: Event) -> float:
        return event.start.since(self._origin or event.start)

    def levels(self) -> list[list[float]]:
        """For each channel, its RMS before and during each event that it took part in."""
        levels: list[list[float]] = [[] for _ in self._plan.channels]
        for change in (change for event in self.events for change in event.channels):
            levels[change.position] += filter(np.isfinite, (change.before, change.during))
        return levels

    def _keep(self, events: list[Event]) -> None:
        for event in events:
            self.counts[event.kind] += 1
            if self.counts[event.kind] <= KEPT:
                self.events.append(event)
