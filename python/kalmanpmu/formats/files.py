# SPDX-License-Identifier: GPL-3.0-or-later
"""What the readers share: companion files, parts of a file, optional libraries, size limits."""

from __future__ import annotations

import importlib
import warnings
from collections.abc import Iterator, Sequence
from contextlib import contextmanager
from pathlib import Path
from typing import Any, NamedTuple

from kalmanpmu.errors import DataError
from kalmanpmu.formats.output.escape import plain_text

MAX_UNPACKED_BYTES = 4 << 30
MAX_PACKING_RATIO = 200  # measurements shrink 3 to 20 times
ALWAYS_UNPACKED_BYTES = 100 << 20  # whatever the ratio
_LISTED = 12
_NOT_IN_DEBIAN = ("nptdms",)


class Part(NamedTuple):
    """A file, or a section of one."""

    path: Path
    offset: int
    size: int
    first_line: int = 1


def sibling(path: Path, suffix: str) -> Path | None:
    """The file beside `path` with another suffix, in any letter case."""
    for spelling in (suffix.upper(), suffix) if path.suffix.isupper() else (suffix, suffix.upper()):
        if (candidate := path.with_suffix(spelling)).is_file():
            return candidate
    wanted = path.with_suffix(suffix).name.casefold()
    return next((p for p in sorted(path.parent.iterdir()) if p.name.casefold() == wanted), None)


def file_error(path: Path, cause: str) -> DataError:
    return DataError(plain_text(f"{path}: {cause}"))


def check_unpacked_size(path: Path, size: int, most: int = MAX_UNPACKED_BYTES) -> None:
    """Raise DataError if `size` bytes are more than `path` may unpack to."""
    limit = min(most, max(ALWAYS_UNPACKED_BYTES, MAX_PACKING_RATIO * path.stat().st_size))
    if size > limit:
        raise file_error(
            path, f"unpacks to more than {limit >> 20:,} MB, the limit for a file of its size"
        )


def listed(names: Sequence[str]) -> str:
    """Names with their numbers, for a message."""
    text = ", ".join(f"{number} {name[-60:]}" for number, name in enumerate(names[:_LISTED], 1))
    return text + ", ..." * (len(names) > _LISTED)


def choose_part(path: Path, names: Sequence[str], wanted: int | str | None, kind: str) -> int:
    """The position of the part given by name or by number from 1, or of the only one."""
    if wanted is None:
        if len(names) == 1:
            return 0
        problem = f"holds {len(names)} {kind}s"
    else:
        text = str(wanted).casefold()
        for spellings in (
            [name.casefold() for name in names],
            [str(number) for number in range(1, len(names) + 1)],
            [Path(name).name.casefold() for name in names],
            [Path(name).stem.casefold() for name in names],
        ):
            if spellings.count(text) == 1:
                return spellings.index(text)
        problem = f"has no {kind} {wanted!r}"
    raise file_error(path, f"{problem}: choose one with --part ({listed(names)})")


def library(path: Path, module: str, kind: str) -> Any:
    """An optional library, or a DataError that says how to get it."""
    try:
        return importlib.import_module(module)
    except ImportError:
        package = module.partition(".")[0]
        apt = "" if package in _NOT_IN_DEBIAN else f", or apt install python3-{package}"
        raise file_error(
            path, f"is {kind}, which needs the Python package {package}: pip install {package}{apt}"
        ) from None


@contextmanager
def damage_reported(path: Path, kind: str) -> Iterator[None]:
    """Turn whatever a library raises for a damaged file into a DataError."""
    try:
        with warnings.catch_warnings():
            warnings.simplefilter("ignore")
            yield
    except DataError:
        raise
    except Exception as error:
        cause = str(error).partition("\n")[0][:200] or type(error).__name__
        raise file_error(path, f"cannot be read as {kind}: {cause}") from None
