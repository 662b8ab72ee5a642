# SPDX-License-Identifier: GPL-3.0-or-later
"""Profile grid, run beside P or M, which report noise and phase jumps as frequency.

It costs more than the reports themselves, and without a plot only its extremes are shown. While
the reports are valid, their angles under its window foretell it closely. So it then runs only
where they are not valid, or come near to a new extreme.
"""

from __future__ import annotations

from dataclasses import replace

import numpy as np
from numpy.lib.stride_tricks import sliding_window_view

from kalmanpmu.formats.output.report_csv import ReportTable
from kalmanpmu.formats.recording import Samples
from kalmanpmu.measuring.meter import Meter
from kalmanpmu.measuring.plan import Plan
from kalmanpmu.plots.figure import Series
from kalmanpmu.stream import Floats
from kalmanpmu.timing.piece import Piece

GRID_RATE = 20  # reports a second: several within the default latency
DECIMALS = 3  # of the extremes in the summary
WINDOW_TIME, WINDOW_POWER = 0.45, 3.5  # s, and of a sine: as in lib/src/pmu/grid_smoother.cpp
LEAST_REPORT_RATE = 25  # slower reports alias or smooth away what that window passes
MARGIN = 1e-4  # Hz by which a forecast may be wrong
SETTLING, LEAD = 1.5, 2  # s after a skip: whose reports are dropped, and before one is needed
RUN = 5  # s for which the profile runs at a time


class GridFrequency:
    """Does nothing for a live source, or under another profile.

    Attributes:
        least, most: each channel's extremes, to `DECIMALS`; NaN without a valid report.
        series: the frequency and the ROCOF, if they are to be `plotted`.
    """

    def __init__(self, plan: Plan, plotted: bool) -> None:
        width = len(plan.channels)
        self.least, self.most = np.full((2, width), np.nan)
        self.series = {"frequency": Series(), "rocof": Series()} if plotted else {}
        self._plan, self._meter = plan, None
        if plan.recording and plan.profile in ("P", "M"):
            self._meter = Meter(replace(plan, profile="grid", report_rate=GRID_RATE))
        self._rate = plan.report_rate or round(plan.nominal_freq)
        count = round(WINDOW_TIME * self._rate)
        window = np.sin(np.pi * (np.arange(count) + 0.5) / (WINDOW_TIME * self._rate))
        self._window = np.abs(window) ** WINDOW_POWER
        self._phasors = np.full((count, width), np.nan, complex)  # the last reports'
        self._waiting: Samples = np.empty((0, width), np.float32)  # neither measured nor skipped
        self._unsettled = 0  # reports

    def add(self, piece: Piece, reports: ReportTable | None) -> None:
        """Take the next samples, and the reports of P or M that they complete."""
        if self._meter is None:
            return
        samples, second = piece.samples, round(self._plan.samp_rate)
        in_full = reports is None or self.series or self._rate < LEAST_REPORT_RATE
        if in_full or piece.time or piece.ppm is not None:
            self._measure(Piece(self._waiting))
            self._measure(piece if in_full else piece.part(0, 0))
            self._waiting = samples[:0]
        if reports is None or in_full:
            return
        # Positions count from the start of the piece, so those of waiting samples are negative.
        forecast, position = self._forecast(reports), -len(self._waiting)
        ages = np.arange(len(forecast))[::-1] * second // self._rate
        ends = np.maximum(len(samples) - ages, 1).astype(int)
        low, high = (np.round(forecast + margin, DECIMALS) for margin in (-MARGIN, MARGIN))
        while True:
            known = ((low >= self.least) & (high <= self.most)).all(axis=1)
            due = ends[~known & (ends > position)]
            needed = due[0] if len(due) else len(samples)
            # Whole seconds are skipped, so that the reports keep their instants.
            if (seconds := (needed - position) // second - LEAD) > 0:
                position, self._unsettled = position + seconds * second, round(SETTLING * GRID_RATE)
            stop = min(needed + RUN * second, len(samples))
            run = samples[max(position, 0) : stop]
            run = np.concatenate([self._waiting[position:], run]) if position < 0 else run
            if not len(due):
                self._waiting = run
                return
            self._measure(Piece(run))
            position = stop

    def _forecast(self, reports: ReportTable) -> Floats:
        """About what the profile gives when each report comes. NaN near one that is not valid."""
        phasors = np.concatenate([self._phasors, np.where(reports.valid, reports.phasor, np.nan)])
        self._phasors = phasors[len(reports.time) :]
        turns = phasors[1:] * phasors[:-1].conj()
        sets = np.array(reports.sets, int).reshape(-1, 3)
        turns[:, sets] = turns[:, sets].sum(axis=2, keepdims=True)
        turn = sliding_window_view(np.angle(turns), len(self._window), axis=0) @ self._window
        hertz = self._rate / (2 * np.pi * self._window.sum())
        return np.asarray(self._plan.nominal_freq + turn * hertz)

    def _measure(self, piece: Piece) -> None:
        if table := self._meter and self._meter.process(piece):
            table.valid[: self._unsettled] = False
            self._unsettled = max(self._unsettled - len(table.time), 0)
            frequency = np.where(table.valid, table.frequency.round(DECIMALS), np.nan)
            self.least = np.fmin(self.least, np.fmin.reduce(frequency))
            self.most = np.fmax(self.most, np.fmax.reduce(frequency))
            for name, series in self.series.items():
                series.add(table.time, *table.estimate(name), table.valid)
