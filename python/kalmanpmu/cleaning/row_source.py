# SPDX-License-Identifier: GPL-3.0-or-later
"""The rows of one source in a recording, and the grid of frames that their times lie on."""

from __future__ import annotations

import re
from collections.abc import Iterator, Sequence

import numpy as np
from numpy.typing import NDArray

from kalmanpmu.cleaning.counting import Count, count_frames
from kalmanpmu.cleaning.frame_grid import Grid
from kalmanpmu.cleaning.names import words
from kalmanpmu.errors import DataError
from kalmanpmu.formats.cells import parse_number
from kalmanpmu.formats.recording import PMU_RATES, Recording, Rows
from kalmanpmu.formats.timing import mend_strays, survey
from kalmanpmu.stream import Flags, Floats

HEAD_ROWS, HEAD_VALUES = 50_000, 2_000_000
MAX_COUNTED_ROWS = 20_000_000  # their times are held in memory
ON_GRID, NEAR_GRID = 0.9, 0.4  # coherence of the times: jitter of 0.07 and 0.2 frame rms
_SOURCE_WORDS = re.compile(r"\b(id|idcode|pmu|station|device|terminal|channel|source|bus)\b")


class RowSource:
    """Iterates over the chosen rows, as often as needed. `head` holds the first of them.

    At first each row has its own time, and `grid` is the one that the first rows suggest. After
    one whole pass, `settle` checks that grid against all the rows.
    """

    def __init__(
        self, recording: Recording, where: str | None, rate: float | None, status: Sequence[int]
    ) -> None:
        """`status` holds the positions of status channels to read as further columns."""
        self._recording, self._rate, self._status = recording, rate, status
        self._where = self._parse_where(where) if where else None
        self._count: Count | None = None
        stated = recording.require_rate()
        self.head = self._read_head()
        if not where:
            self._refuse_mixed_sources()
        ticks = np.unique(self.head.time)
        # The reader's rate is misled by rows of other sources, and by rows out of order.
        if where or (np.diff(self.head.time) <= 0).sum() > 0.2 * len(self.head.time):
            timing = survey([ticks], 1e-9 * max(1.0, float(np.abs(ticks).max())))
            stated = timing.samp_rate if timing else stated
        self.grid = self._find_grid(rate or stated)

    def __iter__(self) -> Iterator[Rows]:
        if self._count:
            row = 0
            for rows in self._chosen():
                frames, row = self._count.frames[row : row + len(rows.time)], row + len(rows.time)
                yield rows._replace(time=self.grid.phase + frames / self.grid.rate)
            return
        self._tally = _Tally(self.grid)
        for rows in self._chosen():
            self._tally.add(rows)
            yield rows

    def settle(self) -> bool:
        """Count the rows into frames if their times do not place them. True if that is done."""
        tally, note = self._tally, self._recording.note
        coherence = abs(tally.phases) / tally.rows
        if coherence >= ON_GRID and not tally.clashes:
            return False
        count = self._counted(keep_copies=tally.clashes > 0.05 * tally.copies)
        # On a grid that is precise, two rows with one time are two readings of one frame.
        forced = self._rate and (coherence < ON_GRID or tally.clashes > 0.01 * tally.rows)
        if (
            count
            and (count.regular or forced)
            and (tally.clashes or coherence < NEAR_GRID or count.grid.rate not in PMU_RATES)
        ):
            self._refuse_interleaved(count)
            self._count, self.grid = count, count.grid
            self.head = self._read_head()
            if count.tick and count.regular:
                note(
                    f"the times are rounded to {count.tick:.3g} s: "
                    "rows that share one are spread out"
                )
            else:
                note(
                    f"the times lie on no exact grid: the rows are counted at "
                    f"{count.grid.rate:.6g} a second, which moves them by up to {count.error:.2g} s"
                )
            return True
        if coherence < NEAR_GRID and not self._rate:
            raise DataError(
                f"the times lie on no even grid (about {self.grid.rate:.3g} rows a second): "
                "give the frame rate with --rate"
            )
        if coherence < ON_GRID:
            note(f"the times lie well off the grid of {self.grid.rate:g} frames/s")
        return False

    def _counted(self, keep_copies: bool) -> Count | None:
        """Where times are coarse, a row may equal the one before and still be a new frame."""
        if self._tally.rows > MAX_COUNTED_ROWS:
            return None
        tally = _Tally(self.grid)
        pieces = [
            (rows.time, tally.add(rows)) for rows in mend_strays(self._chosen(), 1 / self.grid.rate)
        ]
        time, copies = map(np.concatenate, zip(*pieces, strict=True))
        new = np.ones(len(time), bool) if keep_copies else ~copies
        count = count_frames(time[new], self._rate)
        return count and count._replace(frames=count.frames[np.cumsum(new) - 1])

    def _refuse_interleaved(self, count: Count) -> None:
        """Rows that share a time may be of several sources, with no column to tell them apart."""
        values, period = self.head.values, round(count.tick * count.grid.rate)
        if period < 2 or len(values) < 10 * period or self._rate:
            return
        with np.errstate(invalid="ignore"):
            next_row, same_place = (
                np.median(np.nan_to_num(np.abs(values[lag:] - values[:-lag])), axis=0)
                for lag in (1, period)
            )
        if (next_row > 5 * same_place)[same_place > 0].any():
            raise DataError(
                f"each time has {period} rows that seem to be of different sources: "
                "choose one with --where NAME=VALUE, or split the file"
            )

    def _chosen(self) -> Iterator[Rows]:
        for time, values, text in self._recording.rows(status=self._status):
            rows = Rows(time, values.astype(np.float64, copy=False), text)
            keep = np.isfinite(time)
            if self._where:
                keep &= _cells(rows, self._where[0]) == self._where[1]
            if keep.all():
                yield rows
            elif keep.any():
                kept = tuple(np.array(cells, object)[keep].tolist() for cells in text)
                yield Rows(time[keep], rows.values[keep], kept)

    def _names(self) -> list[str]:
        recording = self._recording
        numeric = [*recording.channels, *(recording.status_channels[i] for i in self._status)]
        return [*(channel.name for channel in numeric), *recording.text_columns]

    def _parse_where(self, where: str) -> tuple[int, str | float | None]:
        name, _, value = where.partition("=")
        names = [known.casefold() for known in self._names()]
        if name.strip().casefold() not in names:
            raise DataError(f"--where {where}: there is no column {name!r}")
        index = names.index(name.strip().casefold())
        is_text = index >= len(self._recording.channels) + len(self._status)
        return index, value.strip() if is_text else parse_number(value)

    def _read_head(self) -> Rows:
        limit = min(HEAD_ROWS, HEAD_VALUES // len(self._recording.channels))
        pieces: list[Rows] = []
        for rows in self if self._count else self._chosen():
            pieces.append(rows)
            if sum(len(piece.time) for piece in pieces) >= limit:
                break
        if not pieces:
            raise DataError("no row matches --where" if self._where else "no row has a time")
        times, values, texts = zip(*pieces, strict=True)
        text = tuple(
            [cell for part in parts for cell in part][:limit] for parts in zip(*texts, strict=True)
        )
        return Rows(np.concatenate(times)[:limit], np.concatenate(values)[:limit], text)

    def _refuse_mixed_sources(self) -> None:
        """A table with a row for each source at each time must not be thinned out silently."""
        order = np.argsort(self.head.time, kind="stable")
        shared = np.flatnonzero(np.diff(self.head.time[order]) == 0)
        if len(shared) < max(0.2 * len(order), 2):
            return
        for index, name in enumerate(self._names()):
            cells = _cells(self.head, index)[order]
            names_source = cells.dtype == object or _SOURCE_WORDS.search(" ".join(words(name)))
            if names_source and (cells[shared] != cells[shared + 1]).mean() > 0.9:
                found = [c if isinstance(c, str) else f"{c:.12g}" for c in dict.fromkeys(cells)]
                if len(found) <= len(order) / 2:
                    raise DataError(
                        f"the column {name!r} mixes several sources ({', '.join(found[:8])}): "
                        f"choose one with --where '{name}={found[0]}'"
                    )

    def _find_grid(self, found: float) -> Grid:
        time = self.head.time
        middle = float(np.median(time))
        nearby = [r for r in PMU_RATES if 0.7 < r / found < 1.3 and not self._rate]
        best, best_rate = 0j, found
        # A reporting rate that fits is the true one; rounding can put the reader's a little off.
        for rate in [*nearby, found]:
            fit = complex(_phases(time, Grid(rate, middle)).mean())
            if abs(fit) > abs(best) + 1e-3:
                best, best_rate = fit, rate
        return Grid(float(best_rate), middle + float(np.angle(best)) / (2 * np.pi * best_rate))


class _Tally:
    """How well rows fit a grid."""

    def __init__(self, grid: Grid) -> None:
        self._grid = grid
        self._last: Rows | None = None
        self.rows = 0
        self.phases = 0j  # the sum of a unit phasor for each row's place in its frame
        self.copies = 0  # rows that repeat the row before
        self.clashes = 0  # rows that share their frame with the row before, but not its values

    def add(self, rows: Rows) -> Flags:
        """Returns which rows are copies."""
        last = self._last or Rows(rows.time[:1] - 2 / self._grid.rate, rows.values[:1])
        same = np.diff(self._grid.frames(np.append(last.time, rows.time))) == 0
        differs = np.zeros(len(same), bool)
        if same.any():
            steps = np.diff(np.concatenate([last.values, rows.values]), axis=0)
            differs = (np.abs(steps) > 0).any(axis=1)
        copies = (np.diff(rows.time, prepend=last.time) == 0) & ~differs
        self._last = Rows(rows.time[-1:], rows.values[-1:])
        self.rows += len(same)
        self.phases += complex(_phases(rows.time, self._grid).sum())
        self.copies += int(copies.sum())
        self.clashes += int((same & differs).sum())
        return np.asarray(copies)


def _phases(time: Floats, grid: Grid) -> NDArray[np.complex128]:
    return np.exp(2j * np.pi * ((time - grid.phase) * grid.rate % 1))


def _cells(rows: Rows, index: int) -> Floats:
    """A column, counting the text columns after the numbers."""
    width = rows.values.shape[1]
    return rows.values[:, index] if index < width else np.array(rows.text[index - width], object)
