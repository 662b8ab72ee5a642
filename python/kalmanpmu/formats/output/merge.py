# SPDX-License-Identifier: GPL-3.0-or-later
"""Join the CSV outputs of several inputs into one table."""

from __future__ import annotations

import csv
from collections.abc import Sequence
from pathlib import Path
from typing import TextIO

from kalmanpmu.formats.output.escape import csv_cell
from kalmanpmu.formats.output.report_csv import UNCERTAINTY_COLUMNS


def merge_tables(parts: Sequence[tuple[str, Path]], out: TextIO, label: str | None) -> None:
    """Write the rows of each (name, table) under the union of their columns.

    With `label`, a column of that title holds the name. Only the uncertainty columns, which are
    newer, come after it.
    """
    headers = []
    for _, path in parts:
        with path.open(encoding="utf-8", newline="") as file:
            headers.append(next(csv.reader(file), []))
    titles = list(dict.fromkeys(title for header in headers for title in header))
    newer = [title for title in titles if title in UNCERTAINTY_COLUMNS]
    titles = [title for title in titles if title not in newer]
    out.write(",".join(map(csv_cell, [*titles, *[label or ""] * bool(label), *newer])) + "\n")
    for (name, path), header in zip(parts, headers, strict=True):
        cell = f",{csv_cell(name)}" if label else ""
        own = header[: len(header) - len(newer)]
        with path.open(encoding="utf-8", newline="") as file:
            file.readline()
            if header == titles[: len(own)] + newer:
                # The newer columns are numbers, so the last commas of a line are separators.
                cell = "," * (len(titles) - len(own)) + cell
                for line in file:
                    first, *last = line.rstrip("\r\n").rsplit(",", len(newer))
                    out.write(",".join([first + cell, *last]) + "\n")
                continue
            writer = csv.DictWriter(out, titles, extrasaction="ignore", lineterminator="")
            for row in csv.DictReader(file, header):
                writer.writerow(row)
                out.write(",".join([cell, *(row.get(title, "") for title in newer)]) + "\n")
