# SPDX-License-Identifier: GPL-3.0-or-later
"""Clean a recording: one reading to learn its columns and times, and one to do the work.

Where it has drop-outs, the columns are learnt again without them.
"""

from __future__ import annotations

from collections.abc import Callable, Iterator, Mapping
from contextlib import contextmanager
from dataclasses import dataclass, field

import numpy as np

from kalmanpmu.cleaning import names, roles, status
from kalmanpmu.cleaning.cleaner import Cleaned, Cleaner
from kalmanpmu.cleaning.columns import positions
from kalmanpmu.cleaning.dropouts import LOOK_AHEAD, STAT_BAD, Dropouts
from kalmanpmu.cleaning.evidence import Evidence
from kalmanpmu.cleaning.frame_grid import MAX_STRAY_SHARE, Extent, Frames, Repairs, on_grid
from kalmanpmu.cleaning.hindsight import with_hindsight
from kalmanpmu.cleaning.report_table import by_report
from kalmanpmu.cleaning.row_source import RowSource
from kalmanpmu.errors import DataError
from kalmanpmu.formats.recording import MAX_FOOTER_ROWS, MAX_FRAME_RATE, Channel, Recording, Rows
from kalmanpmu.formats.tone import clearest_tone
from kalmanpmu.stream import Floats
from kalmanpmu.timing import Instant

STAMP_ROUNDING = 1e-3  # s by which a written time may miss its frame
FEW_DROPOUTS = 1e-3  # of the rows: too few to mislead, and not worth another reading


@dataclass(frozen=True)
class CleanOptions:
    rate: float | None = None
    where: str | None = None
    roles: Mapping[str, str] = field(default_factory=dict)  # by column name or number
    angle_unit: str | None = None
    max_gap: float | None = None
    hold: float | None = None
    offline: bool = False
    keep_first: bool = False


