# SPDX-License-Identifier: GPL-3.0-or-later
"""The released import path of `kalmanpmu.timing.clock`."""

from kalmanpmu.timing.clock import Clock

__all__ = ["Clock"]
