# SPDX-License-Identifier: GPL-3.0-or-later
"""Name, scale and check the values of a data set. The frames do not describe it."""

from __future__ import annotations

from collections.abc import Sequence

import numpy as np

from kalmanpmu.errors import DataError
from kalmanpmu.formats.recording import Channel
from kalmanpmu.sampled_values.timeline import Note
from kalmanpmu.stream import Floats

LE_NAMES = ("Ia", "Ib", "Ic", "In", "Va", "Vb", "Vc", "Vn")
_PAIR = np.dtype([("value", ">i4"), ("quality", ">u4")])
_UNITS = {"I": "A", "V": "V", "U": "V"}  # by the first letter of a name
_COUNTS_PER_UNIT = {"A": 1000.0, "V": 100.0, "count": 1.0}
_TEST, _DERIVED = 1 << 11, 1 << 13
_QUALITY_BITS = (
    *("invalid or questionable",) * 2,
    *("overflow", "out of range", "bad reference", "oscillatory", "failure", "old data"),
    *("inconsistent", "inaccurate", "substituted", "test (--sv-test accepts it)", "blocked"),
)


class DataSet:
    """Pairs of a 32-bit value and its quality. Any flag but "derived" makes a value missing."""

    def __init__(
        self, size: int, names: str | Sequence[str] | None, accept_test: bool, note: Note
    ) -> None:
        count, spare = divmod(size, _PAIR.itemsize)
        if spare:
            raise DataError(f"its data set of {size} bytes is not pairs of a value and a quality")
        if names is None and count != len(LE_NAMES):
            note(
                f"{count} channels are not the 9-2LE data set, so they are read as counts; "
                "--sv-channels names them, as Ia,Ib,Ic,Va,Vb,Vc",
                "",
            )
            names = [f"ch{number}" for number in range(1, count + 1)]
        names = names.split(",") if isinstance(names, str) else names or LE_NAMES
        if len(names) != count:
            raise DataError(
                f"--sv-channels has {len(names)} names: the stream has {count} channels"
            )
        self.channels = tuple(
            Channel(name, _UNITS.get(name[:1].upper(), "count")) for name in map(str.strip, names)
        )
        self._divisors = np.array([_COUNTS_PER_UNIT[channel.unit] for channel in self.channels])
        self._bad = np.uint32(0xFFFFFFFF & ~(_DERIVED | _TEST * accept_test))
        self._note = note

    def values(self, data: bytes) -> Floats:
        """Decode the data of consecutive ASDUs to an array of shape (samples, channels)."""
        pairs = np.frombuffer(data, _PAIR).reshape(-1, len(self.channels))
        values: Floats = pairs["value"] / self._divisors
        flags = pairs["quality"] & self._bad
        if flags.any():
            values[flags != 0] = np.nan
            self._explain(np.bitwise_or.reduce(flags, axis=0).tolist())
        return values

    def _explain(self, flags: list[int]) -> None:
        for word in sorted(set(flags) - {0}):
            names = [c.name for c, own in zip(self.channels, flags, strict=True) if own == word]
            found = dict.fromkeys(text for bit, text in enumerate(_QUALITY_BITS) if word >> bit & 1)
            reason = ", ".join(found) or "with unknown flags"
            self._note(
                f"samples of {', '.join(names)} are marked {reason}, and are read as missing",
                f"quality {names[0]}",
            )
