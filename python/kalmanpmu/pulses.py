# SPDX-License-Identifier: GPL-3.0-or-later
"""The released import path of `kalmanpmu.timing.pulses`."""

from kalmanpmu.timing.pulses import Edge, EdgeFinder

__all__ = ["Edge", "EdgeFinder"]
