# SPDX-License-Identifier: GPL-3.0-or-later
"""Recognise three-phase sets from the channels' phase fields and names."""

from __future__ import annotations

import re
from collections import defaultdict
from collections.abc import Iterator, Sequence

from kalmanpmu.formats.recording import Channel

PhaseSet = tuple[int, int, int]

# Line-to-line pairs go first, or "VAB" would pass for phase A or B.
_SPELLINGS = (
    ("ab", "bc", "ca"),
    ("12", "23", "31"),
    ("rs", "st", "tr"),
    ("a", "b", "c"),
    ("r", "s", "t"),
    ("r", "y", "b"),
    ("u", "v", "w"),
    ("red", "yellow", "blue"),
    ("1", "2", "3"),
)
# Cyrillic letters that stand for A, B and C because they look like them.
_LOOK_ALIKES = str.maketrans("\u0430\u0432\u0441", "abc")
# A digit is a phase after V, U, I, L or "phase"; in "ch1" or "VDC1" it only counts.
_BEFORE_DIGIT = re.compile(r"((?<![a-z])[vui]?[vuil]|phase|ph|voltage|current|abc)[ _:]?$")
_NUMBERING = re.compile(r"^[a-z]?\d+ ?[-:.] ?(?=\D)|#\d+$")


def find_sets(channels: Sequence[Channel]) -> list[PhaseSet]:
    """Positions, from 0, of phases A, B and C of each set."""
    sets: list[PhaseSet] = []
    free = set(range(len(channels)))
    for found in (*_by_phase_field(channels), *_by_name(channels)):
        if free.issuperset(found):
            free.difference_update(found)
            sets.append(found)
    return sorted(sets)


def _by_name(channels: Sequence[Channel]) -> Iterator[PhaseSet]:
    """Three names that differ only by a phase letter."""
    names = [_NUMBERING.sub("", c.name[:100].lower().translate(_LOOK_ALIKES)) for c in channels]
    for spelling in _SPELLINGS:
        groups: dict[tuple[str, ...], tuple[list[int], ...]] = defaultdict(lambda: ([], [], []))
        for index, (name, channel) in enumerate(zip(names, channels, strict=True)):
            for phase, letters in enumerate(spelling):
                for match in re.finditer(letters, name):
                    before, after = name[: match.start()], name[match.end() :]
                    if letters.isdigit() and (
                        after[:1].isdigit() or not _BEFORE_DIGIT.search(before)
                    ):
                        continue
                    groups[before, after, channel.unit][phase].append(index)
        for a, b, c in groups.values():
            yield from zip(a, b, c, strict=False)


def _by_phase_field(channels: Sequence[Channel]) -> Iterator[PhaseSet]:
    """Three neighbours of one unit and circuit whose phase fields run A, B, C."""
    for first in range(len(channels) - 2):
        three = channels[first : first + 3]
        phases = tuple(c.phase.lower().translate(_LOOK_ALIKES) for c in three)
        bare = tuple(re.sub("^l(?=\\d)|(?<=.)[ng]$", "", phase) for phase in phases)
        if bare in _SPELLINGS and len({(c.unit, c.circuit) for c in three}) == 1:
            yield first, first + 1, first + 2
