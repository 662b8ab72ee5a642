# SPDX-License-Identifier: GPL-3.0-or-later
"""From a recording or a live source to reports: the work behind `measure` and `serve`.

A `Source` gives samples, `plan` decides how to measure them, and a `Measurement` runs the PMUs
over them. `measure_file` collects the result. Only a live device needs GNU Radio.
"""

from kalmanpmu.measuring.measurement import Batch, Measurement
from kalmanpmu.measuring.options import MeasureOptions
from kalmanpmu.measuring.result import MeasureResult, measure_file
from kalmanpmu.measuring.source import LiveSource, RecordingSource, Source, is_live, open_source

__all__ = [
    "Batch",
    "LiveSource",
    "MeasureOptions",
    "MeasureResult",
    "Measurement",
    "RecordingSource",
    "Source",
    "is_live",
    "measure_file",
    "open_source",
]
