# SPDX-License-Identifier: GPL-3.0-or-later
"""The table of `measure` and of the station's log, as an input to `clean`.

It has a row for each report and channel. Here each report becomes one row.
"""

from __future__ import annotations

import itertools
from collections.abc import Iterator
from dataclasses import replace

import numpy as np

from kalmanpmu.formats.recording import MAX_CHANNELS, Recording, Rows, View
from kalmanpmu.formats.timing import survey
from kalmanpmu.stream import Floats

_OWN_COLUMNS = {"magnitude", "angle_deg", "frequency_hz", "valid"}


def by_report(recording: Recording, where: str | None) -> Recording:
    """`recording`, or a view with a row for each report if it is such a table."""
    names = {channel.name for channel in recording.channels}
    if recording.text_columns != ("channel",) or not names >= _OWN_COLUMNS:
        return recording
    return _Reports(recording, widen=where is None)


class _Reports(View):
    def __init__(self, source: Recording, widen: bool) -> None:
        super().__init__(source)
        self._places: dict[str, int] = {}

        def distinct_times() -> Iterator[Floats]:
            last = np.nan
            for time, _, (cells,) in source._rows([]):
                for name in filter(None, dict.fromkeys(cells)):
                    self._places.setdefault(name, len(self._places))
                time = np.nan_to_num(time)
                if len(distinct := time[np.diff(time, prepend=last) != 0]):
                    last = distinct[-1]
                    yield distinct

        timing = survey(distinct_times(), 1e-6)
        # A log of one report shows no rate, and needs none.
        self.samp_rate = self._options.samp_rate or (timing.samp_rate if timing else 1.0)
        self._fields = [i for i, channel in enumerate(source.channels) if channel.name != "time"]
        self._widen = widen and len(self._places) > 1
        if self._widen:
            if len(self._places) * len(self._fields) > MAX_CHANNELS:
                raise self.error("has too many channels: choose one with --where channel=NAME")
            self.text_columns = ()
            self.channels = tuple(
                replace(field, name=f"{name}_{field.name}", circuit=name)
                for name in self._places
                for field in (source.channels[index] for index in self._fields)
            )

    @property
    def holds_phasors(self) -> bool:
        return True

    def _rows(self, columns: list[int]) -> Iterator[Rows]:
        if not self._widen:
            for stored in self._source._rows(columns):
                yield stored._replace(time=np.nan_to_num(stored.time))
            return
        time, place, values = np.empty(0), np.empty(0, int), np.empty((0, len(self._fields)))
        for rows in itertools.chain(self._source._rows(self._fields), [None]):
            if rows is not None:
                places = np.array([self._places.get(name, -1) for name in rows.text[0]])
                time = np.append(time, np.nan_to_num(rows.time[places >= 0]))
                place = np.append(place, places[places >= 0])
                values = np.concatenate([values, rows.values[places >= 0]])
            # A channel that comes again at the same time starts another row, so none is lost.
            new = np.diff(time, prepend=np.nan) != 0
            order = np.lexsort((place, np.cumsum(new)))
            again = (np.diff(place[order]) == 0) & (np.diff(np.cumsum(new)[order]) == 0)
            new[order[1:][again]] = True
            starts = np.flatnonzero(new)
            # The last report may go on in the next piece.
            count = len(time) if rows is None or not len(starts) else int(starts[-1])
            if count:
                report = np.cumsum(new[:count]) - 1
                wide = np.full((report[-1] + 1, len(self._places), len(self._fields)), np.nan)
                wide[report, place[:count]] = values[:count]
                yield Rows(time[starts[: len(wide)]], wide.reshape(len(wide), -1)[:, columns])
            time, place, values = time[count:], place[count:], values[count:]
