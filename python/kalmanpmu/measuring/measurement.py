# SPDX-License-Identifier: GPL-3.0-or-later
"""A source plus measuring options gives a stream of samples and reports."""

from __future__ import annotations

import logging
import threading
from collections.abc import Iterator
from typing import Any, NamedTuple

import numpy as np

from kalmanpmu.baseband import shift
from kalmanpmu.errors import UsageError
from kalmanpmu.formats.output import PathLike
from kalmanpmu.formats.output.report_csv import ReportTable, ReportWriter
from kalmanpmu.formats.recording import Recording, Samples
from kalmanpmu.mains import STANDARD_FREQS
from kalmanpmu.measuring import stages
from kalmanpmu.measuring.complex_source import ComplexSource
from kalmanpmu.measuring.meter import Meter
from kalmanpmu.measuring.options import MeasureOptions
from kalmanpmu.measuring.plan import make_plan, too_short
from kalmanpmu.measuring.review import Review
from kalmanpmu.measuring.source import PREVIEW, LiveSource, Say, Source, open_source
from kalmanpmu.measuring.spectrum import survey
from kalmanpmu.measuring.summary import Summary
from kalmanpmu.timing import Clock, Instant
from kalmanpmu.timing.piece import Piece
from kalmanpmu.timing.pps import MIN_RATE

CHECK_INTERVAL = 3.0  # s of a real-time run between checks for a wrong rate or frequency
_SUMMED_TOGETHER = 25  # tables of a real-time run; one alone costs the summary nearly as much
_LOG = logging.getLogger("kalmanpmu.measuring")


class Batch(NamedTuple):
    """Consecutive samples, and the reports that they complete."""

    samples: Samples
    """Float32 of shape (samples, plan.channels), before `gain` and `angle`; NaN is missing.

    For complex input, this is the real part after the shift by the centre frequency."""
    start: Instant
    """The time of the first sample."""
    table: ReportTable | None
    """None if there are no new reports."""
    clock: Clock
    gap: float
    """Seconds of signal lost before these samples. Its first second came as NaN."""


