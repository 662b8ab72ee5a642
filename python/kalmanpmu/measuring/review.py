# SPDX-License-Identifier: GPL-3.0-or-later
"""What the summary and the plot show beside the reports: events, gaps and grid frequency."""

from __future__ import annotations

from collections import Counter

import numpy as np

from kalmanpmu.events import Detector, Event
from kalmanpmu.formats.output.report_csv import ReportTable
from kalmanpmu.formats.recording import MIN_CYCLE_SAMPLES, Samples
from kalmanpmu.measuring.grid_frequency import GridFrequency
from kalmanpmu.measuring.plan import Plan
from kalmanpmu.timing import Instant
from kalmanpmu.timing.piece import Piece

KEPT = 100  # events of each kind, and gaps: memory stays bounded on any run


class Review:
    """Times are in seconds from the first sample.

    Attributes:
        events: the first events of each kind, in order.
        counts: how many there were of each kind.
        gaps: the start and the end of the first gaps.
        grid: the grid frequency; its course is kept only if it is to be `plotted`.
    """

    def __init__(self, plan: Plan, plotted: bool = True) -> None:
        self.events: list[Event] = []
        self.counts: Counter[str] = Counter()
        self.gaps: list[tuple[float, float]] = []
        self._plan = plan
        self._origin: Instant | None = None
        # Hum has no level to dip, and a slow baseband has no waveform.
        waveform = not plan.hum and plan.samp_rate >= MIN_CYCLE_SAMPLES * plan.nominal_freq
        self._detector = Detector.for_plan(plan) if waveform else None
        self.grid = GridFrequency(plan, plotted)

    def add(
        self, piece: Piece, waveforms: Samples, start: Instant, reports: ReportTable | None = None
    ) -> None:
        self.grid.add(piece, reports)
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
