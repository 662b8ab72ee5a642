# SPDX-License-Identifier: GPL-3.0-or-later
"""The released import path of `kalmanpmu.timing.calibration`."""

from kalmanpmu.timing.calibration import ClockError, against_pulses, against_tone

__all__ = ["ClockError", "against_pulses", "against_tone"]
