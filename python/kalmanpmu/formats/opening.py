# SPDX-License-Identifier: GPL-3.0-or-later
"""Open a recording from keyword options that are named as the command-line flags."""

from __future__ import annotations

import dataclasses
import difflib
from collections.abc import Collection, Mapping
from typing import Any

from kalmanpmu.errors import UsageError
from kalmanpmu.formats.options import ReadOptions
from kalmanpmu.formats.output import PathLike
from kalmanpmu.formats.reader import read
from kalmanpmu.formats.recording import Recording

# The flag --rate is `samp_rate` to the readers.
READING_FLAGS = tuple(
    "rate" if field.name == "samp_rate" else field.name for field in dataclasses.fields(ReadOptions)
)


def refuse_unknown(flags: Collection[str], known: Collection[str]) -> None:
    for name in flags:
        if name not in known:
            close = difflib.get_close_matches(name, known, 1)
            hint = f"did you mean {close[0]}?" if close else f"choose from {', '.join(known)}"
            raise UsageError(f"there is no option {name!r}; {hint}")


def read_options(flags: Mapping[str, Any]) -> ReadOptions:
    """The reading options among `flags`."""
    try:
        return ReadOptions(*(flags.get(name) for name in READING_FLAGS))
    except ValueError as error:
        raise UsageError(str(error).replace("samp_rate", "--rate")) from None


def open_recording(source: PathLike | Recording, options: ReadOptions) -> Recording:
    given = {name: value for name, value in vars(options).items() if value is not None}
    if not isinstance(source, Recording):
        return read(source, **given)
    if given:
        raise UsageError(f"{', '.join(given)}: must be given to read() for an open recording")
    return source
