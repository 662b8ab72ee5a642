# SPDX-License-Identifier: GPL-3.0-or-later
"""What `measure` tells the user when it is done."""

from __future__ import annotations

from collections.abc import Iterator

import numpy as np

from kalmanpmu.cli.plan import Plan
from kalmanpmu.formats.report_csv import ReportTable

# No interconnected grid stays 2 % off; a card that replaces 48 kS/s with 44.1 is 8 % off.
PLAUSIBLE_DEVIATION = 0.02


class Summary:
    """Running totals over the valid reports of each channel."""

    def __init__(self, plan: Plan) -> None:
        self._plan = plan
        width = len(plan.channels)
        self.reports = 0
        self._first_frequency: float | None = None
        self.valid = np.zeros(width)
        self._size, self._frequency = np.zeros(width), np.zeros(width)
        self._least, self._most = np.full(width, np.inf), np.full(width, -np.inf)
        self._positive, self._negative = np.zeros(len(plan.sets)), np.zeros(len(plan.sets))

    def add(self, table: ReportTable) -> None:
        valid, frequency = table.valid, table.frequency
        if self._first_frequency is None and valid.any():
            first = int(valid.any(axis=1).argmax())
            self._first_frequency = float(np.median(frequency[first, valid[first]]))
        self.reports += len(valid)
        self.valid += valid.sum(axis=0)
        self._size += np.abs(table.phasor).sum(axis=0, where=valid)
        self._frequency += frequency.sum(axis=0, where=valid)
        self._least = np.minimum(self._least, frequency.min(axis=0, where=valid, initial=np.inf))
        self._most = np.maximum(self._most, frequency.max(axis=0, where=valid, initial=-np.inf))
        self._positive += np.abs(table.sequences[..., 0]).sum(axis=0, where=table.set_valid)
        self._negative += np.abs(table.sequences[..., 1]).sum(axis=0, where=table.set_valid)

    def lines(self, name: str) -> Iterator[str]:
        plan = self._plan
        yield (
            f"{name}: {self.reports} reports, {plan.nominal_freq:g} Hz nominal, "
            f"profile {plan.profile}, from {plan.samp_rate:.9g} S/s"
        )
        yield f"  {'valid':>7}  {'mean RMS':>18}  {'mean Hz':>8}  {'min':>7}  {'max':>7}  channel"
        for i, channel in enumerate(plan.channels):
            figures = f"{'':>18}  {'':>8}  {'':>7}  {'':>7}"
            if count := self.valid[i]:
                size = f"{self._size[i] / count:.6g} {channel.unit}".strip()
                figures = (
                    f"{size:>18}  {self._frequency[i] / count:8.4f}  "
                    f"{self._least[i]:7.3f}  {self._most[i]:7.3f}"
                )
            yield f"  {100 * count / max(self.reports, 1):5.1f} %  {figures}  {channel.name}"
        for three, positive, negative in zip(
            plan.sets, self._positive, self._negative, strict=True
        ):
            names = ", ".join(plan.channels[i].name for i in three)
            backwards = " (mostly negative sequence: are two phases swapped?)"
            yield f"  three-phase set: {names}{backwards if negative > 2 * positive else ''}"
        if warning := self._warning():
            yield f"warning: {name}: {warning}"

    def _warning(self) -> str | None:
        plan = self._plan

        def far(frequency: float) -> bool:
            return abs(frequency / plan.nominal_freq - 1) > PLAUSIBLE_DEVIATION

        advice = (
            f"far from the nominal {plan.nominal_freq:g} Hz: "
            "check the sample rate (--rate) and the nominal frequency (--nominal-freq)"
        )
        if self._first_frequency is not None:
            mean = self._frequency.sum() / self.valid.sum()
            # A record that starts at nominal has the right rate, whatever a trip does later.
            wrong = far(mean) and far(self._first_frequency)
            return f"the mean frequency is {mean:.2f} Hz, {advice}" if wrong else None
        if plan.tone is None:
            return "no report is valid: no channel has a clear mains signal"
        if far(plan.tone):
            return f"no report is valid: the signal is near {plan.tone:.0f} Hz, {advice}"
        return "no report is valid: the signal is too short, noisy or distorted (see --harmonics)"
