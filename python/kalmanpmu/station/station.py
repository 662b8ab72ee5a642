# SPDX-License-Identifier: GPL-3.0-or-later
"""Keep a source open, and hand its measurement to every output."""

from __future__ import annotations

import threading
import time
from collections.abc import Callable
from concurrent.futures import ThreadPoolExecutor

from kalmanpmu.errors import DataError, UsageError
from kalmanpmu.measuring import Batch, LiveSource, Measurement, Source
from kalmanpmu.outputs.base import STALL, Dater, Output, StreamInfo, describe
from kalmanpmu.outputs.c37118 import C37118
from kalmanpmu.outputs.health import Health, log
from kalmanpmu.outputs.log import Log
from kalmanpmu.outputs.mqtt import Mqtt
from kalmanpmu.outputs.recorder import Recorder
from kalmanpmu.outputs.web import Web
from kalmanpmu.station.config import StationConfig
from kalmanpmu.station.document import flags_as_keys
from kalmanpmu.station.systemd import notify
from kalmanpmu.timing.timekeeper import TOLERANCE

FIRST_DELAY, MAX_DELAY = 0.5, 16.0  # s before a failed source is opened again; it doubles
STEADY = 30.0  # s of running after which the delay starts over
SILENCE = 2.0  # s without samples that count as a stall
HANG = 60.0  # s in one call to a driver after which the watchdog is no longer fed
OTHER_STANDARD = 5.0  # Hz from a guessed nominal frequency at which it is decided again
POLL = 0.2  # s

SOURCE_COUNTERS = {
    "reports": "Reports made",
    "failures": "Times that the source stalled, failed or could not be opened",
    "reopenings": "Attempts to open the source again",
    "gaps": "Gaps in the signal",
    "lost_seconds": "Seconds of signal in those gaps",
}


