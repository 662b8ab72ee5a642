# SPDX-License-Identifier: GPL-3.0-or-later
"""GNU Radio blocks. They move buffers, tags and settings; the arithmetic is the array API's."""

from kalmanpmu.blocks import companion
from kalmanpmu.blocks.base import run
from kalmanpmu.blocks.c37118_sink import c37118_sink
from kalmanpmu.blocks.c37118_source import c37118_source
from kalmanpmu.blocks.csv_sink import csv_sink
from kalmanpmu.blocks.display_block import display
from kalmanpmu.blocks.filters import (
    adaptive_smoother,
    angle_unwrapper,
    frequency_tracker,
    phasor_estimator,
)
from kalmanpmu.blocks.output_sinks import log_sink, mqtt_sink, web_sink
from kalmanpmu.blocks.pmu_block import pmu
from kalmanpmu.blocks.pps_block import pps_clock
from kalmanpmu.blocks.recorder_block import event_recorder
from kalmanpmu.blocks.recording_source import recording_source
from kalmanpmu.blocks.simulator import grid_simulator
from kalmanpmu.blocks.sv_source import sv_source

__all__ = [
    "adaptive_smoother",
    "angle_unwrapper",
    "c37118_sink",
    "c37118_source",
    "companion",
    "csv_sink",
    "display",
    "event_recorder",
    "frequency_tracker",
    "grid_simulator",
    "log_sink",
    "mqtt_sink",
    "phasor_estimator",
    "pmu",
    "pps_clock",
    "recording_source",
    "run",
    "sv_source",
    "web_sink",
]
