# SPDX-License-Identifier: GPL-3.0-or-later
"""What `clean` decided about a file, and what it repaired."""

from __future__ import annotations

from collections.abc import Iterator, Sequence

from kalmanpmu.cleaning.archive import Archive
from kalmanpmu.cleaning.columns import MEASURED

LISTED = 6


def _listed(names: Sequence[str]) -> str:
    more = f" and {len(names) - LISTED} more" if len(names) > LISTED else ""
    return ", ".join(names[:LISTED]) + more


def _count(number: int, noun: str) -> str:
    return f"{number:,} {noun}{'' if number == 1 else 's'}"


def decisions(archive: Archive) -> Iterator[str]:
    rate, columns = archive.frame_rate, archive.columns
    yield (
        f"{archive.recording.path}: {_count(archive.frames, 'frame')} at {rate:g} a second "
        f"({archive.frames / rate:.1f} s)"
    )
    angles = [column for column in columns if column.role == "angle"]
    parts = {index for pair in archive.rectangular for index in pair[1:]}
    groups = {
        "rectangular phasors": [name for name, _, _ in archive.rectangular],
        "angles in degrees": [column.name for column in angles if column.unit == "deg"],
        "angles in radians": [column.name for column in angles if column.unit == "rad"],
        "frequency": [
            f"{c.name} ({f'nominal {c.nominal:.5g}' if c.nominal else 'deviation'})"
            for c in columns
            if c.role == "frequency"
        ],
        "also smoothed": [c.name for c in columns if c.role in ("magnitude", "quantity")],
        "status": [f"{name} ({rule})" for name, rule in archive.status_rules.items()],
        "only copied": [
            c.name for i, c in enumerate(columns) if c.role == "label" and i not in parts
        ],
        "empty or noise, so left out of the flags": [
            c.name for c in columns if c.role in MEASURED and not c.counts
        ],
    }
    yield from (f"  {title}: {_listed(names)}" for title, names in groups.items() if names)
    if not angles:
        yield "  no angle found (--column NAME=angle names one)"


def repairs(archive: Archive, valid: int) -> Iterator[str]:
    done, cleaner, rate = archive.repairs, archive.cleaner, archive.frame_rate
    yield from (f"  note: {note}" for note in archive.recording.notes)
    if done.gaps:
        yield (
            f"  filled {_count(done.gaps, 'gap')}: {_count(done.filled, 'frame')}, "
            f"the longest {done.longest_gap / rate:.4g} s"
        )
    if done.repeated:
        differing = f", {done.conflicting:,} with other values" if done.conflicting else ""
        warning = "warning: " * bool(done.conflicting)
        yield f"  {warning}dropped {_count(done.repeated, 'repeated row')}{differing}"
    if done.late:
        yield f"  put {_count(done.late, 'row')} back in order"
    if done.strays:
        strays = _count(done.strays, "row")
        yield f"  warning: dropped {strays} with a time further out than --max-gap"
    for cause, frames in cleaner.dropouts.items():
        yield f"  flagged {_count(frames, 'frame')} for {cause}"
    if cleaner.guesses:
        first = ", ".join(
            f"{name} at {frame / rate:.2f} s" for frame, name in cleaner.first_guesses
        )
        more = ", ..." if cleaner.guesses > len(cleaner.first_guesses) else ""
        yield (
            f"  warning: the count of turns is a guess after {_count(cleaner.guesses, 'gap')} "
            f"({first}{more})"
        )
    yield f"  {valid:,} of {_count(done.frames, 'frame')} valid"
