# SPDX-License-Identifier: GPL-3.0-or-later
"""`find_events`: the `events` command as a function."""

from __future__ import annotations

import dataclasses
import math
from collections.abc import Iterator
from typing import Any

from kalmanpmu.baseband import shift
from kalmanpmu.events.detector import Detector
from kalmanpmu.events.event import Event, Thresholds
from kalmanpmu.formats.dates import iso_timestamps
from kalmanpmu.formats.opening import READING_FLAGS, open_recording, refuse_unknown
from kalmanpmu.formats.output import PathLike
from kalmanpmu.formats.output.escape import csv_cell
from kalmanpmu.formats.output.result import TableResult
from kalmanpmu.formats.recording import Recording, Samples
from kalmanpmu.measuring.complex_source import ComplexSource
from kalmanpmu.measuring.options import MeasureOptions
from kalmanpmu.measuring.plan import make_plan
from kalmanpmu.measuring.source import RecordingSource, Source
from kalmanpmu.measuring.stages import fill_gaps
from kalmanpmu.plots.events import EventPlot
from kalmanpmu.timing import Instant

THRESHOLD_FLAGS = tuple(field.name for field in dataclasses.fields(Thresholds))
FLAGS = (
    *("channel", "nominal_freq", "three_phase", "single_phase", "gain", "center_freq"),
    *THRESHOLD_FLAGS,
    *READING_FLAGS,
)
COLUMNS = (
    "event,start,duration,kind,phases,channel,before,during,angle_jump_deg,dc_peak,"
    "dc_time_constant,unit,frequency_before_hz,frequency_during_hz,rocof_hz_s"
)
LISTED_EVENTS = 20
LEAST_CYCLES = 3  # two to know what is normal, and one to leave it


def event_options(**flags: Any) -> tuple[MeasureOptions, Thresholds]:
    """From keywords named as the command's flags. None leaves the default."""
    refuse_unknown(flags, [*FLAGS, "samp_rate"])
    limits = {name: flags.pop(name, None) for name in THRESHOLD_FLAGS}
    thresholds = Thresholds(**{name: value for name, value in limits.items() if value is not None})
    return MeasureOptions.of(**flags, profile="fault"), thresholds


class EventsResult(TableResult):
    """The events of a recording.

    Attributes:
        events: each `kalmanpmu.events.Event`, in order of time.
        plan: the channels, sets and nominal frequency that were chosen.
        summary: the notes and the list that the command prints.
    """

    _text_columns = ("kind", "phases", "channel", "unit", "timestamp")

    def __init__(
        self, source: PathLike | Recording, options: MeasureOptions, thresholds: Thresholds
    ) -> None:
        self._recording = recording = open_recording(source, options.reading)
        self._inputs, self._origin = recording.files, recording.start_time or Instant(0)
        notes: list[str] = []
        self._source: Source = RecordingSource(recording)
        if (center := options.center_for(recording)) is not None:
            self._source = ComplexSource(self._source, center)
        self.plan = plan = make_plan(self._source, options, notes.append)
        self._detector = detector = Detector.for_plan(plan, thresholds)
        self.events: list[Event] = []
        for start, samples in self._waveforms():
            self.events += detector.process(samples, start)
        self.events = sorted(self.events + detector.flush(), key=lambda event: event.sample)
        notes += [f"note: {note}" for note in recording.notes]
        if (cycles := recording.length / plan.samp_rate * plan.nominal_freq) < LEAST_CYCLES:
            notes.append(f"warning: {cycles:.1f} cycles are too few to show an event")
        elif (plan.hum or plan.tone is None) and not self.events:
            notes.append("warning: no channel has a clear mains waveform, so none shows an event")
        self.summary = "\n".join([*notes, *self._listing()])

    def __repr__(self) -> str:
        return "\n".join(self._listing())

    def seconds(self, event: Event) -> float:
        """An event's start as in the table: seconds from the recording's first sample."""
        return event.start.since(self._origin)

    def _waveforms(self) -> Iterator[tuple[Instant, Samples]]:
        """Real samples, with NaN in each gap, and the time of the first."""
        plan, start, count = self.plan, self._origin, 0
        for piece in fill_gaps(self._source.pieces(plan.columns), plan.samp_rate):
            start, samples = piece.time or start, piece.samples
            if plan.center_freq is not None:
                samples = shift(samples, plan.center_freq / plan.samp_rate, count).real
            yield start, samples
            start, count = start.plus(len(samples) / plan.samp_rate), count + len(samples)

    def _listing(self) -> Iterator[str]:
        count = len(self.events)
        yield f"{self._recording.path}: {count or 'no'} event{'s' * (count != 1)}"
        for number, event in enumerate(self.events[:LISTED_EVENTS], 1):
            yield f"{number:3}  {self.seconds(event):.4f} s  {event.describe()}"
        if count > LISTED_EVENTS:
            yield f"     and {count - LISTED_EVENTS} more, in the table"

    def _csv(self) -> Iterator[str]:
        recording = self._recording
        yield COLUMNS + ",timestamp" * bool(recording.start_time) + "\n"
        for number, event in enumerate(self.events, 1):
            times = _cells("{:.6f}", self.seconds(event), event.duration)
            first = [str(number), *times, event.kind, event.phases]
            last = _cells("{:.4f}", event.frequency_before, event.frequency_during, event.rocof)
            if recording.start_time:
                last += iso_timestamps(*event.start, recording.utc_offset)
            for row in event.channels:
                own = [csv_cell(row.name), *_cells("{:.6g}", row.before, row.during)]
                own += _cells("{:.2f}", row.angle_jump_deg)
                own += [*_cells("{:.4g}", row.dc_peak, row.dc_time_constant), csv_cell(row.unit)]
                yield ",".join([*first, *own, *last]) + "\n"

    def _picture(self) -> EventPlot:
        timed = [(self.seconds(event), event) for event in self.events]
        picture = EventPlot(self._recording, self.plan, self._detector, timed)
        for start, samples in self._waveforms():
            picture.add(start.since(self._origin), samples)
        return picture


def _cells(layout: str, *values: float | None) -> list[str]:
    return ["" if value is None or math.isnan(value) else layout.format(value) for value in values]


def find_events(
    source: PathLike | Recording,
    *,
    output: PathLike | None = None,
    plot: PathLike | None = None,
    **options: Any,
) -> EventsResult:
    """Find the faults, dips, swells, interruptions, phase jumps and frequency events.

    This is `gr-kalmanpmu events`, and the options are its flags. None is required. The result
    has `.to_pandas()`, `.to_csv(path)`, `.plot()`, `.summary`, and a list in `.events`.

    Args:
        source: a path, or a recording from `kalmanpmu.read`.
        output: also write the table to this CSV file.
        plot: also save the picture to this PNG, SVG or PDF file.
        channel, nominal_freq, three_phase, single_phase, gain, center_freq: as for `measure_file`.
        dip, swell, interruption, overcurrent, phase_jump, frequency, rocof: where events begin;
            see `kalmanpmu.events.Thresholds`.
        **options: the keywords of `kalmanpmu.read`, such as `rate`.

    Raises:
        ValueError: an option or the file is not usable; the message names the cause.
        OSError: the file cannot be opened.
    """
    return EventsResult(source, *event_options(**options)).deliver(output, plot)
