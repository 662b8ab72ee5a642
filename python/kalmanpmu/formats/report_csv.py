# SPDX-License-Identifier: GPL-3.0-or-later
"""The released import path of `kalmanpmu.formats.output.report_csv`."""

from kalmanpmu.formats.output.report_csv import EARLIEST_DATE, ReportTable, ReportWriter, header, tabulate

__all__ = ["EARLIEST_DATE", "ReportTable", "ReportWriter", "header", "tabulate"]
