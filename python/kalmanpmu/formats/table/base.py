# SPDX-License-Identifier: GPL-3.0-or-later
"""What all tables share, whatever file they come from: channels, a clock and a rate."""

from __future__ import annotations

import itertools
import math
from abc import abstractmethod
from collections.abc import Iterator, Mapping, Sequence
from typing import NamedTuple

import numpy as np

from kalmanpmu.errors import DataError
from kalmanpmu.formats.files import choose_part
from kalmanpmu.formats.grid import to_grid
from kalmanpmu.formats.recording import (
    MAX_FOOTER_ROWS,
    MAX_FRAME_RATE,
    Channel,
    Chunk,
    Recording,
    Rows,
    unique_names,
)
from kalmanpmu.formats.table.clock import Clock, Progress
from kalmanpmu.formats.table.few_digits import even_timing
from kalmanpmu.formats.table.layout import Column
from kalmanpmu.formats.table.stated_rate import stated_rate
from kalmanpmu.formats.table.time_columns import find_clock, is_counter, is_spare_time
from kalmanpmu.formats.table.time_numbers import mains_tone
from kalmanpmu.formats.timing import Timing, mend_strays, survey
from kalmanpmu.formats.tone import purity
from kalmanpmu.stream import Floats

_MINUTE_OF_ROWS = round(61 * MAX_FRAME_RATE)


class Block(NamedTuple):
    lines: Sequence[int]  # the number of each row in the file, for messages
    numbers: Floats
    texts: list[list[str]]


