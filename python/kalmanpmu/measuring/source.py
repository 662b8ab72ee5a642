# SPDX-License-Identifier: GPL-3.0-or-later
"""Where samples come from: a recording or a live device, behind one interface."""

from __future__ import annotations

import importlib
import itertools
import time
from abc import ABC, abstractmethod
from collections import deque
from collections.abc import Callable, Iterable, Iterator, Sequence

import numpy as np

from kalmanpmu.errors import DataError
from kalmanpmu.formats.opening import open_recording
from kalmanpmu.formats.output import PathLike
from kalmanpmu.formats.recording import PIECE_VALUES, Channel, Recording, Samples
from kalmanpmu.formats.upsampling import measurable
from kalmanpmu.measuring.options import MeasureOptions
from kalmanpmu.timing import Clock, Instant
from kalmanpmu.timing.piece import Piece
from kalmanpmu.timing.timekeeper import Timekeeper

Say = Callable[[str], None]

# The driver of each kind of device: a module with `open_device(name, options, say)`. It is loaded
# on demand, so that measuring a file needs none of a driver's dependencies.
DRIVERS = dict.fromkeys(("audio", "iio", "zmq"), "kalmanpmu.blocks.live")
DRIVERS["sv"] = "kalmanpmu.sampled_values.live"
POLL = 0.05  # s for which a live source may block, so that a run can be stopped promptly
SILENCE = 5.0  # s without a sample before the user is told
PREVIEW = 0.5  # s of a live signal that tell 50 Hz from 60


class Source(ABC):
    """Channels at one sample rate. Columns are positions in `channels`, from 0."""

    name: str
    channels: Sequence[Channel]
    samp_rate: float
    nominal_freq: float | None = None  # as the source states it
    recording: Recording | None = None
    real_time: bool = True  # whether samples come at the pace of a clock
    center_freq: float | None = None  # Hz that were shifted to 0, if the samples are complex
    wanted = 0  # samples for which the reader is waiting; a real-time source may collect so many

    @property
    def preview_rate(self) -> float:
        return self.samp_rate

    @property
    def _collectable(self) -> int:
        return min(self.wanted, int(POLL * self.samp_rate))

    @abstractmethod
    def preview(self, columns: Sequence[int]) -> Iterable[Samples]:
        """The signal from its start, as far as it is available. `pieces` still gives all of it."""

    @abstractmethod
    def pieces(self, columns: Sequence[int]) -> Iterator[Piece]:
        """The signal. The first samples have a time. While none come, pieces are empty."""

    def close(self) -> None:  # noqa: B027 (a file holds nothing open)
        """Release the device."""


def is_live(name: object) -> bool:
    """Whether `name` is a device, such as "audio:default", and not a file."""
    return isinstance(name, str) and name.startswith(tuple(f"{kind}:" for kind in DRIVERS))


def open_source(source: PathLike | Recording | Source, options: MeasureOptions, say: Say) -> Source:
    """The source, made ready to be measured with `options`."""
    if isinstance(source, RecordingSource):
        return source.measurable(options)
    if isinstance(source, Source):
        return source
    if is_live(source):
        driver = importlib.import_module(DRIVERS[str(source).partition(":")[0]])
        device: Source = driver.open_device(source, options, say)
        return device
    return RecordingSource(open_recording(source, options.reading)).measurable(options)


class RecordingSource(Source):
    """A recording, read as fast as possible or replayed in real time.

    Args:
        recording: an open recording.
        loop: start again at its end, while time runs on.
        pace: replay in real time, in pieces of so many seconds.
        redate: with `pace`, move the times to the present by whole seconds, which keeps the angles.
    """

    recording: Recording

    def __init__(
        self,
        recording: Recording,
        loop: bool = False,
        pace: float | None = None,
        redate: bool = False,
    ) -> None:
        self.recording, self.name = recording, str(recording.path)
        self.channels, self.nominal_freq = recording.channels, recording.nominal_freq
        self.samp_rate = recording.require_rate()
        self.real_time = pace is not None
        self._loop, self._pace, self._redate = loop, pace, redate

    def measurable(self, options: MeasureOptions) -> RecordingSource:
        """The same source, interpolated if it has too few samples a cycle for the kernels."""
        if options.center_for(self.recording) is not None:
            return self
        recording = measurable(self.recording, options.nominal_freq)
        return RecordingSource(recording, self._loop, self._pace, self._redate)

    def preview(self, columns: Sequence[int]) -> Iterator[Samples]:
        return (chunk.samples for chunk in self.recording.chunks([c + 1 for c in columns]))

    def pieces(self, columns: Sequence[int]) -> Iterator[Piece]:
        start = self.recording.start_time or Instant(0)
        if self._pace is None:
            return self._read(columns, start)
        now = Instant.now()
        wait = (start.fraction - now.fraction) % 1 if self._redate else 0.0
        if self._redate:
            start = start._replace(second=now.second + (start.fraction < now.fraction))
        size = max(round(self._pace * self.samp_rate), 1)
        return self._paced(self._read(columns, start), size, time.monotonic() + wait)

    def _read(self, columns: Sequence[int], start: Instant) -> Iterator[Piece]:
        recording, numbers = self.recording, [column + 1 for column in columns]
        # Reading a short file again at every repeat would cost more than measuring it.
        short = self._loop and recording.length * len(columns) <= PIECE_VALUES
        held = list(recording.chunks(numbers)) if short else []
        for lap in itertools.count() if self._loop else [0]:
            end = None
            for offset, samples, gap in held or recording.chunks(numbers):
                stamp = start.plus(offset) if gap or end is None else None
                # A time that has been moved is not UTC.
                clock = Clock() if lap or self._redate else recording.clock_at(offset)
                yield Piece(samples, stamp, clock, gap=gap)
                end = offset + len(samples) / self.samp_rate
            if end is None:
                return
            start = start.plus(end)

    def _paced(self, pieces: Iterator[Piece], size: int, due: float) -> Iterator[Piece]:
        for piece in pieces:
            due += piece.gap
            first = 0
            while first < len(piece.samples):
                part = piece.part(first, first + max(size, self._collectable))
                first += len(part.samples)
                due += len(part.samples) / self.samp_rate
                while due - time.monotonic() > 2 * POLL:
                    time.sleep(POLL)
                    yield Piece(part.samples[:0])
                time.sleep(max(due - time.monotonic(), 0))
                yield part


