# SPDX-License-Identifier: GPL-3.0-or-later
"""What the name and unit of a column say: its role, and which columns belong with it."""

from __future__ import annotations

import itertools
import re
from collections.abc import Sequence

from kalmanpmu.formats.recording import Channel

_UNITS = {
    "deg": r"deg(ree)?s?|°|º|grad(os|i)?|graus?|degrés?|град|度",
    "rad": r"rad(ian)?s?|рад",
    "mHz": r"mhz",
    "Hz": r"hz|гц",
}
# As in VOLTAGEANG, VABANG and L1ANG.
_STEM = r"(voltage|volt|current|curr?|phase|phasor|[vui][abcn]{0,2}|\w*\d[a-z]{0,2})?"
# The first role whose pattern matches a word wins.
_ROLES = {
    "status": r"stat|status|flags?|quality|valid",
    "quantity": r"rocof|dfdt|dfreq|dt|df",
    "label": r"(term|pmu|device|station)?id|idcode|timecode|code|digitals?|dig|index"
    r"|time|timestamp|soc|fracsec|settled|synchroni[sz]ed",
    "angle": rf"{_STEM}(ang|angles?)|phi|theta|arg|[vi]ph?a|[θφ]"
    r"|(phasen)?winkel|[aáâ]ngulo|угол|.*角.*",
    "frequency": r"f|fq|[vi]?fre?q|\w*fr[eé][cq]u[eêë]n\w*|частота|.*频率.*",
    "magnitude": rf"{_STEM}(mag|magnitude)|ampl(itude)?|rms|abs|[vi]phm|[vi]p?m",
}
_NO_MEASUREMENT = re.compile(r"uncertainty|uncert|std|stdev|stddev|sigma|tve")
_POWER_FACTOR = re.compile(r"(cos|tan|tg) ?(phi|fi|φ)|power factor(?! ang)|\bd?pf\b(?! ang)")
# Quantities that jump, and can cross from one end of an angle's range to the other by chance.
_JUMPY = re.compile(r"\w*power|[km]?(w|var|va|wh)|watts?|amps?|load|flow|(\w*\d)?[pqsi]\d*|i[abcn]")
_OTHER_DEGREES = re.compile(r"temp|temperat\w*|lat|lon|latitude|longitude")
_REAL = re.compile(r"re|real|r|([vui]\w?)re?")
_IMAGINARY = re.compile(r"im|imag|imaginary|i|([vui]\w?)im?")


def words(name: str) -> list[str]:
    """ "VoltageAng_2 (deg)" gives voltage, ang, 2, deg."""
    spaced = re.sub(r"(?<=[a-z])(?=[A-Z])|(?<=\d)(?=[A-Z][a-z])|(?<=[^\W\d]{3})(?=\d)", " ", name)
    return re.findall(r"[^\W_]+|°", spaced.casefold())


def stated_unit(channel: Channel) -> str:
    """ "deg", "rad", "Hz" or "mHz" from the unit or the name; else the unit as written."""
    found = words(channel.name)
    if re.search(
        r"(hz|rad|deg|°) ?(/|_?per_?|_) ?s(ec)?\b", f"{channel.name} {channel.unit}".lower()
    ):
        return "a rate"
    for text in [channel.unit.casefold().strip(" .")] if channel.unit else found[::-1]:
        for unit, pattern in _UNITS.items():
            if re.fullmatch(pattern, text):
                return unit
    return channel.unit


def named_role(channel: Channel) -> str | None:
    """The role that the unit or the name gives, if either does."""
    unit, found = stated_unit(channel), words(channel.name)
    if any(_NO_MEASUREMENT.fullmatch(word) for word in found):
        return "label"
    if _POWER_FACTOR.search(" ".join(found)) and unit not in ("deg", "rad"):
        return "quantity"
    if unit == "a rate" or any(_OTHER_DEGREES.fullmatch(word) for word in found):
        return "quantity"
    if unit in _UNITS:
        return "angle" if unit in ("deg", "rad") else "frequency"
    # In a name such as "Bus F IM" or "Angle Lake Mag", the role stands nearest the end.
    for word in found[::-1]:
        for role, pattern in _ROLES.items():
            if re.fullmatch(pattern, word):
                other_unit = role in ("angle", "frequency") and _is_electrical(unit)
                return "magnitude" if other_unit else role
    if _is_electrical(unit):
        return "magnitude"
    # "Voltage phase" is an angle; "phase voltage" and "voltage phase 2" are not.
    if found[-1:] in (["phase"], ["ph"]):
        return "angle"
    return "magnitude" if {"voltage", "current"} & set(found) else None