class Measurement:
    """Opens a source and plans how to measure it. Iterate over it once, for its batches.

    A live source gives a batch, perhaps empty, at least every 0.1 s. Use it in a `with`
    statement, which closes the source.

    Args:
        source: a path, an open recording, a device such as "audio:default", or a `Source`.
        options: by default, everything is detected.
        say: gets each note and warning, as one line. By default they are logged.

    Attributes:
        source: the open `Source`.
        plan: the channels, sets and settings that were chosen.
        report_rate: reports a second.
        latency: seconds from a report's time to the last sample that it needs.
    """

    def __init__(
        self,
        source: PathLike | Recording | Source,
        options: MeasureOptions | None = None,
        say: Say = _LOG.warning,
    ) -> None:
        self.options, self._say = options or MeasureOptions(), say
        self.source = open_source(source, self.options, say)
        try:
            self._signals = self.source
            if (center := self.options.center_for(self.source.recording)) is not None:
                if self.options.pps_channel:
                    raise UsageError("--pps-channel needs real samples, and these are complex")
                self._signals = ComplexSource(self.source, center)
            self.plan = make_plan(self._signals, self.options, say)
            self._meter = Meter(self.plan)
        except BaseException:
            self.source.close()
            raise
        self._summary = Summary(self.plan, self.source.name, self._meter.latency)
        self._unsummed: list[ReportTable] = []
        self.report_rate, self.latency = self._meter.report_rate, self._meter.latency
        self._stopped = threading.Event()
        self._unchecked = 0  # samples
        self._recent: list[Samples] = []

    @property
    def summary(self) -> Summary:
        """Running totals over the reports so far."""
        self._sum_up()
        return self._summary

    def __enter__(self) -> Measurement:
        return self

    def __exit__(self, *_: object) -> None:
        self.source.close()

    def __iter__(self) -> Iterator[Batch]:
        return (batch for batch, _ in self._run())

    def tables(self, review: Review) -> Iterator[ReportTable]:
        """Iterate over the reports alone, while `review` is given the samples."""
        for batch, piece in self._run():
            review.add(piece, batch.samples, batch.start, batch.table)
            if batch.table:
                yield batch.table
        review.finish()

    def stop(self) -> None:
        """End the iteration. May be called from any thread, or from a signal handler."""
        if isinstance(self.source, LiveSource):
            self.source.end()  # so that samples which have already come are still measured
        else:
            self._stopped.set()

    def csv_writer(self, first: ReportTable) -> ReportWriter:
        """The formatter of the table that `measure` writes, given the first reports."""
        names, recording = [channel.name for channel in self.plan.channels], self.plan.recording
        if recording is None or self.source.real_time:
            return ReportWriter.for_stream(names, first)
        epoch = 0 if recording.start_time else None
        return ReportWriter(names, first.sets, epoch, recording.utc_offset)

    def _run(self) -> Iterator[tuple[Batch, Piece]]:
        if self.source.real_time:
            return self._batches(self._pieces())
        return stages.ahead(self._batches(stages.ahead(self._pieces())))

    def _pieces(self) -> Iterator[Piece]:
        options, rate = self.options, self.source.samp_rate
        pulses = [] if options.pps_channel is None else [options.pps_channel - 1]
        pieces = self._signals.pieces(self.plan.columns + pulses)
        if pulses:
            pieces = stages.timed_by_pulses(pieces, rate, self._say)
        pieces = stages.fill_gaps(pieces, rate)
        if options.duration is None:
            return pieces
        return stages.first_samples(pieces, round(min(options.duration * rate, 1 << 62)))

    def _batches(self, pieces: Iterator[Piece]) -> Iterator[tuple[Batch, Piece]]:
        start, clock, ppm = Instant(0), Clock(), self.plan.clock_ppm
        rate, center, count = self.plan.samp_rate, self.plan.center_freq, 0
        precision = np.float32 if center is None else np.complex64
        for piece in pieces:
            if self._stopped.is_set():
                return
            start, clock = piece.time or start, piece.clock or clock
            ppm = ppm if piece.ppm is None else piece.ppm
            with np.errstate(over="ignore"):  # past float32 is infinite, which means missing
                samples: Any = piece.samples.astype(precision, copy=False)
            piece = piece._replace(samples=samples)
            if table := self._meter.process(piece):
                self._unsummed.append(table)
            if not self.source.real_time:
                self._sum_up()
            if center is not None:
                samples = shift(samples, center / rate, count).real.astype(np.float32)
                count += len(samples)
            yield Batch(samples, start, table, clock, piece.gap), piece
            if self.source.real_time:  # after the reports have gone out
                self.source.wanted = self._meter.samples_to_report
                if len(self._unsummed) >= _SUMMED_TOGETHER:
                    self._sum_up()
                if rate >= MIN_RATE:
                    self._check(samples)
            start = start.plus(len(samples) / (rate * (1 + ppm / 1e6)))
        if recording := self.plan.recording:
            if not self.summary.reports:
                raise too_short(recording, self.plan, self.options.duration)
            for note in recording.notes:
                self._say(f"note: {note}")

    def _sum_up(self) -> None:
        if tables := self._unsummed:
            self._unsummed = []
            self._summary.add(ReportTable.joined(tables) if len(tables) > 1 else tables[0])

    def _check(self, samples: Samples) -> None:
        """Warn early, since a live run may never end. A dead input is checked until it lives."""
        rate, summary = self.plan.samp_rate, self._summary
        self._unchecked += len(samples)
        if self._unchecked > (CHECK_INTERVAL - PREVIEW) * rate and not summary.valid.any():
            self._sum_up()
            if not summary.valid.any():
                self._recent.append(samples)
        if self._unchecked >= CHECK_INTERVAL * rate:
            summary.tone = survey(self._recent, rate, STANDARD_FREQS).tone or summary.tone
            self._unchecked, self._recent = 0, []
            for line in self.summary.new_warnings():
                self._say(line)
