# SPDX-License-Identifier: GPL-3.0-or-later
"""What `measure` tells the user when it is done."""

from __future__ import annotations

from collections.abc import Iterator

import numpy as np

from kalmanpmu.formats.output.report_csv import ReportTable
from kalmanpmu.mains import nearest_standard
from kalmanpmu.measuring.plan import Plan
from kalmanpmu.measuring.review import Review

# No interconnected grid stays 2 % off; a card that replaces 48 kS/s with 44.1 is 8 % off.
PLAUSIBLE_DEVIATION = 0.02
MOST_SLIP = np.pi  # rad between two phases of a set; a fault turns them less
LISTED_EVENTS = 10
FAULT_RATIO = 2  # of the greatest magnitude to the greatest valid one


class Summary:
    """Running totals over the valid reports of each channel."""

    def __init__(self, plan: Plan, name: str, latency: float) -> None:
        self.plan, self.name, self.latency = plan, name, latency
        self.tone = plan.tone
        self._warned: set[str] = set()
        width = len(plan.channels)
        self.reports = 0
        self._first_frequency: float | None = None
        self.valid = np.zeros(width)
        self._size, self._frequency = np.zeros(width), np.zeros(width)
        self._least, self._most = np.full(width, np.inf), np.full(width, -np.inf)
        self._smallest, self._largest = np.full(width, np.inf), np.zeros(width)
        self._peak = np.zeros(width)  # valid or not
        self._slip, self._slip_time = np.zeros((2, len(plan.sets), 3))
        self._positive, self._negative = np.zeros(len(plan.sets)), np.zeros(len(plan.sets))

    def add(self, table: ReportTable) -> None:
        valid, frequency = table.valid, table.frequency
        if self._first_frequency is None and valid.any():
            first = int(valid.any(axis=1).argmax())
            self._first_frequency = float(np.median(frequency[first, valid[first]]))
        self.reports += len(valid)
        self.valid += valid.sum(axis=0)
        size = np.abs(table.phasor)
        self._size += size.sum(axis=0, where=valid)
        self._smallest = np.minimum(self._smallest, size.min(axis=0, where=valid, initial=np.inf))
        self._largest = np.maximum(self._largest, size.max(axis=0, where=valid, initial=0))
        self._peak = np.maximum(self._peak, size.max(axis=0, initial=0))
        self._add_slip(table)
        self._frequency += frequency.sum(axis=0, where=valid)
        self._least = np.minimum(self._least, frequency.min(axis=0, where=valid, initial=np.inf))
        self._most = np.maximum(self._most, frequency.max(axis=0, where=valid, initial=-np.inf))
        self._positive += np.abs(table.sequences[..., 0]).sum(axis=0, where=table.set_valid)
        self._negative += np.abs(table.sequences[..., 1]).sum(axis=0, where=table.set_valid)

    def _add_slip(self, table: ReportTable) -> None:
        """How far each phase of a set turns against the one before it."""
        phases = np.array(table.sets, int).reshape(-1, 3)
        before = np.roll(phases, 1, axis=1)
        apart = table.phasor[:, phases] * table.phasor[:, before].conj()
        both = table.valid[:, phases] & table.valid[:, before]
        known = both[1:] & both[:-1]
        self._slip += np.angle(apart[1:] * apart[:-1].conj()).sum(axis=0, where=known)
        self._slip_time += (np.diff(table.time)[:, None, None] * known).sum(axis=0)

    def lines(self, review: Review) -> Iterator[str]:
        plan, name = self.plan, self.name
        yield (
            f"{name}: {self.reports} reports, {plan.nominal_freq:g} Hz nominal, "
            f"profile {plan.profile}, from {plan.samp_rate:.9g} S/s"
        )
        sizes = f"{'mean RMS':>18}  {'min':>9}  {'max':>9}"
        yield f"  {'valid':>7}  {sizes}  {'mean Hz':>8}  {'min':>7}  {'max':>7}  channel"
        for i, (channel, levels) in enumerate(zip(plan.channels, review.levels(), strict=True)):
            size = extremes = frequencies = ""
            if count := self.valid[i]:
                least, most = self._least[i], self._most[i]
                if np.isfinite(review.grid.least[i]):
                    least, most = review.grid.least[i], review.grid.most[i]
                frequencies = f"{self._frequency[i] / count:8.4f}  {least:7.3f}  {most:7.3f}"
            if count and plan.phasors:
                # Few reports are valid during a fault, so the events' levels count too.
                levels += [self._smallest[i], self._largest[i]]
                size = f"{self._size[i] / count:.6g} {channel.unit}".strip()
            if levels:
                extremes = f"{min(levels):9.5g}  {max(levels):9.5g}"
            share = 100 * count / max(self.reports, 1)
            yield f"  {share:5.1f} %  {size:>18}  {extremes:>20}  {frequencies:26}  {channel.name}"
        if np.isfinite(review.grid.least).any():
            yield "  min and max Hz are the grid frequency, as --profile grid reports it"
        for three, positive, negative in zip(
            plan.sets, self._positive, self._negative, strict=True
        ):
            names = ", ".join(plan.channels[i].name for i in three)
            backwards = " (mostly negative sequence: are two phases swapped?)"
            yield f"  three-phase set: {names}{backwards if negative > 2 * positive else ''}"
        listed = sorted(review.events, key=lambda event: event.kind != "fault")[:LISTED_EVENTS]
        for event in sorted(listed, key=review.time_of):
            yield f"  at {review.time_of(event):.3f} s: {event.describe()}"
        if more := review.counts.total() - len(listed):
            yield f"  and {more} more; `gr-kalmanpmu events` lists every event"
        if (
            plan.profile != "fault"
            and ((self._peak > FAULT_RATIO * self._largest) & (self.valid > 0)).any()
        ):
            yield f"note: a surge is too brief for profile {plan.profile}; try --profile fault"
        yield from self.new_warnings()

    def new_warnings(self) -> list[str]:
        """What looks wrong in the reports so far. Each kind of warning is given once."""
        if wrong := self._wrong_frequency():
            kind, warnings = "frequency", [wrong]
        elif not self.valid.any():
            kind, warnings = "signal", [f"no report is valid: {self._why_invalid()}"]
        else:
            kind, warnings = "channels", list(self._doubts())
        if kind in self._warned or not warnings:
            return []
        self._warned.add(kind)
        return [f"warning: {self.name}: {warning}" for warning in warnings]

    def _far(self, frequency: float) -> bool:
        return abs(frequency / self.plan.nominal_freq - 1) > PLAUSIBLE_DEVIATION

    def _doubts(self) -> Iterator[str]:
        """About channels that disagree with the others."""
        plan = self.plan
        slipped = abs(self._slip) > MOST_SLIP
        slips = slipped * abs(self._slip) / (2 * np.pi * np.maximum(self._slip_time, 1e-9))
        for three, slip in zip(plan.sets, slips.max(axis=1), strict=True):
            if slip:
                names = ", ".join(plan.channels[i].name for i in three)
                yield (
                    f"{names} differ by {slip:.2g} Hz, yet share one frequency as a three-phase "
                    "set; --single-phase measures each alone"
                )
        for i, channel in enumerate(plan.channels):
            least, most, lasting = self._least[i], self._most[i], self.valid[i] > self.reports / 2
            if lasting and most - least < 1 and self._far(least) and self._far(most):
                yield f"{channel.name} is near {most:.1f} Hz; measure it alone, with --channel"

    def _wrong_frequency(self) -> str | None:
        plan, found = self.plan, self.tone
        if self._first_frequency is not None:
            # A record that starts at nominal has the right rate, whatever a trip does later.
            if not self._far(self._first_frequency) or (found and not self._far(found)):
                return None
            found = found or self._frequency.sum() / self.valid.sum()
        if found is None or not self._far(found):
            return None
        other = nearest_standard(found)
        if abs(found / other - 1) < PLAUSIBLE_DEVIATION:
            advice = f"give --nominal-freq {other:g}"
        else:
            rates = plan.rates_for(found)
            advice = f"check --nominal-freq and the sample rate (--rate), which would be {rates}"
            if plan.center_freq is not None:
                advice = "check --center-freq, --nominal-freq and the sample rate (--rate)"
        return (
            f"the signal is near {found:.1f} Hz, far from the nominal {plan.nominal_freq:g} Hz: "
            f"{advice}"
        )

    def _why_invalid(self) -> str:
        advice = "" if self.plan.profile == "grid" else "; for a weak signal, try --profile grid"
        if self.tone:
            return f"the signal is too short, clipped, noisy or distorted{advice}"
        if self.plan.hum:
            return f"the mains hum is too weak{advice}"
        if not self.plan.recording:  # only a file is searched for hum
            return f"no channel has a clear mains signal{advice}"
        return "no channel has a clear mains signal: neither a tone nor hum stands out of the noise"
