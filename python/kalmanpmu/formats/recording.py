# SPDX-License-Identifier: GPL-3.0-or-later
"""What every reader gives: channels, a rate, a start time, and the data as a stream."""

from __future__ import annotations

import math
from abc import ABC, abstractmethod
from collections import Counter
from collections.abc import Iterator, Sequence
from dataclasses import dataclass
from pathlib import Path
from typing import Any, NamedTuple

import numpy as np
from numpy.typing import NDArray

from kalmanpmu.errors import DataError
from kalmanpmu.formats.dates import parse_instant
from kalmanpmu.formats.options import ReadOptions
from kalmanpmu.formats.output.escape import plain_text
from kalmanpmu.stream import Floats
from kalmanpmu.timing import Clock, Instant

Samples = NDArray[np.floating[Any]]
Selection = Sequence[int | str] | int | str | None

MAX_CHANNELS = 10_000
MAX_RATE = 1e12
PIECE_VALUES = 1 << 18  # values read at a time: about what a second-level cache holds
MAX_FILLED_VALUES = 50_000_000  # NaNs that `samples` may allocate for gaps
MAX_FOOTER_ROWS = 10  # rows with no time that can pass for a table's totals
MAX_STATUS_CHANGES = 1_000_000
MIN_CYCLE_SAMPLES = 3.5  # slower data is magnitudes or phasors; relays store 4 a cycle at least
PMU_RATES = (1, 2, 5, 10, 12, 15, 20, 25, 30, 50, 60, 100, 120, 200, 240)
MAX_FRAME_RATE = 240.0  # the fastest PMU reporting rate in use


@dataclass(frozen=True)
class Channel:
    """One signal. Text fields are empty where the file does not say."""

    name: str
    unit: str = ""
    phase: str = ""
    circuit: str = ""
    labels: tuple[str, ...] = ()  # a table's header cells above this column, as written
    skew: float = 0.0  # s by which this channel is sampled after the row's time


class Rows(NamedTuple):
    """Rows as the file stores them: perhaps uneven, repeated or out of order."""

    time: Floats  # s from the first row; NaN when the file has neither times nor a rate
    values: Samples  # (rows, channels); NaN is missing
    text: tuple[list[str], ...] = ()  # one list for each of `Recording.text_columns`


class Chunk(NamedTuple):
    """Evenly spaced samples at `Recording.samp_rate`."""

    time: float  # s from the first row to samples[0]
    samples: Samples  # (samples, channels); NaN is missing
    gap: float = 0.0  # s of signal missing just before samples[0]


class StatusChange(NamedTuple):
    """A status channel takes a new value."""

    time: float  # s from the first row
    channel: int  # position in `Recording.status_channels`, from 0
    value: bool


