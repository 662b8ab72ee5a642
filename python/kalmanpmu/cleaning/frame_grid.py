# SPDX-License-Identifier: GPL-3.0-or-later
"""Put a file's rows, rounded, repeated, shuffled or missing as they are, on the frame grid."""

from __future__ import annotations

import itertools
from collections import Counter
from collections.abc import Iterable, Iterator
from dataclasses import dataclass
from typing import Any, NamedTuple

import numpy as np
from numpy.typing import NDArray

from kalmanpmu.errors import DataError
from kalmanpmu.formats.recording import Rows
from kalmanpmu.stream import Flags, Floats

MAX_GAP = 3600.0  # s, unless the user allows more
MAX_STRAY_SHARE = 0.01  # of the rows; more than that beyond a gap are data, not bad timestamps
MAX_FILLED = 2_000_000  # frames, plus MAX_FILLED_PER_ROW a row, unless the user allows gaps
MAX_FILLED_PER_ROW = 20
MAX_WAITING_VALUES = 20_000_000  # held in memory for rows that come late
BATCH_VALUES = 1 << 16

Numbers = NDArray[np.int64]


class Grid(NamedTuple):
    rate: float
    phase: float  # s, of some frame

    def frames(self, time: Floats) -> Numbers:
        frames = np.clip((time - self.phase) * self.rate, -4e18, 4e18)
        return np.asarray(np.rint(frames), np.int64)


class Frames(NamedTuple):
    """Consecutive frames, with NaN and empty text where the file has no row."""

    first: int  # counted from the first frame of the file
    values: Floats
    text: NDArray[Any]  # (frames, text columns) of str


@dataclass
class Repairs:
    frames: int = 0
    gaps: int = 0
    filled: int = 0
    longest_gap: int = 0  # frames
    repeated: int = 0
    conflicting: int = 0  # of the repeated rows, those with other values
    late: int = 0
    strays: int = 0


