# SPDX-License-Identifier: GPL-3.0-or-later
"""The block that brings a PMU's stream into a flowgraph."""

from __future__ import annotations

import math
from collections import deque
from collections.abc import Sequence
from dataclasses import replace

import numpy as np
import pmt
from numpy.typing import NDArray

from kalmanpmu.blocks import base, tags
from kalmanpmu.c37118.address import LOOPBACK
from kalmanpmu.c37118.client import Client
from kalmanpmu.c37118.decoder import ClientCounts
from kalmanpmu.c37118.grid import Grid, Slot, follow
from kalmanpmu.c37118.selection import Selection
from kalmanpmu.errors import DataError
from kalmanpmu.timing import Instant


class c37118_source(base.Block):
    """Receives an IEEE C37.118.2 stream: magnitude, angle (rad), frequency and ROCOF.

    Each output has one item a frame period and one element for each of `phasors`. A lost
    frame, or one that its PMU marks invalid, is NaN.

    Args:
        host, port: The PMU; for "udp-push", where to listen. Port None is 4712 for TCP and
            4713 for UDP.
        transport: "tcp", "udp", "udp-push", or "tcp-udp" for commands over TCP and data over UDP.
        phasors: Each a number from 1 across the whole stream, a name, or "STATION/NAME".
        frame_rate: The rate that the blocks downstream were given; another ends the run with an
            error. None accepts any.
        idcode: The PMU's number, for those that answer to no other.
        timeout: Seconds of silence after which the connection is reopened.
        retry: Seconds without a frame after which the stream has ended.
        data_port: With "tcp-udp", this computer's UDP port; None is 4713.
    """

    def __init__(
        self,
        host: str = LOOPBACK,
        port: int | None = None,
        transport: str = "tcp",
        *,
        phasors: Sequence[int | str] = (1,),
        frame_rate: float | None = None,
        idcode: int = 1,
        timeout: float = 5.0,
        retry: float = math.inf,
        data_port: int | None = None,
    ) -> None:
        self._selection = Selection(phasors)
        outputs = [base.port(np.float32, len(self._selection))] * 4
        super().__init__("c37118_source", outputs=outputs, required_outputs=0)
        self._client = Client(
            host, port, transport, idcode=idcode, timeout=timeout, retry=retry, data_port=data_port
        )
        self._frame_rate = frame_rate
        self._grid = Grid()
        self._slots: deque[Slot] = deque()
        self._batches = follow(self._client, self._grid)
        self._validity = tags.ValidityTagger()

    @property
    def counts(self) -> ClientCounts:
        """Frames decoded and undecodable, bytes skipped, and connections made."""
        return self._client.counts

    def on_start(self) -> None:
        self._batches = follow(self._client, self._grid)

    def on_stop(self) -> None:
        self._client.close()

    def general_work(self, _: base.Buffers, outputs: base.Buffers) -> int:
        if not self._slots:
            batch = next(self._batches, None)
            if batch is None:
                return base.WORK_DONE
            self._slots.extend(batch)
        values = self._take(len(outputs[0]))
        for quantity, output in enumerate(outputs):
            output[: len(values)] = values[..., quantity].reshape(-1, *output.shape[1:])
        valid = np.isfinite(values[..., 0]).reshape(-1, *outputs[0].shape[1:])
        self._validity.write(self, valid, len(outputs))
        return len(values)

    def _take(self, room: int) -> NDArray[np.float32]:
        """Return up to `room` items, of shape (items, phasors, quantities)."""
        room = min(room, sum(slot.missing + 1 for slot in self._slots))
        values = np.full((room, len(self._selection), 4), np.nan, np.float32)
        row = 0
        while row < room:
            slot = self._slots.popleft()
            if row + slot.missing >= room:
                self._slots.appendleft(replace(slot, missing=slot.missing - (room - row)))
                break
            row += slot.missing
            if slot.jumped:
                self._anchor(slot, row)
            values[row] = self._selection.values(slot.data)
            row += 1
        return values

    def _anchor(self, slot: Slot, row: int) -> None:
        rate = slot.data.config.rate
        if self._frame_rate is not None and not math.isclose(rate, self._frame_rate):
            raise DataError(
                f"frame_rate = {self._frame_rate:g}: must be {float(rate):g}, "
                f"the rate of {self._client.address}"
            )
        time = tags.time_to_pmt(*Instant.of(divmod(slot.index / rate, 1)))
        self.put_tag(row, tags.RX_TIME, time)
        self.put_tag(row, tags.RX_RATE, pmt.from_double(float(rate)))
