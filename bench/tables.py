# SPDX-License-Identifier: GPL-3.0-or-later
"""Markdown tables, and their places in the manual."""

from __future__ import annotations

import re
from collections.abc import Mapping, Sequence
from pathlib import Path

ROOT = Path(__file__).resolve().parents[1]


def markdown(lines: Sequence[Sequence[str]]) -> str:
    """The first line is the heading. Columns are padded, so that a terminal shows them well too."""
    widths = [max(3, *map(len, column)) for column in zip(*lines, strict=True)]
    ruled = [lines[0], ["-" * width for width in widths], *lines[1:]]
    return "\n".join(f"| {' | '.join(map(str.ljust, line, widths))} |" for line in ruled)


def rewrite(page: Path, sections: Mapping[str, str]) -> None:
    """Replace what stands between `<!-- NAME -->` and `<!-- end -->`, for each name."""
    text = page.read_text(encoding="utf-8")
    for name, body in sections.items():
        place = re.search(rf"<!-- {re.escape(name)} -->(.*?)<!-- end -->", text, re.DOTALL)
        if not place:
            raise ValueError(f"{page}: no place marked <!-- {name} -->")
        text = f"{text[: place.start(1)]}\n\n{body}\n\n{text[place.end(1) :]}"
    page.write_text(text, encoding="utf-8")
