# SPDX-License-Identifier: GPL-3.0-or-later
"""The rows of one source in a recording, and the grid of frames that their times lie on."""

from __future__ import annotations

import re
from collections.abc import Iterable, Iterator

import numpy as np

from kalmanpmu.cleaning.frame_grid import Grid
from kalmanpmu.cleaning.names import words
from kalmanpmu.errors import DataError
from kalmanpmu.formats.cells import parse_number
from kalmanpmu.formats.recording import Recording, Rows
from kalmanpmu.formats.timing import survey
from kalmanpmu.stream import Flags, Floats

HEAD_ROWS, HEAD_VALUES = 50_000, 2_000_000
PMU_RATES = (1, 2, 5, 10, 12, 15, 20, 25, 30, 50, 60, 100, 120, 200, 240)
ON_GRID, NEAR_GRID = 0.9, 0.4  # coherence of the times: jitter of 0.07 and 0.2 frame rms
_SOURCE_WORDS = re.compile(r"\b(id|idcode|pmu|station|device|terminal|channel|source|bus)\b")


class RowSource:
    """Iterates over the chosen rows, as often as needed. `head` holds the first of them."""

    def __init__(self, recording: Recording, where: str | None, rate: float | None) -> None:
        self._recording = recording
        self._where = self._parse_where(where) if where else None
        self._tick: float | None = None  # s; set when several frames share each timestamp
        stated = recording.require_rate()
        self.head = self._read_head()
        if not where:
            self._refuse_mixed_sources()
        distinct = self.head.time[~_repeats(self.head)]
        self._rate = rate or stated
        if where or (np.diff(self.head.time) <= 0).sum() > 0.2 * len(self.head.time):
            self._time_again(distinct, rate)
        self.grid = self._find_grid(fixed=rate is not None)

    def __iter__(self) -> Iterator[Rows]:
        return self._spread(self._chosen(), self._tick) if self._tick else self._chosen()

    def _chosen(self) -> Iterator[Rows]:
        for time, values, text in self._recording.rows():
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
        return [*(c.name for c in self._recording.channels), *self._recording.text_columns]

    def _parse_where(self, where: str) -> tuple[int, str | float | None]:
        name, _, value = where.partition("=")
        names = [known.casefold() for known in self._names()]
        if name.strip().casefold() not in names:
            raise DataError(f"--where {where}: there is no column {name!r}")
        index = names.index(name.strip().casefold())
        is_text = index >= len(self._recording.channels)
        return index, value.strip() if is_text else parse_number(value)

    def _read_head(self) -> Rows:
        limit = min(HEAD_ROWS, HEAD_VALUES // len(self._recording.channels))
        pieces: list[Rows] = []
        for rows in self:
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

    def _time_again(self, distinct: Floats, rate: float | None) -> None:
        """Find the rate without the rows that misled the reader."""
        ticks, counts = np.unique(distinct, return_counts=True)
        if len(ticks) > 2 and counts[1:-1].mean() > 1.4:
            self._tick = float(np.median(np.diff(ticks)))
            whole = counts[1:-1][np.abs(counts[1:-1] - np.median(counts[1:-1])) <= 1]
            self._rate = rate or _nearest_rate(whole.mean() / self._tick, 0.05)
            self._recording.note(
                f"the times are rounded to {self._tick:g} s: rows that share one are spread out"
            )
            self.head = self._read_head()
        elif timing := survey([ticks], 1e-9 * max(1.0, float(np.abs(ticks).max()))):
            self._rate = rate or timing.samp_rate

    def _spread(self, pieces: Iterable[Rows], tick: float) -> Iterator[Rows]:
        """Give each row the next frame; after a gap, the first frame of its tick."""
        latest, frame = np.nan, -np.inf
        for rows in pieces:
            frames = np.empty(len(rows.time))
            starts = np.flatnonzero(np.diff(rows.time, prepend=np.nan) != 0).tolist()
            for start, stop in zip(starts, [*starts[1:], len(frames)], strict=True):
                time, count = rows.time[start], stop - start
                earliest = round(time * self._rate)
                if np.isnan(latest):  # the file may begin part way through a tick
                    frame = earliest + max(round(tick * self._rate) - count, 0)
                elif time != latest and abs(frame - earliest) > 1:
                    frame = earliest
                frames[start:stop] = frame + np.arange(count)
                latest, frame = time, frame + count
            yield rows._replace(time=frames / self._rate)

    def _find_grid(self, fixed: bool) -> Grid:
        time = self.head.time
        middle = float(np.median(time))
        nearby = [r for r in PMU_RATES if 0.7 < r / self._rate < 1.3 and not fixed]
        best, best_rate = 0j, self._rate
        # A reporting rate that fits is the true one; rounding can put the reader's a little off.
        for rate in [*nearby, self._rate]:
            fit = complex(np.exp(2j * np.pi * ((time - middle) * rate % 1)).mean())
            if abs(fit) > abs(best) + 1e-3:
                best, best_rate = fit, rate
        if abs(best) < NEAR_GRID and not fixed:
            raise DataError(
                f"the times lie on no even grid (about {self._rate:g} rows a second): "
                "give the frame rate with --rate"
            )
        if abs(best) < ON_GRID:
            self._recording.note(f"the times lie well off the grid of {best_rate:g} frames/s")
        return Grid(float(best_rate), middle + float(np.angle(best)) / (2 * np.pi * best_rate))


def _cells(rows: Rows, index: int) -> Floats:
    """A column, counting the text columns after the numbers."""
    width = rows.values.shape[1]
    return rows.values[:, index] if index < width else np.array(rows.text[index - width], object)


def _repeats(rows: Rows) -> Flags:
    """Rows that are copies of the row before."""
    changed = (np.abs(np.diff(rows.values, axis=0)) > 0).any(axis=1) | (np.diff(rows.time) != 0)
    return np.concatenate([[False], ~changed])


def _nearest_rate(rate: float, tolerance: float) -> float:
    return next((r for r in PMU_RATES if abs(r / rate - 1) < tolerance), rate)
