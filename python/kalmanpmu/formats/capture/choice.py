# SPDX-License-Identifier: GPL-3.0-or-later
"""Choose one of the streams on a network."""

from __future__ import annotations

from collections.abc import Sequence
from typing import Protocol, TypeVar

from kalmanpmu.errors import DataError

_LISTED = 32


class Stream(Protocol):
    @property
    def names(self) -> Sequence[str]:
        """What `--stream` may call it. `str` describes it."""


Chosen = TypeVar("Chosen", bound=Stream)


def choose(streams: Sequence[Chosen], wanted: int | str | None) -> Chosen:
    """The stream with this name, or else this number from 1. None needs there to be only one."""
    word = str(wanted).strip().casefold()
    matches = [s for s in streams if wanted is None or word in map(str.casefold, s.names)]
    numbered = word.isdecimal() and 1 <= int(word) <= len(streams)
    if numbered and (len(matches) != 1 or isinstance(wanted, int)):
        return streams[int(word) - 1]
    if len(matches) == 1:
        return matches[0]
    listing = "; ".join(f"{n}: {stream}" for n, stream in enumerate(streams[:_LISTED], 1))
    problem = "several streams" if matches else "no stream"
    raise DataError(
        f"has {problem}{'' if wanted is None else f' called {wanted!r}'}; "
        f"choose a number or a name with --stream: {listing}{'; ...' * (len(streams) > _LISTED)}"
    )
