# SPDX-License-Identifier: GPL-3.0-or-later
"""A block that writes the reports of a `pmu` block as CSV."""

from __future__ import annotations

import shutil
import threading
from collections.abc import Callable, Sequence
from contextlib import ExitStack
from pathlib import Path
from typing import Any

from kalmanpmu.blocks import messages
from kalmanpmu.blocks.base import Block
from kalmanpmu.blocks.recording_source import files_in_use
from kalmanpmu.blocks.tags import SourceInfo
from kalmanpmu.formats.output import LiveOutput, PathLike, check_outputs, is_stream, text_output
from kalmanpmu.formats.output.report_csv import ReportWriter, header, tabulate
from kalmanpmu.pmu import Reports
from kalmanpmu.timing import Clock


class _Discard(Exception):
    """Ends an output without keeping it."""


class csv_sink(Block):
    """Takes messages on "reports", and writes the table that `gr-kalmanpmu measure` writes.

    Rows reach the file as they come, and stay whatever ends the run; an earlier "log.csv" is
    kept as "log.1.csv". Only the table of a recording that is read once at full speed replaces
    the file instead, whole, when the flowgraph stops with no error. A later run of the same
    flowgraph adds to the file. "-" is standard output. `names` names the channels; by default
    they have the source's names, or ch1, ch2, ...
    """

    def __init__(self, path: PathLike, names: Sequence[str] | None = None) -> None:
        if not str(path):
            raise ValueError("path = '': must name a file, or be '-'")
        check_outputs([path], files_in_use())
        super().__init__("csv_sink")
        self._path = path
        self._names = [names] if isinstance(names, str) else list(names or ())
        self._source = SourceInfo()
        self._lock = threading.RLock()
        self._live = LiveOutput(path, self.say)
        self._output = ExitStack()
        self._put: Callable[[str], object] | None = None
        self._writer: ReportWriter | None = None
        self._left_empty_table = False
        self.add_message_input(messages.PORT, self._on_reports)

    def write(self, reports: Reports, clock: Clock | None = None) -> None:
        """Write one batch. It suits `pmu.add_listener`, which has no queue to overflow."""
        if not len(reports.second):
            return
        width = reports.phasor[0].size
        if self._names and len(self._names) != width:
            raise ValueError(f"names = {self._names}: must be {width}, one for each channel")
        table = tabulate([(reports, range(width))])
        with self._lock:
            put = self._put = self._put or self._open()
            if self._writer is None:
                names = self._names or self._source.names or [f"ch{n + 1}" for n in range(width)]
                self._writer = ReportWriter.for_stream(names, table)
                put(self._writer.header)
            for text in self._writer.rows(table):
                put(text)

    def on_start(self) -> None:
        check_outputs([self._path], files_in_use())

    def on_stop(self) -> None:
        with self._lock:
            self._put = None
            if self.flowgraph_failed:
                self._output.__exit__(_Discard, _Discard(), None)
                return
            self._output.close()
            if not (self._writer or self._left_empty_table or is_stream(self._path)):
                with LiveOutput(self._path, self.say) as empty:
                    empty.write(header(dated=False, sequences=False))
                self._left_empty_table = True

    def _on_reports(self, message: Any) -> None:
        reports, clock = messages.reports_from_pmt(message)
        if self._writer is None:
            self._source = messages.source_of(message)
        self.write(reports, clock)

    def _open(self) -> Callable[[str], object]:
        path, put = Path(self._path), self._live.write
        if self._left_empty_table and self._writer is None:
            path.write_bytes(b"")  # the header of a run without reports; the columns may differ
        whole = self._source.recorded and not is_stream(path)
        if whole:
            draft = self._output.enter_context(text_output(path, files_in_use()))
            put = draft.write  # type: ignore[assignment]
        else:
            self._output.enter_context(self._live)
        if self._writer and not is_stream(path):  # after a lock or a stop, the table goes on
            if not path.is_file():
                put(self._writer.header)
            elif whole:
                with path.open(encoding="utf-8", newline="") as earlier:
                    shutil.copyfileobj(earlier, draft)
        return put