class Station:
    """Opens the outputs of `config`. Call `run` once; it closes them.

    Args:
        config: from `load`.
        open_source: makes the source, in place of the one that `config` names.

    Attributes:
        outputs: by the name of their section.
    """

    def __init__(
        self, config: StationConfig, open_source: Callable[[], Source] | None = None
    ) -> None:
        self._config = config
        self._open_source = open_source or (lambda: config.source.open(config.measure, _say))
        self._health = Health("source", SOURCE_COUNTERS)
        self._clock = Health("clock", {"steps": "Steps of the system clock"})
        self._clock_offset, self._clock_lock = time.time() - time.monotonic(), threading.Lock()
        self._source: Source | None = None
        self._error: Exception | None = None
        self._stopping = self._silent = False
        self._active_at = time.monotonic()  # when the measuring thread last showed life
        self._heard_at: float | None = None  # when samples last came
        self.outputs: dict[str, Output] = {}
        try:
            for name in config.outputs:
                self.outputs[name] = self._make_output(name)
        except BaseException:
            self._close_outputs()
            raise

    def parts(self) -> list[Health]:
        return [self._health, self._clock, *(out.health for out in list(self.outputs.values()))]

    def stop(self) -> None:
        """End `run`. May be called from any thread, or from a signal handler."""
        self._stopping = True

    def run(self) -> None:
        """Run until `stop`, or to the end of a file or of `duration`."""
        measuring = threading.Thread(target=self._keep_measuring, name="measuring", daemon=True)
        try:
            for output in self.outputs.values():
                output.start()
            measuring.start()
            notify("READY=1")
            woke = last = time.monotonic()
            while measuring.is_alive() and not self._stopping:
                now = time.monotonic()
                woke, last = now if now - last > SILENCE else woke, now
                self._supervise(now - woke)
                measuring.join(POLL)
        finally:
            self._stopping = True
            notify("STOPPING=1")
            deadline = time.monotonic() + STALL
            while measuring.is_alive() and time.monotonic() < deadline:
                if isinstance(source := self._source, LiveSource):
                    source.end()
                measuring.join(POLL)
            self._close_outputs()
        if self._error:
            raise self._error

    def _make_output(self, name: str) -> Output:
        settings, title = self._config.outputs[name], self._config.name
        section, recorder = self._config.sections[name], self.outputs.get("events")
        assert recorder is None or isinstance(recorder, Recorder)
        try:
            with section.blamed():
                if name == "log":
                    return Log(settings)
                if name == "events":
                    return Recorder(settings, title)
                if name == "c37118":
                    return C37118(settings, title)
                if name == "web":
                    return Web(
                        settings, title, self.parts, lambda: recorder.files if recorder else None
                    )
                mqtt = Mqtt(settings, self.parts)
        except OSError as error:
            # Not a usage error: a port in use or a disk that is not mounted may come right.
            key = "folder" if "folder" in section.lines else "port"
            raise DataError(
                f"{section.error(describe(error), key)}; choose another {key}"
            ) from None
        if recorder:
            recorder.listeners.append(mqtt.announce)
        return mqtt

    def _close_outputs(self) -> None:
        with ThreadPoolExecutor() as pool:  # together, so that none waits for another
            list(pool.map(Output.close, self.outputs.values()))

    def _supervise(self, awake: float) -> None:
        """`awake` is the time since the whole process was last paused."""
        source = self._source
        if isinstance(source, LiveSource) and (silence := min(source.silent_for, awake)) > SILENCE:
            self._health.fail("failures", f"{source.name}: no samples are coming")
            if silence > self._config.source.timeout:
                self._silent = True
                source.end()
        self._clock_steps()
        for output in self.outputs.values() if awake > STALL else ():
            output.check_stall()
        # A lost source or a full disk is no reason for a restart, but a driver that hangs is.
        if time.monotonic() - self._active_at < HANG + self._config.source.timeout:
            problems = [f"{part.name}: {part.problem}" for part in self.parts() if part.problem]
            notify(f"WATCHDOG=1\nSTATUS={'; '.join(problems) or 'measuring'}")

    def _clock_steps(self) -> float:
        """Look for a step of the system clock, and return how many there have been."""
        with self._clock_lock:
            before, now, after = time.monotonic(), time.time(), time.monotonic()
            if after - before < TOLERANCE / 10:  # or this thread was held up between the readings
                step, self._clock_offset = now - before - self._clock_offset, now - before
                if abs(step) > TOLERANCE:
                    self._clock.note("steps", f"the system clock was stepped by {step:+.3f} s")
            return self._clock.counts["steps"]

    def _keep_measuring(self) -> None:
        delay = FIRST_DELAY
        while not self._stopping:
            began = self._active_at = time.monotonic()
            self._silent = False
            try:
                if self._measure():
                    return
                wait = 0.0
            except Exception as error:
                if self._stopping:
                    return
                if self._heard_at is None and self._is_mistake(error):
                    located = isinstance(error, ValueError | OSError)
                    self._error = self._config.locate(error) if located else error
                    return
                delay = FIRST_DELAY if time.monotonic() - began > STEADY else delay
                # A silent device was waited for already, and must be open when its signal returns.
                wait, delay = 0.0 if self._silent else delay, min(2 * delay, MAX_DELAY)
                if not self._silent:
                    self._health.fail("failures", flags_as_keys(describe(error)))
            deadline = time.monotonic() + wait
            while time.monotonic() < deadline and not self._stopping:
                time.sleep(POLL / 2)
            self._health.count("reopenings", not self._stopping)

    def _is_mistake(self, error: Exception) -> bool:
        """Whether trying again cannot help. A device that is absent may yet be plugged in."""
        device = self._config.source.device
        if device is None or isinstance(error, UsageError | ImportError):
            return True
        # A driver's error names its device. Any other is the plan's, such as an unknown channel.
        return isinstance(error, DataError) and not str(error).startswith(device.split(":")[0])

    def _measure(self) -> bool:
        """Open the source and follow it. Return True at its end, and False to open it again."""
        steps, options = self._clock_steps(), self._config.measure
        source = self._source = self._open_source()
        live = isinstance(source, LiveSource)
        try:
            with Measurement(source, options, _say) as measurement:
                info, date, done = _describe(measurement), Dater(), 0.0
                guessed = live and not (options.nominal_freq or measurement.plan.tone)
                for batch in measurement:
                    self._active_at = time.monotonic()
                    # A live source follows the system clock by itself. A replay is dated anew.
                    if not live and source.real_time and self._clock_steps() > steps:
                        return False
                    if length := len(batch.samples) / info.samp_rate:
                        self._count(batch, length, first=not done)
                        batch = date(batch, batch.start.plus(length))
                        for output in self.outputs.values():
                            output.put(info, batch, wait=not source.real_time)
                        done += length
                    if self._stopping:
                        return True
                    # A dead line that comes alive shows as a tone, or at the edge of the range.
                    tone = measurement.summary.tone
                    if guessed and batch.table and batch.table.valid.any():
                        tone = float(batch.table.frequency[batch.table.valid][0])
                        guessed = abs(tone - info.nominal_freq) > OTHER_STANDARD
                    if guessed and tone and abs(tone - info.nominal_freq) > OTHER_STANDARD:
                        return False
        finally:
            self._source = None
        if self._stopping or not live or done >= 0.999 * (options.duration or float("inf")):
            return True
        raise DataError(f"{source.name}: the device stopped delivering samples")

    def _count(self, batch: Batch, length: float, first: bool) -> None:
        heard_at, self._heard_at = self._heard_at, time.monotonic()
        gap = self._heard_at - heard_at - length if first and heard_at else batch.gap
        if gap > 0:
            self._health.count("gaps")
            self._health.count("lost_seconds", gap)
        self._health.count("reports", len(batch.table.time) if batch.table else 0)
        self._health.recover()


def _describe(measurement: Measurement) -> StreamInfo:
    plan = measurement.plan
    return StreamInfo(
        tuple(plan.channels),
        tuple(plan.sets),
        float(plan.nominal_freq),
        measurement.report_rate,
        plan.profile,
        measurement.latency,
        plan.samp_rate * (1 + plan.clock_ppm / 1e6),
        tuple(plan.gain),
    )


def _say(text: str) -> None:
    log.warning("%s", flags_as_keys(text))
