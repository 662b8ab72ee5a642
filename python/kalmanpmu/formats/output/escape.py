# SPDX-License-Identifier: GPL-3.0-or-later
"""Keep a name from a file as plain text in a terminal, a spreadsheet and a plot."""

from __future__ import annotations

import re

_CONTROLS = re.compile("[\x00-\x1f\x7f-\x9f\u2028-\u202e\u2066-\u2069\ud800-\udfff]")
# A spreadsheet set to split at semicolons starts a cell after each one.
_FORMULA = re.compile(r'(^|;)(?=[\s"]*[=+\-@\uff1d\uff0b\uff0d\uff20])')


def plain_text(text: str) -> str:
    """`text` on one line, with nothing that a terminal obeys."""
    return _CONTROLS.sub(" ", text)


def csv_cell(text: str) -> str:
    """`text` as one CSV cell, quoted if need be, with an apostrophe before a would-be formula."""
    text = _FORMULA.sub(r"\1'", plain_text(text))
    return '"' + text.replace('"', '""') + '"' if re.search('[",;]', text) else text


def plot_text(text: str, limit: int = 60) -> str:
    """`text` as a Matplotlib label: short, not mathematics, and not hidden from the legend."""
    text = plain_text(text)
    if len(text) > limit:
        text = text[: limit - 1] + "…"
    return re.sub("^_", " _", text.replace("$", r"\$"))
