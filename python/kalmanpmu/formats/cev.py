# SPDX-License-Identifier: GPL-3.0-or-later
"""SEL compressed event reports (.cev).

A report is pairs of lines, labels and then values, followed by a line of channel labels, the
samples and the relay's settings. Each line ends in a checksum.
"""

from __future__ import annotations

import datetime
import itertools
import math
import re
from collections.abc import Iterator

import numpy as np

from kalmanpmu.formats.cells import parse_number, split_line
from kalmanpmu.formats.recording import (
    MAX_CHANNELS,
    Channel,
    Chunk,
    piece_rows,
    unique_names,
)
from kalmanpmu.formats.sampled import Sampled
from kalmanpmu.formats.text import choose_encoding, line_blocks
from kalmanpmu.timing import Instant

MAX_REPORT_BYTES = 64 << 20
_DATE_LABELS = ("YEAR", "MONTH", "DAY", "HOUR", "MIN", "SEC")
# Currents and voltages, but not the station battery or the relay's own magnitudes and angles.
_ALTERNATING = re.compile(r"(?!.*(DC|MAG|ANG|RMS|FRE?Q))([IV]|3[IV]0).*", re.IGNORECASE)


def is_report(text: str) -> bool:
    return bool(re.search(r'^\W{0,4}FID"?,.*[\r\n]+\W*FID=', text, re.MULTILINE))


