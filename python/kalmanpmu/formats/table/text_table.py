# SPDX-License-Identifier: GPL-3.0-or-later
"""CSV and TSV files as people and instruments save them."""

from __future__ import annotations

import math
import re
from collections.abc import Iterator, Sequence
from typing import NamedTuple

import numpy as np

from kalmanpmu.errors import DataError
from kalmanpmu.formats.cells import (
    WHITESPACE,
    cell_kind,
    parse_number,
    parse_plain_block,
    split_line,
)
from kalmanpmu.formats.grid import to_grid
from kalmanpmu.formats.recording import Channel, Chunk, Recording, Rows, unique_names
from kalmanpmu.formats.table import layout as table_layout
from kalmanpmu.formats.table.clock import find_clock, is_counter
from kalmanpmu.formats.table.header import stated_rate
from kalmanpmu.formats.table.layout import Column
from kalmanpmu.formats.text import choose_encoding, line_blocks
from kalmanpmu.formats.timing import Timing, mend_strays, survey
from kalmanpmu.stream import Floats

_FOOTER = re.compile(r"(grand )?totals?\b|sum\b|mean\b|average\b|```|#(?![A-Z])", re.IGNORECASE)
_DELIMITER_NAMES = {",": "commas", ";": "semicolons", "\t": "tabs", WHITESPACE: "spaces"}


class _Block(NamedTuple):
    lines: Sequence[int]
    numbers: Floats
    texts: list[list[str]]


