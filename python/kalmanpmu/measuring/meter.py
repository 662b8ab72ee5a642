# SPDX-License-Identifier: GPL-3.0-or-later
"""The PMUs of a plan, as one: pieces of all its channels in, one table of reports out."""

from __future__ import annotations

import math

from kalmanpmu.errors import UsageError
from kalmanpmu.formats.output.report_csv import ReportTable, tabulate
from kalmanpmu.measuring.hum import HumPmu
from kalmanpmu.measuring.plan import Plan
from kalmanpmu.pmu import Pmu
from kalmanpmu.timing.piece import Piece

MAX_OVERLAP = 1.0  # s; when time is set back by less, no instant is reported twice


class Meter:
    def __init__(self, plan: Plan) -> None:
        try:
            self._pmus = [(_pmu(plan, *group), group[0]) for group in plan.groups]
        except ValueError as error:
            if plan.recording and str(error).startswith("samp_rate"):
                raise plan.recording.error(str(error)) from None
            raise UsageError(str(error)) from None
        for pmu, _ in self._pmus:
            pmu.warn = False  # the summary has one warning for all the channels
        self.report_rate, self.latency = pmu.report_rate, pmu.latency
        self._reported_to = -math.inf

    @property
    def samples_to_report(self) -> int:
        """How many more samples the next report needs, at least."""
        pmu = self._pmus[0][0]
        return pmu.samples_to_report if isinstance(pmu, Pmu) else 0

    def process(self, piece: Piece) -> ReportTable | None:
        """The reports that the piece completes, if any."""
        parts, samples = [], piece.samples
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
        return table


def _pmu(plan: Plan, positions: list[int], three_phase: bool) -> Pmu | HumPmu:
    if plan.hum and not plan.phasors:
        return HumPmu(plan.hum, plan.samp_rate, plan.report_rate or 1, plan.latency, plan.clock_ppm)
    return Pmu(**plan.pmu_settings(positions, three_phase))
