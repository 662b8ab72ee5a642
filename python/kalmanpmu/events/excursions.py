# SPDX-License-Identifier: GPL-3.0-or-later
"""A voltage that leaves its band, or a current that stops: dips, swells and interruptions."""

from __future__ import annotations

import math

import numpy as np

from kalmanpmu.events.describing import new_event
from kalmanpmu.events.event import Event
from kalmanpmu.events.frames import median
from kalmanpmu.events.levels import MOST_SWELL
from kalmanpmu.events.tracking import SETTLING, TOGETHER, Band, Ongoing, State
from kalmanpmu.events.window import Window
from kalmanpmu.stream import Flags

HYSTERESIS = 0.2  # of the way from a voltage's threshold back to its reference: 2 % by default
RECOVERY = 10  # frames that a voltage may take to come back after a fault, as part of it
LARGE_JUMP = 20.0  # degrees; a frame across a larger jump has a low magnitude, though nothing dips
MOVED_ON = 0.02  # of the reference: a level this far past the first cycles' replaces theirs


class Excursion(Ongoing):
    """Its kind, phases and magnitudes are those of the worst that it has shown so far."""

    def __init__(
        self, state: State, event: Event, number: int, band: Band, claimed: Flags, held: Flags
    ) -> None:
        super().__init__(state, event, number, band)
        self._claimed, self._held = claimed, held
        self._lowest = self._highest = state.levels.voltage.copy()
        state.level_until[claimed] = math.inf

    def _update(self, window: Window, first: int, stop: int) -> None:
        event, roles, limits = self.event, self.state.roles, self.state.thresholds
        reference = self.state.levels.voltage
        # Frames across an edge can overshoot, so they count only if there are no others.
        edges_only = stop - first < 4 and window.first + first == self.number + 1
        frames = window.magnitude[
            slice(first - 1, stop) if edges_only else slice(first + 1, stop - 2)
        ]
        self._lowest = np.fmin.reduce(np.vstack([self._lowest, frames]))
        self._highest = np.fmax.reduce(np.vstack([self._highest, frames]))
        dipped = self._lowest < limits.dip * reference
        swollen = self._highest > limits.swell * reference
        rows = {row.position: row for row in event.channels}
        for c in (c for c in self.band.channels if dipped[c] or swollen[c]):
            worst = float((self._lowest if dipped[c] else self._highest)[c])
            row = rows.setdefault(c, roles.change(c, reference[c], worst))
            margin = max(MOVED_ON * reference[c], 5 * window.scatter[c])
            if not (row.during - worst) * (1 if dipped[c] else -1) < margin:
                row.during = worst
        event.channels = [rows[c] for c in sorted(rows)]
        if not roles.voltage[event.main.position]:
            return
        group = roles.group[event.main.position]
        if (frames[:, group] < limits.interruption * reference[group]).all(axis=1).any():
            event.kind = "interruption"
        elif event.kind == "swell" and dipped[group].any():
            event.kind = "dip"
        involved = swollen if event.kind == "swell" else dipped
        if involved[group].any():
            event.phases = roles.phases(group[0], involved)
        if dipped[group].any():
            event.main = min((rows[c] for c in group if dipped[c]), key=lambda row: row.during)

    def _close(self, until: int, end: float | None) -> None:
        state = self.state
        state.level_until[self._claimed] = until
        state.levels.release(self._held, -math.inf if end is None else until)
        if end is None:
            state.levels.forget(self._claimed & state.roles.voltage, until)


def begin_excursion(state: State, window: Window, frame: int, left: Flags) -> Event | None:
    """The event of the channels `left`, which cross a threshold in the frames from `frame` on."""
    roles, levels, number = state.roles, state.levels, window.first + frame
    main, claimed, band = _involved(state, frame, left)
    end = band.first_normal(window, frame + 1)
    later = median(window.magnitude[frame + 2 : frame + RECOVERY].T)
    lost, kind = left & roles.current, "interruption" if roles.current[main] else "swell"
    if end is None and later[main] > MOST_SWELL * levels.voltage[main]:
        levels.forget(claimed & roles.voltage, number + 2)  # it was only induced until now
        return None
    if number < state.fault_until + TOGETHER and state.fault_end > -math.inf:
        if end is not None and end < frame + RECOVERY:
            state.level_until[claimed] = window.first + end + SETTLING
            return None
        onset = state.fault_end - window.first * window.hop
        rows = [roles.change(c, state.before_fault[c], later[c]) for c in np.flatnonzero(left)]
    else:
        crossings = np.argmax((levels.out | levels.lost)[frame : frame + TOGETHER], axis=0)
        moved = sorted((c for c in roles.group[main] if left[c]), key=lambda c: crossings[c])
        found = state.describe(window, frame, band, moved, [])
        onset, rows = found.onset, found.changes(roles, left, with_dc=False)
        for row in rows:
            if lost[row.position]:
                row.during, row.angle_jump_deg = float(later[row.position]), math.nan
            # A slow change was under way before the threshold was crossed.
            reference = float(levels.voltage[row.position])
            if reference > 0 and not abs(row.before / reference - 1) < 2 * MOVED_ON:
                row.before = reference
    event = new_event(kind, window, onset, roles.phases(main, left), rows, main)
    inside = band.low[main] < event.main.during < band.high[main]
    if (
        end is not None
        and end - frame < TOGETHER
        and inside
        and abs(event.main.angle_jump_deg) > LARGE_JUMP
    ):
        jumped = np.zeros_like(left)
        jumped[[row.position for row in rows if abs(row.angle_jump_deg) > LARGE_JUMP]] = True
        event.kind, event.duration, event.phases = "phase_jump", 0.0, roles.phases(main, jumped)
        state.level_until[claimed] = window.first + end + SETTLING
        return event
    held = (
        levels.hold(lost, frame + int(np.argmax(levels.lost[frame:, lost].any(axis=1))))
        if lost.any()
        else lost
    )
    Excursion(state, event, number, band, claimed, held).follow(window)
    return event


def _involved(state: State, frame: int, left: Flags) -> tuple[int, Flags, Band]:
    """The main channel, the channels that the event takes up, and the band that ends it."""
    roles, levels, limits = state.roles, state.levels, state.thresholds
    soon, lost, out = slice(frame, frame + TOGETHER), left & roles.current, left & roles.voltage
    claimed = lost | roles.whole_groups(out)
    # A single-phase load may stop in a mere dip, but a set's currents stop when a breaker opens.
    opened = [int(c) for c in np.flatnonzero(lost) if len(roles.group[c]) == 3 or not out.any()]
    if opened:
        load = np.fmax.reduce(levels.load[soon])
        main = max(opened, key=lambda c: load[c] * roles.scale[c])
        stopped = [c for c in roles.group[main] if lost[c]]
        if len(stopped) < len(roles.group[main]):  # the other poles may open as another event
            claimed = left
        if not out.any():
            return main, claimed, Band(stopped, 2 * limits.interruption * load, load + np.inf)
    else:
        lowest, highest = np.fmin.reduce(levels.ratio[soon]), np.fmax.reduce(levels.ratio[soon])
        dips = out & (lowest < limits.dip)
        main = int(np.nanargmin(np.where(dips, lowest, np.nan) if dips.any() else -highest * out))
    live = np.flatnonzero(claimed & roles.voltage & (levels.voltage > 0)).tolist()
    low, high = (edge + HYSTERESIS * (1 - edge) for edge in (limits.dip, limits.swell))
    return main, claimed, Band(live, low * levels.voltage, high * levels.voltage)
