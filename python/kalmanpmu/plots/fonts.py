# SPDX-License-Identifier: GPL-3.0-or-later
"""Draw names in any script, with whichever installed font has their characters."""

from __future__ import annotations

import functools
import re
from typing import Any

ADVICE = "… stands for characters that no installed font has (the Noto fonts have them)"


def cover_characters(figure: Any) -> None:
    """Give each text the fonts that it needs. Characters that none has become "…", not boxes."""
    from matplotlib.text import Text

    texts = [text for text in figure.findobj(Text) if not text.get_text().isascii()]
    families, missing = _fonts_for(frozenset("".join(text.get_text() for text in texts)))
    for text in texts:
        text.set_fontfamily([*text.get_fontfamily(), *families])
        if missing:
            text.set_text(re.sub(f"[{re.escape(missing)}]+", "…", text.get_text()))
    if missing:
        figure.supxlabel(ADVICE, fontsize="small", color="0.4")


@functools.lru_cache(maxsize=16)
def _fonts_for(characters: frozenset[str]) -> tuple[list[str], str]:
    """The families that cover what the default font lacks, and the characters still missing."""
    from matplotlib import font_manager

    def lacking(path: str, wanted: str) -> str:
        font = font_manager.get_font(path)
        return "".join(c for c in wanted if not (c.isascii() or font.get_char_index(ord(c))))

    missing = lacking(font_manager.findfont(font_manager.FontProperties()), "".join(characters))
    families = []
    # Searched afresh, since Matplotlib's own list lacks the fonts installed after its first run.
    for path in sorted(font_manager.findSystemFonts()) if missing else ():
        try:
            if (left := lacking(path, missing)) != missing:
                font_manager.fontManager.addfont(path)
                families.append(font_manager.get_font(path).family_name)
                missing = left
        except (OSError, RuntimeError):  # a bitmap font or a broken one
            continue
        if not missing:
            break
    return families, missing
