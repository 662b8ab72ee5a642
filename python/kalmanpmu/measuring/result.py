# SPDX-License-Identifier: GPL-3.0-or-later
"""`measure_file`: the `measure` command as a function."""

from __future__ import annotations

from collections.abc import Iterator
from contextlib import nullcontext
from typing import Any

from kalmanpmu.formats.output import PathLike
from kalmanpmu.formats.output.report_csv import ReportTable, header
from kalmanpmu.formats.output.result import TableResult
from kalmanpmu.formats.recording import Recording
from kalmanpmu.measuring.measurement import Measurement
from kalmanpmu.measuring.options import MeasureOptions
from kalmanpmu.measuring.review import Review
from kalmanpmu.measuring.source import Source
from kalmanpmu.plots.reports import ReportPlot
from kalmanpmu.stopping import stop_on_signal


class MeasureResult(TableResult):
    """The reports of every channel.

    Attributes:
        channels: the names of the measured channels.
        reports: arrays in full precision: `time` of shape (reports,), and `phasor`, `frequency`,
            `rocof`, their `_uncertainty`, `dc` and `valid` of shape (reports, channels). None if
            a live run had no reports.
        events: the faults, dips and so on that were seen, up to 100 of each kind.
        plan: the settings that were chosen, such as `nominal_freq` and `profile`.
        summary: the notes, figures and warnings that the command prints.
    """

    _text_columns = ("channel", "timestamp")

    def __init__(self, measurement: Measurement, notes: list[str]) -> None:
        self.plan = measurement.plan
        self._review = Review(self.plan)
        tables = list(measurement.tables(self._review))
        self.events = self._review.events
        self.channels = [channel.name for channel in self.plan.channels]
        self.reports = ReportTable.joined(tables) if tables else None
        self.summary = "\n".join([*notes, *measurement.summary.lines(self._review)])
        self._totals = measurement.summary
        self._writer = measurement.csv_writer(tables[0]) if tables else None
        self._inputs = self.plan.recording.files if self.plan.recording else ()

    def __repr__(self) -> str:
        totals, plan = self._totals, self.plan
        valid = totals.valid.mean() / max(totals.reports, 1)
        return (
            f"<MeasureResult {totals.name!r}: {totals.reports} reports of {len(self.channels)} "
            f"channel{'s' * (len(self.channels) > 1)}, {plan.nominal_freq:g} Hz, "
            f"profile {plan.profile}, {100 * valid:.1f} % valid>"
        )

    def _csv(self) -> Iterator[str]:
        if self._writer and self.reports:
            yield self._writer.header
            yield from self._writer.rows(self.reports)
        else:
            yield header(dated=False, sequences=bool(self.plan.sets))

    def _picture(self) -> ReportPlot:
        picture = ReportPlot(self._totals, self._review)
        if self.reports:
            picture.add(self.reports)
        return picture


def measure_file(
    source: PathLike | Recording | Source,
    *,
    output: PathLike | None = None,
    plot: PathLike | None = None,
    **options: Any,
) -> MeasureResult:
    """Measure the phasor, frequency and ROCOF of every waveform in a recording.

    This is `gr-kalmanpmu measure`, and the options are its flags. None is required. The result
    has `.to_pandas()`, `.to_csv(path)`, `.plot()`, `.summary`, and arrays in `.reports`. Each
    warning of the summary is also issued as a Python warning.

    Args:
        source: a path, or a recording from `kalmanpmu.read`. A device ("audio:DEVICE",
            "iio:URI", "zmq:ADDRESS", "sv:INTERFACE") is measured for `duration`, or
            until Ctrl-C.
        output: also write the table to this CSV file.
        plot: also save the picture to this PNG, SVG or PDF file.
        channel: a name, a number from 1, or a list of them. Default: every waveform.
        profile: "P" (fast), "M" (smooth), "fault" (unfiltered) or "grid" (the machines' frequency
            and ROCOF, free of phase jumps). Default: "P", or "grid" below 10 reports a second
            and for weak hum.
        latency: seconds, for "grid"; longer is quieter. Default: 0.25, or more for slow reports.
        nominal_freq: Hz. Default: the file's, or else 50 or 60 as detected.
        report_rate: reports a second. Default: one a cycle.
        three_phase: the channels of a set, as ["VA", "VB", "VC"], or a list of such sets.
            Default: recognised from the channels' phases and names.
        single_phase: True measures every channel on its own.
        harmonics: the orders to model, for a distorted signal.
        center_freq: measure each pair of channels, I then Q, as one complex signal in which this
            frequency was shifted to 0 Hz. Default: the tuning that a SigMF file states.
        gain: multiplies the phasors; one number, or one for each measured channel.
        angle: degrees added to the angles; one number, or one for each measured channel.
        ppm: how much faster than nominal the sample clock runs.
        pps_channel: the number, from 1, of a channel that carries a pulse-per-second.
        duration: seconds of signal to measure. Default: all.
        inputs: how many channels of a device to open.
        iio_device: the name of an IIO converter. Default: "iio:device0".
        iio_channels: the names of its channels. Default: "voltage0", "voltage1"...
        rate: samples a second, for a device or for a file that does not say.
        **options: the other keywords of `kalmanpmu.read`, which settle what a file leaves open:
            `start_time`, `encoding`, `date_order`, `decimal`, `time_column`, `time_unit`,
            `values`, `sample_format`, `channel_count`, `part`, `stream`, `sv_channels` and
            `sv_test`.

    Raises:
        ValueError: an option or the file is not usable; the message names the cause.
        OSError: the file cannot be opened.
    """
    notes: list[str] = []
    with (
        Measurement(source, MeasureOptions.of(**options), notes.append) as measurement,
        nullcontext() if measurement.plan.recording else stop_on_signal(measurement.stop),
    ):
        result = MeasureResult(measurement, notes)
    return result.deliver(output, plot)
