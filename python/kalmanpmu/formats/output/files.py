# SPDX-License-Identifier: GPL-3.0-or-later
"""Output files. None replaces an input.

The result of a finite job appears whole or not at all, since the job can be run again. Live data
cannot be had again, so it is written in place as it comes and is never removed.
"""

from __future__ import annotations

import errno
import io
import itertools
import os
import secrets
import shutil
import stat
import sys
import time
from collections.abc import Callable, Iterable, Iterator
from contextlib import contextmanager
from pathlib import Path
from typing import BinaryIO, TextIO

from kalmanpmu.errors import UsageError

PathLike = str | os.PathLike[str]

SYNC_INTERVAL = 1.0  # s of live data that a power cut may cost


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


class LiveOutput:
    """UTF-8 text that reaches the operating system at each `write`, and is synced each second.

    The file is opened at the first write. One that is already there may hold an earlier run, so
    "log.csv" is renamed to "log.1.csv", or the next free number, and `say` is told. None or "-"
    is standard output.
    """

    def __init__(self, path: PathLike | None, say: Callable[[str], None] = lambda _: None) -> None:
        check_outputs([path])
        self._path = None if path is None or str(path) == "-" else Path(path)
        self._say = say
        self._file: io.FileIO | None = None
        self._started = False
        self._synced_at = time.monotonic()

    def __enter__(self) -> LiveOutput:
        return self

    def __exit__(self, *_: object) -> None:
        self.close()

    def write(self, text: str) -> None:
        """Write whole lines, in one system call, so that a killed process leaves no half line."""
        if self._path is None:
            with text_output(None) as out:
                out.write(text)
            return
        file = self._file = self._file or self._open(self._path)
        data, done = text.encode(errors="replace"), 0
        try:
            while done < len(data):
                done += file.write(data[done:])
        except OSError as error:
            if done and file.seekable():  # a full disk took a part
                file.truncate(file.tell() - done + data.rfind(b"\n", 0, done) + 1)
            error.filename = str(self._path)
            raise
        if time.monotonic() - self._synced_at > SYNC_INTERVAL:
            self._sync(file)

    def close(self) -> None:
        """A later `write` adds to the same file."""
        file, self._file = self._file, None
        if file is not None:
            with file:
                self._sync(file)

    def _open(self, path: Path) -> io.FileIO:
        target = Path(os.path.realpath(path))
        if not (self._started or is_stream(path)) and target.is_file() and target.stat().st_size:
            names = (target.with_suffix(f".{n}{target.suffix}") for n in itertools.count(1))
            earlier = target.rename(next(name for name in names if not os.path.lexists(name)))
            self._say(f"note: the earlier {path} is kept as {earlier.name}")
            target.touch(earlier.stat().st_mode)
        self._started = True
        return io.FileIO(path, "a")

    def _sync(self, file: io.FileIO) -> None:
        self._synced_at = time.monotonic()
        if stat.S_ISREG(os.fstat(file.fileno()).st_mode):
            os.fsync(file.fileno())
