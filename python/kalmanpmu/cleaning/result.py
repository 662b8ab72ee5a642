# SPDX-License-Identifier: GPL-3.0-or-later
"""`clean_file`: the `clean` command as a function."""

from __future__ import annotations

import math
from collections.abc import Iterator, Mapping, Sequence
from typing import Any

from kalmanpmu.cleaning.archive import Archive, CleanOptions
from kalmanpmu.cleaning.columns import ROLES
from kalmanpmu.cleaning.summary import decisions, repairs
from kalmanpmu.cleaning.table import CleanTable
from kalmanpmu.errors import UsageError, require
from kalmanpmu.formats.opening import READING_FLAGS, open_recording, read_options, refuse_unknown
from kalmanpmu.formats.output import PathLike
from kalmanpmu.formats.output.result import TableResult
from kalmanpmu.formats.recording import Recording
from kalmanpmu.plots.cleaned import BeforeAndAfter
from kalmanpmu.unwrapper import TURN

CLEANING_FLAGS = ("offline", "hold", "angle_unit", "column", "where", "max_gap", "keep_first")
LONGEST_HOLD = 3600.0  # s


def clean_options(
    rate: float | None = None,
    *,
    offline: bool = False,
    hold: float | None = None,
    angle_unit: str | None = None,
    column: str | Sequence[str] | Mapping[str | int, str] | None = None,
    where: str | None = None,
    max_gap: float | None = None,
    keep_first: bool = False,
) -> CleanOptions:
    """Check the options of `clean_file`."""
    if isinstance(column, Mapping):
        column = [f"{name}={role}" for name, role in column.items()]
    roles = {}
    for text in [column] if isinstance(column, str) else column or ():
        name, _, role = text.rpartition("=")
        if not name or role not in ROLES:
            raise UsageError(f"--column {text}: must be NAME=ROLE, with one of {', '.join(ROLES)}")
        roles[name] = role
    if where is not None and "=" not in where:
        raise UsageError(f"--where {where}: must be NAME=VALUE")
    require(angle_unit in (None, *TURN), "--angle-unit", angle_unit, " or ".join(TURN))
    if hold is not None:
        require(
            0.01 <= hold <= LONGEST_HOLD, "--hold", f"{hold:g}", f"from 0.01 to {LONGEST_HOLD:g}"
        )
    if max_gap is not None:
        require(1 <= max_gap < math.inf, "--max-gap", f"{max_gap:g}", "finite and at least 1")
    return CleanOptions(rate, where, roles, angle_unit, max_gap, hold, offline, keep_first)


class CleanResult(TableResult):
    """An archive's frames, with unwrapped angles and steady values.

    Attributes:
        frames: how many there are, filled gaps included.
        valid_frames: how many of them are valid.
        frame_rate: frames a second.
        summary: the decisions and repairs that the command prints.
    """

    def __init__(self, archive: Archive) -> None:
        self._archive, self._inputs = archive, archive.recording.files
        self._text_columns = ("timestamp",)
        decided = list(decisions(archive))
        self._batches = list(archive)
        self.frames, self.frame_rate = archive.frames, archive.frame_rate
        self.valid_frames = sum(int(cleaned.valid.sum()) for _, cleaned in self._batches)
        self.summary = "\n".join([*decided, *repairs(archive, self.valid_frames)])

    def __repr__(self) -> str:
        return (
            f"<CleanResult {str(self._archive.recording.path)!r}: {self.frames} frames at "
            f"{self.frame_rate:g} a second, {100 * self.valid_frames / self.frames:.1f} % valid>"
        )

    def _csv(self) -> Iterator[str]:
        table = CleanTable(self._archive)
        yield table.header()
        yield from (table.rows(*batch) for batch in self._batches)

    def _picture(self) -> BeforeAndAfter:
        picture = BeforeAndAfter(self._archive)
        for batch in self._batches:
            picture.add(*batch)
        return picture


def clean_file(
    source: PathLike | Recording,
    *,
    output: PathLike | None = None,
    plot: PathLike | None = None,
    **options: Any,
) -> CleanResult:
    """Put archived PMU data on its frame grid, unwrap its angles and find its steady values.

    This is `gr-kalmanpmu clean`, and the options are its flags. None is required. The result has
    `.to_pandas()`, `.to_csv(path)`, `.plot()` and `.summary`. Each warning of the summary is also
    issued as a Python warning.

    Args:
        source: a path, or a recording from `kalmanpmu.read`.
        output: also write the table to this CSV file.
        plot: also save the picture to this PNG, SVG or PDF file.
        offline: True adds a backward pass, for steady values without lag.
        hold: seconds that a change must last to count as a step. Default: 1.5.
        angle_unit: "deg" or "rad", where the file does not show it.
        column: what columns hold, by name or number, as {"Bus 1": "angle"} or ["Bus 1=angle"].
            `kalmanpmu.cleaning.columns.ROLES` lists the roles.
        where: "NAME=VALUE" chooses one source from a table that mixes several.
        max_gap: the longest gap to fill, in seconds.
        keep_first: True drops the later of two different rows for one frame, which is
            otherwise an error.
        rate: frames a second, where the file does not say.
        **options: the other keywords of `kalmanpmu.read`, which settle what a file leaves open:
            `start_time`, `encoding`, `date_order`, `decimal`, `time_column`, `time_unit`,
            `values`, `sample_format`, `channel_count`, `part`, `stream`, `sv_channels` and
            `sv_test`.

    Raises:
        ValueError: an option or the file is not usable; the message names the cause.
        OSError: the file cannot be opened.
    """
    if "samp_rate" in options:  # its name in the rest of the Python API
        options["rate"] = options.pop("samp_rate")
    refuse_unknown(options, [*CLEANING_FLAGS, *READING_FLAGS])
    own = {name: value for name, value in options.items() if name in CLEANING_FLAGS}
    cleaning = clean_options(options.get("rate"), **own)
    archive = Archive(open_recording(source, read_options(options)), cleaning)
    return CleanResult(archive).deliver(output, plot)