class Archive:
    """A recording with its grid and roles. Iterating gives batches of frames with their results.

    The columns are the file's, then the magnitude and angle of each rectangular phasor (`shown`
    counts these), then the STAT word of each status that is written as text or as bits.
    """

    def __init__(self, recording: Recording, options: CleanOptions) -> None:
        self.recording = recording = by_report(recording, options.where)
        self.options = options
        self.repairs = Repairs()
        self.status_rules: dict[str, str] = {}
        self._status_readings: dict[int, Callable[[Floats], Floats]] = {}
        with self._naming_the_file():
            if recording.untimed_rows > max(MAX_STRAY_SHARE * recording.length, MAX_FOOTER_ROWS):
                raise DataError(
                    f"{recording.untimed_rows:,} rows have no readable time (`gr-kalmanpmu info` "
                    "shows the first): mend them, or give --rate to take the rows in their order"
                )
            self._refuse_waveform()
            self._stat_bits = status.stat_bits(recording.status_channels)
            bits = [index for word in self._stat_bits.values() for index in word]
            self._source = RowSource(recording, options.where, options.rate, bits)
            channels, chosen = self._widen_channels()
            evidence, head = self._without_dropouts(
                channels, chosen, self._survey(channels, chosen)
            )
            self.frame_rate = self._source.grid.rate
            stated = range(len(recording.channels)) if options.angle_unit else ()
            units = dict.fromkeys(stated, options.angle_unit or "")
            units |= dict.fromkeys(range(len(recording.channels), self.shown), "deg")
            self.columns = roles.decide(
                channels, evidence, head, chosen, units, recording.nominal_freq
            )
            self.cleaner = Cleaner(self.frame_rate, self.columns, options.hold)
            if not any(column.counts for column in self.cleaner.measured):
                noise = [column.name for column in self.cleaner.measured if column.role == "angle"]
                raise DataError(
                    f"the angle {noise[0]!r} is empty or changes at random, like noise, and no "
                    "other column holds a measurement"
                    if noise
                    else "no column holds a measurement; --column NAME=ROLE names one"
                )

    def __iter__(self) -> Iterator[tuple[Frames, Cleaned]]:
        with self._naming_the_file():
            rows = map(self._widened, self._source)
            batches = on_grid(rows, self._extent, self.repairs, self.options.keep_first)
            yield from with_hindsight(self.cleaner, self._cleaned(batches), self.options.offline)

    @property
    def frames(self) -> int:
        return self._extent.last - self._extent.first + 1

    @property
    def start_time(self) -> Instant | None:
        """Of the first frame, without the rounding of its timestamp."""
        if (first_row := self.recording.start_time) is None:
            return None
        start = first_row.plus(self._source.grid.phase + self._extent.first / self.frame_rate)
        marks = max(self.frame_rate, 1.0)
        exact = round(start.fraction * marks) / marks
        near = abs(exact - start.fraction) <= STAMP_ROUNDING
        return Instant(start.second, 0.0).plus(exact) if near else start

    @contextmanager
    def _naming_the_file(self) -> Iterator[None]:
        try:
            yield
        except DataError as error:
            named = any(file.name in str(error) for file in self.recording.files)
            raise (error if named else self.recording.error(str(error))) from None

    def _refuse_waveform(self) -> None:
        recording = self.recording
        rate = recording.require_rate()
        if recording.holds_phasors:
            return
        time, values, _ = next(recording.rows())
        found = {names.named_role(channel) for channel in recording.channels}
        if found & {"angle", "frequency"}:
            # A table may have a row for each source and time.
            rate = min(rate, (len(np.unique(time)) - 1) / max(float(np.ptp(time)), 1 / rate))
        tone = clearest_tone(values[:1000].T.astype(float))
        waveform = tone is not None and tone.is_mains(rate) and "angle" not in found
        if rate < 1.01 * MAX_FRAME_RATE and (self.options.roles or not waveform):
            return
        unit = "; if the times are not in seconds, give --time-unit"
        raise DataError(
            f"holds a waveform at {recording.samp_rate:g} S/s, not PMU frames (up to "
            f"{MAX_FRAME_RATE:g} a second): use `gr-kalmanpmu measure`"
            + unit
            * ("time unit" in recording.details)
        )

    def _widen_channels(self) -> tuple[list[Channel], dict[int, str]]:
        """All the columns, and the roles that the user sets or that a derived column has."""
        recording = self.recording
        text = {name.casefold(): name for name in recording.text_columns}
        text_roles = {name: names.named_role(Channel(name)) for name in recording.text_columns}
        chosen = {}
        for wanted, role in self.options.roles.items():
            if wanted.casefold() in text:
                text_roles[text[wanted.casefold()]] = role
            else:
                chosen[recording.columns(wanted)[0]] = role
        channels = list(recording.channels)
        self.rectangular = [
            pair for pair in names.rectangular_pairs(channels) if not chosen.keys() & {*pair[1:]}
        ]
        for name, real, imaginary in self.rectangular:
            chosen |= {real: "label", imaginary: "label"}
            chosen |= {len(channels): "magnitude", len(channels) + 1: "angle"}
            unit, circuit = channels[real].unit, channels[real].circuit
            channels.append(Channel(f"{name}_magnitude", unit, circuit=circuit))
            channels.append(Channel(f"{name}_angle", "deg", circuit=circuit))
        self.shown = len(channels)
        self._text_statuses = [i for i, role in enumerate(text_roles.values()) if role == "status"]
        for index in self._text_statuses:
            chosen[len(channels)] = "status"
            channels.append(Channel(recording.text_columns[index]))
            self.status_rules[channels[-1].name] = "good, ok, valid, normal or blank is good"
        for device in self._stat_bits:
            chosen[len(channels)] = "status"
            channels.append(Channel(f"{device} STAT".lstrip()))
            self.status_rules[channels[-1].name] = "the bits in the status channels"
        return channels, chosen

    def _widened(self, rows: Rows) -> Rows:
        stored = len(self.recording.channels)
        columns = [rows.values[:, :stored]]
        for _, real, imaginary in self.rectangular:
            parts = rows.values[:, imaginary], rows.values[:, real]
            columns += [np.hypot(*parts), np.degrees(np.arctan2(*parts))]
        columns += [status.text_to_words(rows.text[index]) for index in self._text_statuses]
        for word in self._stat_bits.values():
            columns.append(rows.values[:, stored : stored + len(word)] @ list(word.values()))
            stored += len(word)
        return rows._replace(values=np.column_stack(columns))

    def _survey(self, channels: list[Channel], chosen: Mapping[int, str]) -> Evidence:
        statuses = [
            index
            for index, channel in enumerate(self.recording.channels)
            if chosen.get(index, names.named_role(channel)) == "status"
        ]
        evidence = Evidence(len(channels), [*statuses, *range(self.shown, len(channels))])
        self._extent = Extent(self._source.grid, self.options.max_gap)
        for rows in map(self._widened, self._source):
            evidence.add(rows.values)
            self._extent.add(rows.time)
        if self._source.settle():
            self._extent = Extent(self._source.grid, self.options.max_gap)
            for rows in self._source:
                self._extent.add(rows.time)
        self._extent.settle()
        # In a column that is mostly filled, a status that cannot be read ("C000") is bad.
        most = evidence.present.max() / 2
        self._complete_statuses = {i for i in statuses if evidence.present[i] > most}
        for index in statuses:
            name = channels[index].name
            reading = status.reading_of(name, evidence.codes[index])
            self._status_readings[index], self.status_rules[name] = reading
        return evidence

    def _without_dropouts(
        self, channels: list[Channel], chosen: Mapping[int, str], whole: Evidence
    ) -> tuple[Evidence, Rows]:
        """The evidence and the first rows, less the drop-outs, whose values may be anything."""
        head = self._widened(self._source.head)
        columns = roles.outline(channels, whole, chosen, self.recording.nominal_freq)
        rows = whole.present.max()
        zeros = np.minimum(whole.nonzero, whole.present - whole.nonzero)
        suspects = [rows - max(codes.values(), default=rows) for codes in whole.codes.values()]
        suspects += [zeros[index] for index in positions(columns, "frequency", "magnitude")]
        if max(suspects, default=0) <= FEW_DROPOUTS * rows:
            return whole, head

        def usable(rows: Rows) -> Floats:
            return Dropouts(columns).process(self._with_words(rows.values), rows.values[:0])[0]

        evidence = Evidence(len(channels), [])
        for piece in self._source:
            evidence.add(usable(self._widened(piece)))
        evidence.fill_from(whole)
        return evidence, head._replace(values=usable(head))

    def _with_words(self, values: Floats) -> Floats:
        """A copy in which every status is a STAT word."""
        values = values.copy()
        for index, read in self._status_readings.items():
            blank = STAT_BAD if index in self._complete_statuses else 0
            values[:, index] = np.where(np.isnan(values[:, index]), blank, read(values[:, index]))
        return values

    def _cleaned(self, batches: Iterator[Frames]) -> Iterator[tuple[Frames, Cleaned]]:
        nothing = np.full((LOOK_AHEAD, len(self.columns)), np.nan)
        frames = next(batches, None)
        while frames:
            following = next(batches, None)
            ahead = following.values[:LOOK_AHEAD] if following else nothing
            yield frames, self.cleaner.process(self._with_words(frames.values), ahead)
            frames = following
