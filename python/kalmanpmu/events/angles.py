# SPDX-License-Identifier: GPL-3.0-or-later
"""Phase jumps, and events of a frequency that is free of those jumps."""

from __future__ import annotations

import math
from collections.abc import Iterator

import numpy as np

from kalmanpmu.events.describing import Description, new_event
from kalmanpmu.events.event import Event
from kalmanpmu.events.frames import lasting, median, neighbours, widened
from kalmanpmu.events.levels import REFERENCE_TIME
from kalmanpmu.events.tracking import LONGEST_EVENT, TOGETHER, State
from kalmanpmu.events.window import BLOCK, PAST, Window
from kalmanpmu.stream import Flags, Floats

MEDIAN_FRAMES = 10  # on each side; a jump spreads over 3 frames
MEAN_FRAMES = 10  # on each side
SLOPE_FRAMES = 12  # on each side
LOOK_BACK = 24  # frames by which a frequency event may start before it crosses a threshold
CALM_FRAMES = 40  # that end a frequency event; a swing passes through its band in less
CALM = 0.6  # of each threshold
LEAST_VOLTAGE = 0.2  # of the reference, for its angle to count
LEAST_OUTLIER = 0.002  # rad
# Thresholds are raised to these multiples of the noise in a frame's turn, about 6 deviations each.
JUMP_PER_NOISE = 8.0
HZ_PER_NOISE = 8.0  # for each radian
ROCOF_PER_NOISE = 40.0  # Hz/s for each radian


class Angles:
    """What the voltages' angles do in a window's `usable` frames; NaN elsewhere.

    A running median of the turn from frame to frame follows steps and ramps of frequency, and
    passes over a jump. What is left is the jump, and noise.

    Attributes:
        jump: radians, for each frame and channel, over the three frames around it.
        noise: the standard deviation of a frame's turn, for each channel.
        channel: the position of the channel with the least noise.
        frequency, rocof: for each frame, of that channel's group.
    """

    def __init__(self, window: Window, usable: Flags, groups: list[list[int]]) -> None:
        phasor = np.where(usable, window.phasor, np.nan)
        turn, trend = np.full((2, *phasor.shape), np.nan)
        turn[1:] = np.angle(phasor[1:] * phasor[:-1].conj())
        live = usable.any(axis=0)
        trend[:, live] = median(neighbours(turn[:, live], MEDIAN_FRAMES))
        excess = turn - trend
        self.jump = excess.copy()
        self.jump[1:-1] += excess[2:] + excess[:-2]
        self.noise = 1.48 * median(np.abs(excess).T)
        outlier = widened(np.abs(excess) > np.maximum(5 * self.noise, LEAST_OUTLIER), 1)
        self.channel = int(np.argmin(np.where(self.noise >= 0, self.noise, np.inf)))
        group = [c for c in groups[self.channel] if live[c] or c == self.channel]
        smooth = (turn - outlier * excess)[:, group].mean(axis=1)
        offset = neighbours(smooth, MEAN_FRAMES).mean(axis=1) / (2 * np.pi * window.frame_time)
        self.frequency: Floats = window.rate / window.cycle + offset
        change = self.frequency[2 * SLOPE_FRAMES :] - self.frequency[: -2 * SLOPE_FRAMES]
        self.rocof = np.full(len(offset), np.nan)
        self.rocof[SLOPE_FRAMES:-SLOPE_FRAMES] = change / (2 * SLOPE_FRAMES * window.frame_time)


