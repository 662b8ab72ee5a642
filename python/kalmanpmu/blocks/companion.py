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
    block = _block_being_drawn()
    # The flowgraph will run in the folder of its own file.
    folder = Path(block.parent_flowgraph.grc_file_path if block else "").parent
    try:
        file = next(file for file in (folder / path, Path(path)) if file.exists())
        settings = tuple({"samp_rate": samp_rate, **(options or {})}.items())
        return len(_opened(file, file.stat().st_mtime_ns, settings).columns(channels))
    except (StopIteration, OSError, TypeError, ValueError):  # the block says why when it runs
        return 0


def channels_upstream() -> int:
    """The vector length that arrives at the block being drawn; 0 if its input is open."""
    block = _block_being_drawn()
    for source in block.sinks[0].resolve_virtual_source() if block else ():
        if source.parent_block.key == "kalmanpmu_recording_source":
            source.parent_block.rewrite()  # Companion may not have updated it yet
        return int(source.vlen)
    return 0


def _block_being_drawn() -> Any:
    """A port's expression is given only its block's fields, so the block is found on the stack."""
    core = sys.modules.get("gnuradio.grc.core.blocks")
    frame = inspect.currentframe()
    while core and frame:
        if isinstance(block := frame.f_locals.get("self"), core.Block):
            return block
        frame = frame.f_back
    return None


@functools.lru_cache(maxsize=16)
def _opened(path: Path, _modified: int, options: tuple[tuple[str, Any], ...]) -> Recording:
    """Companion evaluates each port at every edit, and opening a table reads all of it."""
    return read(path, **dict(options))
