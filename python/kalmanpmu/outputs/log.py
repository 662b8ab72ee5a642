# SPDX-License-Identifier: GPL-3.0-or-later
"""The table of `measure`, as a file an hour or a day, appended across restarts."""

from __future__ import annotations

import csv
import errno
import io
import itertools
import math
import os
import time
from collections.abc import Sequence
from contextlib import suppress
from dataclasses import dataclass
from pathlib import Path
from typing import ClassVar

import numpy as np

from kalmanpmu.errors import require
from kalmanpmu.formats.output.escape import csv_cell
from kalmanpmu.formats.output.report_csv import ReportTable, ReportWriter
from kalmanpmu.measuring.measurement import Batch
from kalmanpmu.measuring.meter import MAX_OVERLAP
from kalmanpmu.outputs.base import Backlog, Output, StreamInfo, describe, tables_of
from kalmanpmu.outputs.folder import Folder, quota_bytes

PERIODS = {"hour": (3600, "%Y-%m-%dT%H"), "day": (86400, "%Y-%m-%d")}
FILE_NAME = r"reports_(\d{4}-\d\d-\d\d(?:T\d\d)?)(?:_(\d+))?\.csv"
FILES_IN_QUOTA = 10  # at least, so that deleting one file frees no more than a tenth
HELD_ROWS = 200_000  # kept in memory while the disk fails: about 16 MB
TABLE_COST = 30  # rows that take as much memory as an empty table
ROW_BYTES = 250  # more than a row takes
TAIL = 1 << 18  # bytes at the end of a file that show how it was written
RETRY = 1.0  # s


@dataclass(frozen=True)
class LogSettings:
    folder: Path
    rotate: str = "hour"
    sync_interval: float = 1.0  # s
    quota: str = ""

    def __post_init__(self) -> None:
        require(self.rotate in PERIODS, "rotate", self.rotate, "hour or day")
        interval = self.sync_interval
        require(0.05 <= interval <= 3600, "sync_interval", interval, "from 0.05 to 3600 s")
        quota_bytes(self.quota)


