# SPDX-License-Identifier: GPL-3.0-or-later
"""One report as JSON, for MQTT and the web. Its keys are the columns of `measure`."""

from __future__ import annotations

import cmath
import json
import math
from typing import Any

from kalmanpmu.formats.dates import iso_timestamps
from kalmanpmu.formats.output.report_csv import ReportTable
from kalmanpmu.outputs.base import StreamInfo
from kalmanpmu.timing import Clock

# Key: the field of `ReportTable`, and its format.
_FIELDS = {
    "frequency_hz": ("frequency", ".6f"),
    "rocof_hz_s": ("rocof", ".5f"),
    "dc": ("dc", ".6g"),
    "phasor_uncertainty": ("phasor_uncertainty", ".3g"),
    "frequency_uncertainty_hz": ("frequency_uncertainty", ".3g"),
    "rocof_uncertainty_hz_s": ("rocof_uncertainty", ".3g"),
}


def snapshot(
    info: StreamInfo, table: ReportTable, row: int, clock: Clock, fresh: bool = True
) -> dict[str, Any]:
    """A value that is not valid is None, so that no reader can use it by mistake.

    Nothing is valid unless `fresh`.
    """
    channels = []
    for column, channel in enumerate(info.channels):
        at, valid = (row, column), fresh and bool(table.valid[row, column])
        values = _polar(table.phasor[at], "magnitude", "angle_deg", valid)
        for key, (field, layout) in _FIELDS.items():
            values[key] = _number(getattr(table, field)[at], layout, valid)
        channels.append({"channel": channel.name, "unit": channel.unit, "valid": valid} | values)
    sets = []
    for index, phases in enumerate(table.sets):
        valid = fresh and bool(table.set_valid[row, index])
        three: dict[str, Any] = {"channels": [info.channels[c].name for c in phases]}
        for key, phasor in zip(
            ("positive", "negative", "zero"), table.sequences[row, index], strict=True
        ):
            three |= _polar(phasor, key, f"{key}_deg", valid)
        sets.append(three | {"valid": valid})
    return {
        "time": round(float(table.second[row] + table.fraction[row]), 6),
        "timestamp": iso_timestamps(table.second[row], table.fraction[row], 0)[0],
        "time_locked": fresh and clock.locked,
        "time_error_s": _number(clock.error, ".3g", fresh),
        "channels": channels,
        "sets": sets,
    }


def encode(value: Any) -> bytes:
    return json.dumps(value, separators=(",", ":"), allow_nan=False).encode()


def _number(value: float, layout: str, valid: bool) -> float | None:
    return float(format(value, layout)) if valid and math.isfinite(value) else None


def _polar(phasor: complex, size: str, angle: str, valid: bool) -> dict[str, Any]:
    degrees = math.degrees(cmath.phase(phasor))
    return {size: _number(abs(phasor), ".7g", valid), angle: _number(degrees, ".5f", valid)}
