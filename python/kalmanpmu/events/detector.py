# SPDX-License-Identifier: GPL-3.0-or-later
"""Find the events in a stream of samples, in bounded memory. docs/events.md has the rules."""

from __future__ import annotations

import math
from collections.abc import Iterable, Iterator, Sequence
from typing import TYPE_CHECKING

import numpy as np

from kalmanpmu.errors import require
from kalmanpmu.events.angles import LOOK_BACK, AngleSearch
from kalmanpmu.events.event import Event, Thresholds
from kalmanpmu.events.excursions import begin_excursion
from kalmanpmu.events.faults import begin_rise
from kalmanpmu.events.roles import Roles
from kalmanpmu.events.tracking import TOGETHER, State
from kalmanpmu.events.window import BLOCK, FRAMES, PAST, SPARE, Window, WindowStream
from kalmanpmu.formats.phases import PhaseSet, find_sets
from kalmanpmu.formats.recording import MIN_CYCLE_SAMPLES, Channel, Samples
from kalmanpmu.timing import Instant

if TYPE_CHECKING:
    from kalmanpmu.measuring.plan import Plan


class Detector:
    """Finds and describes events as samples arrive. The result does not depend on the cut.

    Each event is returned once, at most `latency` seconds of signal after its start. If it has
    not ended by then, its `duration` is None, and later calls update the same object.

    Args:
        samp_rate: samples a second, at least 3.5 a cycle.
        nominal_freq: Hz. The signal may be up to 20 % from it.
        channels: their units and names tell voltages from currents.
        sets: the positions of phases A, B and C of each set. Default: by the channels' names.
        thresholds: where events begin.
        gain: multiplies each channel.
    """

    def __init__(
        self,
        samp_rate: float,
        nominal_freq: float,
        channels: Sequence[Channel],
        sets: Sequence[PhaseSet] | None = None,
        thresholds: Thresholds | None = None,
        gain: Sequence[float] | float = 1.0,
    ) -> None:
        require(0 < nominal_freq < math.inf, "nominal_freq", nominal_freq, "above 0")
        enough = 0.8 * MIN_CYCLE_SAMPLES * nominal_freq <= samp_rate < math.inf
        require(enough, "samp_rate", samp_rate, f"at least {MIN_CYCLE_SAMPLES} samples a cycle")
        require(len(channels), "channels", channels, "at least one")
        self.nominal_freq = nominal_freq
        self.roles = Roles(channels, find_sets(channels) if sets is None else sets)
        self._state = State(self.roles, thresholds or Thresholds())
        self._angles = AngleSearch(self._state)
        self._stream = WindowStream(samp_rate, nominal_freq, np.ones(len(channels)) * gain)
        self.latency = (FRAMES + SPARE - PAST + LOOK_BACK) * self._stream.hop / self._stream.rate

    @classmethod
    def for_plan(cls, plan: Plan, thresholds: Thresholds | None = None) -> Detector:
        """A detector for the samples of a `Measurement`."""
        far = plan.tone and abs(plan.tone / plan.nominal_freq - 1) > 0.1
        tone = plan.tone if far and plan.tone and plan.samp_rate > 4 * plan.tone else None
        centre = tone or plan.nominal_freq
        return cls(plan.samp_rate, centre, plan.channels, plan.sets, thresholds, plan.gain)

    def process(self, samples: Samples, start: Instant | None = None) -> list[Event]:
        """The new events, given samples of shape (samples, channels); NaN is missing.

        `start` is the time of the first sample. With None it follows the previous one, or is 0.
        """
        samples, count = np.asarray(samples), len(self.roles.channels)
        samples = samples[:, None] if samples.ndim == 1 else samples
        require(samples.shape[1:] == (count,), "samples.shape", samples.shape, f"(n, {count})")
        return self._search(self._stream.feed(samples, start, self._pass_if_quiet))

    def flush(self) -> list[Event]:
        """The remaining events, at the end of the stream."""
        return self._search(self._stream.flush())

    def _search(self, windows: Iterable[Window]) -> list[Event]:
        events: list[Event] = []
        with np.errstate(all="ignore"):  # dead channels and missing samples give NaN throughout
            for window in windows:
                found = [*self._level_events(window), *self._angles.events(window)]
                events += sorted(filter(None, found), key=lambda event: event.sample)
                self._state.levels.slide(window)
        return events

    def _pass_if_quiet(self, window: Window) -> bool:
        """Move on by a long window, if a search of each of its blocks would find nothing."""
        levels = self._state.levels
        if self._state.ongoing or not levels.stay_normal(window):
            return False
        if quiet := self._angles.pass_if_calm(window):
            levels.slide(window)
        return quiet

    def _level_events(self, window: Window) -> Iterator[Event | None]:
        state, levels, frame = self._state, self._state.levels, PAST
        for ongoing in list(state.ongoing):
            ongoing.follow(window)
        while True:
            levels.compare(window)
            free = window.numbers >= state.fault_until
            rise = levels.rise & free & (window.numbers >= state.rise_until)
            left = (levels.out | levels.lost) & free & (window.numbers >= state.level_until)
            crossed = np.flatnonzero((rise | left)[frame : PAST + BLOCK].any(axis=1))
            if not len(crossed):
                return
            frame += int(crossed[0])
            soon = slice(frame, frame + TOGETHER)
            if rise[soon].any():
                yield begin_rise(state, window, frame, rise)
            else:
                yield begin_excursion(state, window, frame, left[soon].any(axis=0))
