# SPDX-License-Identifier: GPL-3.0-or-later
"""The reference level of each channel, and the frames that cross a threshold around it."""

from __future__ import annotations

import numpy as np

from kalmanpmu.events.event import Thresholds
from kalmanpmu.events.frames import earlier, lasting, median
from kalmanpmu.events.roles import Roles
from kalmanpmu.events.window import BLOCK, FRAMES, PAST, Window
from kalmanpmu.stream import Flags

REFERENCE_TIME = 60.0  # s: the time constant of the sliding reference of IEC 61000-4-30
LAG = 4  # frames from a current's reference to the frame that is compared with it
STEADY_FRAMES = 8
MOST_SWELL = 2.0  # an earth fault raises a healthy phase by the root of 3 at most
LEAST_VOLTAGE = 0.005  # of the highest one: below this, a channel only picks up hum
RETURN_FRAMES = 100  # after an event, in which a current may go back to its old level
SCATTER_TO_NOISE = 4.0  # a frame of noise alone is seldom larger than this
LEAST_DEVIATIONS = 7.0  # of its noise, by which a voltage must leave its reference
MOST_DISTORTION = 0.5  # of a voltage: a square wave has 0.48
CURRENT_DISTORTION = 0.15  # beside a clean channel, an unknown one with more is a current
NOISE_MARGIN = 3.0  # times the noise and harmonics, by which a current must rise


