# SPDX-License-Identifier: GPL-3.0-or-later
"""The block that turns a pulse-per-second channel into time tags."""

from __future__ import annotations

import time

import numpy as np
import pmt
from gnuradio import gr
from numpy.typing import NDArray

from kalmanpmu.blocks import tags
from kalmanpmu.blocks.base import Block, Buffers, port, store
from kalmanpmu.timing import Instant
from kalmanpmu.timing.pps import MAX_ERROR, PulseClock

PATIENCE = 10.0  # s without a first lock before the user is told


class pps_clock(Block):
    """`vlen` channels in, of which one carries pulses; the others out, tagged with their time.

    It writes `rx_time`, `clock_ppm` and `clock` tags, which the `pmu` block follows.

    Args:
        samp_rate: The converter's nominal rate, S/s.
        vlen: Channels in, the pulse channel among them.
        pps_channel: The pulse channel, counted from 1.
        system_clock: Name the seconds by this computer's clock, unless `rx_time` tags come.
    """

    def __init__(
        self, samp_rate: float, vlen: int = 2, pps_channel: int = 2, system_clock: bool = False
    ) -> None:
        channels = port(np.float32, vlen)
        if vlen < 2:
            raise ValueError(f"vlen = {vlen}: must be at least 2, for a signal and the pulses")
        if not isinstance(pps_channel, int | np.integer) or not 1 <= pps_channel <= vlen:
            raise ValueError(f"pps_channel = {pps_channel!r}: must be from 1 to {vlen}")
        self._clock = PulseClock(samp_rate)
        super().__init__("pps_clock", [channels], [port(np.float32, vlen - 1)])
        self.use_large_buffers(vlen)
        self.set_tag_propagation_policy(gr.TPP_DONT)
        self._samp_rate, self._pulses, self._system_clock = samp_rate, pps_channel - 1, system_clock
        self._count = 0
        self._first_arrival = 0.0
        self._ever_locked = self._warned = False

    def on_start(self) -> None:
        if self.restarted:
            self._clock.note_gap()

    def general_work(self, inputs: Buffers, outputs: Buffers) -> int:
        count = min(len(inputs[0]), len(outputs[0]))
        samples = inputs[0][:count]
        store(outputs[0][:count], np.delete(samples, self._pulses, axis=1))
        input_tags = self.input_tags(count)
        if any(pmt.eq(tag.key, tags.RX_TIME) for _, tag in input_tags):
            self._system_clock = False
        if self._system_clock:
            self._read_system_clock(len(inputs[0]))
        done = 0
        for index, tag in input_tags:
            self._follow(samples[done:index, self._pulses])
            done = index
            if pmt.eq(tag.key, tags.RX_TIME):
                self._clock.set_rough_time(*tags.time_from_pmt(tag.value))
            if pmt.eq(tag.key, tags.SOURCE) and (source := tags.source_from_pmt(tag.value)):
                names, units = (x[: self._pulses] + x[self._pulses + 1 :] for x in source[:2])
                tag.value = tags.source_to_pmt(source._replace(names=names, units=units))
            # Until the pulses are found, whatever upstream knows of time is the best there is.
            if not (self._ever_locked and any(pmt.eq(tag.key, key) for key in tags.TIME_KEYS)):
                self.put_tag(index, tag.key, tag.value, tag.srcid)
        self._follow(samples[done:, self._pulses])
        self._count += count
        if not (self._ever_locked or self._warned) and self._count > PATIENCE * self._samp_rate:
            self._warned = True
            self.warn(f"no pulse-per-second found on channel {self._pulses + 1} so far")
        self.consume_each(count)
        return count

    def _read_system_clock(self, waiting: int) -> None:
        second, fraction = Instant.now().plus(-waiting / self._samp_rate)
        if self._count == 0:
            self._first_arrival = time.monotonic() - waiting / self._samp_rate
            self.put_tag(0, tags.RX_TIME, tags.time_to_pmt(second, fraction))
        # Samples that outrun the clock are a replay, and it says nothing of their time.
        elapsed = time.monotonic() - self._first_arrival
        if (self._count + waiting) / self._samp_rate < elapsed * (1 + MAX_ERROR) + 0.4:
            self._clock.set_rough_time(second, fraction)

    def _follow(self, pulses: NDArray[np.float32]) -> None:
        for fix in self._clock.process(pulses):
            self._ever_locked = True
            index = fix.sample - self._count
            self.put_tag(index, tags.CLOCK_PPM, pmt.from_double(fix.ppm))
            self.put_tag(index, tags.RX_TIME, tags.time_to_pmt(fix.second, fix.fraction))
            self.put_tag(index, tags.CLOCK, tags.clock_to_pmt(fix.clock))
