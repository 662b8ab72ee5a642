# SPDX-License-Identifier: GPL-3.0-or-later
"""Excel workbooks. A sheet is written out as text, and then read as any other table."""

from __future__ import annotations

import datetime
import io
import itertools
import zipfile
from collections.abc import Callable, Iterable, Iterator
from contextlib import contextmanager
from dataclasses import replace
from functools import partial
from pathlib import Path
from typing import Any

from kalmanpmu.formats.files import (
    ALWAYS_UNPACKED_BYTES,
    check_unpacked_size,
    choose_part,
    damage_reported,
    file_error,
    library,
)
from kalmanpmu.formats.options import ReadOptions
from kalmanpmu.formats.output.escape import plain_text
from kalmanpmu.formats.packed import ZIP_MARK, Unpacked
from kalmanpmu.formats.recording import Recording
from kalmanpmu.formats.table.layout import HEAD_LINES
from kalmanpmu.formats.table.text_table import TextTable

XLS_MARK = b"\xd0\xcf\x11\xe0"
MAX_ROWS = 1 << 20  # Excel's own limit
_KIND = "an Excel workbook"

Sheets = dict[str, Callable[[], Iterable[Iterable[Any]]]]  # each gives its rows


def open_workbook(path: Path, options: ReadOptions) -> Recording:
    names: list[str] = []  # the chosen sheet first

    def unpack(folder: Path) -> tuple[Path, ReadOptions]:
        with path.open("rb") as file:
            opener = _xlsx_sheets if file.read(4) == ZIP_MARK else _xls_sheets
        with damage_reported(path, _KIND), opener(path) as sheets:
            names.extend(_choose_sheet(path, sheets, options.part))
            text = folder / f"sheet {plain_text(names[0])[:40].replace('/', ' ')}"
            with text.open("w", encoding="utf-8", errors="replace") as out:
                size = 0
                for row in itertools.islice(sheets[names[0]](), MAX_ROWS):
                    size += out.write("\t".join(map(_cell_text, row)) + "\n")
                    if size > ALWAYS_UNPACKED_BYTES:
                        check_unpacked_size(path, size)
        return text, replace(options, part=None, encoding="utf-8")

    recording = Unpacked(path, unpack, TextTable)
    recording.format = "Excel workbook"
    recording.details["layout"] = f"sheet {names[0]}"
    if names[1:]:
        recording.note(f"the sheet {names[0]!r} is read, and not {names[1]!r}; --part sets another")
    return recording


def _choose_sheet(path: Path, sheets: Sheets, wanted: int | str | None) -> list[str]:
    """The sheet to read, and then those with a few numbers that were passed over."""
    if wanted is not None:
        return [list(sheets)[choose_part(path, list(sheets), wanted, "sheet")]]
    counts = {
        name: sum(
            any(_cell_text(cell)[-1:].isdigit() for cell in row)
            for row in itertools.islice(rows(), HEAD_LINES)
        )
        for name, rows in sheets.items()
    }
    ranked = sorted(filter(counts.__getitem__, counts), key=counts.__getitem__, reverse=True)
    if not ranked:
        raise file_error(path, "has no sheet with numbers")
    # A sheet of settings or notes is far shorter than the data.
    if ranked[1:] and 10 * counts[ranked[1]] > counts[ranked[0]]:
        choose_part(path, list(sheets), None, "sheet")
    return ranked


def _cell_text(value: Any) -> str:
    if isinstance(value, float):
        return repr(value).removesuffix(".0")
    if isinstance(value, datetime.datetime):
        return value.isoformat(" ")
    if isinstance(value, datetime.timedelta):
        return repr(value.total_seconds())
    return "" if value is None else plain_text(str(value)).replace('"', "'")


@contextmanager
def _xlsx_sheets(path: Path) -> Iterator[Sheets]:
    openpyxl = library(path, "openpyxl", _KIND)
    with zipfile.ZipFile(path) as archive:
        check_unpacked_size(path, sum(member.file_size for member in archive.infolist()))
    with path.open("rb") as file:
        book = openpyxl.load_workbook(file, read_only=True, data_only=True, keep_links=False)
        for sheet in book.worksheets:
            sheet.reset_dimensions()  # writers often state them wrongly
        yield {sheet.title: partial(sheet.iter_rows, values_only=True) for sheet in book.worksheets}


@contextmanager
def _xls_sheets(path: Path) -> Iterator[Sheets]:
    xlrd = library(path, "xlrd", _KIND)

    def value(cell: Any) -> Any:
        if cell.ctype != xlrd.XL_CELL_DATE:
            return None if cell.ctype == xlrd.XL_CELL_ERROR else cell.value
        date = xlrd.xldate_as_datetime(cell.value, book.datemode)
        return date.time() if cell.value < 1 else date

    def rows(sheet: Any) -> Iterator[Iterable[Any]]:
        return (map(value, row) for row in sheet.get_rows())

    with xlrd.open_workbook(file_contents=path.read_bytes(), logfile=io.StringIO()) as book:
        yield {sheet.name: partial(rows, sheet) for sheet in book.sheets()}
