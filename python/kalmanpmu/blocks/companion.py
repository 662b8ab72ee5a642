# SPDX-License-Identifier: GPL-3.0-or-later
"""What GNU Radio Companion evaluates to draw ports whose width nobody has typed."""

from __future__ import annotations

import functools
import inspect
import sys
from pathlib import Path
from typing import Any

from kalmanpmu.formats.reader import read
from kalmanpmu.formats.recording import Recording


def channels_in_file(path: str, channels: Any, samp_rate: Any, options: Any) -> int:
    """How many channels a Recording Source with these fields plays; 0 if it cannot be opened."""
    try:
        settings = tuple({"samp_rate": samp_rate, **(options or {})}.items())
        return len(_opened(path, Path(path).stat().st_mtime_ns, settings).columns(channels))
    except (OSError, TypeError, ValueError):  # the block gives the reason when it runs
        return 0


def channels_upstream() -> int:
    """The vector length that arrives at the block being drawn; 0 if its input is open.

    A port's expression is given only the block's fields, so the block is found on the call stack.
    """
    core = sys.modules.get("gnuradio.grc.core.blocks")
    frame = inspect.currentframe()
    while core and frame:
        if isinstance(block := frame.f_locals.get("self"), core.Block):
            for source in block.sinks[0].resolve_virtual_source():
                if source.parent_block.key == "kalmanpmu_recording_source":
                    source.parent_block.rewrite()  # Companion may not have got to it yet
                return int(source.vlen)
            break
        frame = frame.f_back
    return 0


@functools.lru_cache(maxsize=16)
def _opened(path: str, _modified: int, options: tuple[tuple[str, Any], ...]) -> Recording:
    """Companion evaluates each port at every edit, and opening a table reads all of it."""
    return read(path, **dict(options))
