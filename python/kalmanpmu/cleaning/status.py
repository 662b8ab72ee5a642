# SPDX-License-Identifier: GPL-3.0-or-later
"""Read the many spellings of a status column as a C37.118 STAT word."""

from __future__ import annotations

import re
from collections import Counter, defaultdict
from collections.abc import Callable, Iterable, Sequence
from functools import lru_cache

import numpy as np

from kalmanpmu.cleaning.dropouts import STAT_BAD, STAT_UNSYNCHRONISED
from kalmanpmu.cleaning.names import words
from kalmanpmu.formats.recording import Channel
from kalmanpmu.stream import Floats

_GOOD = re.compile(r"|good|ok(ay)?|valid|normal|true|yes|locked|synced")
# The names that the COMTRADE schema for phasor data gives to the bits of STAT.
_STAT_BITS = {"DTVLD": 0x8000, "PMUERR": 0x4000, "SYNC": 0x2000, "PMUSYNC": 0x2000}


def stat_bits(channels: Sequence[Channel]) -> dict[str, dict[int, int]]:
    """For each PMU, the value in STAT of each status channel that is one of its bits."""
    found: dict[str, dict[int, int]] = defaultdict(dict)
    for index, channel in enumerate(channels):
        *device, bit = re.split(r"[:_ .](?=[^:_ .]*$)", channel.name[-200:])
        if value := _STAT_BITS.get(bit.upper()):
            found["".join(device)][index] = value
    # On its own, SYNC could be a relay's check of synchronism.
    return {device: bits for device, bits in found.items() if max(bits.values()) & STAT_BAD}


def text_to_words(cells: Iterable[str]) -> Floats:
    return np.array([_text_word(cell) for cell in cells], float)


@lru_cache(maxsize=1024)
def _text_word(cell: str) -> int:
    text = cell.strip().casefold()
    if re.fullmatch(r"(0x)?[0-9a-f]{4,8}|\d{1,3}", text):
        return int(text, 16) & 0xFFFF
    return 0 if _GOOD.fullmatch(text) else STAT_BAD


def reading_of(name: str, codes: Counter[float]) -> tuple[Callable[[Floats], Floats], str]:
    """How to turn a numeric status column into STAT words, and that rule in words."""
    found = set(words(name))
    if "valid" in found and codes.keys() <= {0, 1}:
        return lambda values: (values == 0) * float(STAT_BAD), "0 is bad"
    # No STAT word only ever sets its lowest bits, which give the reason for a trigger.
    if codes and ("quality" in found or (max(codes) < 16 and min(codes) >= 0)):
        good = 0 if 0 in codes and codes[0] >= codes.total() / 2 else codes.most_common(1)[0][0]
        return lambda values: (np.abs(values - good) > 0) * float(STAT_BAD), f"{good:g} is good"
    if any(codes) and all(code % 100 == 0 and 0 <= code <= 9900 for code in codes):
        return _from_hex_digits, "a STAT word in hexadecimal"
    if codes and all(int(code) & STAT_UNSYNCHRONISED for code in codes):
        return _ignoring_sync, "a STAT word; never synchronised, so angles are not against UTC"
    return np.asarray, "a STAT word"


def _ignoring_sync(values: Floats) -> Floats:
    return values - STAT_UNSYNCHRONISED


def _from_hex_digits(values: Floats) -> Floats:
    return np.asarray(values // 1000 * 0x1000 + values % 1000 // 100 * 0x100)
