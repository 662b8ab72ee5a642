# SPDX-License-Identifier: GPL-3.0-or-later
"""The files of a COMTRADE record, and the raw rows of its data part."""

from __future__ import annotations

import math
import re
from collections.abc import Callable, Iterator
from pathlib import Path
from typing import NamedTuple

import numpy as np

from kalmanpmu.errors import DataError
from kalmanpmu.formats.cells import parse_number, parse_plain_block, split_line
from kalmanpmu.formats.comtrade.config import DATA_TYPES, Config
from kalmanpmu.formats.files import Part
from kalmanpmu.formats.recording import piece_rows
from kalmanpmu.formats.text import detect_encoding, line_blocks
from kalmanpmu.stream import Floats

MAX_CONFIG_BYTES = 16 << 20
NO_TIMESTAMP = 0xFFFFFFFF

_MARKER = r"-+ *file +type *:? *([a-z]{3})\b([^\r\n]{0,60}?)-+[ \t]*(?:\r\n|\n|\r|$)"


class Codes(NamedTuple):
    number: Floats
    stamp: Floats  # NaN where there is none
    values: Floats  # analog codes, not yet scaled, then status bits; NaN is missing


def split_combined(path: Path, encoding: str) -> tuple[Part, Part]:
    """The configuration and data sections of a .cff file."""
    with path.open("rb") as file:
        head = file.read(MAX_CONFIG_BYTES)
    # Decoded so that a character's index gives its place in the file.
    wide = re.fullmatch(r"utf.?16.?([lb]e)?", encoding.lower())
    width = 2 if wide else 1
    text = head.decode(detect_encoding(head[:400])[0] if wide else "latin-1", "replace")
    parts = {}
    markers = list(
        re.finditer("(?<!-)" + _MARKER, re.sub("\xc2(?=\xa0)|\xa0", " ", text), re.IGNORECASE)
    )
    for marker, following in zip(markers, [*markers[1:], None], strict=False):
        kind, begin = marker[1].upper(), marker.end() * width
        end = following.start() * width if following and kind != "DAT" else path.stat().st_size
        stated = re.search(r"(?i)(?:binary|32) *: *(\d{1,18})", marker[2])
        size = min(end - begin, int(stated[1]) or end) if stated else end - begin
        parts[kind] = Part(path, begin, size, text.count("\n", 0, marker.end()) + 1)
        if kind == "DAT":
            break
    for kind in ("CFG", "DAT"):
        if kind not in parts:
            raise DataError(f"{path}: has no line '--- file type: {kind} ---'")
    return parts["CFG"], parts["DAT"]


