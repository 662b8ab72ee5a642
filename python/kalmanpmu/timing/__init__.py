# SPDX-License-Identifier: GPL-3.0-or-later
"""Time: instants, the state of a clock, pulse-per-second input and clock calibration."""

from kalmanpmu.timing.clock import Clock
from kalmanpmu.timing.instant import Instant

__all__ = ["Clock", "Instant"]
