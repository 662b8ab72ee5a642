# SPDX-License-Identifier: GPL-3.0-or-later
"""The results as one HTML page that needs no other file, no script and no network."""

from __future__ import annotations

import base64
import io
from collections.abc import Iterator, Sequence
from html import escape

import numpy as np
from matplotlib.axes import Axes
from matplotlib.figure import Figure

from kalmanpmu import __version__
from kalmanpmu.compliance.results import Result, Row, cells

COLOURS = ("#0060b0", "#e08000", "#909090", "#40a060")
LIMIT_COLOUR = "#c00000"
DECADES_BELOW_LIMIT = 4
TITLE = "Tests against the published limits of IEC/IEEE 60255-118-1"
STYLE = f"""
body {{ font: 15px/1.45 sans-serif; max-width: 72em; margin: 2em auto; padding: 0 1em }}
table {{ border-collapse: collapse; font-variant-numeric: tabular-nums }}
th, td {{ text-align: left; padding: .15em .8em; border-bottom: 1px solid #ddd }}
img {{ max-width: 100% }}
.fail {{ color: {LIMIT_COLOUR}; font-weight: bold }}
"""


def html_page(groups: Sequence[Sequence[Result]]) -> str:
    """Each group holds results under the same conditions, the estimator under test first."""
    lines = [
        '<!DOCTYPE html>\n<html lang="en"><head><meta charset="utf-8">',
        '<meta name="viewport" content="width=device-width">',
        f"<title>{TITLE}</title><style>{STYLE}</style></head><body><h1>{TITLE}</h1>",
        f"<p>Made by gr-kalmanpmu {__version__} from simulated signals. This tests an algorithm,",
        "not a device, and is not a certificate. Share is the value over its limit.",
        "The ROCOF section, if present, is not part of the standard.",
        f"An error under 1e-{DECADES_BELOW_LIMIT} of its limit is drawn at that floor.</p><ul>",
    ]
    for number, (result, *_) in enumerate(groups):
        link = f'<a href="#run{number}">{escape(str(result.conditions))}</a>'
        lines.append(f"<li>{link}: {_marked('span', result.summary(), result.passed)}</li>")
    lines.append("</ul>")
    for number, results in enumerate(groups):
        lines.append(f'<h2 id="run{number}">{escape(str(results[0].conditions))}</h2>')
        lines += _section(results)
    return "\n".join([*lines, "</body></html>", ""])


def _marked(tag: str, text: str, passed: bool) -> str:
    style = "" if passed else ' class="fail"'
    return f"<{tag}{style}>{escape(text)}</{tag}>"


def _section(results: Sequence[Result]) -> Iterator[str]:
    yield from (_marked("p", result.summary(), result.passed) for result in results)
    heading, *rows = cells(results)
    yield "<table><tr>" + "".join(f"<th>{escape(cell)}</th>" for cell in heading) + "</tr>"
    for row in rows:
        yield "<tr>" + "".join(_marked("td", c, not c.endswith("FAIL")) for c in row) + "</tr>"
    yield "</table>"

    # The key is in the page and not in the plots, where a name could be taken for mathematics.
    names = zip(COLOURS, (result.estimator for result in results), strict=False)
    key = " &emsp; ".join(
        f'<span style="color:{colour}">&#9632;</span> {escape(name)}'
        for colour, name in [*names, (LIMIT_COLOUR, "limit")]
    )
    panels: dict[str, list[Sequence[Row]]] = {}
    for same_row in zip(*(result.rows for result in results), strict=True):
        if same_row[0].curve:
            panels.setdefault(same_row[0].test, []).append(same_row)
    for test, rows_of_test in panels.items():
        yield f"<h3>{escape(test[0].upper() + test[1:])}</h3><p>{key}</p>"
        yield f'<img alt="{escape(test)}" src="data:image/png;base64,{_plot(rows_of_test)}">'


def _plot(panels: Sequence[Sequence[Row]]) -> str:
    count = max(3, len(panels))
    figure = Figure(figsize=(12, 2.8))
    figure.subplots_adjust(left=0.065, right=0.99, bottom=0.18, top=0.96, wspace=0.1 * count)
    for index, rows in enumerate(panels):
        _draw(figure.add_subplot(1, count, index + 1), rows)
    image = io.BytesIO()
    figure.savefig(image, format="png", dpi=96, metadata={"Software": None})
    return base64.b64encode(image.getvalue()).decode()


def _draw(axes: Axes, rows: Sequence[Row]) -> None:
    curves = [row.curve for row in rows if row.curve]
    level = curves[0].level
    floor = level / 10**DECADES_BELOW_LIMIT if level else -np.inf
    for order, (curve, colour) in enumerate(zip(curves, COLOURS, strict=False)):
        y = np.where(np.isfinite(curve.y), np.maximum(curve.y, floor), np.nan)
        # Break the line across a band that is not tested.
        spacing = np.diff(curve.x, prepend=curve.x[0])
        gaps = np.flatnonzero(spacing > 3 * np.percentile(spacing, 90))
        x, y = np.insert(curve.x, gaps, np.nan), np.insert(y, gaps, np.nan)
        marker = "." if len(x) < 60 else ""
        axes.plot(x, y, color=colour, marker=marker, lw=1 if order else 1.8, zorder=9 - order)
    if level:
        axes.axhline(level, color=LIMIT_COLOUR, linestyle="--", linewidth=1)
        axes.set_yscale("log")
        axes.set_ylim(floor / 1.5, max(axes.get_ylim()[1], 3 * level))
        axes.minorticks_off()
    axes.set(xlabel=curves[0].x_label, ylabel=curves[0].y_label)
    axes.grid(alpha=0.3)
