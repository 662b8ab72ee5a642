# SPDX-License-Identifier: GPL-3.0-or-later
"""The released import path of `kalmanpmu.timing.pps`."""

from kalmanpmu.timing.pps import MAX_ERROR, Fix, PulseClock

__all__ = ["MAX_ERROR", "Fix", "PulseClock"]