class CompressedEvent(Sampled):
    format = "SEL CEV"

    def _open(self) -> None:
        if self.path.stat().st_size > MAX_REPORT_BYTES:
            raise self.error(f"is larger than {MAX_REPORT_BYTES >> 20} MB")
        encoding = choose_encoding(self.path, self._options.encoding, self.note)
        lines = (
            (number, line.strip("\x02\x03 "))
            for first, block in line_blocks(self.path, encoding)
            for number, line in enumerate(block, first)
            if line.strip("\x02\x03 ")
        )
        facts, labels = self._read_head(lines)
        self.details["relay"] = facts.get("FID", "").removeprefix("FID=")
        self.details["event"] = facts.get("EVENT", "")
        self._read_labels(labels)
        trigger = self._read_samples(lines)
        if any(line.startswith('"FID"') for _, line in lines):
            self.note("more reports follow the first, and are not read: split the file")
        self._scale_to_peak()
        freq, per_cycle = (self._number(facts, label) for label in ("FREQ", "SAM/CYC_A"))
        nominal = self._number(facts, "NFREQ")
        self.nominal_freq = nominal if nominal in (50, 60) else 50.0 if freq < 55 else 60.0
        # The relay's sampling follows the mains frequency.
        rate = per_cycle * (freq if 15 <= freq <= 100 else nominal)
        if not (rate > 0 or self._options.samp_rate):
            raise self.error("states no FREQ or no SAM/CYC_A: give --rate")
        self.samp_rate = self._options.samp_rate or rate
        self._note_tracking(rate)
        if (stated := per_cycle * self._number(facts, "NUM_OF_CYC")) > self.length:
            self.note(f"the header gives {stated:g} samples and the file holds {self.length}")
        if trigger is not None:
            self.trigger_time = trigger / self.samp_rate
            self.details["trigger"] = f"{self.trigger_time:.6f} s"
        self._set_start(facts)

    def _read_head(self, lines: Iterator[tuple[int, str]]) -> tuple[dict[str, str], list[str]]:
        facts: dict[str, str] = {}
        above: list[str] = []
        for _, line in itertools.islice(lines, 100):
            cells = split_line(line, ",")
            if "TRIG" in cells:
                return facts, cells
            facts = dict(zip(above, cells, strict=False)) | facts
            above = cells
        raise self.error('has no line of channel labels with "TRIG" in it')

    @staticmethod
    def _number(facts: dict[str, str], label: str) -> float:
        value = parse_number(facts.get(label, ""))
        return value if value is not None and 0 <= value < 1e9 else math.nan

    def _read_labels(self, labels: list[str]) -> None:
        analog = labels[: labels.index("TRIG")]
        bits = "".join(labels[len(analog) + 1 : len(analog) + 2]).split()
        if not 0 < len(analog) <= MAX_CHANNELS or len(bits) > MAX_CHANNELS:
            raise self.error(f"must have 1 to {MAX_CHANNELS:,} analog channels, and no more bits")
        parts = [re.fullmatch(r"(.*?) ?(?:\((\w*)\)|(kV))?", label[:100]) for label in analog]
        names = unique_names([part[1] for part in parts if part])
        units = [part[2] or part[3] or "" for part in parts if part]
        self.channels = tuple(
            Channel(name, unit or ("Hz" if name == "FREQ" else ""))
            for name, unit in zip(names, units, strict=True)
        )
        self._bits = [place for place, name in enumerate(bits) if name != "*"]  # * is unused
        self.status_channels = tuple(map(Channel, unique_names([bits[i] for i in self._bits])))
        self.details["status channels"] = str(len(self._bits))

    def _read_samples(self, lines: Iterator[tuple[int, str]]) -> int | None:
        """Returns the row of the trigger."""
        width, size = len(self.channels), max(self._bits, default=-1) // 8 + 1
        rows: list[list[float | None]] = []
        words: list[bytes] = []
        marks: dict[str, int] = {}
        sums_agree: dict[int, bool] = {}
        word = bytes(size)
        for number, line in lines:
            if line.startswith('"'):
                break
            cells = split_line(line, ",")
            row = [parse_number(cell) for cell in cells[:width]]
            if len(cells) <= width or None in row:
                self.note(f"damaged lines count as missing, first line {number}", "line")
                row, cells = [None] * width, []
            marks.setdefault("".join(cells[width : width + 1]), len(rows))
            # Where the bits are sampled less often, the rows between have none.
            if re.fullmatch("[0-9A-Fa-f]+", digits := "".join(cells[width + 1 : width + 2])):
                word = bytes.fromhex(digits.ljust(2 * size, "0")[: 2 * size])
            body, _, checksum = line.rpartition(",")
            total = sum((body + ",").encode()) & 0xFFFF
            sums_agree[len(rows)] = checksum.strip('"').upper() == f"{total:04X}"
            rows.append(row)
            words.append(word)
        self.length = len(rows)
        self._values = np.array(rows, float).reshape(len(rows), width)
        self._values[~(np.abs(self._values) < 1e30)] = np.nan
        self._words = np.frombuffer(b"".join(words), np.uint8).reshape(len(rows), size)
        # Where most checksums fail, a program has rewritten the file and they mean nothing.
        if 0 < len(bad := [row for row, ok in sums_agree.items() if not ok]) < len(rows) / 2:
            self._values[bad] = np.nan
            self.note(f"samples with a wrong checksum count as missing, first sample {bad[0] + 1}")
        # The mark of the largest current hides that of the trigger on the same row.
        return marks.get(">", marks.get("*"))

    def _scale_to_peak(self) -> None:
        if self.details["relay"].upper().startswith("SEL"):
            self._values[:, [bool(_ALTERNATING.match(c.name)) for c in self.channels]] *= 2**0.5
            self.note(
                "SEL reports scale samples to RMS: currents and voltages are multiplied by √2"
            )

    def _note_tracking(self, rate: float) -> None:
        tracked = [i for i, channel in enumerate(self.channels) if channel.name == "FREQ"]
        freq = self._values[:, tracked].ravel()
        if (freq > 0).any() and np.ptp(freq := freq[freq > 0]) > 0.2:
            self.note(
                f"the relay's sampling followed a frequency of {freq.min():g} to {freq.max():g} Hz "
                f"but is read as {rate:g} S/s throughout: times and frequencies hold only near the "
                "trigger"
            )

    def _set_start(self, facts: dict[str, str]) -> None:
        """The stated time is that of the trigger."""
        try:
            year, month, day, hour, minute, second = (
                int(self._number(facts, label)) for label in _DATE_LABELS
            )
            year += 2000 * (year < 100)
            date = datetime.datetime(
                year, month, day, hour, minute, second, 0, datetime.timezone.utc
            )
        except ValueError:
            self.note("the start time cannot be read")
            return
        fraction = np.nan_to_num(self._number(facts, "MSEC")) / 1000 - (self.trigger_time or 0)
        self.start_time = Instant(int(date.timestamp()), 0.0).plus(float(fraction))

    def _chunks(self, columns: list[int]) -> Iterator[Chunk]:
        step = piece_rows(len(self.channels) + len(self._bits))
        for start in range(0, self.length, step):
            bits = np.unpackbits(self._words[start : start + step], axis=1)[:, self._bits]
            values = np.hstack([self._values[start : start + step], bits])
            yield Chunk(start / self.require_rate(), values[:, columns])
