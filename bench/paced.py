# SPDX-License-Identifier: GPL-3.0-or-later
"""Three phases in real time, for a flowgraph or a ZeroMQ socket, and blocks that do no work."""

from __future__ import annotations

import struct
import time
from array import array
from typing import Any

import numpy as np
import pmt
from numpy.typing import NDArray

from kalmanpmu.blocks import base, messages, tags
from kalmanpmu.timing.timekeeper import WAKE_EARLY

SAMP_RATE = 48_000
BUFFER = 96  # samples: the 2 ms period of a sound card set for low latency


class Signal:
    """Each buffer is released when its last sample would have been taken.

    Attributes:
        epoch: the time of sample 0, a whole second.
        releases: for each buffer, the count of samples so far, its time, and how late that was.
    """

    def __init__(self, nominal_freq: int, seconds: float) -> None:
        turns = nominal_freq * np.arange(SAMP_RATE)[:, None] / SAMP_RATE - np.arange(3) / 3
        self._second = (325 * np.cos(2 * np.pi * turns)).astype(np.float32)
        self.length = round(seconds * SAMP_RATE)
        self.epoch = 0
        self.releases = array("d")  # flat, so that it gives the garbage collector no work

    def schedule(self) -> None:
        self.epoch = int(time.time() + 1.2)

    def samples(self, first: int, count: int) -> NDArray[np.float32]:
        return self._second.take(np.arange(first, first + count), axis=0, mode="wrap")

    def wait_for(self, first: int, most: int) -> NDArray[np.float32]:
        due = self.epoch + (first + BUFFER - 1) / SAMP_RATE
        time.sleep(max(0, due - time.time()))
        now = time.time()
        count = min(int((now - self.epoch) * SAMP_RATE) + 1 - first, most)
        self.releases.extend((first + count, now, now - due))
        return self.samples(first, count)

    def send(self, socket: Any, first: int, stop: int) -> int:
        """Send as GNU Radio's PUB Sink does when it passes tags. Return the next sample's count."""
        while first < stop:
            header = b"\xf0\x5f\x01" + struct.pack("<QQ", first, first == 0)
            if first == 0:
                tag = tags.RX_TIME, tags.time_to_pmt(self.epoch, 0.0), pmt.PMT_F
                header += struct.pack("<Q", 0) + b"".join(map(pmt.serialize_str, tag))
            samples = self.wait_for(first, SAMP_RATE)
            socket.send(header + samples.tobytes())
            first += len(samples)
        return first


class LiveSource(base.Block):
    def __init__(self, signal: Signal) -> None:
        super().__init__("live_source", outputs=[base.port(np.float32, 3)])
        self._signal = signal
        self.processor_time = 0.0  # of its own thread

    def on_stop(self) -> None:
        self.processor_time = time.thread_time()

    def general_work(self, _: base.Buffers, outputs: base.Buffers) -> int:
        done = self.nitems_written(0)
        if done >= self._signal.length:
            return base.WORK_DONE
        if done == 0:
            self.add_item_tag(0, 0, tags.RX_TIME, tags.time_to_pmt(self._signal.epoch, 0.0))
        samples = self._signal.wait_for(done, len(outputs[0]))
        outputs[0][: len(samples)] = samples
        return len(samples)


class EmptyPmu(base.Block):
    """Posts one ready-made message a frame. Given the signal, it sleeps as `pmu` does."""

    def __init__(self, frame_rate: int, signal: Signal | None = None) -> None:
        super().__init__("empty_pmu", [base.port(np.float32, 3)])
        self._port, self._signal = pmt.intern(messages.PORT), signal
        self.message_port_register_out(self._port)
        self._count, self._period = 0, SAMP_RATE // frame_rate

    def general_work(self, inputs: base.Buffers, _: base.Buffers) -> int:
        self.gateway.consume_each(len(inputs[0]))
        before, self._count = self._count, self._count + len(inputs[0])
        if (frames := self._count // self._period) > before // self._period:
            self.gateway.message_port_pub(self._port, pmt.PMT_T)
            if self._signal:
                due = self._signal.epoch + (frames + 1) * self._period / SAMP_RATE
                time.sleep(max(0, due - WAKE_EARLY - time.time()))
        return 0


def empty_reader() -> base.Block:
    block = base.Block("empty_reader")
    block.add_message_input(messages.PORT, lambda _: None)
    return block