class Extent:
    """A first reading of the times: which frames the file spans, and how late its rows come."""

    def __init__(self, grid: Grid, max_gap: float | None) -> None:
        self.grid = grid
        self.first = self.last = self.rows = 0
        self._allowed = max_gap
        self._max_gap = MAX_GAP if max_gap is None else max_gap
        self._width = int(np.clip(self._max_gap * grid.rate, 1, 1e18))
        self._counts: Counter[int] = Counter()
        self._spans: dict[int, tuple[int, int]] = {}  # of each stretch of `_width` frames
        self._lows: list[dict[int, int]] = []  # of each stretch in each piece

    def add(self, time: Floats) -> None:
        frames = np.sort(self.grid.frames(time))
        keys, starts, counts = np.unique(frames // self._width, True, return_counts=True)
        lows, highs = frames[starts].tolist(), frames[starts + counts - 1].tolist()
        for key, low, high, count in zip(keys.tolist(), lows, highs, counts.tolist(), strict=True):
            known = self._spans.get(key, (low, high))
            self._spans[key] = min(known[0], low), max(known[1], high)
            self._counts[key] += count
        self._lows.append(dict(zip(keys.tolist(), lows, strict=True)))

    def settle(self) -> None:
        """Choose the run of frames to keep. Raises DataError if it would lose or invent much."""
        runs: list[list[int]] = []  # first frame, last frame, rows
        for key in sorted(self._spans):
            low, high = self._spans[key]
            if not runs or low - runs[-1][1] - 1 > self._width:
                runs.append([low, high, 0])
            runs[-1][1:] = high, runs[-1][2] + self._counts[key]
        self.first, self.last, rows = max(runs, key=lambda run: run[2])
        total = self.rows = self._counts.total()
        if total - rows > max(MAX_STRAY_SHARE * total, min(2, rows // 4)):
            gap, after = max((b[0] - a[1], a[1]) for a, b in itertools.pairwise(runs))
            raise DataError(
                f"the time jumps by {gap / self.grid.rate:.6g} s at {after / self.grid.rate:.6g} s "
                f"from the first row, past the limit of {self._max_gap:g} s for a gap: "
                "split the file, or raise --max-gap"
            )
        filled = self.last - self.first + 1 - rows
        if self._allowed is None and filled > MAX_FILLED + MAX_FILLED_PER_ROW * rows:
            raise DataError(
                f"its gaps at {self.grid.rate:g} frames/s come to {filled:,} frames, past the "
                f"limit of {MAX_FILLED:,} plus {MAX_FILLED_PER_ROW} a row: check the times, or "
                "give --max-gap to fill them"
            )

    def still_to_come(self) -> list[int]:
        """For each piece, the earliest frame in any piece after it."""
        lows = [
            min((low for low in piece.values() if self.first <= low), default=self.last + 1)
            for piece in self._lows
        ]
        return list(itertools.accumulate([self.last + 1, *lows[:0:-1]], min))[::-1]


class _Waiting(NamedTuple):
    frame: Numbers
    stray: Flags  # neither neighbour in the file is a neighbour in time
    values: Floats
    text: NDArray[Any]

    def take(self, rows: Any) -> _Waiting:
        return _Waiting(*(field[rows] for field in self))


def on_grid(
    pieces: Iterable[Rows], extent: Extent, repairs: Repairs, keep_first: bool = False
) -> Iterator[Frames]:
    """Every frame of `extent`, in batches whose size depends only on the number of columns.

    `pieces` are those that `extent` has seen. Only rows that wait for a late one are held.
    Two different rows for one frame are an error, unless `keep_first`.
    """
    waiting: list[_Waiting] = []
    done, previous, last_row = extent.first, extent.first, extent.first - 1
    for rows, to_come in zip(pieces, extent.still_to_come(), strict=False):
        frame = extent.grid.frames(rows.time)
        apart = np.abs(np.diff(frame, prepend=previous, append=to_come)) > 1
        text = np.array(rows.text, object).reshape(len(rows.text), len(frame)).T
        inside = (frame >= extent.first) & (frame <= extent.last)
        waiting.append(_Waiting(frame, apart[1:] & apart[:-1], rows.values, text).take(inside))
        repairs.strays += int((~inside).sum())
        repairs.late += int((np.diff(frame[inside], prepend=previous) < 0).sum())
        previous = int(frame[inside][-1]) if inside.any() else previous

        batch = max(BATCH_VALUES // rows.values.shape[1], 64)
        ready = to_come if to_come > extent.last else done + (to_come - done) // batch * batch
        if ready <= done:
            if sum(part.values.size for part in waiting) > MAX_WAITING_VALUES:
                raise DataError(
                    f"its rows are out of order by more than {MAX_WAITING_VALUES:,} values: "
                    "sort them by time"
                )
            continue
        held = _Waiting(*map(np.concatenate, zip(*waiting, strict=True)))
        waiting = [held.take(held.frame >= ready)]
        final = _one_a_frame(held.take(held.frame < ready), extent, repairs, keep_first)
        last_row = _count_gaps(final.frame, last_row, repairs)
        for start in range(done, ready, batch):
            yield _filled(final, start, min(start + batch, ready), extent.first)
        repairs.frames += ready - done
        done = ready


def _one_a_frame(rows: _Waiting, extent: Extent, repairs: Repairs, keep_first: bool) -> _Waiting:
    """Of a frame's rows keep the fullest, then one that came in sequence, then the first."""
    rows = rows.take(np.lexsort((rows.stray, np.isnan(rows.values).sum(axis=1), rows.frame)))
    again = np.flatnonzero(np.diff(rows.frame) == 0) + 1
    differs = (np.abs(rows.values[again] - rows.values[again - 1]) > 0).any(axis=1)
    repairs.repeated += len(again)
    repairs.conflicting += int(differs.sum())
    # A lone row with a wrong time has left its own frame empty, and that frame is flagged.
    lost = again[differs]
    if repairs.conflicting <= max(MAX_STRAY_SHARE * extent.rows, 2):
        lost = lost[~rows.stray[lost]]
    if len(lost) and not keep_first:
        twice = np.unique(rows.frame[lost])
        start = f"{(twice[0] - extent.first) / extent.grid.rate:.6g} s"
        unbroken = len(twice) > 10 and twice[10] - twice[0] == 10
        raise DataError(
            (f"from {start} on, each frame has" if unbroken else f"the frame at {start} has")
            + " several different rows: split the file where its clock was set back, choose one "
            "source with --where NAME=VALUE, or give --keep-first to drop the later rows"
        )
    return rows.take(np.delete(np.arange(len(rows.frame)), again))


def _count_gaps(frames: Numbers, before: int, repairs: Repairs) -> int:
    missing = np.diff(frames, prepend=before) - 1
    repairs.gaps += int(np.count_nonzero(missing))
    repairs.filled += int(missing.sum())
    repairs.longest_gap = int(missing.max(initial=repairs.longest_gap))
    return int(frames.max(initial=before))


def _filled(rows: _Waiting, start: int, stop: int, origin: int) -> Frames:
    part = rows.take(slice(*np.searchsorted(rows.frame, [start, stop])))
    values = np.full((stop - start, rows.values.shape[1]), np.nan)
    text = np.full((stop - start, rows.text.shape[1]), "", object)
    values[part.frame - start], text[part.frame - start] = part.values, part.text
    return Frames(start - origin, values, text)
