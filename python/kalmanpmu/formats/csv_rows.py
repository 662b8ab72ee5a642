# SPDX-License-Identifier: GPL-3.0-or-later
"""The released import path of `kalmanpmu.formats.output.csv_rows`."""

from kalmanpmu.formats.output.csv_rows import format_rows

__all__ = ["format_rows"]
