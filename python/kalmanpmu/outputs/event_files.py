# SPDX-License-Identifier: GPL-3.0-or-later
"""A folder of COMTRADE records, each named by the time and the kind of its event."""

from __future__ import annotations

import math
import re
from collections.abc import Sequence
from contextlib import suppress
from pathlib import Path
from typing import Any

from kalmanpmu.formats.dates import iso_timestamps
from kalmanpmu.formats.output.comtrade import Waveform
from kalmanpmu.formats.output.escape import plain_text
from kalmanpmu.outputs.folder import Folder

FILE_NAME = r"event_(\d{4}-\d\d-\d\dT\d{6}\.\d{3})Z(?:_(\d+))?_[a-z_]+\.(?:cfg|dat|hdr)"
RECENT = 20


class EventFiles:
    """One thread saves, and any thread may list and find."""

    def __init__(self, folder: Path, quota: float = math.inf) -> None:
        self.folder = Folder(folder, FILE_NAME, quota)
        self._listed: tuple[object, list[dict[str, Any]]] = None, []
        self._saved = 0

    def save(self, waveform: Waveform, kind: str, notes: Sequence[str]) -> tuple[Path, int]:
        """Return the .cfg, and how many old records were deleted. `notes` go into the .hdr."""
        date = iso_timestamps(*waveform.trigger, None)[0][:-3].replace(":", "")
        number = 1 + max((n for day, n in self.folder.records() if day == date), default=0)
        stem = f"event_{date}Z{f'_{number}' * (number > 1)}_{re.sub('[^a-z]', '_', kind)}"
        header = "".join(f"{plain_text(note)}\r\n" for note in notes).encode()
        # The .cfg comes last, so a record that has one is whole.
        files = {".dat": waveform.dat(), ".hdr": header, ".cfg": waveform.cfg()}
        self.folder.recount()
        deleted = self.folder.make_room(sum(map(len, files.values())))
        try:
            for suffix, data in files.items():
                self.folder.create(stem + suffix, data, ".event.part")
        except OSError:
            for suffix in files:
                (self.folder.path / (stem + suffix)).unlink(missing_ok=True)
            raise
        self._saved += 1
        return self.folder.path / f"{stem}.cfg", deleted

    def remove_unfinished(self) -> None:
        """Delete the last record if a kill left it without its .cfg."""
        for files in list(self.folder.records().values())[-1:]:
            if files[0].suffix != ".cfg":
                for path in files:
                    path.unlink(missing_ok=True)

    def recent(self) -> list[dict[str, Any]]:
        """The latest events, newest first. The folder is read again only when it has changed."""
        with suppress(OSError):
            if (state := (self.folder.path.stat().st_mtime_ns, self._saved)) != self._listed[0]:
                whole = [f[0] for f in self.folder.records().values() if f[0].suffix == ".cfg"]
                self._listed = state, [summary(cfg) for cfg in reversed(whole[-RECENT:])]
        return self._listed[1]

    def find(self, name: str) -> Path | None:
        return self.folder.path / name if re.fullmatch(FILE_NAME, name) else None


def summary(cfg: Path) -> dict[str, Any]:
    """A saved event as JSON."""
    _, date, *rest = cfg.stem.split("_")
    files = [cfg, cfg.with_suffix(".dat")]
    description = ""
    with suppress(OSError), cfg.with_suffix(".hdr").open(encoding="utf-8", errors="replace") as hdr:
        description = hdr.readline(1000).strip()
        files.append(cfg.with_suffix(".hdr"))
    return {
        "timestamp": f"{date[:13]}:{date[13:15]}:{date[15:]}",
        "kind": "_".join(word for word in rest if not word.isdecimal()),
        "description": description,
        "files": [file.name for file in files],
    }
