# SPDX-License-Identifier: GPL-3.0-or-later
"""What the suite found, and its forms as text and as JSON."""

from __future__ import annotations

import math
from collections.abc import Sequence
from dataclasses import asdict, dataclass, field
from typing import Any, NamedTuple

from kalmanpmu.compliance.conditions import Conditions
from kalmanpmu.stream import Floats


class Curve(NamedTuple):
    """What a row's figure comes from. `level` is the line that `y` is held against, if any."""

    x_label: str
    x: Floats
    y_label: str
    y: Floats
    level: float | None


@dataclass(frozen=True)
class Row:
    """One limit, and the worst value measured against it.

    `where` names the signal that gave the value. A `fault` fails the row whatever the value is.
    """

    test: str
    metric: str
    unit: str
    value: float
    limit: float
    where: str = ""
    fault: str = ""
    curve: Curve | None = field(default=None, repr=False, compare=False)

    @property
    def share(self) -> float:
        """The value over the limit; infinite after a fault."""
        return math.inf if self.fault or math.isnan(self.value) else self.value / self.limit

    @property
    def passed(self) -> bool:
        return self.share <= 1 + 1e-9


@dataclass(frozen=True)
class Result:
    """Every row for one estimator under one set of conditions. `str` gives the table."""

    estimator: str
    conditions: Conditions
    rows: tuple[Row, ...]

    @property
    def passed(self) -> bool:
        return not self.failures

    @property
    def failures(self) -> list[Row]:
        return [row for row in self.rows if not row.passed]

    @property
    def worst(self) -> Row:
        return max(self.rows, key=lambda row: row.share)

    def __str__(self) -> str:
        return table([self])

    def summary(self) -> str:
        verdict = f"passes all {len(self.rows)} rows"
        if self.failures:
            verdict = f"FAILS {len(self.failures)} of {len(self.rows)} rows"
        worst = self.worst
        size = f"{figure(worst.share)} of its limit" if worst.share < math.inf else "unbounded"
        row = f"{worst.test}, {worst.metric}, {worst.fault or size}"
        return f"{self.estimator} {verdict}; worst: {row}"

    def to_dict(self) -> dict[str, Any]:
        """Return what JSON can hold: a figure that is not finite becomes None."""
        rows = [
            {
                "test": row.test,
                "metric": row.metric,
                "unit": row.unit,
                "value": row.value if math.isfinite(row.value) else None,
                "limit": row.limit,
                "share": row.share if math.isfinite(row.share) else None,
                "passed": row.passed,
                "where": row.where,
                "fault": row.fault,
            }
            for row in self.rows
        ]
        head = {"estimator": self.estimator, "conditions": asdict(self.conditions)}
        return head | {"passed": self.passed, "rows": rows}


def figure(value: float) -> str:
    """Three significant figures; anything under 1e-6, which is rounding, reads as 0."""
    if not math.isfinite(value):
        return "unbounded"
    return f"{float(f'{round(value, 6):.3g}'):f}".rstrip("0").rstrip(".")


def cells(results: Sequence[Result]) -> list[list[str]]:
    """Return a heading and the rows: the first result in full, and the others' values beside it."""

    def value(row: Row) -> str:
        return figure(row.value) + ("" if row.passed else " FAIL")

    names = [result.estimator for result in results]
    lines = [["Test", "Metric", "Limit", names[0], "Share", *names[1:], "Worst case"]]
    for row, *others in zip(*(result.rows for result in results), strict=True):
        share = f"{row.share:.2f}" if math.isfinite(row.share) else "-"
        head = [row.test, row.metric, f"{figure(row.limit)} {row.unit}", value(row), share]
        lines.append([*head, *map(value, others), row.fault or row.where])
    return lines


def align(lines: Sequence[Sequence[str]]) -> str:
    widths = [max(map(len, column)) for column in zip(*lines, strict=True)]
    return "\n".join("  ".join(map(str.ljust, line, widths)).rstrip() for line in lines)


def table(results: Sequence[Result]) -> str:
    """Set results under the same conditions side by side."""
    summaries = (result.summary() for result in results)
    return "\n".join([str(results[0].conditions), "", align(cells(results)), "", *summaries])
