# SPDX-License-Identifier: GPL-3.0-or-later
"""The PMU as one block: samples and time tags in; reports out, as streams and as messages."""

from __future__ import annotations

import math
import threading
from collections.abc import Callable
from numbers import Real
from typing import Any

import numpy as np
import pmt
from gnuradio import gr
from numpy.typing import NDArray

from kalmanpmu.blocks import messages, tags
from kalmanpmu.blocks.base import Block, Buffers, port
from kalmanpmu.blocks.report_ports import ReportPorts
from kalmanpmu.clock import Clock
from kalmanpmu.pmu import Pmu, Reports

Listener = Callable[[Reports, Clock], None]

TICKS = 10**12  # a second, in the integer time by which tags are placed
# Even a weak grid stays within this share of nominal; a swap of 44.1 and 48 kS/s shows as 8 %.
PLAUSIBLE_OFFSET = 0.04
PLAUSIBILITY_TIME = 5  # s of valid reports that are judged


class pmu(Block):
    """`vlen` waveforms in; phasor, frequency and ROCOF out, at the report rate.

    With `three_phase`, frequency and ROCOF have one value a set, and a fourth port gives the
    positive sequence. Every stream output is optional. The message port "reports" carries all the
    fields in double precision.

    `time_error` says that the `rx_time` tags come from a clock that is locked to UTC, to within so
    many seconds. `options` takes the keywords of `kalmanpmu.Pmu`.
    """

    def __init__(
        self,
        samp_rate: float,
        nominal_freq: float = 50,
        report_rate: float | None = None,
        profile: str = "P",
        three_phase: bool = False,
        vlen: int | None = None,
        *,
        time_error: float | None = None,
        **options: Any,
    ) -> None:
        self._pmu = Pmu(samp_rate, nominal_freq, report_rate, profile, three_phase, **options)
        self._time_error = _checked_time_error(time_error)
        per_set = 3 if three_phase else 1
        vlen = per_set if vlen is None else vlen
        samples = port(np.float32, vlen)
        if vlen % per_set:
            raise ValueError(f"vlen = {vlen}: must be a multiple of 3 with three_phase")
        # Fixes the channels, so that a calibration of the wrong length is refused here.
        self._pmu.process(np.empty((0, *samples.shape)))
        sets = vlen // per_set
        outputs = [port(np.complex64, vlen), port(np.float32, sets), port(np.float32, sets)]
        if three_phase:
            outputs.append(port(np.complex64, sets))
        super().__init__("pmu", [samples], outputs, required_outputs=0)
        self.use_large_buffers(vlen, outputs=False)
        self.set_tag_propagation_policy(gr.TPP_DONT)
        self._port = pmt.intern(messages.PORT)
        self.message_port_register_out(self._port)

        self._lock = threading.RLock()
        self._ports = ReportPorts(self)
        self._listeners: list[Listener] = []
        self._now = _ticks(options.get("start_time") or 0)  # the time of the next sample
        self._timed = False  # by an rx_time tag, with no samples lost since
        self._tagged_clock: Clock | None = None
        self._judged: list[float] | None = []
        self._doubted_rate = self._all_valid = False
        self._describe()

    @property
    def settings(self) -> dict[str, Any]:
        """The settings, as last retuned."""
        return self._pmu.settings | {"time_error": self._time_error}

    @property
    def clock(self) -> Clock:
        """The state of the time base now."""
        if self._timed and self._tagged_clock is not None:
            return self._tagged_clock
        if self._timed and self._time_error is not None:
            return Clock(True, self._time_error, 0.0)
        return Clock()

    def status(self) -> str:
        """The state of signal and time in one line, for a label."""
        return f"Signal: {'valid' if self._all_valid else 'not valid'}. Time: {self.clock}."

    def add_listener(self, listener: Listener) -> None:
        """Have each batch of reports passed to `listener`, in the block's thread.

        Unlike a message, no batch can be lost; a slow listener slows the flowgraph.
        """
        self._listeners.append(listener)

    def retune(self, **changes: Any) -> None:
        """Change settings from any thread while running. A refused change changes nothing."""
        with self._lock:
            time_error = _checked_time_error(changes.pop("time_error", self._time_error))
            three_phase = self._pmu.settings["three_phase"]
            if changes.get("three_phase", three_phase) != three_phase:
                raise ValueError(f"three_phase = {not three_phase}: must not change the ports")
            rate = self.info.report_rate
            self._pmu.retune(**changes)
            self._time_error = time_error
            self._describe()
            if self.info.report_rate != rate:
                self._ports.note_jump()

    def on_start(self) -> None:
        with self._lock:
            self._ports.restart()
            if self.restarted:
                self._timed = False
                # A second's step forward and back: two jumps, so the filters settle again.
                second, ticks = divmod(self._now, TICKS)
                self._pmu.set_time(second + 1, ticks / TICKS)
                self._pmu.set_time(second, ticks / TICKS)

    def forecast(self, noutput_items: int, ninputs: int) -> list[int]:
        return [0 if self._ports.pending else 1]

    def general_work(self, inputs: Buffers, outputs: Buffers) -> int:
        batches: list[tuple[Reports, Clock]] = []
        with self._lock:
            if not self._ports.pending:
                samples, done = inputs[0], 0
                for index, tag in self.input_tags(len(samples)):
                    if self._changes_time(tag):
                        batches += self._measure(samples[done:index], bool(outputs))
                        done = index
                    self._follow(tag, index - done, bool(outputs))
                batches += self._measure(samples[done:], bool(outputs))
                self.consume_each(len(samples))
            count = self._ports.write(outputs)
            info = self.info
        for reports, clock in batches:
            for listener in self._listeners:
                listener(reports, clock)
            if not pmt.is_null(self.message_subscribers(self._port)):
                self.message_port_pub(self._port, messages.reports_to_pmt(reports, clock, info))
        return count

    def _describe(self) -> None:
        settings = self._pmu.settings
        self._true_rate = settings["samp_rate"] * (1 + settings["clock_ppm"] / 1e6)
        self.info = messages.PmuInfo(
            float(settings["nominal_freq"]),
            self._pmu.report_rate,
            settings["profile"],
            self._pmu.latency,
        )

    @staticmethod
    def _changes_time(tag: Any) -> bool:
        return any(pmt.eq(tag.key, key) for key in tags.TIME_KEYS)

    def _follow(self, tag: Any, ahead: int, streaming: bool) -> None:
        """Act on a tag that lies `ahead` samples after the next."""
        if pmt.eq(tag.key, tags.VALID):
            return  # the outputs have their own
        if pmt.eq(tag.key, tags.RX_RATE):
            self._check_rate(pmt.to_python(tag.value))
            return
        if pmt.eq(tag.key, tags.CLOCK_PPM):
            self.retune(clock_ppm=pmt.to_python(tag.value))
            return
        if pmt.eq(tag.key, tags.RX_TIME):
            time = tags.time_from_pmt(tag.value)
            if self._pmu.set_time(*time):
                self._ports.note_jump()
            self._now, self._timed = _ticks(time), True
        elif pmt.eq(tag.key, tags.CLOCK):
            self._tagged_clock = tags.clock_from_pmt(tag.value)
        if streaming:
            # Less a quarter of a sample, so that rounding cannot push a tag past its own report.
            ticks = self._now + round((ahead - 0.25) * TICKS / self._true_rate)
            self._ports.carry(tag, -(-ticks * self._pmu.report_rate // TICKS))

    def _measure(self, samples: NDArray[Any], streaming: bool) -> list[tuple[Reports, Clock]]:
        if not len(samples):
            return []
        reports = self._pmu.process(samples)
        self._now += round(len(samples) * TICKS / self._true_rate)
        if not len(reports.time):
            return []
        if streaming:
            self._ports.add(reports, self._pmu.report_rate)
        self._all_valid = bool(reports.valid[-1].all())
        self._check_frequency(reports)
        return [(reports, self.clock)]

    def _check_rate(self, tagged: object) -> None:
        # Not followed: a stock decimator passes the tag on unchanged.
        if isinstance(tagged, float) and abs(tagged / self._true_rate - 1) > 2e-3:
            if not self._doubted_rate:
                self.warn(f"an rx_rate tag says {tagged:g} S/s, but {self._true_rate:g} is in use")
            self._doubted_rate = True

    def _check_frequency(self, reports: Reports) -> None:
        """A sound card that lacks a rate runs at another, and only the frequency shows it."""
        if self._judged is None:
            return
        valid = reports.valid if reports.set_valid is None else reports.set_valid
        self._judged += reports.frequency[valid].tolist()
        if len(self._judged) >= PLAUSIBILITY_TIME * self.info.report_rate * valid[0].size:
            mean, self._judged = float(np.mean(self._judged)), None
            if abs(mean / self.info.nominal_freq - 1) > PLAUSIBLE_OFFSET:
                self.warn(
                    f"the mean frequency is {mean:.2f} Hz on a {self.info.nominal_freq:g} Hz "
                    "grid: check the sample rate and the nominal frequency"
                )


def _ticks(time: Any) -> int:
    parts = time if isinstance(time, tuple | list) else (time,)
    return sum(math.floor(part) * TICKS + round(part % 1 * TICKS) for part in parts)


def _checked_time_error(value: object) -> float | None:
    if value is None:
        return None
    if not isinstance(value, Real) or not 0 < float(value) < math.inf:
        raise ValueError(f"time_error = {value!r}: must be seconds above 0, or None")
    return float(value)