class AngleSearch:
    """No event starts near a voltage out of its band, a fault or a rise of current."""

    def __init__(self, state: State) -> None:
        self._state = state
        self._jump_until = self._frequency_until = -math.inf
        self._usual = math.nan  # Hz
        self._ongoing: Event | None = None

    def events(self, window: Window) -> Iterator[Event]:
        state, levels = self._state, self._state.levels
        if self.pass_if_calm(window):
            return
        disturbed = levels.out
        if disturbed.any():
            disturbed = widened(state.roles.whole_groups(disturbed), 2)
        if levels.rise.any():
            disturbed = disturbed | widened(levels.rise.any(axis=1, keepdims=True), 2)
        for first, until in state.faults:
            if until > window.first:
                disturbed = disturbed | ((window.numbers >= first) & (window.numbers < until))
        usable = levels.ratio > LEAST_VOLTAGE
        if usable.any():
            angles = Angles(window, usable, state.roles.group)
            yield from self._jumps(window, angles, disturbed)
            yield from self._frequency_events(window, angles, disturbed[:, angles.channel])

    def pass_if_calm(self, window: Window) -> bool:
        """Spare the running medians where even the plain angles stay well inside the thresholds."""
        limits, phasor = self._state.thresholds, window.phasor[:, self._state.levels.voltage > 0]
        if self._ongoing or not phasor.size:
            return self._ongoing is None
        angle = np.cumsum(np.angle(phasor[1:] * phasor[:-1].conj()), axis=0)
        span, lag = 2 * MEAN_FRAMES + 1, 2 * SLOPE_FRAMES
        frequency = (angle[span:] - angle[:-span]) / (2 * np.pi * span * window.frame_time)
        frequency += window.rate / window.cycle
        change = np.abs(frequency[lag:] - frequency[:-lag]).max()
        turns, frequency = window.parts(angle[3:] - angle[:-3]), window.parts(frequency)
        usual = [self._usual]
        for mean in frequency.mean(axis=(1, 2)).tolist():
            usual.append(
                usual[-1] + BLOCK * window.frame_time / REFERENCE_TIME * (mean - usual[-1])
            )
        jump = np.abs(turns.T - turns.mean(axis=(1, 2))).max()
        calm = bool(
            jump < CALM * math.radians(limits.phase_jump)
            and np.abs(frequency.T - usual[:-1]).max() < CALM * limits.frequency
            and change < CALM * limits.rocof * lag * window.frame_time
        )
        if calm:
            self._usual = usual[-1]
        return calm

    def _jumps(self, window: Window, angles: Angles, disturbed: Flags) -> Iterator[Event]:
        roles, threshold = self._state.roles, self._state.thresholds.phase_jump
        least = np.maximum(math.radians(threshold), JUMP_PER_NOISE * angles.noise)
        size = np.where(disturbed, np.nan, np.abs(angles.jump))
        for frame in PAST + np.flatnonzero((size > least)[PAST : PAST + BLOCK].any(axis=1)):
            largest = size[frame : frame + 4].max(axis=0)
            jumped = largest > least
            if window.first + frame < self._jump_until or not jumped.any():
                continue
            main = int(np.argmax(np.where(jumped, largest, 0)))
            if np.isnan(size[frame - 1 : frame + 5, main]).any():
                continue  # the edge of another event
            peak = frame + int(np.argmax(size[frame : frame + 4, main]))
            earliest = (self._jump_until - TOGETHER + 2 - window.first) * window.hop
            self._jump_until = window.first + frame + TOGETHER
            found = Description(window, peak - 1, [main], [], earliest, (peak + 5) * window.hop)
            rows = found.changes(roles, jumped, with_dc=False)
            event = new_event(
                "phase_jump", window, found.onset, roles.phases(main, jumped), rows, main
            )
            event.duration = 0.0
            if abs(event.main.angle_jump_deg) > 0.8 * threshold:  # not a spike that soon passed
                yield event

    def _frequency_events(
        self, window: Window, angles: Angles, disturbed: Flags
    ) -> Iterator[Event]:
        limits, frequency, clear = self._state.thresholds, angles.frequency, ~disturbed
        if disturbed.any():
            clear = ~widened(disturbed, MEAN_FRAMES + SLOPE_FRAMES)
            frequency = np.where(widened(disturbed, MEAN_FRAMES), np.nan, frequency)
        if math.isnan(self._usual):
            self._usual = next((f for f in frequency[: PAST + BLOCK] if f > 0), math.nan)
        noise = angles.noise[angles.channel]
        far, steep = (
            max(limits.frequency, HZ_PER_NOISE * noise),
            max(limits.rocof, ROCOF_PER_NOISE * noise),
        )
        excess = np.fmax(np.abs(angles.frequency - self._usual) / far, np.abs(angles.rocof) / steep)
        frame = max(PAST, self._frequency_until - window.first)
        while frame < PAST + BLOCK:
            frame = int(frame)
            if self._ongoing is None:
                crossed = np.flatnonzero(
                    lasting((excess > 1) & clear, TOGETHER)[frame : PAST + BLOCK]
                )
                if not len(crossed):
                    break
                frame += int(crossed[0])
                self._ongoing = self._begin(window, angles, frame)
                yield self._ongoing
            frame = self._follow(self._ongoing, window, angles, frame, excess)
        if self._ongoing is None:
            change = float(np.nan_to_num(median(frequency[PAST : PAST + BLOCK]) - self._usual))
            self._usual += BLOCK * window.frame_time / REFERENCE_TIME * change

    def _begin(self, window: Window, angles: Angles, frame: int) -> Event:
        """The ROCOF is a centred mean, so a ramp began where that has half its final value."""
        roles, rocof = self._state.roles, np.abs(angles.rocof)
        half = np.fmax.reduce(rocof[frame : frame + LOOK_BACK]) / 2
        start = frame - LOOK_BACK + int(np.argmax(rocof[frame - LOOK_BACK :] >= half))
        start = int(max(start if half > 0 else frame, self._frequency_until - window.first))
        before, during = window.magnitude[start - 2], window.magnitude[frame + 2]
        rows = [roles.change(c, before[c], during[c]) for c in roles.group[angles.channel]]
        phases = roles.phases(angles.channel, np.ones(len(before), bool))
        event = new_event(
            "frequency", window, (start + 0.5) * window.hop, phases, rows, angles.channel
        )
        event.frequency_before = event.frequency_during = self._usual
        event.rocof = 0.0
        return event

    def _follow(
        self, event: Event, window: Window, angles: Angles, frame: int, excess: Floats
    ) -> int:
        """Take in the frames from `frame` to the event's end, and return the frame after them."""
        calm = np.flatnonzero(lasting(excess < 0.8, CALM_FRAMES)[frame : PAST + BLOCK])
        stop = frame + int(calm[0]) if len(calm) else PAST + BLOCK
        usual, seen = event.frequency_before, slice(frame, stop if len(calm) else None)
        frequencies = np.append(event.frequency_during, angles.frequency[seen])
        event.frequency_during = float(frequencies[np.nanargmax(np.abs(frequencies - usual))])
        slopes = np.append(event.rocof, angles.rocof[seen])
        event.rocof = float(slopes[np.nanargmax(np.abs(slopes))])
        elapsed = window.time((stop + 0.5) * window.hop).since(event.start)
        if len(calm):
            event.duration, self._ongoing = elapsed, None
            self._frequency_until = window.first + stop + 1
        elif elapsed > LONGEST_EVENT:
            self._ongoing, self._usual = None, math.nan
        return stop
