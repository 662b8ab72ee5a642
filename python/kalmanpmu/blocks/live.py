# SPDX-License-Identifier: GPL-3.0-or-later
"""A live front end as one source block, whose first samples can be looked at before the run."""

from __future__ import annotations

import math
import queue
import time
from collections import deque
from collections.abc import Iterator, Sequence
from dataclasses import dataclass
from typing import Any

import numpy as np
import pmt
from numpy.typing import NDArray

from kalmanpmu.blocks import supervision, tags
from kalmanpmu.blocks.base import WORK_DONE, Block, Buffers, port, store
from kalmanpmu.blocks.devices import SILENCE
from kalmanpmu.errors import DataError

POLL = 0.05  # s between chances to stop
QUEUED_CHUNKS = 64  # beyond this the device waits, as it would behind any slow block


@dataclass
class _Chunk:
    samples: NDArray[np.float32]  # (count, channels)
    tags: list[tuple[int, Any, Any]]  # index, key, value


class Acquisition(Block):
    """The end of a device's own flowgraph, which keeps running between a peek and the main run."""

    def __init__(self, top_block: Any, name: str, samp_rate: float, vlen: int) -> None:
        super().__init__(name, [port(np.float32, vlen)])
        self.samp_rate, self.vlen = samp_rate, vlen
        self.first_tags: list[tuple[int, Any, Any]] = []
        self.held: deque[_Chunk] = deque()  # received, and not yet passed on
        self._top_block = top_block
        self._queue: queue.Queue[_Chunk] = queue.Queue(QUEUED_CHUNKS)
        self._started = self._ended = False
        self._warn_at = math.inf

    def general_work(self, inputs: Buffers, outputs: Buffers) -> int:
        count = len(inputs[0])
        found = [(index, tag.key, tag.value) for index, tag in self.input_tags(count)]
        if self.nitems_read(0) == 0:
            if not any(index == 0 and pmt.eq(key, tags.RX_TIME) for index, key, _ in found):
                now = tags.time_to_pmt(0, time.time() - count / self.samp_rate)
                found.insert(0, (0, tags.RX_TIME, now))
            found = self.first_tags + found
        try:
            self._queue.put(_Chunk(inputs[0].reshape(count, -1).copy(), found), timeout=POLL)
        except queue.Full:
            return 0
        self.consume_each(count)
        return 0

    def on_stop(self) -> None:
        self._ended = True

    def receive(self) -> bool:
        """Wait briefly for samples, and add them to `held`. False once the device has ended."""
        if not self._started:
            self._started, self._warn_at = True, time.monotonic() + SILENCE
            supervision.reported_by_caller.add(self._top_block)
            self._top_block.start()
        ended = self._ended
        try:
            self.held.append(self._queue.get(timeout=POLL))
            self._warn_at = time.monotonic() + SILENCE
        except queue.Empty:
            if ended:
                return False
            if time.monotonic() > self._warn_at:
                self._warn_at = math.inf
                self.warn(f"no samples for {SILENCE:g} s; still waiting")
        return True

    def close(self) -> None:
        """Stop the device, and raise the error of any block behind it."""
        if self._started and self._top_block is not None:
            top_block, self._top_block = self._top_block, None
            top_block.stop()
            try:
                top_block.wait()
            finally:
                supervision.reported_by_caller.discard(top_block)


class LiveSource(Block):
    """The chosen channels of an acquisition, as one float32 vector, for a single run.

    Unless the device tells the time, the first sample is tagged with this computer's.
    """

    def __init__(
        self,
        acquisition: Acquisition,
        names: Sequence[str],
        duration: float | None = None,
        columns: Sequence[int] | None = None,
    ) -> None:
        super().__init__(acquisition.name(), [], [port(np.float32, len(names))])
        self.samp_rate, self.vlen, self.names = acquisition.samp_rate, len(names), list(names)
        self._acquisition, self._duration = acquisition, duration
        self._columns = list(range(self.vlen) if columns is None else columns)
        self._left = math.inf if duration is None else round(duration * self.samp_rate)

    def select(self, indices: Sequence[int]) -> LiveSource:
        """A source of only these channels, counted from 0, to use in place of this one."""
        names, columns = [self.names[i] for i in indices], [self._columns[i] for i in indices]
        return LiveSource(self._acquisition, names, self._duration, columns)

    def peek(self, seconds: float) -> NDArray[np.float64]:
        """Wait for the first samples, of shape (samples, vlen). The run still begins with them."""
        held, wanted = self._acquisition.held, max(round(seconds * self.samp_rate), 1)
        wanted = int(min(wanted, max(self._left, 1)))
        while sum(len(chunk.samples) for chunk in held) < wanted:
            if not self._acquisition.receive():
                self._acquisition.close()
                raise DataError(f"{self.name()}: the device stopped delivering samples")
        samples = np.concatenate([chunk.samples for chunk in held])
        return samples[:wanted, self._columns].astype(np.float64)

    def pieces(self) -> Iterator[NDArray[np.float64]]:
        """The samples as arrays, in place of a run in a flowgraph."""
        try:
            while (chunk := self._take(math.inf)) is not None:
                yield chunk.samples.astype(np.float64)
        finally:
            self._acquisition.close()

    def general_work(self, inputs: Buffers, outputs: Buffers) -> int:
        chunk = self._take(len(outputs[0]))
        if chunk is None:
            return WORK_DONE
        store(outputs[0][: len(chunk.samples)], chunk.samples)
        for tag in chunk.tags:
            self.put_tag(*tag)
        return len(chunk.samples)

    def on_stop(self) -> None:
        self._acquisition.close()

    def _take(self, most: float) -> _Chunk | None:
        """The next samples, perhaps none yet; None at the end."""
        held = self._acquisition.held
        if not self._left:
            return None
        if not held and not self._acquisition.receive():
            self._acquisition.close()
            # Not an error: what was measured until now is good, and must be kept.
            self.warn("the device stopped delivering samples")
            return None
        if not held:
            return _Chunk(np.empty((0, self.vlen), np.float32), [])
        chunk = held.popleft()
        count = int(min(len(chunk.samples), most, self._left))
        if count < len(chunk.samples):
            later = [(at - count, key, value) for at, key, value in chunk.tags if at >= count]
            held.appendleft(_Chunk(chunk.samples[count:], later))
        self._left -= count
        now = [tag for tag in chunk.tags if tag[0] < count]
        return _Chunk(chunk.samples[:count, self._columns], now)
