# SPDX-License-Identifier: GPL-3.0-or-later
"""Text tables that belong with another file: PSCAD's output, and the data of a COMTRADE record."""

from __future__ import annotations

import re
from dataclasses import replace
from pathlib import Path
from typing import TYPE_CHECKING

import numpy as np

from kalmanpmu.formats.files import file_error, sibling
from kalmanpmu.formats.text import detect_encoding

if TYPE_CHECKING:
    from kalmanpmu.formats.table.layout import Column

PSCAD_FILE_CHANNELS = 10
_MAX_NAMES_BYTES = 16 << 20
_PSCAD_NAME = re.compile(r"(.+?)(?:_(\d\d+))?\.out", re.IGNORECASE)


def pscad_names_file(path: Path) -> Path | None:
    """For case_01.out, case.inf if it is there."""
    match = _PSCAD_NAME.fullmatch(path.name)
    return sibling(path.with_name(match[1] + path.suffix), ".inf") if match else None


def with_pscad_names(path: Path, names_file: Path, columns: list[Column]) -> list[Column]:
    """Each file of a run holds the time and the next ten channels."""
    with names_file.open("rb") as file:
        data = file.read(_MAX_NAMES_BYTES)
    named = {}
    for line in data.decode(detect_encoding(data)[0], "replace").splitlines():
        if number := re.match(r"\W*PGB\((\d{1,9})\)", line):
            fields = dict(re.findall(r'\b(Desc|Units)="([^"]*)"', line))
            named[int(number[1])] = fields.get("Desc", ""), fields.get("Units", "")
    match = _PSCAD_NAME.fullmatch(path.name)
    before = PSCAD_FILE_CHANNELS * (int(match[2] or 1) - 1) if match else 0
    named[before] = ("Time", "s")
    return [
        replace(column, name=found[0], unit=found[1])
        if (found := named.get(before + column.index))
        else column
        for column in columns
    ]


def refuse_lone_comtrade_data(path: Path, columns: list[Column]) -> None:
    """Such a file has no header; it counts its rows, and has a timestamp that may be blank."""
    if path.suffix.lower() != ".dat" or len(columns) < 2 or any(c.name for c in columns):
        return
    numbers, stamps = columns[0].known, columns[1].known
    counts = len(numbers) > 2 and numbers[0] in (0, 1) and (np.diff(numbers) == 1).mean() > 0.9
    timed = len(columns) > 2 and not (stamps % 1).any() and (np.diff(stamps) >= 0).all()
    if counts and (timed or columns[1].index > 1):
        raise file_error(
            path,
            f"is the data of a COMTRADE record, and {path.with_suffix('.cfg').name}, which holds "
            "its rate and scale, is not beside it; --rate reads the unscaled numbers",
        )