class Table(Recording):
    """A subclass finds the columns, hands them to `_adopt`, and reads them in `_blocks`."""

    _clock: Clock | None
    _received_times = False  # the times are those at which a computer received the rows

    @abstractmethod
    def _blocks(self, numeric: list[Column], textual: list[Column]) -> Iterator[Block]: ...

    def _adopt(
        self, columns: list[Column], settings: Mapping[str, str], run: int | str | None
    ) -> None:
        """`run` chooses among the stretches of a table whose time starts again."""
        self._find_clock(columns)
        used = self._clock.columns if self._clock else []
        # Where the header states the rate, a "time" that goes 0, 1, 2 counts the samples.
        counts = self._clock and self._clock.unit_assumed and (np.diff(used[0].known) == 1).all()
        if counts and stated_rate(settings, lambda _: None):
            self._clock = None
        clock = self._clock
        others = [c for c in columns if c not in used and not is_spare_time(c, clock)]
        numeric = [column for column in others if column.kind == "number"]
        self._signals = [column for column in numeric if not is_counter(column)] or numeric
        self._texts = [column for column in others if column.kind == "text"]
        if not self._signals:
            raise self.error("has no column of numbers beside the time")
        names = unique_names([column.name for column in self._signals])
        self.channels = tuple(
            Channel(name, column.unit, labels=column.labels)
            for name, column in zip(names, self._signals, strict=True)
        )
        self.text_columns = tuple(unique_names([column.name for column in self._texts]))
        for name, column in zip(self.text_columns, self._texts, strict=True):
            if np.mean([cell.lstrip("+-<>~")[:1].isdigit() for cell in column.cells]) > 0.3:
                self.note(f"the column {name!r} is read as text, as in {column.cells[-1][:40]!r}")
        self._run, self._run_start = range(1 << 62), 0.0
        self._timing: Timing | None = None
        self._mean_rate: float | None = None
        self.samp_rate = self._options.samp_rate
        if clock:
            self._survey_times(run)
        elif run is not None:
            raise self.error("has no parts for --part to choose from")
        if not self._timing:
            self.length = sum(len(rows.time) for rows in self._timed_rows([0], []))
            if not self.samp_rate:
                self.samp_rate = stated_rate(settings, self.note)

    def _find_clock(self, columns: list[Column]) -> None:
        def more_cells(column: Column) -> list[str]:
            cells = (cell for block in self._blocks([], [column]) for cell in block.texts[0])
            return list(itertools.islice(cells, _MINUTE_OF_ROWS))

        try:
            self._clock = clock = find_clock(columns, self._options, more_cells)
            if clock and clock.stamps:
                blocks = self._blocks([], clock.stamps)
                clock.settle_date_order(clock.texts(block.texts) for block in blocks)
        except DataError as error:
            raise (error if str(self.path) in str(error) else self.error(str(error))) from None

    def _survey_times(self, run: int | str | None) -> None:
        clock = self._clock
        assert clock is not None
        self.details["time column"] = " + ".join(
            column.name or f"column {column.index + 1}" for column in clock.columns
        )
        if (first := next(self._timed_rows([], []), None)) is None:
            raise self.error(f"no row has a readable time in {self.details['time column']}")
        if clock.unit_assumed:
            self.details["time unit"] = "s (assumed)"
        if clock.remark:
            self.note(clock.remark)
        self.start_time, self.utc_offset = clock.start_time, clock.utc_offset
        timing = survey(self._times(), clock.noise)
        if self._options.samp_rate and self.untimed_rows > MAX_FOOTER_ROWS:
            self._notes.pop("time")
            self.note("many rows have no readable time, so all are taken in their order at --rate")
            self._clock, self.untimed_rows = None, 0
            return
        if timing and timing.restarts:
            self.details["runs"] = str(len(timing.restarts) + 1)
        if run is not None:
            starts = [0, *(timing.restarts if timing else []), 1 << 62]
            names = [f"from data row {start + 1}" for start in starts[:-1]]
            index = choose_part(self.path, names, run, "run")
            self._run = range(starts[index], starts[index + 1])
            self._run_start = float(next(self._timed_rows([], [])).time[0])
            self.start_time = self.start_time and self.start_time.plus(self._run_start)
            timing = survey(self._times(), clock.noise)
        if timing and clock.origin and not (clock.stamps or timing.restart):
            plain = timing.even and not (timing.gaps or timing.repeats)
            if not plain or timing.length > 1.001 * timing.span * timing.samp_rate + 2:
                timing = even_timing(self._times, sum(clock.origin) + self._run_start) or timing
        if timing and run is None and self._came_in_bursts(first.time, timing):
            self._mean_rate = timing.length / timing.span
        elif timing:
            self._timing, self.length = timing, timing.length
            self.samp_rate = self.samp_rate or timing.samp_rate
            if timing.gaps:
                self.details["gaps"] = str(timing.gaps)

    def _times(self) -> Iterator[Floats]:
        return (rows.time for rows in self._timed_rows([], []))

    def _came_in_bursts(self, time: Floats, timing: Timing) -> bool:
        """Whether the rows were sampled evenly, and their times only tell when they arrived."""
        steps = np.diff(time)
        if timing.span <= 0 or len(steps) < 16:
            return False
        if self._received_times and np.mean(steps == 0) > 0.2:
            return True
        if timing.repeats or np.mean(np.abs(steps - steps.mean()) > 0.3 * steps.mean()) < 0.5:
            return False
        tone = mains_tone(self._signals)
        if tone is None or len(time := time[: len(tone.values)]) < len(tone.values):
            return False
        step = float(np.polyfit(np.arange(len(time)), time, 1)[0])
        if not step > 0 or not tone.is_mains(1 / step, 0.2):
            return False
        by_times = purity(tone.values, tone.cycles_per_row * time / step)
        return 1 - by_times > 3 * (1 - tone.purity) + 0.01

    def require_rate(self) -> float:
        if self.untimed_rows > max(self.length, MAX_FOOTER_ROWS):
            raise self.error(
                f"{self.untimed_rows:,} rows have no readable time: mend them, or give --rate to "
                "take the rows in their order"
            )
        if self.samp_rate is None and self._mean_rate:
            raise self.error(
                "its times tell when the rows arrived, in bursts, and not when they were sampled: "
                f"give the sample rate with --rate (about {self._mean_rate:.0f} rows a second)"
            )
        if self.samp_rate is None and self._clock:
            raise self.error("its times do not advance: give the rate with --rate")
        return super().require_rate()

    @property
    def duration(self) -> float | None:
        if self._timing:
            return self._timing.span + 1 / self._timing.samp_rate
        return super().duration

    def _rows(self, columns: list[int]) -> Iterator[Rows]:
        count = 0
        for rows in self._timed_rows(columns, self._texts):
            if not self._timing:
                time = np.arange(count, count + len(rows.time)) / (self.samp_rate or math.nan)
                count += len(time)
                rows = rows._replace(time=time)
            yield rows

    def _chunks(self, columns: list[int]) -> Iterator[Chunk]:
        timing = self._timing
        if not timing or self._options.samp_rate:
            if timing and (timing.gaps or abs(timing.samp_rate / self.require_rate() - 1) > 1e-3):
                self.note("--rate replaces the times in the file, and their gaps")
            count = 0
            for rows in self._timed_rows(columns, []):
                yield Chunk(count / self.require_rate(), rows.values)
                count += len(rows.values)
            return
        if timing.restart:
            raise self.error(
                f"the time runs back by {timing.restart[1]:g} s at data row {timing.restart[0]}: "
                f"if it restarts, choose one of its {len(timing.restarts) + 1} runs with --part N; "
                "else sort the file"
            )
        if not timing.even:
            self.note(f"the time step varies: resampled to {timing.samp_rate:g} S/s")
        step = max(1 / timing.samp_rate, timing.tolerance)
        rows_in_line = mend_strays(self._timed_rows(columns, []), step)
        yield from to_grid(rows_in_line, timing, [0.0] * len(columns))

    def _timed_rows(self, columns: list[int], texts: list[Column]) -> Iterator[Rows]:
        """The rows of the chosen run that have a time; all rows if the table has no clock."""
        signals = [self._signals[column] for column in columns]
        if not (clock := self._clock):
            for block in self._blocks(signals, texts):
                yield Rows(np.full(len(block.lines), np.nan), block.numbers, tuple(block.texts))
            return
        progress, count, row, untimed = Progress(self.note), len(clock.numbers), 0, 0
        for lines, numbers, cells in self._blocks(
            [column for column, _ in clock.numbers] + signals, clock.stamps + texts
        ):
            stamps, cells = cells[: len(clock.stamps)], cells[len(clock.stamps) :]
            time = clock.seconds(clock.texts(stamps), numbers[:, :count], progress)
            if not (known := np.isfinite(time)).all():
                untimed += int((~known).sum())
                self.untimed_rows = max(self.untimed_rows, untimed)
                line = lines[int(known.argmin())]
                self.note(f"rows with no readable time are left out, first at line {line}", "time")
            kept = np.flatnonzero(known)
            kept, row = (
                kept[max(self._run.start - row, 0) : max(self._run.stop - row, 0)],
                row + len(kept),
            )
            if len(kept) < len(time):
                time, numbers = time[kept], numbers[kept]
                cells = [[column[index] for index in kept] for column in cells]
            if len(time):
                yield Rows(time - self._run_start, numbers[:, count:], tuple(cells))
