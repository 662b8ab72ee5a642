# SPDX-License-Identifier: GPL-3.0-or-later
"""`info`: what a recording holds, and what was assumed to read it."""

from __future__ import annotations

import argparse
import io
import sys
from collections import defaultdict
from collections.abc import Iterator

import numpy as np

from kalmanpmu.cli import reading
from kalmanpmu.errors import DataError
from kalmanpmu.formats.dates import iso_timestamps
from kalmanpmu.formats.output.escape import plain_text
from kalmanpmu.formats.phases import find_sets
from kalmanpmu.formats.recording import Recording

LISTED_CHANGES = 4


def add_arguments(parser: argparse.ArgumentParser) -> None:
    parser.add_argument("files", nargs="+", metavar="FILE")
    reading.add_arguments(parser)


def run(args: argparse.Namespace) -> int:
    if isinstance(sys.stdout, io.TextIOWrapper):
        sys.stdout.reconfigure(errors="replace")
    status = 0
    for index, name in enumerate(args.files):
        try:
            lines = list(describe(reading.open_recording(name, args)))
        except (DataError, OSError) as error:
            if len(args.files) == 1:
                raise
            print(f"gr-kalmanpmu: {error}", file=sys.stderr)
            status = 1
        else:
            print("\n" * (index > 0) + "\n".join(plain_text(line).rstrip() for line in lines))
    return status


def describe(recording: Recording) -> Iterator[str]:
    channels = list(_channel_table(recording))
    facts = {"file": str(recording.path), "format": recording.format, **recording.details}
    if rate := recording.samp_rate:
        facts["rate"] = f"{rate:.10g} {'frames/s' if recording.holds_phasors else 'S/s'}"
        facts["length"] = f"{recording.length} samples, {recording.duration:.9g} s"
        use = ("measurements", "clean") if recording.holds_phasors else ("waveforms", "measure")
        facts["holds"] = "{}, for `gr-kalmanpmu {}`".format(*use)
    else:
        facts["rate"] = "not stated: give --rate"
        facts["length"] = f"{recording.length} samples"
    if start := recording.start_time:
        facts["start"] = iso_timestamps(*start, recording.utc_offset)[0]
    if recording.nominal_freq:
        facts["nominal"] = f"{recording.nominal_freq:g} Hz"
    if not recording.holds_phasors:
        sets = find_sets(recording.channels)
        facts["three-phase"] = "; ".join(",".join(str(i + 1) for i in s) for s in sets)
    facts["text columns"] = ", ".join(recording.text_columns)
    yield from (f"{title + ':':<17}{text}" for title, text in facts.items() if text)
    yield ""
    yield from channels
    yield from _status_table(recording)
    yield from (f"note: {note}" for note in recording.notes)


def _status_table(recording: Recording) -> Iterator[str]:
    """The status channels that change, in the order of their first change."""
    changes: dict[int, list[str]] = defaultdict(list)
    for time, channel, value in recording.status_changes():
        changes[channel].append(f"{'on' if value else 'off'} at {time:.4f} s")
    if changes:
        yield ""
    for channel, texts in changes.items():
        more = f" and {len(texts) - LISTED_CHANGES} more" if len(texts) > LISTED_CHANGES else ""
        name = recording.status_channels[channel].name
        yield f"status {name}: {', '.join(texts[:LISTED_CHANGES])}{more}"


def _channel_table(recording: Recording) -> Iterator[str]:
    count = len(recording.channels)
    least, most, missing = np.full(count, np.nan), np.full(count, np.nan), np.zeros(count, int)
    for rows in recording.rows():
        least = np.fmin(least, np.fmin.reduce(rows.values))
        most = np.fmax(most, np.fmax.reduce(rows.values))
        missing += np.isnan(rows.values).sum(axis=0)
    yield f"{'channel':>7}  {'min':>12}  {'max':>12}  {'missing':>7}  {'unit':<7} name"
    for i, channel in enumerate(recording.channels):
        yield (
            f"{i + 1:>7}  {least[i]:>12.6g}  {most[i]:>12.6g}  {missing[i]:>7}  "
            f"{channel.unit:<7} {channel.name}"
        )