class Log(Output):
    """Within a file, time only goes forward and every row has the same columns and rate.

    When that cannot hold, as after the clock was set back, the next numbered file is begun.
    """

    name = "log"
    counters: ClassVar[dict[str, str]] = {
        "reports": "Reports written",
        "deleted_files": "Files deleted to keep the quota",
    }

    def __init__(self, settings: LogSettings) -> None:
        super().__init__()
        self._settings = settings
        self.interval = min(settings.sync_interval / 4, 0.25)
        self._folder = Folder(settings.folder, FILE_NAME, quota_bytes(settings.quota))
        try:
            self._folder.claim()
        except OSError as error:
            if error.errno not in (errno.ENOSPC, errno.EDQUOT):
                raise
        self._held: Backlog[tuple[StreamInfo, ReportTable]] = Backlog(HELD_ROWS)
        self._file: _LogFile | None = None
        self._synced_at = self._retry_at = -math.inf

    def __str__(self) -> str:
        return f"a file each {self._settings.rotate} in {self._folder.path}"

    def handle(self, info: StreamInfo, batches: Sequence[Batch]) -> None:
        length, width = PERIODS[self._settings.rotate][0], len(info.channels)
        rows = min(self._folder.quota / FILES_IN_QUOTA / ROW_BYTES, HELD_ROWS / 10)
        for table in tables_of(batches):
            # POSIX time, unlike time from the first sample, runs on across restarts and files.
            table = table._replace(time=table.second + table.fraction)
            cuts = {*(np.flatnonzero(np.diff(table.second // length)) + 1).tolist()}
            cuts |= {*range(0, len(table.time), max(int(rows / width), 1)), len(table.time)}
            for start, stop in itertools.pairwise(sorted(cuts)):
                part = table.rows(slice(start, stop))
                for old, lost in self._held.add((info, part), part.valid.size + TABLE_COST):
                    self.health.count("lost_seconds", len(lost.time) / old.report_rate)
                self._write_held()

    def tick(self) -> None:
        self._write_held()

    def finish(self) -> None:
        self._synced_at = self._retry_at = -math.inf
        self._write_held()
        self._close()
        self._folder.release()

    def _write_held(self) -> None:
        now = time.monotonic()
        if now < self._retry_at:
            return
        try:
            while self._held:
                self._write(*self._held.first())
                self._held.pop()
                if not self._held:
                    self.health.recover()
            if self._file and now - self._synced_at >= self._settings.sync_interval - self.interval:
                self._synced_at = now
                self._file.sync()
        except OSError as error:
            error.filename = error.filename or (self._file and self._file.path)
            self.health.fail("failures", describe(error))
            self._retry_at = now + RETRY
            self._close()

    def _write(self, info: StreamInfo, table: ReportTable) -> None:
        date = time.strftime(PERIODS[self._settings.rotate][1], time.gmtime(table.second[0]))
        file = self._file
        if not (file and file.date == date and file.info == info and file.exists):
            self._close()
            numbers = [number for day, number in self._folder.records() if day == date]
            file = self._file = _LogFile(self._folder, date, max(numbers, default=1), info)
        full = file.size > self._folder.quota / FILES_IN_QUOTA
        set_back = table.time[0] < file.latest - MAX_OVERLAP
        if full or set_back or not file.matches:
            self._close()
            self._file = _LogFile(self._folder, date, file.number + 1, info)
            self._file.latest = -math.inf if set_back else file.latest
            file = self._file
        if table.time[0] <= (written := file.latest + 0.5 / info.report_rate):
            table = table.rows(table.time > written)
        if len(table.time):
            self.health.count("deleted_files", file.append(table))
            self.health.count("reports", len(table.time))

    def _close(self) -> None:
        file, self._file = self._file, None
        if file:
            file.close()


class _LogFile:
    """One file, which is taken up where it ends, or made with its first rows."""

    def __init__(self, folder: Folder, date: str, number: int, info: StreamInfo) -> None:
        self.date, self.number, self.info = date, number, info
        suffix = f"_{number:03}" if number > 1 else ""
        self.path = folder.path / f"reports_{date}{suffix}.csv"
        self.size, self.latest = 0, -math.inf  # bytes of whole rows, and the time of the last
        self.matches = True  # whether its columns, channels and rate are those of `info`
        self._folder = folder
        self._writer = ReportWriter(info.names, info.sets, 0, time_decimals=6)
        self._file: io.FileIO | None = None
        if self.path.exists():
            self._resume()
        folder.recount(keep=self.path)

    @property
    def exists(self) -> bool:
        """False once someone has moved or deleted the open file."""
        return self._file is None or self.path.exists()

    def append(self, table: ReportTable) -> int:
        """Add all of the rows or none. Return how many old files that displaced."""
        header = "" if self.size else self._writer.header
        data = "".join([header, *self._writer.rows(table)]).encode(errors="replace")
        deleted = self._folder.make_room(len(data))
        if self._file is None:
            self._folder.create(self.path.name, data, ".reports.part")
            self._file = io.FileIO(self.path, "a")
        else:
            try:
                done = 0
                while done < len(data):
                    done += self._file.write(data[done:])
            except OSError:
                self._file.truncate(self.size)
                raise
        self.size, self.latest = self.size + len(data), float(table.time[-1])
        return deleted

    def sync(self) -> None:
        if self._file:
            os.fsync(self._file.fileno())

    def close(self) -> None:
        if self._file:
            with suppress(OSError), self._file:
                self.sync()

    def _resume(self) -> None:
        header = self._writer.header.encode()
        with self.path.open("rb") as file:
            self.matches = header.startswith(file.readline(len(header)))
            start = file.seek(max(file.seek(0, os.SEEK_END) - TAIL, 0))
            tail = file.read(TAIL)
        whole = tail[: tail.rfind(b"\n") + 1]
        try:
            rows = list(csv.reader(whole.decode(errors="replace").split("\n")[1:-1]))
            times = np.unique([float(row[0]) for row in rows])
            names = {row[1] for row in rows}
        except (ValueError, IndexError, csv.Error):
            self.matches = False
            return
        if rows:
            self.latest = float(times[-1])
            self.matches &= names == set(*csv.reader([",".join(map(csv_cell, self.info.names))]))
        if len(times) > 1:
            self.matches &= abs(np.diff(times).min() * self.info.report_rate - 1) < 0.01
        self.matches &= bool(rows) or not start
        if self.matches:
            # A power cut can leave half a row, or zeros, after the last whole one.
            self.size = start + len(whole)
            self._file = io.FileIO(self.path, "a")
            self._file.truncate(self.size)
