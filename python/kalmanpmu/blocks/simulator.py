# SPDX-License-Identifier: GPL-3.0-or-later
"""A simulated grid in real time, for trying a flowgraph without hardware."""

from __future__ import annotations

import math
import time
from collections.abc import Sequence
from typing import Any

import numpy as np
import pmt

from kalmanpmu.blocks import tags
from kalmanpmu.blocks.base import Block, Buffers, port
from kalmanpmu.timing import Clock, Instant

STEP = 0.02  # s of signal in a call
SWING_FREQ = 0.4  # Hz, as of an inter-area oscillation
HARMONICS = {3: 0.015, 5: 0.018, 7: 0.015, 11: 0.01}  # shares of the fundamental: 3 % THD
_LOCKED = Clock(True, 1e-6, 0.0)


class grid_simulator(Block):
    """Three phase voltages A, B and C on a port each, with harmonics and noise, paced in real time.

    It writes `rx_time`, `rx_rate`, `clock` and `source` tags. `retune` changes every argument but
    the rate, at the same sample in all phases.

    Args:
        samp_rate: samples a second.
        frequency: Hz.
        magnitude: V RMS, for all phases or for each.
        swing: Hz by which the frequency swings either way, at 0.4 Hz.
        noise: V RMS.
        locked: whether the simulated clock claims a lock to UTC.
    """

    def __init__(
        self,
        samp_rate: float = 6400,
        frequency: float = 50,
        magnitude: float | Sequence[float] = 230,
        swing: float = 0.02,
        noise: float = 0.2,
        locked: bool = False,
    ) -> None:
        if not 0 < samp_rate < math.inf:
            raise ValueError(f"samp_rate = {samp_rate!r}: must be above 0")
        super().__init__("grid_simulator", outputs=[port(np.float32)] * 3, required_outputs=1)
        self._samp_rate = float(samp_rate)
        self._settings: dict[str, Any] = dict.fromkeys(
            ["frequency", "magnitude", "swing", "noise", "locked"]
        )
        self.retune(
            frequency=frequency, magnitude=magnitude, swing=swing, noise=noise, locked=locked
        )
        self._random = np.random.default_rng(0)
        self._turns = 0.0

    def retune(self, **changes: Any) -> None:
        """Change settings from any thread while running. A refused change changes nothing."""
        if unknown := set(changes) - set(self._settings):
            raise ValueError(f"{sorted(unknown)}: must be among {list(self._settings)}")
        if np.size(changes.get("magnitude", 0)) not in (1, 3):
            raise ValueError(f"magnitude = {changes['magnitude']}: must be one number or three")
        self._settings = self._settings | changes

    def on_start(self) -> None:
        self._began, self._start_time = time.monotonic(), Instant.now()
        self._count = self._next_stamp = 0
        self._clock: Clock | None = None
        self._locked_at = -math.inf  # s into the run

    def general_work(self, inputs: Buffers, outputs: Buffers) -> int:
        settings, rate = self._settings, self._samp_rate
        overdue = (time.monotonic() - self._began) * rate - self._count
        count = min(math.ceil(max(STEP * rate, overdue)), len(outputs[0]))
        self._write_tags(settings["locked"])
        seconds = (self._count + np.arange(count)) / rate
        swing = settings["swing"] * np.sin(2 * np.pi * SWING_FREQ * seconds)
        turns = self._turns + np.cumsum(settings["frequency"] + swing) / rate
        self._turns, self._count = turns[-1] % 1, self._count + count
        for phase in self.wired:
            angle = 2 * np.pi * (turns - phase / 3)
            wave = np.cos(angle)
            for order, share in HARMONICS.items():
                if order * settings["frequency"] < rate / 2:
                    wave += share * np.cos(order * angle)
            peak = math.sqrt(2) * np.broadcast_to(settings["magnitude"], 3)[phase]
            outputs[phase][:count] = peak * wave + settings["noise"] * self._random.normal(
                size=count
            )
        time.sleep(max(self._began + self._count / rate - time.monotonic(), 0))
        return count

    def _write_tags(self, locked: bool) -> None:
        if self._count >= self._next_stamp:  # each second, as a GPS-disciplined source does
            self._next_stamp = self._count + math.ceil(self._samp_rate)
            stamp = self._start_time.plus(self._count / self._samp_rate)
            self.put_tag(0, tags.RX_TIME, tags.time_to_pmt(*stamp))
        if self._count == 0:
            self.put_tag(0, tags.RX_RATE, pmt.from_double(self._samp_rate))
            for phase in self.wired:
                source = tags.SourceInfo((f"V{'ABC'[phase]}",), ("V",))
                self.put_tag(0, tags.SOURCE, tags.source_to_pmt(source), ports=[phase])
        now = self._count // self._samp_rate
        self._locked_at = now if locked else self._locked_at
        clock = _LOCKED if locked else Clock(unlocked_for=now - self._locked_at)
        if clock != self._clock:
            self._clock = clock
            self.put_tag(0, tags.CLOCK, tags.clock_to_pmt(clock))