class Table(Recording):
    format = "text table"

    def _open(self) -> None:
        self._encoding = choose_encoding(self.path, self._options.encoding, self.note)
        head = self._head()
        try:
            self._layout = layout = table_layout.find_layout(head, self._options.decimal)
            self._clock = clock = find_clock(layout, self._options)
            if clock and clock.stamps:
                blocks = self._blocks([], clock.stamps)
                clock.settle_date_order(_joined(block.texts) for block in blocks)
        except DataError as error:
            raise (error if str(self.path) in str(error) else self.error(str(error))) from None
        others = [c for c in layout.columns if not clock or all(c is not t for t in clock.columns)]
        numeric = [column for column in others if column.kind == "number"]
        self._signals = [c for c in numeric if not is_counter(c)] or numeric
        self._texts = [column for column in others if column.kind == "text"]
        if not self._signals:
            raise self.error("has no column of numbers beside the time")
        names = unique_names([column.name for column in self._signals])
        self.channels = tuple(
            Channel(name, column.unit, labels=column.labels)
            for name, column in zip(names, self._signals, strict=True)
        )
        self.text_columns = tuple(unique_names([column.name for column in self._texts]))
        separator = _DELIMITER_NAMES.get(layout.delimiter, repr(layout.delimiter))
        self.details["layout"] = (
            f"{self._encoding}, {separator}, data from line {layout.first_line}"
        )
        self._survey_times()

    def _head(self) -> list[str]:
        head: list[str] = []
        size = 0
        for _, lines in line_blocks(self.path, self._encoding):
            for line in lines:
                head.append(line)
                size += len(line)
                enough = size > table_layout.HEAD_CHARACTERS and len(head) > 20
                if enough or len(head) == table_layout.HEAD_LINES:
                    return head
        return head

    def _survey_times(self) -> None:
        self._timing: Timing | None = None
        self.samp_rate = self._options.samp_rate
        if clock := self._clock:
            self.details["time column"] = " + ".join(
                column.name or f"column {column.index + 1}" for column in clock.columns
            )
            first = next(self._timed_rows([], []), None)
            if first is None:
                raise self.error(f"no row has a readable time in {self.details['time column']}")
            self.start_time, self.utc_offset = clock.start_time, clock.utc_offset
            self._timing = survey((rows.time for rows in self._timed_rows([], [])), clock.noise)
        if timing := self._timing:
            self.length = timing.length
            self.samp_rate = self.samp_rate or timing.samp_rate
            if timing.gaps:
                self.details["gaps"] = str(timing.gaps)
        else:
            self.length = sum(len(rows.time) for rows in self._timed_rows([0], []))
            self.samp_rate = self.samp_rate or stated_rate(self._layout.settings)

    @property
    def duration(self) -> float | None:
        if self._timing:
            return self._timing.span + 1 / self._timing.samp_rate
        return super().duration

    def _rows(self, columns: list[int]) -> Iterator[Rows]:
        count = 0
        for rows in self._timed_rows(columns, self._texts):
            if not self._timing:
                time = np.arange(count, count + len(rows.time)) / (self.samp_rate or math.nan)
                count += len(time)
                rows = rows._replace(time=time)
            yield rows

    def _chunks(self, columns: list[int]) -> Iterator[Chunk]:
        timing = self._timing
        if not timing or self._options.samp_rate:
            if timing and (timing.gaps or abs(timing.samp_rate / self.require_rate() - 1) > 1e-3):
                self.note("--rate replaces the times in the file, and their gaps")
            count = 0
            for rows in self._timed_rows(columns, []):
                yield Chunk(count / self.require_rate(), rows.values)
                count += len(rows.values)
            return
        if timing.restart:
            raise self.error(
                f"the time runs back by {timing.restart[1]:g} s at data row {timing.restart[0]}: "
                "sort or split the file, or give --rate to ignore its times"
            )
        if not timing.even:
            self.note(f"the time step varies: resampled to {timing.samp_rate:g} S/s")
        step = max(1 / timing.samp_rate, timing.tolerance)
        rows_in_line = mend_strays(self._timed_rows(columns, []), step)
        yield from to_grid(rows_in_line, timing, [0.0] * len(columns))

    def _timed_rows(self, columns: list[int], texts: list[Column]) -> Iterator[Rows]:
        signals = [self._signals[column] for column in columns]
        if not (clock := self._clock):
            for block in self._blocks(signals, texts):
                yield Rows(np.full(len(block.lines), np.nan), block.numbers, tuple(block.texts))
            return
        previous = 0.0
        count = len(clock.numbers)
        for lines, numbers, cells in self._blocks(
            [column for column, _ in clock.numbers] + signals, clock.stamps + texts
        ):
            stamps, cells = cells[: len(clock.stamps)], cells[len(clock.stamps) :]
            time = clock.seconds(_joined(stamps), numbers[:, :count], previous)
            if not (known := np.isfinite(time)).all():
                line = lines[int(known.argmin())]
                self.note(f"rows with no readable time are left out, first at line {line}", "time")
                time, numbers = time[known], numbers[known]
                cells = [[column[row] for row in np.flatnonzero(known)] for column in cells]
            if len(time):
                previous = float(time[-1])
                yield Rows(time, numbers[:, count:], tuple(cells))

    def _blocks(self, numeric: list[Column], textual: list[Column]) -> Iterator[_Block]:
        layout = self._layout
        for number, lines in line_blocks(self.path, self._encoding):
            if (skip := layout.first_line - number) > 0:
                number, lines = layout.first_line, lines[skip:]
            block = self._plain_block(number, lines, numeric, textual)
            block = block or self._careful_block(number, lines, numeric, textual)
            if block.lines:
                block.numbers[np.isinf(block.numbers)] = np.nan
                yield block

    def _plain_block(
        self, number: int, lines: list[str], numeric: list[Column], textual: list[Column]
    ) -> _Block | None:
        """The quick way, for lines that are all whole and unquoted."""
        delimiter, width = self._layout.delimiter, self._layout.width
        if delimiter == WHITESPACE:
            whole = all(len(line.split()) == width for line in lines)
        else:
            whole = all(line.count(delimiter) == width - 1 for line in lines)
        marks = {column.decimal or "." for column in numeric} or {"."}
        if not (whole and lines) or len(marks) > 1 or '"' in "".join(lines):
            return None
        indices = [column.index for column in numeric]
        numbers = parse_plain_block(lines, delimiter, marks.pop(), indices)
        if numbers is None or any(_FOOTER.match(line) for line in lines[-3:]):
            return None
        separator = None if delimiter == WHITESPACE else delimiter
        texts = [
            [line.split(separator, column.index + 1)[column.index].strip() for line in lines]
            for column in textual
        ]
        return _Block(range(number, number + len(lines)), numbers, texts)

    def _careful_block(
        self, first: int, lines: list[str], numeric: list[Column], textual: list[Column]
    ) -> _Block:
        layout = self._layout
        needed = max(column.index for column in layout.columns if any(column.cells)) + 1
        kept, numbers = [], []
        texts: list[list[str]] = [[] for _ in textual]
        for number, line in enumerate(lines, first):
            cells = split_line(line, layout.delimiter)
            if not any(cells):
                continue
            if self._is_remark(cells):
                self.note(f"lines that are not data are left out, first at line {number}", "line")
                continue
            # Cells may have moved or been cut, so no value of such a line can be trusted.
            broken = any(cells[layout.width :]) or (len(cells) < needed and not layout.ragged)
            if broken:
                self.note(
                    f"lines without {layout.width} cells count as missing, first at line {number}",
                    "width",
                )
            cells += [""] * (layout.width - len(cells))
            kept.append(number)
            numbers.append(
                [math.nan if broken else self._number(cells, c, number) for c in numeric]
            )
            for column, found in zip(textual, texts, strict=True):
                found.append(cells[column.index])
        return _Block(kept, np.array(numbers, float).reshape(len(kept), len(numeric)), texts)

    def _is_remark(self, cells: list[str]) -> bool:
        """Whether a line is a total, a comment or the header again."""
        first = self._layout.columns[0]
        if _FOOTER.match(cells[0]) and cells[0] not in first.cells[:1]:
            return True
        return all(cell_kind(cell) == "text" for cell in cells if cell)

    def _number(self, cells: list[str], column: Column, line: int) -> float:
        value = parse_number(cells[column.index], column.decimal)
        if value is None:
            self.note(
                f"cells that are not numbers count as missing, first {cells[column.index][:40]!r} "
                f"at line {line}, column {column.index + 1}",
                "cell",
            )
        return math.nan if value is None else value


def _joined(columns: list[list[str]]) -> list[str]:
    return columns[0] if len(columns) == 1 else list(map(" ".join, zip(*columns, strict=True)))
