# SPDX-License-Identifier: GPL-3.0-or-later
"""Kalman filter blocks that measure the power grid: `from gnuradio import kalmanpmu`."""

# The folder above has no __init__.py on purpose: one there would hide GNU Radio itself.
from kalmanpmu import __version__ as __version__
from kalmanpmu.blocks import *  # noqa: F403
from kalmanpmu.blocks import __all__ as __all__
