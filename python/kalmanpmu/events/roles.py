# SPDX-License-Identifier: GPL-3.0-or-later
"""Which channels are voltages and which are currents, and which of them can start an event."""

from __future__ import annotations

import re
from collections.abc import Sequence
from typing import SupportsIndex

import numpy as np

from kalmanpmu.events.event import ChannelChange
from kalmanpmu.formats.phases import PhaseSet
from kalmanpmu.formats.recording import Channel
from kalmanpmu.stream import Flags

_UNIT = re.compile(r"([kKmM]?)(?i:(v|volts?|в)|a|amp(?:ere)?s?|а)(?i:[ _]?(?:rms|pk|peak|ac))?")  # noqa: RUF001
_PREFIXES = {"": 1.0, "k": 1e3, "K": 1e3, "m": 1e-3, "M": 1e6}
_VOLTAGE_NAME = re.compile(r"volt|(?<![a-z])[vu](?!nit|al)")
_CURRENT_NAME = re.compile(r"curr|(?<![a-z])i(?!n[a-z])")
_NEUTRAL_NAME = re.compile(r"neut|(?<![a-z])[ivu][ _]?[0noge](?![a-z0-9])")
_LINE_TO_LINE = re.compile(r"ab$|(?<![a-z])[vu][ _]?(ab|l?1-?l?2|rs)(?![a-z0-9])")
_PHASE_NAME = re.compile(r"(?<![a-z])(?:[ivu]|phase)[ _]?([abc])n?(?![a-z0-9])")


def _quantity(channel: Channel) -> tuple[str, float]:
    """ "V", "I" or "", and the unit in volts or amperes (0 where it is neither)."""
    if unit := _UNIT.fullmatch(channel.unit.strip()):
        return "V" if unit[2] else "I", _PREFIXES[unit[1]]
    name = channel.name.lower()
    if re.fullmatch(r"ch\d+ i", name):  # the in-phase part of complex samples
        return "", 0.0
    voltage, current = _VOLTAGE_NAME.search(name), _CURRENT_NAME.search(name)
    return "" if bool(voltage) == bool(current) else "V" if voltage else "I", 0.0


class Roles:
    """The channels in groups: each three-phase set, and each other channel on its own.

    Neutrals and auxiliary inputs lie near zero, where any change is a large ratio. So they are
    described in an event, but only the channels in `voltage` and `current` can start one.

    Attributes:
        voltage, current: masks of the channels that are watched as such.
        unknown: the watched channels with no telling unit or name. They count as voltages.
        is_current: the mask of all currents, watched or not.
        scale: each channel's unit in volts or amperes; 1 where that is not known.
        group: for each channel, the positions of its group.
    """

    def __init__(self, channels: Sequence[Channel], sets: Sequence[PhaseSet]) -> None:
        self.channels = channels
        self.group = [[position] for position in range(len(channels))]
        for three in sets:
            for position in three:
                self.group[position] = list(three)
        quantity, scale = map(np.array, zip(*map(_quantity, channels), strict=True))
        in_set = np.array([len(group) == 3 for group in self.group])
        neutral = np.array([_is_neutral(channel) for channel in channels]) & ~in_set
        # Of each quantity, the best-described channels are watched.
        rank = np.where(neutral, 0, 1 + 2 * in_set + (scale > 0))
        watched = np.zeros(len(channels), bool)
        for same in (quantity == "V", quantity == "I", quantity == ""):
            watched |= same & (rank == rank[same].max(initial=0))
        if (watched & ~neutral).any():
            watched &= ~neutral
        if (watched & in_set & (quantity != "")).any():
            watched &= (quantity != "") | in_set
        self.is_current = (quantity == "I") | ((quantity == "") & neutral)
        self.current = watched & self.is_current
        self.voltage = watched & ~self.is_current
        self.unknown = self.voltage & (quantity == "")
        self.scale = np.where(scale > 0, scale, 1.0)

    def whole_groups(self, flags: Flags) -> Flags:
        """Spread flags along their last axis, to every channel in the group of a flagged one."""
        return np.asarray(flags[..., [(group * 3)[:3] for group in self.group]].any(axis=-1))

    def learn_currents(self, channels: Flags) -> None:
        """Treat the groups of these channels, where they are unknown, as currents from now on."""
        learnt = self.whole_groups(channels) & self.unknown
        self.current[learnt] = self.is_current[learnt] = True
        self.voltage[learnt] = self.unknown[learnt] = False

    def change(self, position: SupportsIndex, *values: float) -> ChannelChange:
        """A channel's row of an event, from the values that follow its unit."""
        channel = self.channels[position := int(position)]
        return ChannelChange(position, channel.name, channel.unit, *map(float, values))

    def phases(self, position: int, flags: Flags) -> str:
        """The name of the flagged phases in the group of `position`."""
        involved = flags[self.group[position]]
        channel = self.channels[self.group[position][0]]
        if len(involved) == 1:
            named = _PHASE_NAME.search(channel.name.lower())
            phase = (channel.phase or (named[1] if named else "")).upper()
            return phase if phase in ("A", "B", "C", "AB", "BC", "CA") else ""
        letters = "".join(letter for letter, flag in zip("ABC", involved, strict=True) if flag)
        if _LINE_TO_LINE.search(channel.name.lower()) or channel.phase.upper() == "AB":
            return {"A": "AB", "B": "BC", "C": "CA"}.get(letters, "ABC")
        return "CA" if letters == "AC" else letters


def _is_neutral(channel: Channel) -> bool:
    return channel.phase.upper() in ("N", "G") or bool(_NEUTRAL_NAME.search(channel.name.lower()))
