# SPDX-License-Identifier: GPL-3.0-or-later
"""SigMF recordings: a .sigmf-meta and .sigmf-data pair, or a .sigmf archive."""

from __future__ import annotations

import itertools
import json
import re
import tarfile
from pathlib import Path
from typing import Any

import numpy as np

from kalmanpmu.formats.dates import parse_instant
from kalmanpmu.formats.files import Part, sibling
from kalmanpmu.formats.recording import MAX_RATE
from kalmanpmu.formats.sampled import MAX_SPAN, Interleaved, Segment
from kalmanpmu.formats.text import detect_encoding
from kalmanpmu.timing import Instant

MAX_META_BYTES = 16 << 20
CLOCK_JITTER = 1e-3  # s by which a computer's clock may miss a sample
_DATATYPE = re.compile(r"([rc])(f32|f64|[iu]32|[iu]16|[iu]8)(?:_([lb]e))?")


class Sigmf(Interleaved):
    def _open(self) -> None:
        archive = self.path.suffix.lower() == ".sigmf"
        meta_part, data = self._archive_parts() if archive else self._pair_parts()
        meta = self._parse(meta_part)
        info, captures = meta.get("global"), meta.get("captures") or [{}]
        if not isinstance(info, dict) or not isinstance(captures, list):
            raise self.error("must have a 'global' object and a 'captures' list")
        if not archive and isinstance(name := info.get("core:dataset"), str):
            # Only a bare name is allowed, so metadata cannot point elsewhere on the disk.
            named = meta_part.path.with_name(Path(name.replace("\0", "")).name or "-")
            data = Part(named, 0, named.stat().st_size) if named.is_file() else None
        if data is None:
            raise self.error("its .sigmf-data file is missing")
        self._data, self._data_path, self.files = data, data.path, (meta_part.path, data.path)
        datatype = info.get("core:datatype")
        if not isinstance(datatype, str) or not (match := _DATATYPE.fullmatch(datatype)):
            raise self.error(f"core:datatype is {datatype!r:.40}: must be like rf32_le or ci16_le")
        self.format = f"SigMF {datatype}"
        order = ">" if match[3] == "be" else "<"
        self._dtype = np.dtype(f"{order}{match[2][0]}{int(match[2][1:]) // 8}")
        unit = "" if self._dtype.kind == "f" else "count"
        self._name_channels(self._whole(info, "core:num_channels", 1), unit, match[1] == "c")
        rate = self._options.samp_rate or info.get("core:sample_rate")
        if rate is not None and not (isinstance(rate, int | float) and 1e-6 < rate <= MAX_RATE):
            raise self.error(f"core:sample_rate is {rate!r:.40}: must be above 0, up to 1e12")
        self.samp_rate = rate and float(rate)
        self._place_captures(captures, info)

    def _pair_parts(self) -> tuple[Part, Part | None]:
        meta, data = (sibling(self.path, suffix) for suffix in (".sigmf-meta", ".sigmf-data"))
        if meta is None:
            raise self.error("its .sigmf-meta file is missing")
        return Part(meta, 0, meta.stat().st_size), Part(
            data, 0, data.stat().st_size
        ) if data else None

    def _archive_parts(self) -> tuple[Part, Part | None]:
        try:
            with tarfile.open(self.path, "r:") as archive:
                members = {m.name: m for m in archive if m.isreg() and not m.issparse()}
        except (tarfile.TarError, ValueError) as error:
            raise self.error(f"is not an uncompressed tar archive: {error}") from None
        metas = [name for name in members if name.endswith(".sigmf-meta")]
        if len(metas) != 1:
            raise self.error(f"holds {len(metas)} recordings, not one: unpack it")
        meta, data = members[metas[0]], members.get(metas[0].removesuffix("meta") + "data")
        return (
            Part(self.path, meta.offset_data, meta.size),
            Part(self.path, data.offset_data, data.size) if data else None,
        )

    def _parse(self, part: Part) -> dict[str, Any]:
        if part.size > MAX_META_BYTES:
            raise self.error(f"the metadata is larger than {MAX_META_BYTES >> 20} MB")
        with part.path.open("rb") as file:
            file.seek(part.offset)
            data = file.read(part.size)
        text = data.decode(self._options.encoding or detect_encoding(data)[0], "replace")
        try:
            meta = json.loads(text.lstrip("\ufeff"))
        except (ValueError, RecursionError) as error:
            raise self.error(f"the metadata is not JSON: {error}") from None
        return meta if isinstance(meta, dict) else {}

    def _whole(self, fields: Any, key: str, default: int) -> int:
        value = fields.get(key, default) if isinstance(fields, dict) else None
        if not isinstance(value, int | float) or not 0 <= value < 2**63 or value % 1:
            raise self.error(f"{key} is {value!r:.40}: must be a whole number, 0 or more")
        return int(value)

    def _instant(self, capture: dict[str, Any]) -> Instant | None:
        if (text := capture.get("core:datetime")) is None:
            return None
        try:
            return parse_instant(text)[0]
        except ValueError:
            raise self.error(f"core:datetime is {text!r:.40}: must be ISO 8601") from None

    def _place_captures(self, captures: list[Any], info: dict[str, Any]) -> None:
        rate = self.samp_rate or 1.0
        row_bytes = len(self.channels) * self._dtype.itemsize
        starts = [self._whole(capture, "core:sample_start", 0) for capture in captures]
        if starts != sorted(starts):
            raise self.error("the captures are not in the order of core:sample_start")
        base = self._whole(info, "core:offset", 0)
        base = base if base <= starts[0] else 0
        size = self._data.size - self._whole(info, "core:trailing_bytes", 0)
        self._segments = []
        tolerance = self._stamp_tolerance(captures, starts, rate)
        offset, end, lost = (starts[0] - base) * row_bytes, 0.0, None
        for capture, start, stop in zip(captures, starts, [*starts[1:], 2**63], strict=True):
            offset += self._whole(capture, "core:header_bytes", 0)
            rows = min(stop - start, (size - offset) // row_bytes)
            if rows <= 0:
                continue
            skipped = self._whole(capture, "core:global_index", start + (lost or 0)) - start
            time = end + (0 if lost is None else skipped - lost) / rate
            if instant := self._instant(capture):
                self.start_time = self.start_time or instant.plus(-time)
                self.utc_offset = 0
                stamped = instant.since(self.start_time)
                if time == end and abs(stamped - end) > tolerance:
                    time = stamped
                elif time == end and abs(stamped - end) > 1 / rate:
                    self.note(
                        f"core:datetime at sample {start} is {stamped - end:+.2g} s off the sample "
                        "count, which is taken for the clock's rounding or jitter",
                        "jitter",
                    )
            if time < end:
                self.note(f"the time runs back at sample {start}, which is ignored", "back")
            shift = capture.get("core:frequency")
            if self.is_complex and isinstance(shift, int | float) and abs(shift) <= MAX_RATE:
                self.center_freq = float(shift) if self.center_freq is None else self.center_freq
                if shift != self.center_freq:
                    self.note(f"core:frequency changes at sample {start}, which is ignored", "tune")
            time = max(time, end)
            if time > MAX_SPAN:
                raise self.error(f"the capture at sample {start} is more than {MAX_SPAN:g} s late")
            self._segments.append(Segment(self._data.offset + offset, rows, time, time - end))
            offset, end, lost = offset + rows * row_bytes, time + rows / rate, skipped
        self.length = sum(segment.rows for segment in self._segments)

    def _stamp_tolerance(self, captures: list[Any], starts: list[int], rate: float) -> float:
        """Seconds by which a capture's time may differ from the sample count without a gap."""
        timed = [(t, at) for c, at in zip(captures, starts, strict=True) if (t := self._instant(c))]
        late = [b[0].since(a[0]) - (b[1] - a[1]) / rate for a, b in itertools.pairwise(timed)]
        # Lost samples only ever make a capture late. An early one shows a clock that jitters.
        jitters = min(late, default=0) < -0.5 / rate
        rounded = all(round(instant.fraction * 1e6) % 1000 == 0 for instant, _ in timed)
        return max(CLOCK_JITTER, 1.5 / rate) if jitters else max(0.5 / rate, 1e-3 * rounded, 1e-6)
