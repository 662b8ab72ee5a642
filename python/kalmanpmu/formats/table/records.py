# SPDX-License-Identifier: GPL-3.0-or-later
"""Turn the lines of a text table into one line a row, with plain cells.

Every line keeps its number, so that messages point at the right place.
"""

from __future__ import annotations

import re
from collections import Counter
from collections.abc import Iterable, Iterator, Sequence
from dataclasses import dataclass

from kalmanpmu.errors import DataError
from kalmanpmu.formats.units import IN_CELL

Blocks = Iterable[tuple[int, list[str]]]

MAX_CELL_LINES = 50
_MAX_LOG_LINE = 2000  # characters
_OPEN_QUOTE = re.compile(r'(?:^|[,;\t|]) ?"(?:[^"]|"")*$')
_CLOSING_QUOTE = re.compile(r'(?:[^"]|"")*" ?(?:$|[,;\t|])')
_MONITOR_TIME = re.compile(r"(\d\d:\d\d:\d\d[.:]\d{3}) -> ?")
_LABVIEW_SETTING = re.compile(r"(?!NaN|Inf)[A-Z*]")
_SEPARATORS = " ,;|\t"
_LABELLED = re.compile(
    r"(?<![^\s,;|])([^\W\d][\w .()/\[\]-]{0,40}?) ?[:=]\s{0,9}"
    rf"((?:[+-]?\d+\.?\d*(?:[eE][+-]?\d+)?|nan|inf)(?: ?(?:{IN_CELL})(?! ?[:=]))?)(?![^\s,;|])"
)


def is_labview(head: Sequence[str]) -> bool:
    return "".join(head[:1]).startswith("LabVIEW Measurement")


def without_labview_settings(lines: Sequence[str]) -> list[str]:
    """LabVIEW may repeat its settings above each segment. Their lines become blank."""
    return ["" if _LABVIEW_SETTING.match(line) else line for line in lines]


def _is_open(line: str) -> bool:
    return line.count('"') % 2 == 1 and _OPEN_QUOTE.search(line) is not None


def join_quoted(blocks: Blocks) -> Iterator[tuple[int, list[str]]]:
    """Move the rest of a quoted cell with line breaks up to its first line."""
    held: list[str] = []
    end = 1
    for number, block in blocks:
        lines, end = held + block, number + len(block)
        ready = _join_block(lines, last=False) if '"' in "".join(lines) else len(lines)
        if ready:
            yield end - len(lines), lines[:ready]
        held = lines[ready:]
    if held:
        _join_block(held, last=True)
        yield end - len(held), held


def _join_block(lines: list[str], last: bool) -> int:
    """Works in place. Returns the count of lines before a cell that may end in the next block."""
    for start in range(len(lines)):
        stop = start
        while _is_open(lines[start]):
            following = range(stop + 1, min(start + MAX_CELL_LINES, len(lines)))
            close = next((index for index in following if '"' in lines[index]), None)
            if close is None and not last and start + MAX_CELL_LINES > len(lines):
                return start
            if close is None or (
                lines[close].replace('""', "").count('"') and not _CLOSING_QUOTE.match(lines[close])
            ):
                break  # a stray quote
            joined = " ".join(filter(None, lines[start : close + 1]))
            lines[start : close + 1] = [joined, *[""] * (close - start)]
            stop = close
    return len(lines)


@dataclass(frozen=True)
class SerialLog:
    """What a microcontroller prints: "10:11:12.000 -> 781", or "Va:781,Vb:12"."""

    labels: tuple[str, ...]
    monitor_times: bool  # each line starts with the time at which a computer received it

    def to_cells(self, line: str) -> str:
        """The line's time and values, separated by tabs."""
        line = line[:_MAX_LOG_LINE]
        if self.labels:
            time, labels, cells = _labelled(line)
            if labels != self.labels:
                if not line.rstrip()[-1:].isdigit():
                    return line.replace("\t", " ")
                cells = ["nan"] * len(self.labels)  # a garbled line still stands for a sample
            return "\t".join([time, *cells])
        if not (match := _MONITOR_TIME.match(line)):
            return line
        cells = re.split(rf"[{_SEPARATORS}]+(?!(?:{IN_CELL})(?!\w))", line[match.end() :].strip())
        named = not any(cell.lstrip("+-")[:1].isdigit() or cell == "nan" for cell in cells)
        return "\t".join(["Time" if named else match[1], *cells])


def _labelled(line: str) -> tuple[str, tuple[str, ...], list[str]]:
    """What stands before the first label, the labels, and their values."""
    before, *parts = _LABELLED.split(line)
    if any(between.strip(_SEPARATORS) for between in parts[2::3]):
        return "", (), []
    monitor = _MONITOR_TIME.match(before)
    return monitor[1] if monitor else before.strip(_SEPARATORS), tuple(parts[::3]), parts[1::3]


def find_serial_log(head: Sequence[str]) -> SerialLog | None:
    sample = [line[:_MAX_LOG_LINE] for line in head if re.search(r"\d", line)][-60:]
    timed = sum(bool(_MONITOR_TIME.match(line)) for line in sample) > len(sample) / 2
    found = Counter(labels for line in sample if (labels := _labelled(line)[1]))
    if found.total() <= max(0.9 * len(sample), 3):
        return SerialLog((), True) if timed else None
    labels, count = found.most_common(1)[0]
    if count < 0.7 * found.total():
        names = ", ".join(dict.fromkeys(label for labels in found for label in labels))
        raise DataError(
            f"its lines have different labels ({names[:80]}): "
            "print all the values of one sample on one line"
        )
    return SerialLog(labels, timed)
