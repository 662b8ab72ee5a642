# SPDX-License-Identifier: GPL-3.0-or-later
"""The state that the searches for each kind of event share, and an event in progress."""

from __future__ import annotations

import math
from abc import ABC, abstractmethod
from dataclasses import dataclass

import numpy as np

from kalmanpmu.events.describing import Description, find_ends
from kalmanpmu.events.event import Event, Thresholds
from kalmanpmu.events.frames import lasting
from kalmanpmu.events.levels import Levels
from kalmanpmu.events.roles import Roles
from kalmanpmu.events.window import FRAMES, PAST, Window
from kalmanpmu.stream import Floats

TOGETHER = 5  # frames within which the channels of one event cross their thresholds
SETTLING = 3  # normal frames that end an event; no other begins on its channels in them
LAST_END = FRAMES - 10  # an end needs some frames after it
LONGEST_EVENT = 300.0  # s, after which the new level counts as the normal one


class State:
    """Frames are numbered from the start of the stream here, and infinity means "still on".

    Attributes:
        faults: the first frame and the frame after the end of each recent fault. No other event
            begins within one.
        fault_end: where the last fault ended, in samples of the stream of windows.
        fault_step: by how many amperes its current rose.
        before_fault: each channel's magnitude before that fault.
        level_until, rise_until: for each channel, the frame before which no new excursion, and
            no new rise of current, begins.
    """

    def __init__(self, roles: Roles, thresholds: Thresholds) -> None:
        count = len(roles.channels)
        self.roles, self.thresholds, self.levels = roles, thresholds, Levels(roles, thresholds)
        self.ongoing: list[Ongoing] = []
        self.faults = [(-math.inf, -math.inf)]
        self.fault_end, self.fault_step = -math.inf, 0.0
        self.before_fault = np.full(count, np.nan)
        self.level_until, self.rise_until = np.full((2, count), -math.inf)

    @property
    def fault_until(self) -> float:
        return self.faults[-1][1]

    def describe(
        self, window: Window, frame: int, band: Band, channels: list[int], others: list[int]
    ) -> Description:
        """Fit the event that begins at a frame, and ends when it is back in `band`."""
        end = band.first_normal(window, frame + 1)
        ending = [c for c in channels if c in band.channels]
        stop = len(window.samples) if end is None else min(find_ends(window, end, ending))
        since = max(self.fault_until, self.level_until[channels].max()) - window.first
        earliest = (since - SETTLING + 1) * window.hop if since <= frame else 0
        return Description(window, frame, channels, others, earliest, stop)


@dataclass
class Band:
    """The magnitudes to which some channels must all return. The bounds are for every channel."""

    channels: list[int]
    low: Floats
    high: Floats

    def first_normal(self, window: Window, frame: int) -> int | None:
        inside = (window.magnitude >= self.low) & (window.magnitude <= self.high)
        normal = lasting(inside[:, self.channels].all(axis=1), SETTLING)
        found = np.flatnonzero(normal[frame:LAST_END])
        return frame + int(found[0]) if len(found) else None


class Ongoing(ABC):
    """An event whose end is searched for in each new window."""

    longest = LONGEST_EVENT

    def __init__(self, state: State, event: Event, number: int, band: Band) -> None:
        self.state, self.event, self.number, self.band = state, event, number, band
        state.ongoing.append(self)

    def follow(self, window: Window) -> None:
        first = max(self.number - window.first + 1, PAST)
        end = self.band.first_normal(window, first)
        self._update(window, first, end or LAST_END)
        if end is not None:
            rows = {row.position for row in self.event.channels}
            position = max(find_ends(window, end, [c for c in self.band.channels if c in rows]))
            if not np.isnan(window.magnitude[end - 1, self.band.channels]).all():  # in a gap
                self.event.duration = max(window.time(position).since(self.event.start), 0.0)
            self._close(window.first + end + SETTLING, window.first * window.hop + position)
        elif (window.first + PAST - self.number) * window.frame_time > self.longest:
            self._close(window.first + PAST, None)
        else:
            return
        self.state.ongoing.remove(self)

    def _update(self, window: Window, first: int, stop: int) -> None:  # noqa: B027 (optional)
        """Take in more of the event's frames."""

    @abstractmethod
    def _close(self, until: int, end: float | None) -> None:
        """Free the channels from a frame on. `end` is None if the event was given up."""
