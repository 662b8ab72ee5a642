# SPDX-License-Identifier: GPL-3.0-or-later
"""A block that writes the reports of a `pmu` block as CSV."""

from __future__ import annotations

import shutil
import threading
from collections.abc import Sequence
from contextlib import ExitStack
from pathlib import Path
from typing import TextIO

from kalmanpmu.blocks.base import Block
from kalmanpmu.blocks.messages import PORT, reports_from_pmt
from kalmanpmu.blocks.recording_source import files_in_use
from kalmanpmu.clock import Clock
from kalmanpmu.formats.output import PathLike, check_outputs, is_stream, text_output
from kalmanpmu.formats.report_csv import ReportWriter, header, tabulate
from kalmanpmu.pmu import Reports


class _Discard(Exception):
    """Ends an output without keeping it."""


class csv_sink(Block):
    """Takes messages on "reports", and writes the table that `gr-kalmanpmu measure` writes.

    The file appears when the flowgraph stops, and only if no block failed; a later run of the
    same flowgraph adds to it. "-" is standard output, which gets each row at once, as a pipe
    does. `names` names the channels (default: ch1, ch2, ...).
    """

    def __init__(self, path: PathLike, names: Sequence[str] | None = None) -> None:
        if not str(path):
            raise ValueError("path = '': must name a file, or be '-'")
        check_outputs([path], files_in_use())
        super().__init__("csv_sink")
        self._path = path
        self._names = [names] if isinstance(names, str) else list(names or ())
        self._lock = threading.RLock()
        self._output = ExitStack()
        self._out: TextIO | None = None
        self._writer: ReportWriter | None = None
        self.add_message_input(PORT, lambda message: self.write(*reports_from_pmt(message)))

    def write(self, reports: Reports, clock: Clock | None = None) -> None:
        """Write one batch. It suits `pmu.add_listener`, which has no queue to overflow."""
        if not len(reports.second):
            return
        width = reports.phasor[0].size
        if self._names and len(self._names) != width:
            raise ValueError(f"names = {self._names}: must be {width}, one for each channel")
        table = tabulate([(reports, range(width))])
        with self._lock:
            out = self._open()
            if self._writer is None:
                names = self._names or [f"ch{number + 1}" for number in range(width)]
                self._writer = ReportWriter.for_stream(names, table)
                out.write(self._writer.header)
            out.writelines(self._writer.rows(table))
            out.flush()

    def on_start(self) -> None:
        with self._lock:
            self._open()

    def on_stop(self) -> None:
        with self._lock:
            out, self._out = self._out, None
            if out is not None and self.flowgraph_failed:
                self._output.__exit__(_Discard, _Discard(), None)
            elif out is not None:
                if self._writer is None and not is_stream(self._path):
                    out.write(header(dated=False, sequences=False))
                self._output.close()

    def _open(self) -> TextIO:
        if self._out is None:
            self._out = self._output.enter_context(text_output(self._path, files_in_use()))
            if self._writer and not is_stream(self._path):
                # After a lock or a stop: carry on from the rows that were kept.
                if not Path(self._path).is_file():
                    self._out.write(self._writer.header)
                    return self._out
                with Path(self._path).open(encoding="utf-8", newline="") as earlier:
                    shutil.copyfileobj(earlier, self._out)
        return self._out
