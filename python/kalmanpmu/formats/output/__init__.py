# SPDX-License-Identifier: GPL-3.0-or-later
"""Writing results: output files, the CSV of reports, and the escaping of names."""

from kalmanpmu.formats.output.files import (
    LiveOutput,
    PathLike,
    binary_output,
    check_outputs,
    identity,
    is_stream,
    text_output,
)

__all__ = [
    "LiveOutput",
    "PathLike",
    "binary_output",
    "check_outputs",
    "identity",
    "is_stream",
    "text_output",
]