class LiveSource(Source):
    """A device. A driver implements `receive` and `close`; `timekeeper` dates what comes.

    Attributes:
        gather: seconds for which samples collect before they are passed on. Most of the CPU time
            of a live run goes to each wake-up, not to each sample.
    """

    gather = 0.0

    def __init__(self, name: str, channels: Sequence[Channel], samp_rate: float, say: Say) -> None:
        self.name, self.channels, self.samp_rate = name, channels, samp_rate
        self.timekeeper = Timekeeper(samp_rate)
        self._say = say
        self._ready: deque[Piece] = deque()
        self._heard_at: float | None = None
        self._buffer_size = 0  # samples that last came at once
        self._silent = self._ending = self._ended = False

    @abstractmethod
    def receive(self, timeout: float) -> tuple[Piece, float] | None:
        """The next samples of every channel, and `time.monotonic()` when they arrived.

        Returns None if none came within `timeout` seconds, and raises EOFError once none can.
        """

    def end(self) -> None:
        """Make `preview` and `pieces` finish with what has come. Safe from any thread."""
        self._ending = True

    @property
    def silent_for(self) -> float:
        """Seconds since samples last came."""
        return 0.0 if self._heard_at is None else time.monotonic() - self._heard_at

    def preview(self, columns: Sequence[int]) -> Iterator[Samples]:
        while sum(len(piece.samples) for piece in self._ready) < PREVIEW * self.samp_rate:
            if self._ended and not self._ready:
                raise DataError(f"{self.name}: the device stopped delivering samples")
            if self._ended:
                break
            self._poll()
        yield np.concatenate([piece.samples[:, columns] for piece in self._ready])

    def pieces(self, columns: Sequence[int]) -> Iterator[Piece]:
        due = 0.0
        while self._ready or not self._ended:
            if not self._ready:
                self._collect(due)
            if self._ready:
                due = time.monotonic() + self.gather
                piece = self._next_joined() if self.gather or self.wanted else self._ready.popleft()
                yield piece._replace(samples=piece.samples[:, columns])
            else:
                yield Piece(np.empty((0, len(columns)), np.float32))
        if not self._ending:  # not an error: what was measured until now is good
            self._say(f"warning: {self.name}: the device stopped delivering samples")

    def _collect(self, due: float) -> None:
        """Sleep until `due`, or without `gather` until the wanted samples can come; then read."""
        wanted, now = self._collectable, time.monotonic()
        if self.gather or wanted <= self._buffer_size:  # then the next buffer is enough
            wanted = 0
        if (wait := self.timekeeper.idle_time(wanted, now) if wanted else due - now) > 0:
            time.sleep(wait)
            while time.monotonic() < now + wait + (self.gather or POLL) and self._poll(0):
                pass
        while not self._ended and sum(len(p.samples) for p in self._ready) < max(wanted, 1):
            if not self._poll() or time.monotonic() > now + POLL:
                break

    def _next_joined(self) -> Piece:
        """The next piece, with all after it that bring no news of the time."""
        run = [self._ready.popleft()]
        no_news = Piece(run[0].samples)[1:]
        while self._ready and self._ready[0][1:] == no_news:
            run.append(self._ready.popleft())
        return run[0]._replace(samples=np.concatenate([piece.samples for piece in run]))

    def _poll(self, timeout: float = POLL) -> bool:
        """Return whether samples came."""
        keeper = self.timekeeper
        steps, slow = keeper.clock_steps, keeper.slow_rate
        self._heard_at = self._heard_at or time.monotonic()
        try:
            if self._ending:
                raise EOFError
            received = self.receive(timeout)
        except EOFError:
            self._ended = True
            self._ready += keeper.flush()
            return False
        if received is None:
            if self.silent_for > SILENCE and not self._silent:
                self._silent = True
                self._say(f"warning: {self.name}: no samples for {SILENCE:g} s; still waiting")
            return False
        self._heard_at, self._silent = time.monotonic(), False
        self._buffer_size = len(received[0].samples)
        self._ready += (pieces := keeper.process(*received))
        if keeper.clock_steps > steps:
            self._say("note: the system clock was stepped, and the timestamps follow it")
        if keeper.slow_rate and not slow:
            self._say(
                f"note: samples come at about {keeper.slow_rate:.4g} S/s, not "
                f"{self.samp_rate:g}; the time that they do not fill becomes gaps"
            )
        elif (gap := sum(piece.gap for piece in pieces)) > (SILENCE if slow else POLL):
            self._say(f"warning: {self.name}: {gap:.3g} s of signal were lost, and left as a gap")
        return True
