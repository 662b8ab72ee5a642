# SPDX-License-Identifier: GPL-3.0-or-later
"""A station: one source and one measurement, sent to several outputs, with nobody attending."""

from kalmanpmu.station.config import StationConfig, load
from kalmanpmu.station.station import Station

__all__ = ["Station", "StationConfig", "load"]
