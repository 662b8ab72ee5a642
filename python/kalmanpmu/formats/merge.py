# SPDX-License-Identifier: GPL-3.0-or-later
"""Join the CSV outputs of several inputs into one table."""

from __future__ import annotations

import csv
from collections.abc import Sequence
from pathlib import Path
from typing import TextIO

from kalmanpmu.formats.escape import csv_cell


def merge_tables(parts: Sequence[tuple[str, Path]], out: TextIO, label: str | None) -> None:
    """Write the rows of each (name, table) under the union of their columns.

    With `label`, a last column of that title holds the name.
    """
    headers = []
    for _, path in parts:
        with path.open(encoding="utf-8", newline="") as file:
            headers.append(next(csv.reader(file), []))
    titles = list(dict.fromkeys(title for header in headers for title in header))
    out.write(",".join(map(csv_cell, [*titles, label] if label else titles)) + "\n")
    for (name, path), header in zip(parts, headers, strict=True):
        ending = f",{csv_cell(name)}\n" if label else "\n"
        with path.open(encoding="utf-8", newline="") as file:
            file.readline()
            if header == titles[: len(header)]:
                ending = "," * (len(titles) - len(header)) + ending
                out.writelines(line.rstrip("\r\n") + ending for line in file)
                continue
            writer = csv.DictWriter(out, titles, lineterminator="")
            for row in csv.DictReader(file, header):
                writer.writerow(row)
                out.write(ending)
