# SPDX-License-Identifier: GPL-3.0-or-later
"""The base of source blocks whose device delivers samples in pieces of its own size."""

from __future__ import annotations

from typing import Any, NamedTuple

import numpy as np
from numpy.typing import NDArray

from kalmanpmu.blocks.base import WORK_DONE, Block, Buffers, port, store


class Piece(NamedTuple):
    samples: NDArray[Any]  # (count, channels)
    tags: list[tuple[int, Any, Any]]  # index in `samples`, key, value


class PieceSource(Block):
    """One float32 vector output. A subclass implements `read`."""

    def __init__(self, name: str, vlen: int) -> None:
        super().__init__(name, outputs=[port(np.float32, vlen)])
        self.vlen = vlen
        self.pending = self.no_samples = Piece(np.empty((0, vlen), np.float32), [])

    def read(self) -> Piece | None:
        """Wait briefly for the next piece, which may be empty. None ends the stream."""
        raise NotImplementedError

    def general_work(self, inputs: Buffers, outputs: Buffers) -> int:
        piece = self.pending if len(self.pending.samples) else self.read()
        if piece is None:
            return WORK_DONE
        count = min(len(piece.samples), len(outputs[0]))
        store(outputs[0][:count], piece.samples[:count])
        for index, key, value in piece.tags:
            if 0 <= index < count:
                self.put_tag(index, key, value)
        later = [(index - count, key, value) for index, key, value in piece.tags if index >= count]
        self.pending = Piece(piece.samples[count:], later)
        return count
