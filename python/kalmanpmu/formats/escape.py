# SPDX-License-Identifier: GPL-3.0-or-later
"""The released import path of `kalmanpmu.formats.output.escape`."""

from kalmanpmu.formats.output.escape import csv_cell, plain_text, plot_text

__all__ = ["csv_cell", "plain_text", "plot_text"]
