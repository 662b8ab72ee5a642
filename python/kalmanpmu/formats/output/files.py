# SPDX-License-Identifier: GPL-3.0-or-later
"""Output files that appear whole or not at all, and never replace an input."""

from __future__ import annotations

import errno
import io
import os
import secrets
import shutil
import sys
from collections.abc import Iterable, Iterator
from contextlib import contextmanager
from pathlib import Path
from typing import BinaryIO, TextIO

from kalmanpmu.errors import UsageError

PathLike = str | os.PathLike[str]


def identity(path: PathLike) -> object:
    """A key that is equal for two names of one file, through links of either kind."""
    try:
        status = Path(path).stat()
    except OSError:
        return os.path.realpath(path)
    return status.st_dev, status.st_ino


def check_outputs(outputs: Iterable[PathLike | None], inputs: Iterable[PathLike] = ()) -> None:
    """Refuse, before any work, an output that is an input, is named twice or cannot be made."""
    taken = {identity(path): "is an input" for path in inputs}
    for output in outputs:
        if output is None or is_stream(output):
            continue
        if reason := taken.get(identity(output)):
            raise UsageError(f"{output}: {reason}; choose another name for the output")
        taken[identity(output)] = "is already another output"
        target = Path(os.path.realpath(output))
        if target.is_dir():
            raise OSError(errno.EISDIR, os.strerror(errno.EISDIR), str(output))
        if not target.parent.is_dir():
            raise OSError(errno.ENOENT, "Its folder does not exist", str(output))


def is_stream(name: PathLike) -> bool:
    """Whether `name` is standard output, a pipe or a device, which is written in place."""
    path = Path(name)
    if str(path) == "-":
        return True
    return path.is_char_device() or path.is_fifo() or str(path).startswith(("/dev/std", "/dev/fd/"))


@contextmanager
def binary_output(path: PathLike, inputs: Iterable[PathLike] = ()) -> Iterator[BinaryIO]:
    """Write beside `path`, and rename when the block ends without an error."""
    check_outputs([path], inputs)
    if is_stream(path):
        with Path(path).open("ab") as device:
            yield device
        return
    target = Path(os.path.realpath(path))
    draft = target.with_name(f".{target.name[:40]}.{secrets.token_hex(4)}.part")
    try:
        file = draft.open("xb")
    except OSError as error:
        raise OSError(error.errno, error.strerror, str(path)) from None
    try:
        with file:
            yield file
            file.flush()
            os.fsync(file.fileno())
        if target.exists():
            shutil.copymode(target, draft)
        draft.replace(target)
    finally:
        draft.unlink(missing_ok=True)


@contextmanager
def text_output(path: PathLike | None, inputs: Iterable[PathLike] = ()) -> Iterator[TextIO]:
    """`binary_output` for UTF-8 text. None or "-" is standard output."""
    if path is None or str(path) == "-":
        if isinstance(sys.stdout, io.TextIOWrapper):
            sys.stdout.reconfigure(encoding="utf-8", errors="replace")
        yield sys.stdout
        sys.stdout.flush()
        return
    with binary_output(path, inputs) as file:
        text = io.TextIOWrapper(file, "utf-8", "replace", newline="", write_through=True)
        try:
            yield text
        finally:
            text.detach()
