# SPDX-License-Identifier: GPL-3.0-or-later
"""Measure the power grid with Kalman filters: the array API."""

__version__ = "0.1.0"
