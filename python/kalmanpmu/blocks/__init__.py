# SPDX-License-Identifier: GPL-3.0-or-later
"""GNU Radio blocks. They move buffers, tags and settings; the arithmetic is the array API's."""

from kalmanpmu.blocks.base import run
from kalmanpmu.blocks.recording_source import recording_source

__all__ = [
    "recording_source",
    "run",
]