def suggests_power(channel: Channel) -> bool:
    """Whether a name with no role, such as LINE1P or MW, is that of a power or a current."""
    return any(_JUMPY.fullmatch(word) for word in words(channel.name))


def _is_electrical(unit: str) -> bool:
    return bool(re.fullmatch(r"[kmM]?(v|a|w|va|var|volts?|amp(ere)?s?)|pu", unit, re.IGNORECASE))


def paired_angles(channels: Sequence[Channel]) -> set[int]:
    """Columns such as VA or V1A that stand with a VM or V1M: the pair is a phasor."""
    names = [words(channel.name) for channel in channels]
    known = {tuple(found) for found in names}
    return {
        index
        for index, found in enumerate(names)
        for place, word in enumerate(found)
        if re.fullmatch(r"([vui]\w{0,2})?a", word)
        and (*found[:place], word[:-1] + "m", *found[place + 1 :]) in known
    }


def rectangular_pairs(channels: Sequence[Channel]) -> list[tuple[str, int, int]]:
    """The name, real column and imaginary column of each phasor given in parts."""
    parts: list[dict[tuple[str, ...], tuple[int, str]]] = [{}, {}]
    for index, channel in enumerate(channels):
        found = words(channel.name)
        for pattern, known in zip((_REAL, _IMAGINARY), parts, strict=True):
            for place, word in enumerate(found):
                if match := pattern.fullmatch(word):
                    stem = [match[1]] if match[1] else []
                    known[(*found[:place], *stem, *found[place + 1 :])] = index, word
    pairs = []
    for key, (real, word) in parts[0].items():
        if key in parts[1] and (imaginary := parts[1][key][0]) != real:
            pairs.append((_without_part(channels[real].name, word), real, imaginary))
    return pairs


def _without_part(name: str, word: str) -> str:
    stem = (match[1] or "") if (match := _REAL.fullmatch(word)) else ""
    alone = list(re.finditer(rf"(?i)(?<![^\W_]){word}(?![^\W_])", name))
    found = (alone or list(re.finditer(f"(?i){word}", name)))[-1]
    before, after = name[: found.start() + len(stem)], name[found.end() :]
    joined = before + after if stem else before + after.lstrip(" ._-:")
    joined = re.sub(r"[(\[]\s*[)\]]", "", joined).strip(" ._-:")
    return re.sub(r"^\(([^()]*)\)$", r"\1", joined) or "phasor"


class SameDevice:
    """Finds, among the columns of one role, the one from the same device as a given column."""

    def __init__(self, channels: Sequence[Channel]) -> None:
        self._channels = channels
        any_role = re.compile(
            "|".join([*_ROLES.values(), *_UNITS.values(), "phase|voltage|current|[vi]a"])
        )
        self._words = [words(re.sub(r"#\d+$", "", channel.name)) for channel in channels]
        self._sites = [[w for w in found if not any_role.fullmatch(w)] for found in self._words]

    def nearest(self, index: int, candidates: Sequence[int], leading: bool) -> int | None:
        """Of equally likely names, the one before `index` if they are `leading`, else after."""

        def likeness(other: int) -> tuple[bool, int, bool, bool, int]:
            own, theirs = self._sites[index], self._sites[other]
            shared = _common(own, theirs) + _common(own[::-1], theirs[::-1])
            circuit = self._channels[index].circuit == self._channels[other].circuit
            return circuit, shared, own == theirs, (other < index) == leading, -abs(other - index)

        return max(candidates, key=likeness, default=None)

    def same_phasor(self, angle: int, magnitude: int) -> bool:
        """Whether two names differ in one word only."""
        if not 0 <= magnitude < len(self._words):
            return False
        own, theirs = (
            [w for w in self._words[i] if not re.fullmatch(_ANY_UNIT, w)]
            for i in (angle, magnitude)
        )
        differing = [(a, b) for a, b in itertools.zip_longest(own, theirs, fillvalue="") if a != b]
        if len(differing) != 1:
            return False
        # IA goes with IM, not with VM.
        initials = {word[:1] for word in differing[0]}
        return not initials <= {"v", "i", "u", "c"} or len(initials) == 1


_ANY_UNIT = "|".join([*_UNITS.values(), "kv|ka"])


def _common(first: list[str], second: list[str]) -> int:
    """How many words two lists share at their start."""
    pairs = zip(first, second, strict=False)
    return sum(1 for _ in itertools.takewhile(lambda pair: pair[0] == pair[1], pairs))
