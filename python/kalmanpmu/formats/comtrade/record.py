# SPDX-License-Identifier: GPL-3.0-or-later
"""COMTRADE records, as a .cfg and .dat pair or as one .cff file."""

from __future__ import annotations

import math
from collections.abc import Iterator
from dataclasses import replace

import numpy as np

from kalmanpmu.errors import DataError
from kalmanpmu.formats.comtrade import data, times
from kalmanpmu.formats.comtrade.config import parse_config
from kalmanpmu.formats.comtrade.data import MAX_CONFIG_BYTES, Codes
from kalmanpmu.formats.dates import DAY
from kalmanpmu.formats.files import Part, sibling
from kalmanpmu.formats.grid import to_grid
from kalmanpmu.formats.output.escape import plain_text
from kalmanpmu.formats.recording import (
    MIN_CYCLE_SAMPLES,
    Channel,
    Chunk,
    Recording,
    Rows,
    unique_names,
)
from kalmanpmu.formats.text import choose_encoding, line_blocks
from kalmanpmu.formats.timing import Timing, mend_strays, survey

MAX_RATE_RATIO = 1000  # between the fastest and slowest waveform sections
_ROWS_TO_CHECK = 8


class Comtrade(Recording):
    def _open(self) -> None:
        self._read_config()
        config = self._config
        self.format = f"COMTRADE {config.revision} {config.data_type}"
        self.nominal_freq = config.line_freq if 10 <= config.line_freq <= 1000 else None
        self.utc_offset = config.utc_offset if config.start else None
        self.start_time = config.start and config.start.plus(-(config.utc_offset or 0))
        names = unique_names([analog.name for analog in config.analogs])
        self.channels = tuple(
            Channel(name, plain_text(analog.unit), analog.phase, analog.circuit, skew=analog.skew)
            for name, analog in zip(names, config.analogs, strict=True)
        )
        self.details["station"] = config.station
        self.details["status channels"] = str(len(config.statuses))
        names = unique_names([status.name for status in config.statuses])
        self.status_channels = tuple(
            replace(status, name=name) for name, status in zip(names, config.statuses, strict=True)
        )
        if config.start and config.trigger and 0 <= config.trigger.since(config.start) < DAY:
            self.trigger_time = config.trigger.since(config.start)
            self.details["trigger"] = f"{self.trigger_time:.6f} s"
        self._choose_side()
        rate = self._options.samp_rate
        self._table = times.RateTable([(rate, 1)] if rate else config.sections)
        self._count_rows()
        self._timing = self._time_by_rates() if self._table.rates else self._time_by_stamps()
        self.samp_rate = self._timing.samp_rate

    def _read_config(self) -> None:
        path, options = self.path, self._options
        if path.suffix.lower() == ".cff":
            encoding = choose_encoding(path, options.encoding, self.note)
            part, self._data = data.split_combined(path, encoding)
        else:
            config_path, data_path = (
                path if path.suffix.lower() == suffix else sibling(path, suffix)
                for suffix in (".cfg", ".dat")
            )
            if not config_path or not data_path:
                absent = path.with_suffix(".dat" if config_path else ".cfg").name
                raise self.error(f"the other half of the record, {absent}, is not beside it")
            self.files = (config_path, data_path)
            encoding = choose_encoding(config_path, options.encoding, self.note)
            part = Part(config_path, 0, config_path.stat().st_size)
            self._data = Part(data_path, 0, data_path.stat().st_size)
        if part.size > MAX_CONFIG_BYTES:
            raise self.error(f"the configuration is larger than {MAX_CONFIG_BYTES >> 20} MB")
        lines = [
            numbered
            for first, block in line_blocks(part.path, encoding, part.offset, part.size)
            for numbered in enumerate(block, first + part.first_line - 1)
        ]
        try:
            self._config = parse_config(lines, options.date_order, self.note)
        except DataError as error:
            raise DataError(plain_text(f"{part.path}: {error}")) from None

    def _choose_side(self) -> None:
        analogs, wanted = self._config.analogs, self._options.values
        factors = np.ones(len(analogs))
        for index, analog in enumerate(analogs):
            if not wanted or analog.side == wanted:
                continue
            if analog.side and 1e-12 < analog.ratio < 1e12:
                factors[index] = analog.ratio if wanted == "primary" else 1 / analog.ratio
            else:
                self.note(
                    f"channels that state no transformer ratio stay as stored, first {analog.name}",
                    "ratio",
                )
        with np.errstate(over="ignore"):
            self._scales = factors * [analog.scale for analog in analogs]
            self._offsets = factors * [analog.offset for analog in analogs]
        self._scales = np.append(self._scales, np.ones(len(self.status_channels)))
        self._offsets = np.append(self._offsets, np.zeros(len(self.status_channels)))
        sides = sorted({analog.side for analog in analogs} - {""})
        if sides:
            self.details["values"] = wanted or " and ".join(sides) + ", as stored"

    def _codes(self, columns: list[int], limit: float) -> Iterator[Codes]:
        ascii_data = self._config.data_type == "ASCII"
        read = data.ascii_codes if ascii_data else data.binary_codes
        for codes in read(self._data, self._config, columns, self.note):
            if len(codes.number) >= limit:
                yield Codes(*(array[: int(limit)] for array in codes))
                return
            limit -= len(codes.number)
            yield codes

    def _count_rows(self) -> None:
        stated = max(end for _, end in self._config.sections)
        found = counting = moving = 0
        extra_counts = True
        last = math.nan
        for codes in self._codes([], math.inf):
            steps = np.diff(codes.number, prepend=last)
            counting += int((steps == 1).sum())
            moving += int((np.abs(steps) > 0).sum())
            extra_counts &= bool((steps[max(stated - found, 0) :] == 1).all())
            found, last = found + len(steps), codes.number[-1]
        name = self._data.path.name
        binary = self._config.data_type != "ASCII"
        if binary and found > _ROWS_TO_CHECK and counting < moving / 2 and found != stated:
            raise self.error(
                f"the sample numbers in {name} do not count up, so its records are not "
                f"{self._config.data_type} with the channels that the configuration lists"
            )
        # Rows past the stated count are data if their numbers carry on, and else padding.
        self.length = found if found < stated or extra_counts or not stated else stated
        if not found:
            raise self.error(f"{name} holds no samples")
        if stated and found != stated:
            self.note(
                f"the configuration gives {stated} samples and {name} holds {found}: "
                f"{self.length} are read"
            )

    def _time_by_rates(self) -> Timing:
        table = self._table
        starts = [0, *table.ends[:-1]]
        present = [rate for rate, at in zip(table.rates, starts, strict=True) if at < self.length]
        self._least_rate = MIN_CYCLE_SAMPLES * (self.nominal_freq or 50)
        if max(present) < self._least_rate:
            self._least_rate = 0.0
        fast = [rate for rate in present if rate >= self._least_rate]
        if self._least_rate and max(fast) > MAX_RATE_RATIO * min(fast):
            raise self.error(f"its rates differ by more than a factor of {MAX_RATE_RATIO}")
        for rate, begin, end in zip(table.rates, starts, table.ends, strict=True):
            if rate < self._least_rate and begin < self.length:
                self.note(
                    f"samples {begin + 1} to {end}, at {rate:g} S/s, are too slow to be a waveform "
                    "(recorders keep magnitudes there): skipped"
                )
        timing = Timing(max(fast), 1.5 / min(fast), even=len(set(fast)) == 1)
        timing.longest_step = min(timing.longest_step, MAX_RATE_RATIO * 1.5 / max(fast))
        if len(set(present)) > 1:
            self.details["rates"] = f"{len(present)}, {min(present):g} to {max(present):g} S/s"
        if not timing.even:
            self.note(f"the rate changes: resampled to {timing.samp_rate:g} S/s")
        for rows in self._rows([]):
            timing.span = float(rows.time[-1])
        return timing

    def _time_by_stamps(self) -> Timing:
        self._least_rate = 0.0
        timing = survey((rows.time for rows in self._rows([])), self._config.tick / 2)
        if timing is None:
            raise self.error("states no rate, and its timestamps do not advance: give --rate")
        if not timing.even:
            self.note(f"the time step varies: resampled to {timing.samp_rate:g} S/s")
        return timing

    @property
    def duration(self) -> float | None:
        return self._timing.span + 1 / self._timing.samp_rate

    def _rows(self, columns: list[int]) -> Iterator[Rows]:
        codes, tick = self._codes(columns, self.length), self._config.tick
        if self._table.rates:
            timed = times.times_from_rates(codes, self._table, tick, self.note)
        else:
            timed = times.times_from_stamps(codes, tick)
        for time, analog in timed:
            with np.errstate(all="ignore"):
                values = analog * self._scales[columns] + self._offsets[columns]
            yield Rows(time, values)

    def _waveform_rows(self, columns: list[int]) -> Iterator[Rows]:
        row = 0
        for time, values, _ in self._rows(columns):
            fast = self._table.rate_at(np.arange(row, row + len(time))) >= self._least_rate
            row += len(time)
            yield Rows(time, values) if fast.all() else Rows(time[fast], values[fast])

    def _chunks(self, columns: list[int]) -> Iterator[Chunk]:
        timing = self._timing
        if timing.restart:
            raise self.error(
                f"the timestamps run back by {timing.restart[1]:g} s at sample "
                f"{timing.restart[0]}, and the configuration states no rate: give --rate"
            )
        if self._table.rates:
            rows = self._waveform_rows(columns)
        else:
            rows = mend_strays(self._rows(columns), 1 / timing.samp_rate)
        # Angles wrap, so measurements must not be interpolated.
        skews = [0.0 if self.holds_phasors else self.channels[i].skew for i in columns]
        return to_grid(rows, timing, skews)