class Levels:
    """Compares each window's magnitudes with what is normal for the channel.

    A voltage's reference slides slowly, and stands still while the voltage is out of its band. A
    current follows the load, so its reference is its own value two cycles earlier, except that
    the value from before an event is held until the event is over.

    Attributes:
        voltage: the reference of each voltage; NaN while it has not been seen live.
        ratio: each frame's magnitude over that reference.
        load, flowed: each frame's reference as a current, and whether that was more than noise.
        out, rise, lost: the frames with a voltage out of its band, with a sudden rise of
            current, and with a current that stopped.
    """

    def __init__(self, roles: Roles, thresholds: Thresholds) -> None:
        self._roles, self._thresholds = roles, thresholds
        count = len(roles.channels)
        self.voltage = np.full(count, np.nan)
        self._live_from = np.zeros(count)
        self._held = np.zeros((3, count))  # load, noise, and whether it was mains
        self._held_until = np.full(count, -np.inf)

    def compare(self, window: Window) -> None:
        """Set the attributes for a window. Call it again after any other method."""
        roles, limits, magnitude = self._roles, self._thresholds, window.magnitude
        if (roles.voltage & np.isnan(self.voltage)).any():
            self._find_live_voltages(window)
        watched = roles.voltage & (window.numbers >= self._live_from)
        self.ratio = np.where(watched, magnitude / self.voltage, np.nan)
        self.out = (self.ratio < limits.dip) | (self.ratio > limits.swell)
        if self.out.any():
            self.out &= np.abs(magnitude - self.voltage) > LEAST_DEVIATIONS * window.scatter
        self.rise = self.lost = np.zeros_like(self.out)
        if roles.current.any() or (roles.unknown & ~(self.ratio < MOST_SWELL)).any():
            self._compare_currents(window)

    def stay_normal(self, window: Window) -> bool:
        """Whether no frame crosses a threshold, wherever among them the references slide."""
        limits, voltages = self._thresholds, self._roles.voltage
        if np.isnan(self.voltage[voltages]).any():
            return False
        self.compare(window)
        ratio = self.ratio.T[voltages]
        spread = ratio.max(axis=1, initial=1) / ratio.min(axis=1, initial=1)
        narrow = spread < min(limits.swell, 1 / limits.dip, MOST_SWELL)
        return bool(narrow.all() and not (self.rise | self.lost).any())

    def hold(self, channels: Flags, frame: int) -> Flags:
        """Keep the reference that currents have at a frame. Returns those not held already."""
        new: Flags = channels & (self._held_until < np.inf)
        self._held[:, new], self._held_until[new] = self._references[:, frame, new], np.inf
        return new

    def release(self, channels: Flags, number: float) -> None:
        """Let the references follow the currents again, from a frame of the stream on."""
        self._held_until[channels] = number

    def forget(self, channels: Flags, number: float) -> None:
        """Take the first steady level from a frame of the stream on as a voltage's reference."""
        self.voltage[channels], self._live_from[channels] = np.nan, number

    def slide(self, window: Window) -> None:
        """Move the voltages' references at the end of each of a window's blocks."""
        normal = window.parts((self.ratio > 0) & ~self.out, PAST, PAST + BLOCK)
        totals = window.parts(window.magnitude, PAST, PAST + BLOCK).sum(axis=2, where=normal)
        for total, count in zip(totals, normal.sum(axis=2), strict=True):
            self.voltage += (total - count * self.voltage) * (window.frame_time / REFERENCE_TIME)

    def _compare_currents(self, window: Window) -> None:
        roles, limits, magnitude = self._roles, self._thresholds, window.magnitude
        recent = np.stack([np.fmax(magnitude, earlier(magnitude, 1)), window.rest, window.mains], 1)
        # A record may have only a cycle or two before its event.
        recent = earlier(recent, LAG)
        if window.first < 0:
            recent[PAST + 1 : PAST + LAG] = recent[PAST + LAG]
        held = window.numbers - LAG < self._held_until
        self._references = np.where(held, self._held[:, None], recent.transpose(1, 0, 2))
        load, noise, mains = self._references
        self.load = load = np.where(roles.unknown, np.fmax(load, self.voltage), load)
        scatter = SCATTER_TO_NOISE * window.scatter  # a frame of few samples shows little noise
        self.flowed = (mains > 0) & (load > noise / 2) & (load > scatter)
        noise = np.fmax(noise, scatter)
        # Loads come back at different times after a fault or an interruption.
        returning = window.numbers < self._held_until + RETURN_FRAMES
        load = np.where(returning, np.fmax(load, self._held[0]), load)
        factor = np.where(roles.unknown, MOST_SWELL, limits.overcurrent)
        above = magnitude > np.maximum(factor * load, load + NOISE_MARGIN * noise)
        sine = window.mains & (magnitude > window.rest)
        self.rise = lasting(above, 2) & (sine | np.roll(sine, -1, 0))
        self.rise &= roles.current | roles.unknown
        self.lost = (
            lasting(magnitude < limits.interruption * self.load, 4) & roles.current & self.flowed
        )
        if self.lost.any():  # noise can pass for mains in one frame, but not for long
            steady = earlier(_steady(window, 0.25, 4) * 1.0, LAG + 4) > 0
            self.lost &= steady | (held & (self.load > noise))

    def _find_live_voltages(self, window: Window) -> None:
        roles, magnitude = self._roles, window.magnitude
        steady = _steady(window, 0.05, STEADY_FRAMES) & (MOST_DISTORTION * magnitude > window.rest)
        if window.first < 0:
            steady[PAST] |= (_steady(window, 0.03, 1) & (magnitude > 5 * window.rest))[PAST]
        steady &= window.numbers >= self._live_from
        highest = np.fmax.reduce((magnitude * roles.scale)[:, roles.voltage], axis=None)
        steady &= roles.unknown | (magnitude * roles.scale > LEAST_VOLTAGE * highest)
        steady[PAST + BLOCK : FRAMES] = False
        distortion = median(np.where(steady, window.rest / magnitude, np.nan).T)
        cleanest = np.fmin.reduce(distortion[roles.voltage])
        roles.learn_currents(distortion > max(CURRENT_DISTORTION, 3 * cleanest))
        for channel in np.flatnonzero(roles.voltage & np.isnan(self.voltage) & steady.any(axis=0)):
            frame = int(np.argmax(steady[:, channel]))
            levels = magnitude[frame : frame + STEADY_FRAMES, channel]
            self.voltage[channel] = levels[np.abs(levels / levels[0] - 1) < 0.05].mean()
            self._live_from[channel] = window.first + frame


def _steady(window: Window, tolerance: float, frames: int) -> Flags:
    """The frames that begin a stretch of mains with a constant magnitude."""
    change = np.abs(np.roll(window.magnitude, -1, axis=0) - window.magnitude)
    return lasting(window.mains & (change < tolerance * window.magnitude), frames)