def binary_codes(
    part: Part, config: Config, columns: list[int], note: Callable[[str, str], None]
) -> Iterator[Codes]:
    kind = np.dtype(DATA_TYPES[config.data_type])
    record = np.dtype(
        [
            ("number", "<u4"),
            ("stamp", "<u4"),
            ("analog", kind, (len(config.analogs),)),
            ("status", "<u2", (math.ceil(len(config.statuses) / 16),)),
        ]
    )
    analogs = [column for column in columns if column < len(config.analogs)]
    bits = np.array(columns[len(analogs) :], int) - len(config.analogs)
    left = part.size // record.itemsize
    with part.path.open("rb") as file:
        file.seek(part.offset + left * record.itemsize)
        if file.read(part.size % record.itemsize).strip(b"\x1a\x00\r\n"):
            note(f"{part.path.name} ends inside record {left + 1}, which is left out", "cut")
        file.seek(part.offset)
        while left > 0:
            data = file.read(min(left, piece_rows(record.itemsize // 2)) * record.itemsize)
            rows = np.frombuffer(data, record, len(data) // record.itemsize)
            if not len(rows):
                return
            left -= len(rows)
            # Writers pad the last disk block with DOS end-of-file marks.
            rows = rows[(rows["number"] != 0x1A1A1A1A) | (rows["stamp"] != 0x1A1A1A1A)]
            codes = rows["analog"][:, analogs]
            with np.errstate(invalid="ignore"):
                analog = codes.astype(np.float64)
            if kind.kind == "f":
                analog[~(np.abs(analog) < 3.4e38)] = np.nan
            else:
                analog[codes == np.iinfo(kind).min] = np.nan
            if len(bits):
                analog = np.hstack([analog, rows["status"][:, bits // 16] >> bits % 16 & 1])
            stamps = np.where(rows["stamp"] == NO_TIMESTAMP, np.nan, rows["stamp"])
            if len(rows):
                yield Codes(rows["number"].astype(np.float64), stamps, analog)


def ascii_codes(
    part: Part, config: Config, columns: list[int], note: Callable[[str, str], None]
) -> Iterator[Codes]:
    with part.path.open("rb") as file:
        encoding, guessed = detect_encoding(file.read(400))
    width = 2 + len(config.analogs) + len(config.statuses)
    wanted = [0, 1, *(2 + column for column in columns)]
    largest = np.array([config.analogs[c].largest for c in columns if c < len(config.analogs)])
    checked = False
    blocks = line_blocks(part.path, "latin-1" if guessed else encoding, part.offset, part.size)
    for first, block in blocks:
        lines = [line for line in block if line.strip(" \t,")]
        if not lines:
            continue
        first += part.first_line - 1
        if not checked:
            _check_width(part.path, first + block.index(lines[0]), lines[0], config)
            checked = True
        values = None
        if all(line.rstrip(" \t,").count(",") == width - 1 for line in lines):
            blank_stamps = "\n".join(lines).replace(",,", ",nan,").split("\n")
            values = parse_plain_block(blank_stamps, ",", ".", wanted)
        if values is None:
            values = _careful_rows(part.path, first, block, config, wanted, note)
        values[~(np.abs(values) < 1e300)] = np.nan
        if _blank_missing_codes(values[:, 2 : 2 + len(largest)], largest, config.revision):
            note("values of 99999 or 999999 are the standard's mark for a missing one", "code")
        if len(values):
            yield Codes(values[:, 0], values[:, 1], values[:, 2:])


def _blank_missing_codes(analog: Floats, largest: Floats, revision: str) -> bool:
    """Put NaN for the codes that mean "missing", and say whether there were any.

    The code is 999999 in 1991 and 99999 later, but writers mix them up, and some scale a channel
    so that its peak is 99999. A code is data if the stated range allows it and the signal gets
    near it.
    """
    found = False
    for code in (99_999, 999_999):
        if (marked := analog == code).any():
            reach = np.fmax.reduce(np.where(marked, 0, np.abs(analog)))
            ordinary = revision == "1991" and code == 99_999
            allowed = ~(largest < code) if ordinary else largest == code
            marked &= ~((largest > code) | (allowed & (reach > code / 2)))
            analog[marked] = np.nan
            found |= bool(marked.any())
    return found


def _check_width(path: Path, number: int, line: str, config: Config) -> None:
    least = 2 + len(config.analogs)
    cells = split_line(line, ",")
    if len(cells) < least or any(cells[least + len(config.statuses) :]):
        raise DataError(
            f"{path}: line {number} has {len(cells)} values, but the configuration gives "
            f"{least + len(config.statuses)} (ASCII, separated by commas)"
        )


def _careful_rows(
    path: Path,
    first: int,
    lines: list[str],
    config: Config,
    wanted: list[int],
    note: Callable[[str, str], None],
) -> Floats:
    least = 2 + len(config.analogs)
    rows = []
    for number, line in enumerate(lines, first):
        cells = split_line(line, ",")
        if not any(cells):
            continue
        place = f"first at line {number} of {path.name}"
        if all(parse_number(cell) is None for cell in cells if cell):
            note(f"lines that are not data are left out, {place}", "line")
            continue
        # A line with status channels that stops at the last analog one may be cut inside it.
        cut = len(cells) < least + min(len(config.statuses), 1)
        if cut or any(cells[least + len(config.statuses) :]):
            note(f"lines with too few or too many values count as missing, {place}", "width")
            rows.append([math.nan] * len(wanted))
            continue
        values = [parse_number(cells[index] if index < len(cells) else "") for index in wanted]
        if None in values:
            note(f"values that are not numbers count as missing, {place}", "cell")
        rows.append([math.nan if value is None else value for value in values])
    return np.array(rows, float).reshape(len(rows), len(wanted))
