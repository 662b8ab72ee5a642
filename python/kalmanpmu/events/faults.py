# SPDX-License-Identifier: GPL-3.0-or-later
"""A sudden rise of current: a fault, or else a load or an inrush."""

from __future__ import annotations

import math

import numpy as np

from kalmanpmu.events.describing import Description, find_ends, new_event
from kalmanpmu.events.event import Event
from kalmanpmu.events.fault_type import fault_type
from kalmanpmu.events.levels import LAG, RETURN_FRAMES
from kalmanpmu.events.tracking import LAST_END, TOGETHER, Band, Ongoing, State
from kalmanpmu.events.window import Window
from kalmanpmu.stream import Flags

CLEAR_RISE = 2.0  # times the load, for a fault that no new dip confirms
LARGE_RISE = 4.0  # the same, for one that looks like a balanced load, or comes within a dip
MOST_LOAD_STEP = 20.0  # an unknown input that rises by more, and stays, had only hum before
CLEAR_OFFSET = 0.2  # of the RMS current
CLEARED_SHARE = 0.1  # of the rise that may remain; a generator's own decay leaves more
RECENT_FAULTS = 32  # more than a window can hold


class Fault(Ongoing):
    """While it lasts, whatever the other channels do is part of it."""

    longest = 10.0

    def __init__(self, state: State, event: Event, number: int, band: Band, held: Flags) -> None:
        super().__init__(state, event, number + 1, band)
        self._held = held
        state.faults = [*state.faults[-RECENT_FAULTS:], (number, math.inf)]

    def _close(self, until: int, end: float | None) -> None:
        state = self.state
        state.faults[-1] = (self.number - 1, until)
        state.fault_end = -math.inf if end is None else end
        state.levels.release(self._held, -math.inf if end is None else until)


class Rise:
    """The currents that `rise` flags in the first frames from `frame` on, and the evidence."""

    def __init__(self, state: State, window: Window, frame: int, rise: Flags) -> None:
        roles, levels, limits = state.roles, state.levels, state.thresholds
        self._state, self._window = state, window
        self.risen = risen = rise[frame : frame + TOGETHER].any(axis=0)
        self.frame = first = frame + int(np.argmax(rise[frame:].any(axis=1)))
        load = np.nan_to_num(levels.load[first])
        peak = np.fmax.reduce(window.magnitude[first : first + TOGETHER])
        step = np.where(risen, (peak - load) * roles.scale, -np.inf)
        self.main = main = int(np.argmax(step))
        self.step, group = float(step[main]), roles.group[main]
        self.times_load, self.flowed = peak[main] / load[group].max(), levels.flowed[first, main]
        others = [c for c in group if c != main and risen[c] and peak[c] > peak[main] / 2]
        high = np.maximum((1 + limits.overcurrent) / 2 * load, load + CLEARED_SHARE * (peak - load))
        self.band = Band([main, *others], 0 * high, high)
        self.end = self.band.first_normal(window, first + 1)
        ratios = np.where(risen, np.nan, levels.ratio[first : first + TOGETHER])
        self.has_voltage = not np.isnan(ratios).all()
        self.dipped = (ratios < limits.dip).any(axis=0)
        number = window.first + frame
        self.new_dips = self.dipped & (number >= state.level_until)
        self.new_dips &= number >= state.fault_until + TOGETHER
        dips = np.flatnonzero(self.new_dips).tolist()
        self.found = state.describe(window, first, self.band, self.band.channels, dips)

    def is_sine(self) -> bool:
        """A decaying offset or a pulse raises a frame's magnitude too, but not the fit's."""
        during, main = self.found.during, self.main
        return bool(during.magnitude[main] > max(self.band.high[main], during.misfit[main]))

    def is_fault(self) -> bool:
        """A dip settles it. Without one, the current must look like no load's."""
        roles, during, main = self._state.roles, self.found.during, self.main
        three_phase = len(roles.group[main]) == 3
        if self.new_dips.any() or (self.dipped.any() and self.times_load > LARGE_RISE):
            return True
        if self.has_voltage and not three_phase:
            return False
        cut_short = np.isnan(self._window.magnitude[LAST_END, main])
        if self.end is not None:
            pulse = roles.unknown[main] and not self.flowed and self.end - self.frame <= LAG
            return bool(self.times_load > CLEAR_RISE and not pulse)
        balanced = len(self.band.channels) == 3
        offset = abs(during.dc[main]) > CLEAR_OFFSET * during.magnitude[main]
        if roles.unknown[main] and not (three_phase or cut_short):
            return False  # it may as well be a voltage that was plugged in
        unchecked = cut_short or (three_phase and not self.has_voltage)
        energised = not self.flowed and (balanced or not three_phase)
        large = self.times_load > (LARGE_RISE if balanced else CLEAR_RISE)
        return bool(large and (offset or (unchecked and not energised)))


def begin_rise(state: State, window: Window, frame: int, flags: Flags) -> Event | None:
    """The event of the currents that `flags` marks in the first frames from `frame` on."""
    roles, levels, rise = state.roles, state.levels, Rise(state, window, frame, flags)
    number, main, found = window.first + rise.frame, rise.main, rise.found
    # After a fault the load takes other paths, and the current transformers settle.
    aftermath = number < state.fault_until + RETURN_FRAMES and not rise.new_dips.any()
    if not rise.is_sine() or (aftermath and rise.step < CLEARED_SHARE * state.fault_step):
        state.rise_until[rise.risen] = number + 2
        return None
    is_fault = rise.is_fault()
    if not is_fault:
        state.rise_until[rise.risen] = number + LAG + TOGETHER
        if aftermath:
            return None
        came_alive = not rise.flowed or np.isnan(levels.voltage[main])
        levels.forget(rise.risen & roles.unknown, number + 2)
        if roles.unknown[main] and (came_alive or rise.times_load > MOST_LOAD_STEP):
            return None
    if is_fault or rise.has_voltage:
        roles.learn_currents(rise.risen)
    rows = found.changes(roles, rise.risen | rise.new_dips, with_dc=True)
    if is_fault:
        phases = _phases(state, found, main, rise.dipped)
        event = new_event("fault", window, found.onset, phases, rows, main)
        before, load = np.abs(found.before.phasor), levels.load[rise.frame]
        # On a reclosing, what the next interruption loses is the load from before the first.
        state.before_fault = np.where(roles.current & (before < load / 2), load, before)
        state.fault_step = rise.step
        Fault(state, event, number, rise.band, levels.hold(roles.current, rise.frame)).follow(
            window
        )
        return event
    phases = roles.phases(main, rise.risen)
    event = new_event("current_rise", window, found.onset, phases, rows, main)
    if rise.end is not None:
        end = max(find_ends(window, rise.end, rise.band.channels))
        event.duration = window.time(end).since(event.start)
    return event


def _phases(state: State, found: Description, main: int, dipped: Flags) -> str:
    """By the currents of the set that saw most of the fault, or else by the dipped voltages."""
    roles, group = state.roles, state.roles.group[main]
    if len(group) == 3 and (
        named := fault_type(found.before.phasor[group], found.during.phasor[group])
    ):
        return named
    if not dipped.any():
        return roles.phases(main, np.ones_like(dipped)) if len(group) == 1 else ""
    phases = roles.phases(int(np.argmax(dipped)), dipped)
    # Three currents that move as one are all ground current.
    return phases + "G" * (len(group) == 3 and len(phases) in (1, 2))
