# SPDX-License-Identifier: GPL-3.0-or-later
"""A sudden rise of current: a fault, or else a load or an inrush."""

from __future__ import annotations

import math

import numpy as np

from kalmanpmu.events.describing import Description, find_ends, new_event
from kalmanpmu.events.event import Event
from kalmanpmu.events.fault_type import fault_type
from kalmanpmu.events.levels import LAG
from kalmanpmu.events.tracking import LAST_END, TOGETHER, Band, Ongoing, State
from kalmanpmu.events.window import Window
from kalmanpmu.stream import Flags

CLEAR_RISE = 2.0  # times the load, for a fault that no new dip confirms
LARGE_RISE = 3.0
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


def begin_rise(state: State, window: Window, frame: int, rise: Flags) -> Event | None:
    """The event of the currents that `rise` flags in the first frames from `frame` on."""
    roles, levels, limits = state.roles, state.levels, state.thresholds
    number, risen = window.first + frame, rise[frame : frame + TOGETHER].any(axis=0)
    first = frame + int(np.argmax(rise[frame:].any(axis=1)))
    load = np.nan_to_num(levels.load[first])
    peak = np.fmax.reduce(window.magnitude[first : first + TOGETHER])
    main = int(np.argmax(np.where(risen, (peak - load) * roles.scale, -np.inf)))
    group = roles.group[main]
    faulted = [main, *(c for c in group if c != main and risen[c] and peak[c] > peak[main] / 2)]
    high = np.maximum((1 + limits.overcurrent) / 2 * load, load + CLEARED_SHARE * (peak - load))
    band = Band(faulted, 0 * high, high)
    end = band.first_normal(window, first + 1)

    ratios = np.where(risen, np.nan, levels.ratio)
    dipped = (ratios[first : first + TOGETHER] < limits.dip).any(axis=0)
    aftermath = number < state.fault_until + TOGETHER
    new_dips = dipped & (number >= state.level_until) & (not aftermath)
    found = state.describe(window, first, band, faulted, np.flatnonzero(new_dips).tolist())
    times_load = peak[main] / load[group].max()
    offset = abs(found.during.dc[main]) > CLEAR_OFFSET * found.during.magnitude[main]
    flowed = bool(levels.flowed[first, main])
    brief = end is not None or (flowed and np.isnan(window.magnitude[LAST_END, main]))
    if np.isnan(ratios[first : first + TOGETHER]).all():
        sustained = flowed and len(group) == 3 and times_load > LARGE_RISE
        is_fault = times_load > limits.overcurrent and (brief or offset or sustained)
    else:
        is_fault = (
            new_dips.any()
            or (dipped.any() and times_load > LARGE_RISE)
            or (len(group) == 3 and times_load > CLEAR_RISE and (brief or offset))
        )

    if not is_fault:
        state.rise_until[risen] = window.first + first + LAG + TOGETHER
        if roles.unknown[main] and (not flowed or np.isnan(levels.voltage[main])):
            levels.forget(risen & roles.unknown, number + 2)  # a dead input came alive
            return None
    roles.learn_currents(risen)
    rows = found.changes(roles, risen | new_dips, with_dc=True)
    if not is_fault:
        phases = roles.phases(main, risen)
        event = new_event("current_rise", window, found.onset, phases, rows, main)
        if end is not None:
            event.duration = window.time(max(find_ends(window, end, faulted))).since(event.start)
        return None if aftermath else event
    event = new_event("fault", window, found.onset, _phases(state, found, main, dipped), rows, main)
    state.before_fault = np.abs(found.before.phasor)
    Fault(state, event, window.first + first, band, levels.hold(roles.current, first)).follow(
        window
    )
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
