# SPDX-License-Identifier: GPL-3.0-or-later
"""From a waveform to its events: faults, dips, swells, interruptions, jumps and frequency."""

from kalmanpmu.events.detector import Detector
from kalmanpmu.events.event import KINDS, ChannelChange, Event, Thresholds

__all__ = ["KINDS", "ChannelChange", "Detector", "Event", "Thresholds"]
