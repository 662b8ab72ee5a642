# SPDX-License-Identifier: GPL-3.0-or-later
"""CSV and TSV files as people and instruments save them."""

from __future__ import annotations

import itertools
import math
import re
from collections.abc import Iterator
from dataclasses import replace

import numpy as np

from kalmanpmu.errors import DataError
from kalmanpmu.formats.cells import (
    WHITESPACE,
    cell_kind,
    parse_plain_block,
    parse_quantity,
    split_line,
)
from kalmanpmu.formats.table import companions
from kalmanpmu.formats.table import layout as layouts
from kalmanpmu.formats.table.base import Block, Table
from kalmanpmu.formats.table.layout import Column
from kalmanpmu.formats.table.records import (
    SerialLog,
    find_serial_log,
    is_labview,
    join_quoted,
    without_labview_settings,
)
from kalmanpmu.formats.text import choose_encoding, line_blocks

_FOOTER = re.compile(r"(grand )?totals?\b|sum\b|mean\b|average\b|```|#(?![A-Z])", re.IGNORECASE)
_TAIL_BYTES = 1 << 16
_DELIMITER_NAMES = {",": "commas", ";": "semicolons", "\t": "tabs", WHITESPACE: "spaces"}


class TextTable(Table):
    format = "text table"

    def _open(self) -> None:
        self.digits = 15
        self._encoding = choose_encoding(self.path, self._options.encoding, self.note)
        self._log: SerialLog | None = None
        head = self._head()
        self._labview = is_labview(head)
        if self._labview:
            names = next(
                (i for i, line in enumerate(head) if line.startswith("X_Value")), len(head)
            )
            head[names + 1 :] = without_labview_settings(head[names + 1 :])
        try:
            self._log = log = find_serial_log(head)
            lines = list(map(log.to_cells, head)) if log else head
            self._layout = layouts.find_layout(lines, self._options.decimal, "\t" if log else "")
        except DataError as error:
            raise self.error(str(error)) from None
        layout, columns = self._layout, self._layout.columns
        if log:
            self._received_times = log.monitor_times
            if log.labels:
                columns = [replace(c, name=["Time", *log.labels][c.index]) for c in columns]
        elif self._options.time_column is None and not self._options.samp_rate:
            companions.refuse_lone_comtrade_data(self.path, columns)
        if names_file := companions.pscad_names_file(self.path):
            self.files = (self.path, names_file)
            columns = companions.with_pscad_names(self.path, names_file, columns)
        separator = _DELIMITER_NAMES.get(layout.delimiter, repr(layout.delimiter))
        self.details["layout"] = (
            f"{self._encoding}, {'a serial log' if log else separator}, "
            f"data from line {layout.first_line}"
        )
        self._find_torn_line()
        self._adopt(columns, layout.settings, self._options.part)

    def _head(self) -> list[str]:
        head: list[str] = []
        size = 0
        for _, lines in join_quoted(line_blocks(self.path, self._encoding)):
            for line in lines:
                head.append(line)
                size += len(line)
                enough = size > layouts.HEAD_CHARACTERS and len(head) > 20
                if enough or len(head) == layouts.HEAD_LINES:
                    return head
        return head

    def _find_torn_line(self) -> None:
        """A writer that was stopped leaves its last line short, and without a line end."""
        self._torn_text = None
        with self.path.open("rb") as file:
            file.seek(max(self.path.stat().st_size - _TAIL_BYTES, 0) & ~3)
            tail = file.read().decode(self._encoding, "replace").rstrip("\0")
        *above, last = re.split(r"\r\n?|\n", tail)
        if self._log or len(above) < 10 or not last:
            return
        # Where trailing zeros are dropped, a few lines can have one length by chance.
        above = above[-min(max(len(above) // 2, 9), 100) :]
        *rows, cells = (split_line(line, self._layout.delimiter) for line in [*above, last])
        # Only a fixed format shows that a number is cut short.
        *shapes, shape = (
            re.sub(r"\d", "0", re.sub(r"^[+-]?\d*", "", "".join(row[-1:])))
            for row in [*rows, cells]
        )
        fixed = len(set(shapes)) == 1 and len(shape) < len(shapes[0]) and "0" in shapes[0]
        if len(cells) == len(rows[-1]) and fixed and shapes[0].startswith(shape) and cells[-1]:
            self._torn_text = last

    def _blocks(self, numeric: list[Column], textual: list[Column]) -> Iterator[Block]:
        first_line = self._layout.first_line
        blocks = join_quoted(line_blocks(self.path, self._encoding))
        for (number, lines), following in itertools.pairwise(itertools.chain(blocks, [(0, [])])):
            if not following[1] and lines[-1] == self._torn_text:
                self.note(f"line {number + len(lines) - 1} is cut short, and is left out")
                lines = lines[:-1]
            if (skip := first_line - number) > 0:
                number, lines = first_line, lines[skip:]
            if self._log:
                lines = list(map(self._log.to_cells, lines))
            if self._labview and (samples := without_labview_settings(lines)) != lines:
                self.note(
                    "its segments are read as one, with no pause that their times do not show"
                )
                lines = samples
            block = self._plain_block(number, lines, numeric, textual)
            block = block or self._careful_block(number, lines, numeric, textual)
            if block.lines:
                block.numbers[np.isinf(block.numbers)] = np.nan
                yield block

    def _plain_block(
        self, number: int, lines: list[str], numeric: list[Column], textual: list[Column]
    ) -> Block | None:
        """The fast path, for lines that are all complete and unquoted."""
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
        return Block(range(number, number + len(lines)), numbers, texts)

    def _careful_block(
        self, first: int, lines: list[str], numeric: list[Column], textual: list[Column]
    ) -> Block:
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
            short = len(cells) < needed and not layout.ragged
            broken = short or any(cells[layout.width + layout.comments :])
            if short:
                cells[-1] = ""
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
        return Block(kept, np.array(numbers, float).reshape(len(kept), len(numeric)), texts)

    def _is_remark(self, cells: list[str]) -> bool:
        """Whether a line is a total, a comment or the header again."""
        first = self._layout.columns[0]
        if _FOOTER.match(cells[0]) and cells[0] not in first.cells[:1]:
            return True
        return all(cell_kind(cell) == "text" for cell in cells if cell)

    def _number(self, cells: list[str], column: Column, line: int) -> float:
        value = parse_quantity(cells[column.index], column.decimal, column.unit)
        if value is None:
            self.note(
                f"cells that are not numbers count as missing, first {cells[column.index][:40]!r} "
                f"at line {line}, column {column.index + 1}",
                "cell",
            )
        return math.nan if value is None else value
