# SPDX-License-Identifier: GPL-3.0-or-later
"""Bytes to lines of text: the one place that deals with encodings and line ends."""

from __future__ import annotations

import codecs
import io
import re
from collections.abc import Callable, Iterator
from pathlib import Path

from kalmanpmu.errors import DataError

MAX_LINE = 1 << 20  # characters
BLOCK_BYTES = 1 << 19

_MARKS = (
    (codecs.BOM_UTF32_LE, "utf-32-le"),
    (codecs.BOM_UTF32_BE, "utf-32-be"),
    (codecs.BOM_UTF8, "utf-8"),
    (codecs.BOM_UTF16_LE, "utf-16-le"),
    (codecs.BOM_UTF16_BE, "utf-16-be"),
)
_PADDING = ("\ufeff", "\x1a", "\x00")  # byte-order marks, DOS ends of file, unwritten blocks


def _western(word: str) -> float:
    if re.search(r"[^\x00-\x7f]{3}", word):
        return 0.0
    return 1.0 if re.fullmatch(r"[A-Za-zÀ-ÖØ-öø-ÿ°µ±²³ªº\u2013-\u201d€]+", word) else 0.0


def _cyrillic(word: str) -> float:
    letters = re.sub("[A-Za-z]", "", word)
    if not re.fullmatch("[\u0410-\u044f\u0401\u0451\u0454\u0456\u0457№]+", letters):
        return 0.0
    if not (letters.isupper() or letters[1:] == letters[1:].lower()):
        return 0.3
    return 1.0 if len(word) - len(letters) <= 1 else 0.4


def _common_in(encoding: str, leads: bytes) -> Callable[[str], float]:
    """Score by the share of characters from the rows of a code table that are in daily use."""

    def score(word: str) -> float:
        codes = [char.encode(encoding, "replace") for char in word if not char.isascii()]
        common = sum(len(code) == 2 and code[0] in leads for code in codes)
        return 0.95 * common / len(codes)

    return score


# Statistical detectors need sentences; a header has a few words. The first of equals wins.
_CODE_PAGES: dict[str, Callable[[str], float]] = {
    "cp1252": _western,
    "cp1251": _cyrillic,
    "cp866": _cyrillic,
    "gbk": _common_in("gb2312", bytes([0xA1, 0xA2, 0xA3, *range(0xB0, 0xD8)])),
    "cp932": _common_in("cp932", bytes([0x81, 0x82, 0x83, *range(0x88, 0x99)])),
}


def _plausibility(data: bytes, encoding: str) -> float:
    try:
        text = codecs.getincrementaldecoder(encoding)().decode(data)
    except UnicodeDecodeError:
        return -1.0
    words = [word for word in re.findall("[A-Za-z\x80-\uffff]+", text) if not word.isascii()]
    scores = [_CODE_PAGES[encoding](word.replace("\xa0", "°")) for word in words[:500]]
    return sum(scores) / max(len(scores), 1)


def detect_encoding(head: bytes) -> tuple[str, bool]:
    """The encoding of a file that starts with `head`, and whether that is only a guess."""
    for mark, encoding in _MARKS:
        if head.startswith(mark):
            return encoding, False
    start = head[:400]
    for encoding, high, low in (("utf-16-le", 1, 0), ("utf-16-be", 0, 1)):
        if start[high::2].count(0) > len(start) / 4 > 10 * start[low::2].count(0):
            return encoding, False
    text = codecs.getincrementaldecoder("utf-8")("replace").decode(head)
    # A stray byte does not make a code page of text that is otherwise UTF-8.
    if 4 * text.count("\ufffd") > len(re.findall(r"[^\x00-\x7f]", text)):
        return max(_CODE_PAGES, key=lambda encoding: _plausibility(head, encoding)), True
    return "utf-8", False


def choose_encoding(path: Path, wanted: str | None, note: Callable[[str], None]) -> str:
    """`wanted`, or else the encoding of `path`, with a note when it is a guess."""
    if wanted:
        return wanted
    with path.open("rb") as file:
        head = file.read(BLOCK_BYTES)
    # A combined COMTRADE file turns binary after this marker.
    encoding, guessed = detect_encoding(re.split(rb"(?i)file type:? *DAT", head, maxsplit=1)[0])
    if guessed:
        note(f"the text is not Unicode and is read as {encoding}; --encoding sets another")
    return encoding


def line_blocks(
    path: Path, encoding: str, offset: int = 0, size: int | None = None
) -> Iterator[tuple[int, list[str]]]:
    """The lines of a file or of part of it, a block at a time, with the first one's number."""
    decoder = io.IncrementalNewlineDecoder(codecs.getincrementaldecoder(encoding)("replace"), True)
    number, rest = 1, ""
    with path.open("rb") as file:
        left = path.stat().st_size - offset if size is None else size
        file.seek(offset)
        while True:
            data = file.read(max(min(BLOCK_BYTES, left), 0))
            left -= len(data)
            last = left <= 0 or not data
            try:
                text = rest + decoder.decode(data, final=last)
            except UnicodeError as error:
                raise DataError(f"{path}: is not {encoding} text: {error}") from None
            for character in _PADDING:
                text = text.replace(character, "")
            lines = text.split("\n")
            if len(lines[0]) > MAX_LINE:
                raise DataError(f"{path}: line {number} is longer than {MAX_LINE:,} characters")
            rest = lines.pop() if not (last and lines[-1]) else ""
            if lines:
                yield number, lines
                number += len(lines)
            if last:
                return
