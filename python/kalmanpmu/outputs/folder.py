# SPDX-License-Identifier: GPL-3.0-or-later
"""A folder that an output fills, within a quota."""

from __future__ import annotations

import errno
import fcntl
import math
import os
import re
from collections import deque
from collections.abc import Iterable
from contextlib import suppress
from pathlib import Path

from kalmanpmu.errors import require

_UNITS = {"": 1, "k": 10**3, "m": 10**6, "g": 10**9, "t": 10**12}
_UNITS |= {"ki": 2**10, "mi": 2**20, "gi": 2**30, "ti": 2**40}
MIN_QUOTA = 100_000  # bytes


def quota_bytes(quota: str | float | None) -> float:
    """Read a size such as "500 MB", "2GiB" or 1e9. None and "" mean no limit."""
    if quota in (None, ""):
        return math.inf
    match = re.fullmatch(r"(\d+\.?\d*(?:e\+?\d+)?) *([kmgt]i?)?b?", str(quota).strip().lower())
    size = float(match[1]) * _UNITS[match[2] or ""] if match else 0.0
    require(size >= MIN_QUOTA, "quota", quota, "a size of at least 100 kB, such as 500 MB or 2 GB")
    return size


class Folder:
    """The files in `path` whose names match `pattern`. No other file is counted or deleted.

    The pattern's first group is a file's date, and its second, which may be absent, numbers the
    files of one date. Files that agree in both are one record, and are deleted together.
    """

    def __init__(self, path: Path, pattern: str, quota: float) -> None:
        self.path, self.quota = path.absolute(), quota
        self._pattern = re.compile(pattern)
        self._lock: int | None = None
        self._oldest: deque[list[Path]] = deque()
        self._used = 0
        try:
            self.path.mkdir(parents=True, exist_ok=True)
        except OSError as error:
            if error.errno not in (errno.ENOSPC, errno.EDQUOT):  # a full disk may pass
                raise
        else:
            if not os.access(self.path, os.W_OK | os.X_OK):
                raise OSError(errno.EACCES, "The folder cannot be written to", str(self.path))

    def claim(self) -> None:
        """Refuse a folder that another process has claimed. The claim ends with the process."""
        self.path.mkdir(parents=True, exist_ok=True)
        self._lock = os.open(self.path, os.O_RDONLY)
        try:
            fcntl.flock(self._lock, fcntl.LOCK_EX | fcntl.LOCK_NB)
        except BlockingIOError:
            self.release()
            raise OSError(errno.EBUSY, "Another log is using it", str(self.path)) from None
        except OSError:  # some network file systems cannot lock a folder
            pass

    def release(self) -> None:
        if self._lock is not None:
            os.close(self._lock)
            self._lock = None

    def records(self) -> dict[tuple[str, int], list[Path]]:
        """The files of each date and number, oldest first."""
        found: dict[tuple[str, int], list[Path]] = {}
        with suppress(FileNotFoundError):
            for path in self.path.iterdir():
                if match := self._pattern.fullmatch(path.name):
                    found.setdefault((match[1], int(match[2] or 1)), []).append(path)
        return {key: sorted(found[key]) for key in sorted(found)}

    def recount(self, keep: Path | None = None) -> None:
        """Look at the folder again, before a file is opened. `keep` will not be deleted."""
        self.path.mkdir(parents=True, exist_ok=True)
        if math.isfinite(self.quota):
            records = self.records().values()
            self._used = sum(map(_size, records))
            self._oldest = deque(files for files in records if keep not in files)

    def make_room(self, size: int) -> int:
        """Delete the oldest records until `size` more bytes fit, and return how many that took."""
        if size > self.quota:
            raise OSError(errno.EDQUOT, f"{size} bytes are more than the quota", str(self.path))
        deleted = 0
        while self._used + size > self.quota and self._oldest:
            files = self._oldest.popleft()
            self._used -= _size(files)
            for path in files:
                path.unlink(missing_ok=True)
            deleted += 1
        self._used += size
        return deleted

    def create(self, name: str, data: bytes, draft_name: str) -> None:
        """Write a file that appears whole or not at all. A draft left by a kill is reused."""
        draft = self.path / draft_name
        try:
            with draft.open("wb") as file:
                file.write(data)
                file.flush()
                os.fsync(file.fileno())
            draft.replace(self.path / name)
        except OSError as error:
            draft.unlink(missing_ok=True)
            error.filename = str(self.path / name)
            raise
        entry = os.open(self.path, os.O_RDONLY)
        try:
            with suppress(OSError):  # not every file system can sync a folder
                os.fsync(entry)
        finally:
            os.close(entry)


def _size(files: Iterable[Path]) -> int:
    total = 0
    for path in files:
        with suppress(FileNotFoundError):
            total += path.stat().st_size
    return total
