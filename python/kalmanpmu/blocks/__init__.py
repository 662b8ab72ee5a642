# SPDX-License-Identifier: GPL-3.0-or-later
"""GNU Radio blocks. They move buffers, tags and settings; the arithmetic is the array API's."""

from kalmanpmu.blocks.base import run
from kalmanpmu.blocks.c37118_source import c37118_source
from kalmanpmu.blocks.pps_block import pps_clock
from kalmanpmu.blocks.recording_source import recording_source

__all__ = [
    "c37118_source",
    "pps_clock",
    "recording_source",
    "run",
]
