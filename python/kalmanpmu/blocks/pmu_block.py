# SPDX-License-Identifier: GPL-3.0-or-later
"""The PMU as one block: samples and time tags in; reports out, as streams and as messages."""

from __future__ import annotations

import math
import time
from collections.abc import Callable
from typing import Any

import numpy as np
import pmt
from numpy.typing import NDArray

from kalmanpmu.blocks import messages, tags
from kalmanpmu.blocks.base import Buffers
from kalmanpmu.blocks.measuring_block import MeasuringBlock, Tags, waveform_settings
from kalmanpmu.blocks.ports import InputPorts, Output
from kalmanpmu.blocks.report_queue import ReportQueue
from kalmanpmu.blocks.time_base import TimeBase, checked_time_error
from kalmanpmu.measuring.stages import fill_gaps
from kalmanpmu.pmu import Pmu, Reports
from kalmanpmu.stream import Flags
from kalmanpmu.timing import Clock, Instant
from kalmanpmu.timing.piece import Piece

Listener = Callable[[Reports, Clock], None]
_NOT_CARRIED = (tags.VALID, tags.RX_RATE, tags.CLOCK_PPM)  # they do not describe the reports
_MOST_WAITING_BYTES = 1 << 14  # of input during a sleep: a quarter of a stock buffer
_MOST_UNWATCHED = 32  # buffers


