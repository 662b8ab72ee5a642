# SPDX-License-Identifier: GPL-3.0-or-later
"""The header and configuration frames of a stream, encoded ahead of any request."""

from __future__ import annotations

import time
from dataclasses import replace

from kalmanpmu.c37118 import status
from kalmanpmu.c37118.config import Config
from kalmanpmu.c37118.config_frames import encode_config
from kalmanpmu.c37118.frame import MAX_BODY, Command, Frame, Kind

_DATAGRAM_BODY = 65_000  # a UDP datagram holds a little less than the largest frame
_KINDS = {Command.CFG1: Kind.CFG1, Command.CFG2: Kind.CFG2, Command.CFG3: Kind.CFG3}


class Replies:
    def __init__(self, config: Config, header: str, datagrams: bool) -> None:
        self.config = config
        max_body = _DATAGRAM_BODY if datagrams else MAX_BODY
        text = header.encode("ascii", errors="replace")[:max_body]
        self._frames = {Command.HEADER: [Frame(Kind.HEADER, config.idcode, 0, body=text)]}
        for command, kind in _KINDS.items():
            bodies = encode_config(config, kind, max_body)
            self._frames[command] = [Frame(kind, config.idcode, 0, body=body) for body in bodies]
            if (size := len(bodies[0])) > max_body:
                raise ValueError(
                    f"the configuration takes {size} bytes: must fit in one frame of "
                    f"{max_body}; send fewer channels"
                )

    def to(self, command: Command, latest: Frame | None) -> list[bytes]:
        """Answer a request, with the time and quality of the latest data frame."""
        now = latest or Frame(Kind.DATA, 0, int(time.time()), quality=status.CLOCK_FAILED)
        return [
            replace(frame, second=now.second, count=now.count, quality=now.quality).pack()
            for frame in self._frames[command]
        ]
