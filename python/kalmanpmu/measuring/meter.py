# SPDX-License-Identifier: GPL-3.0-or-later
"""The PMUs of a plan, as one: pieces of all its channels in, one table of reports out."""

from __future__ import annotations

import math
from dataclasses import replace

import numpy as np

from kalmanpmu.errors import UsageError
from kalmanpmu.formats.output.report_csv import ReportTable, tabulate
from kalmanpmu.measuring.plan import Plan
from kalmanpmu.pmu import Pmu
from kalmanpmu.timing.piece import Piece

HARMONIC_CYCLE = 8  # samples a cycle of a harmonic, at least
MAX_OVERLAP = 1.0  # s; when time is set back by less, no instant is reported twice


class Meter:
    def __init__(self, plan: Plan) -> None:
        # A harmonic is measured as the fundamental of a faster grid. Repeating each sample gives
        # the kernel enough of them a cycle, and adds only tones far above it.
        self._order, self._repeats = plan.order, 1
        if plan.order > 1:
            freq = plan.order * plan.nominal_freq
            self._repeats = math.ceil(HARMONIC_CYCLE * freq / plan.samp_rate)
            plan = replace(plan, nominal_freq=freq, samp_rate=plan.samp_rate * self._repeats)
        try:
            self._pmus = [(Pmu(**plan.pmu_settings(*group)), group[0]) for group in plan.groups]
        except ValueError as error:
            if plan.recording and str(error).startswith("samp_rate"):
                raise plan.recording.error(str(error)) from None
            raise UsageError(str(error)) from None
        for pmu, _ in self._pmus:
            pmu.warn = False  # the summary has one warning for all the channels
        self.report_rate, self.latency = pmu.report_rate, pmu.latency
        self._reported_to = -math.inf

    def process(self, piece: Piece) -> ReportTable | None:
        """The reports that the piece completes, if any."""
        parts, samples = [], piece.samples
        if self._repeats > 1:
            samples = np.repeat(samples, self._repeats, axis=0)
        for pmu, positions in self._pmus:
            if piece.ppm is not None:
                pmu.retune(clock_ppm=piece.ppm)
            if piece.time:
                pmu.set_time(*piece.time)
            if len(samples):
                every = positions == list(range(samples.shape[1]))
                own = samples if every else samples.take(positions, axis=1)
                parts.append((pmu.process(own), positions))
        if not parts or not len(parts[0][0].time):
            return None
        table = tabulate(parts)
        if 0 <= self._reported_to - table.time[0] < MAX_OVERLAP:
            table = table.rows(table.time > self._reported_to)
        if not len(table.time):
            return None
        self._reported_to = table.time[-1] + 0.5 / self.report_rate
        return table if self._order == 1 else _of_fundamental(table, self._order)


def _of_fundamental(table: ReportTable, order: int) -> ReportTable:
    """A harmonic tells the fundamental's frequency, but nothing of its phasor."""
    return table._replace(
        phasor=np.full_like(table.phasor, np.nan),
        phasor_uncertainty=np.full_like(table.dc, np.nan),
        frequency=table.frequency / order,
        frequency_uncertainty=table.frequency_uncertainty / order,
        rocof=table.rocof / order,
        rocof_uncertainty=table.rocof_uncertainty / order,
    )