class Recording(ABC):
    """An open recording. Nothing is held in memory: each iteration reads the file again.

    Channels are selected by name, or by number from 1; the default is all of them.
    """

    format: str
    channels: tuple[Channel, ...]
    samp_rate: float | None = None  # None for a file that has neither times nor a rate
    length: int  # rows stored
    untimed_rows: int = 0  # more rows, left out because their time cannot be read
    start_time: Instant | None = None
    utc_offset: int | None = None  # s east of UTC; None when the file's clock names no zone
    nominal_freq: float | None = None
    text_columns: tuple[str, ...] = ()
    status_channels: tuple[Channel, ...] = ()  # on/off signals, such as a relay's trip
    digits: int = 9  # significant digits that write a value as it was stored
    is_complex: bool = False  # the channels are pairs, I then Q
    center_freq: float | None = None  # Hz by which complex samples are shifted down
    trigger_time: float | None = None  # s from the first row

    def __init__(self, path: Path, options: ReadOptions) -> None:
        self.path = path
        self.files: tuple[Path, ...] = (path,)
        self.details: dict[str, str] = {}
        self._options = options
        self._notes: dict[str, str] = {}
        self._open()
        if options.start_time is not None:
            self.start_time, self.utc_offset = parse_instant(options.start_time)
        if self.samp_rate is not None and not 1 / MAX_RATE < self.samp_rate <= MAX_RATE:
            raise self.error(f"the rate is {self.samp_rate:g} S/s: must be above 0, up to 1e12")
        if self.length == 0:
            raise self.error("holds no samples")

    @abstractmethod
    def _open(self) -> None:
        """Read the header, and set the attributes."""

    @abstractmethod
    def _rows(self, columns: list[int]) -> Iterator[Rows]:
        """In `columns`, the status channels are numbered on from the last of `channels`."""

    @abstractmethod
    def _chunks(self, columns: list[int]) -> Iterator[Chunk]: ...

    def rows(self, channels: Selection = None, status: Sequence[int] = ()) -> Iterator[Rows]:
        """The stored rows in physical units, a piece at a time.

        `status` holds positions in `status_channels`, from 0. Each adds a column of 0 and 1.
        """
        return self._rows(self.columns(channels) + self._status_columns(status))

    def status_changes(self) -> list[StatusChange]:
        """Every change of a status channel after the first row, in order of time."""
        if not (count := len(self.status_channels)):
            return []
        changes: list[StatusChange] = []
        last = None
        for time, values, _ in self._rows(self._status_columns(range(count))):
            whole = ~np.isnan(values).any(axis=1)
            time, states = time[whole], values[whole] != 0
            if len(time):
                before = np.concatenate([states[:1] if last is None else last, states[:-1]])
                changes += [
                    StatusChange(float(time[row]), int(channel), bool(states[row, channel]))
                    for row, channel in np.argwhere(states != before)
                ]
                last = states[-1:]
            if len(changes) > MAX_STATUS_CHANGES:
                raise self.error(
                    f"its status channels change more than {MAX_STATUS_CHANGES:,} times"
                )
        return changes

    def _status_columns(self, status: Sequence[int]) -> list[int]:
        count = len(self.status_channels)
        if not all(0 <= index < count for index in status):
            raise ValueError(f"status = {status!r}: the file has {count} status channels")
        return [len(self.channels) + index for index in status]

    def chunks(self, channels: Selection = None) -> Iterator[Chunk]:
        """The signal at `samp_rate`, a piece at a time: resampled and de-skewed if need be."""
        self.require_rate()
        return self._chunks(self.columns(channels))

    def samples(self, channels: Selection = None) -> Floats:
        """The whole signal as one array of shape (samples, channels), with NaN in its gaps."""
        rate = self.require_rate()
        parts: list[Samples] = []
        count = filled = 0
        for time, samples, gap in self.chunks(channels):
            if gap and (missing := round(time * rate) - count) > 0:
                filled += missing * samples.shape[1]
                if filled > MAX_FILLED_VALUES:
                    raise self.error(
                        f"the gap of {gap:g} s before {time:g} s is past the limit of "
                        f"{MAX_FILLED_VALUES:,} filled values; use chunks()"
                    )
                parts.append(np.full((missing, samples.shape[1]), np.nan))
                count += missing
            parts.append(samples)
            count += len(samples)
        return np.concatenate(parts, dtype=np.float64)

    @property
    def duration(self) -> float | None:
        """Seconds from the first row to the end of the last, gaps included."""
        return self.length / self.samp_rate if self.samp_rate else None

    @property
    def holds_phasors(self) -> bool:
        """Whether the rows are measurements (for `clean`), and not a waveform (for `measure`)."""
        rate = self.samp_rate or math.inf
        angles = any(channel.unit.lower()[:3] in ("deg", "rad", "°") for channel in self.channels)
        return rate < MIN_CYCLE_SAMPLES * (self.nominal_freq or 50) or (
            angles and rate <= MAX_FRAME_RATE
        )

    @property
    def notes(self) -> list[str]:
        """What was assumed, skipped or repaired. Reading the data can add to them."""
        return list(self._notes.values())

    def clock_at(self, time: float) -> Clock | None:
        """The state of the recorder's clock for the chunk that starts at `time`, if stated."""
        return None

    def note(self, text: str, kind: str = "") -> None:
        """Add a note. Only the first of each `kind` is kept, so the list stays short."""
        self._notes.setdefault(kind or text, plain_text(text))

    def error(self, cause: str) -> DataError:
        return DataError(plain_text(f"{self.path}: {cause}"))

    def require_rate(self) -> float:
        if self.samp_rate is None:
            raise self.error("has no time column and states no rate: give the rate with --rate")
        return self.samp_rate

    def columns(self, channels: Selection) -> list[int]:
        """Positions in `self.channels`, from 0, of the selected channels."""
        if channels is None:
            return list(range(len(self.channels)))
        chosen = [channels] if isinstance(channels, int | str | np.integer) else channels
        if len(chosen) == 0:
            raise ValueError("channels = []: must select at least one")
        try:
            return [find_channel(self.channels, str(channel)) for channel in chosen]
        except DataError as error:
            raise self.error(str(error)) from None

    def __repr__(self) -> str:
        return (
            f"<Recording {self.path.name!r}: {self.format}, {len(self.channels)} channels, "
            f"{self.length} rows, samp_rate={self.samp_rate}>"
        )


class View(Recording):
    """Another recording, with the same facts and notes, for a subclass to change in part."""

    def __init__(self, source: Recording) -> None:
        vars(self).update(vars(source))
        self.format = source.format
        self._source = source

    def _open(self) -> None:
        """The source is open already."""

    def _rows(self, columns: list[int]) -> Iterator[Rows]:
        return self._source._rows(columns)

    def _chunks(self, columns: list[int]) -> Iterator[Chunk]:
        return self._source._chunks(columns)

    @property
    def duration(self) -> float | None:
        return self._source.duration

    @property
    def holds_phasors(self) -> bool:
        return self._source.holds_phasors

    def clock_at(self, time: float) -> Clock | None:
        return self._source.clock_at(time)


def find_channel(channels: Sequence[Channel], wanted: str) -> int:
    """The position, from 0, of a channel given by number, by name or by a word of its name."""
    wanted = wanted.strip()
    names = [channel.name for channel in channels]
    if wanted.isdecimal() and 1 <= int(wanted) <= len(names):
        return int(wanted) - 1
    folded = wanted.casefold()
    matches = (
        [i for i, name in enumerate(names) if name == wanted]
        or [i for i, name in enumerate(names) if name.casefold() == folded]
        or [i for i, name in enumerate(names) if folded in _words(name.casefold())]
    )
    if len(matches) == 1:
        return matches[0]
    listed = matches or range(len(names))
    choices = ", ".join(f"{i + 1} {names[i]}" for i in listed[:20])
    more = ", ..." if len(listed) > 20 else ""
    problem = "several channels match" if matches else "there is no channel"
    raise DataError(f"{problem} {wanted!r}; choose from {choices}{more}")


def _words(name: str) -> list[str]:
    return name.replace("-", " ").replace("_", " ").split()


def unique_names(names: Sequence[str]) -> list[str]:
    """`names`, with the channel's number after each that is repeated, and "chN" for a blank."""
    names = [plain_text(name).strip() or f"ch{i}" for i, name in enumerate(names, 1)]
    while len(set(names)) < len(names):
        uses = Counter(names)
        names = [f"{name}#{i}" if uses[name] > 1 else name for i, name in enumerate(names, 1)]
    return names


def piece_rows(width: int) -> int:
    """Rows to read at a time from a file with `width` values a row."""
    return max(PIECE_VALUES // max(width, 1), 16)
