# SPDX-License-Identifier: GPL-3.0-or-later
"""Network packets, from a capture file or an interface."""

from __future__ import annotations

from pathlib import Path

from kalmanpmu.formats.options import ReadOptions
from kalmanpmu.formats.recording import Recording

# pcap in both byte orders, with microseconds and with nanoseconds; pcapng.
MARKS = tuple(map(bytes.fromhex, ("d4c3b2a1", "a1b2c3d4", "4d3cb2a1", "a1b23c4d", "0a0d0d0a")))


def open_capture(path: Path, options: ReadOptions) -> Recording:
    from kalmanpmu.formats.capture import reader  # late, since the protocols import `formats`

    return reader.open_stream(path, options)
