# SPDX-License-Identifier: GPL-3.0-or-later
"""Describe an event in hindsight: its exact start and end, and what each channel did."""

from __future__ import annotations

import math

import numpy as np

from kalmanpmu.events.event import ChannelChange, Event
from kalmanpmu.events.fitting import Steady, exact_onset, fit_disturbed
from kalmanpmu.events.roles import Roles
from kalmanpmu.events.window import Window
from kalmanpmu.stream import Flags

ONSET_FLOOR = 0.005  # of the change: an offset current begins with no slope, so this is small
ONSET_SPREAD = 0.15  # cycles
MOST_TURN = 0.5  # rad a cycle: 4 Hz at 50
END_FLOOR = 0.03  # of the change: instrument transformers leave a tail
LEAST_CHANGE = 0.1  # of a channel's phasor, for it to have taken part


def new_event(
    kind: str, window: Window, onset: float, phases: str, rows: list[ChannelChange], main: int
) -> Event:
    """An event that starts at a position of the window; `main` is the channel of one row."""
    row = next(row for row in rows if row.position == main)
    return Event(kind, window.time(onset), window.input_index(onset), phases, rows, row)


def find_ends(window: Window, frame: int, channels: list[int]) -> list[float]:
    """Where each channel settles, given the first frame that is back to normal."""
    hop = window.hop
    after = Steady(window.samples, (frame + 2) * hop, (frame + 6) * hop, window.cycle)
    ends = [after.departure(c, (frame + 2) * hop, (frame - 3) * hop, END_FLOOR) for c in channels]
    return [end for end in ends if not math.isnan(end)] or [(frame + 0.5) * hop]


class Description:
    """The waveform before an event and in its first cycles.

    Args:
        frame: the first frame that crossed a threshold.
        channels: those that crossed it, the main one first.
        others: more channels that may show its onset.
        earliest: the position at which the previous event on these channels ended.
        stop: the position at which this one ends, or any later one.
    """

    def __init__(
        self,
        window: Window,
        frame: int,
        channels: list[int],
        others: list[int],
        earliest: float,
        stop: float,
    ) -> None:
        hop, self._window, self._frame = window.hop, window, frame
        known = float(np.nan_to_num(window.cycles_in(frame - 14, frame - 3)[0]))
        cycle = known or window.cycle
        present = np.flatnonzero(~np.isnan(window.samples[: (frame + 2) * hop, channels[0]]))
        first = max((frame - 8) * hop, earliest, present[0])
        steady_to = math.ceil(max((frame - 2) * hop, first + cycle))
        self.before = before = Steady(window.samples, first, steady_to, cycle)
        seen = [
            before.departure(c, steady_to, (frame + 4) * hop, ONSET_FLOOR)
            for c in channels + others
        ]
        # The earliest channel is right, unless it is so much earlier that it saw only noise.
        rough = next((onset for onset in seen if onset > 0), (frame + 1.0) * hop)
        self.onset = min(onset for onset in [rough, *seen] if onset > rough - ONSET_SPREAD * cycle)
        self.during = fit_disturbed(window.samples, self.onset, stop, before, channels)
        if not known and abs(turn := self.during.turn[channels[0]]) < MOST_TURN:
            # Nothing flowed before, so only the event itself shows the frequency.
            cycle /= 1 + turn / (2 * np.pi)
            self.before = before = Steady(window.samples, first, steady_to, cycle)
            self.during = fit_disturbed(window.samples, self.onset, stop, before, channels)
        onset = exact_onset(self.onset, before, self.during, channels[0])
        if onset != self.onset:
            self.onset = onset
            self.during = fit_disturbed(window.samples, onset, stop, before, channels)

    def changes(self, roles: Roles, certain: Flags, with_dc: bool) -> list[ChannelChange]:
        """A row for each of the channels `certain`, and for each other one that changed."""
        before, during = self.before, self.during
        # Next to a gap there is too little to fit, and single frames stand in.
        frames = self._window.magnitude[[self._frame - 3, self._frame]]
        fitted = np.array([np.abs(before.phasor), during.magnitude])
        old, new = np.where(np.isnan(fitted), frames, fitted)
        step = np.abs(during.phasor - before.phasor)
        changed = (step > LEAST_CHANGE * np.maximum(old, new)) & (step > 3 * before.noise)
        has_angle = (old > np.maximum(before.noise, 0.002 * new)) & (new > 0.002 * old)
        has_angle &= new > during.misfit
        jump = np.where(has_angle, np.angle(during.phasor * before.phasor.conj(), deg=True), np.nan)
        offset = np.where(roles.is_current & with_dc, 1.0, np.nan)
        seconds = 2 * np.pi / before.step / self._window.rate
        columns = (old, new, jump, offset * during.dc, offset * during.time_constant * seconds)
        taking_part = np.flatnonzero(certain | changed)
        return [roles.change(c, *(column[c] for column in columns)) for c in taking_part]