class pmu(MeasuringBlock):
    """Waveforms in; phasor, frequency, ROCOF, positive sequence and valid out, at the report rate.

    The 95 % error bounds of the first three follow them. With `three_phase`, frequency, ROCOF and
    positive sequence have one value a set; without it, the last is NaN. Every stream output is
    optional. The message port "reports" carries all the fields in double precision.

    Args:
        samp_rate: samples a second; None follows the `rx_rate` tags.
        nominal_freq: Hz; None takes a recording's, or detects 50 or 60.
        vlen: channels in the one input vector; None is 1, or 3 with `three_phase`.
        time_error: says that the `rx_time` tags come from a clock that is locked to UTC, to within
            so many seconds.
        input_type: "float", "complex" or "short".
        num_inputs: ports of one channel each. Every output then has a port a channel, or a set.
        invalid: what the streams carry while not valid: "keep", "nan", or "hold" the last value.
        delay: seconds by which the samples lag their time tags, as after an FIR filter.
        system_clock: compare the samples with this computer's clock, so that a stall or an overrun
            becomes a gap; it also dates an untagged stream. None: only if `start_time` or an
            `rx_time` tag gives the present time.
        options: the other keywords of `kalmanpmu.Pmu`, such as `latency` and `center_freq`.
    """

    def __init__(
        self,
        samp_rate: float | None = None,
        nominal_freq: float | None = 50,
        report_rate: float | None = None,
        profile: str = "P",
        three_phase: bool = False,
        vlen: int | None = None,
        *,
        time_error: float | None = None,
        input_type: str = "float",
        num_inputs: int = 1,
        invalid: str = "keep",
        delay: float = 0,
        system_clock: bool | None = None,
        **options: Any,
    ) -> None:
        options = waveform_settings(samp_rate, input_type, options)
        stream = Pmu(
            nominal_freq=nominal_freq,
            report_rate=report_rate,
            profile=profile,
            three_phase=three_phase,
            **options,
        )
        self._time = TimeBase(options.get("start_time"), time_error, system_clock)
        if not isinstance(delay, int | float | np.floating) or not math.isfinite(delay):
            raise ValueError(f"delay = {delay!r}: must be a number of seconds")
        if vlen is None:
            vlen = 3 if three_phase and num_inputs == 1 else 1
        inputs = InputPorts(input_type, vlen, num_inputs)
        if three_phase and inputs.channels % 3:
            name = "num_inputs" if inputs.split else "vlen"
            raise ValueError(
                f"{name} = {inputs.channels}: must be a multiple of 3 with three_phase"
            )
        outputs = [
            Output("phasor", np.complex64),
            Output("frequency", per_set=three_phase),
            Output("rocof", per_set=three_phase),
            Output("positive", np.complex64, per_set=three_phase),
            Output("valid"),
            Output("phasor_uncertainty"),
            Output("frequency_uncertainty", per_set=three_phase),
            Output("rocof_uncertainty", per_set=three_phase),
        ]
        super().__init__(stream, samp_rate, inputs, outputs, invalid)
        # Fixes the channels, so that a calibration of the wrong length is refused here.
        stream.process(self._empty_samples())
        if samp_rate is None or nominal_freq is None:
            stream.reset()
        self.use_large_buffers(inputs.channels, outputs=False)
        self._port = pmt.intern(messages.PORT)
        self.message_port_register_out(self._port)
        pmt.init_f64vector(1, [0.0])  # a process's first takes 8 ms, which would delay a report

        self._queue = ReportQueue(self._outputs)
        self._listeners: list[Listener] = []
        self._unsent: list[tuple[Reports, Clock]] = []
        self._carried: Tags = []  # each index counts back from the last sample received
        self._delay = float(delay)
        self._now: Instant | None = None  # of the next sample to measure, before `delay`
        self._all_valid = False
        self._unwatched: list[tuple[NDArray[Any], Flags]] = []
        self._info: messages.PmuInfo | None = None  # until the next change of settings
        self._subscribers: Any = None
        self._readers: list[messages.Reader] | None = None

    @property
    def settings(self) -> dict[str, Any]:
        """The settings, as last retuned. `samp_rate` is None until a tag has given it."""
        return super().settings | {"time_error": self._time.time_error}

    @property
    def info(self) -> messages.PmuInfo:
        """The description that goes with each message."""
        stream = self._stream
        nominal_freq = float(stream.nominal_freq or math.nan)
        profile = stream.settings["profile"]
        return messages.PmuInfo(nominal_freq, stream.report_rate, profile, stream.latency)

    @property
    def clock(self) -> Clock:
        """The state of the time base now."""
        return self._time.clock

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
            time_error = checked_time_error(changes.pop("time_error", self._time.time_error))
            three_phase = self._stream.settings["three_phase"]
            if changes.get("three_phase", three_phase) != three_phase:
                raise ValueError(f"three_phase = {not three_phase}: must not change the ports")
            super().retune(**changes)
            self._time.time_error = time_error

    def on_start(self) -> None:
        with self._lock:
            super().on_start()
            self._queue.note_jump()
            self._subscribers = None
            if self._now is not None:
                self._time.tagged = False
                # A second's step forward and back: two jumps, so the filters settle again.
                self._set_time(self._now.plus(1))
                self._set_time(self._now)

    def on_stop(self) -> None:
        with self._lock:
            if self._now is not None and self.error is None:
                self._measure(self._time.flush(), self._now)
        self._send()
        self._watch_samples()
        super().on_stop()

    def forecast(self, noutput_items: int, ninputs: int) -> list[int]:
        return [0 if self._queue.pending and self.wired else 1] * ninputs

    def general_work(self, inputs: Buffers, outputs: Buffers) -> int:
        samples = inputs[0][:0]
        with self._lock:
            if not (self._queue.pending and outputs):
                samples, found = self._read(inputs, len(inputs[0]))
                self._take_tagged(samples, found[0])
            count = self._queue.write(self, outputs)
        reported = bool(self._unsent)
        self._send()
        # The check of the settings takes milliseconds, so a live report must not wait behind it.
        if reported or not self._time.live or len(self._unwatched) > _MOST_UNWATCHED:
            self._watch_samples()
        self.gateway.consume_each(len(samples))
        if not count:  # output reaches the next block only when this call returns
            self._sleep_until_report(len(inputs[0]))
        return count

    def _apply(self, **changes: Any) -> None:
        super()._apply(**changes)
        self._info = None

    def _watch_samples(self) -> None:
        with self._lock:
            for samples, valid in self._unwatched:
                self._watch(samples, valid)
            self._unwatched = []

    def _sleep_until_report(self, latest: int) -> None:
        """Waking for each small buffer of a live source costs far more than measuring it."""
        needed = self._stream.samples_to_report
        if needed > latest:  # else the source's buffers are large, or there is a backlog
            needed = min(needed, _MOST_WAITING_BYTES // self._inputs.items[0].itemsize)
            if seconds := self._time.idle_time(needed):
                time.sleep(seconds)

    @property
    def _true_rate(self) -> float:
        settings = self._stream.settings
        return float(settings["samp_rate"] * (1 + settings["clock_ppm"] / 1e6))

    def _take_tagged(self, samples: NDArray[Any], found: Tags) -> None:
        """Cut the samples at each tag that changes the time base, and act on the tags."""
        done, stated = 0, None
        for index, tag in found:
            if index > done and any(pmt.eq(tag.key, key) for key in tags.TIME_KEYS):
                self._take(samples[done:index], stated)
                done, stated = index, None
            if pmt.eq(tag.key, tags.RX_TIME):
                stated = tags.time_from_pmt(tag.value)
            elif pmt.eq(tag.key, tags.CLOCK):
                self._time.tagged_clock = tags.clock_from_pmt(tag.value)
            elif pmt.eq(tag.key, tags.CLOCK_PPM):
                self._apply(clock_ppm=pmt.to_python(tag.value))
            if self.wired and not any(pmt.eq(tag.key, key) for key in _NOT_CARRIED):
                self._carried.append((index - done, tag))
        if len(samples):
            self._take(samples[done:], stated)

    def _take(self, samples: NDArray[Any], stated: Instant | None) -> None:
        settings = self._stream.settings
        if self._now is None:
            start = Instant.of(settings["start_time"] or 0)
            self._now = start.plus(settings["first_sample"] / self._true_rate)
            if self._delay:
                self._set_time(self._now)
        self._carried = [(index - len(samples), tag) for index, tag in self._carried]
        samples = samples.reshape(len(samples), -1)
        self._measure(self._time.date(samples, stated, self._now, settings["samp_rate"]), self._now)

    def _measure(self, pieces: list[Piece], now: Instant) -> None:
        if not pieces:
            return
        if lost := sum(piece.gap for piece in pieces):
            self.warn(f"{lost:.3g} s of signal were lost, and left as a gap")
        rate, batches = self._true_rate, []
        for piece in fill_gaps(iter(pieces), rate):
            self._time.tagged &= piece.clock is None  # else the timekeeper estimated this time
            if piece.time is not None:
                self._set_time(now := piece.time)
            samples = piece.samples if self._inputs.channels > 1 else piece.samples[:, 0]
            reports = self._stream.process(samples)
            self._unwatched.append((samples, reports.valid))
            now = now.plus(len(samples) / rate)
            if len(reports.time):
                batches.append((reports, self.clock))
                self._all_valid = bool(reports.valid[-1].all())
        for index, tag in self._carried:
            # Less a quarter of a sample, so that rounding cannot push a tag past its own report.
            self._queue.carry(tag, now.plus((index - 0.25) / rate - self._delay))
        for reports, _ in batches if self.wired else ():
            self._queue.add(reports, self._stream.report_rate)
        self._now, self._carried = now, []
        self._unsent += batches

    def _set_time(self, tagged: Instant) -> None:
        if self._stream.set_time(*tagged.plus(-self._delay)):
            self._queue.note_jump()

    def _send(self) -> None:
        """Outside the lock, so that a listener may wait for a thread that retunes."""
        batches, self._unsent = self._unsent, []
        for reports, clock in batches:
            for listener in self._listeners:
                listener(reports, clock)
            subscribers = self.gateway.message_subscribers(self._port)
            if subscribers is not self._subscribers:
                self._subscribers = subscribers
                self._readers = messages.direct_readers_of(subscribers)
            with self._lock:
                info = self._info = self._info or self.info
            if self._readers is None:
                message = messages.reports_to_pmt(reports, clock, info, self._source)
                self.message_port_pub(self._port, message)
            for reader in self._readers or ():
                reader(reports, clock, info, self._source)
