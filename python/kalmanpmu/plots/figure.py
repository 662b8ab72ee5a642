# SPDX-License-Identifier: GPL-3.0-or-later
"""Plots of runs of any length, in bounded memory."""

from __future__ import annotations

from pathlib import Path
from typing import Any

import numpy as np

from kalmanpmu.formats.output import PathLike, binary_output
from kalmanpmu.formats.output.escape import plot_text
from kalmanpmu.plots.fonts import cover_characters
from kalmanpmu.stream import Flags, Floats

MAX_POINTS = 4000  # a few to a pixel


class Envelope:
    """The least and greatest value of each channel in each stretch of time.

    Stretches double in length whenever there are too many, so no peak is lost. NaN is left out.
    """

    def __init__(self) -> None:
        self._parts: list[tuple[Floats, Floats, Floats]] = []
        self._points = 0
        self._stretch = 0.0

    def add(self, time: Floats, values: Floats) -> None:
        """`values` has shape (times, channels)."""
        self._parts.append(self._merged(time, values, values))
        self._points += len(self._parts[-1][0])
        while self._points > MAX_POINTS:
            time, least, most = self._joined()
            self._stretch = 2 * max(self._stretch, float(np.median(np.abs(np.diff(time)))), 1e-9)
            self._parts = [self._merged(time, least, most)]
            self._points = len(self._parts[0][0])

    def trace(self) -> tuple[Floats, Floats]:
        """Times and values (points, channels) to draw as lines, broken where time jumps."""
        time, least, most = self._merged(*self._joined())
        steps = np.diff(time)
        usual = np.median(steps) if len(steps) else 0.0
        values = np.stack([least, most], axis=1).reshape(2 * len(time), -1)
        where = 2 * (np.flatnonzero(np.abs(steps) > 2.5 * usual) + 1)
        return np.insert(np.repeat(time, 2), where, np.nan), np.insert(values, where, np.nan, 0)

    def _joined(self) -> tuple[Floats, Floats, Floats]:
        time, least, most = (np.concatenate(arrays) for arrays in zip(*self._parts, strict=True))
        return time, least, most

    def _merged(self, time: Floats, least: Floats, most: Floats) -> tuple[Floats, Floats, Floats]:
        if not self._stretch or not len(time):
            return time, least, most
        starts = np.flatnonzero(np.diff(time // self._stretch, prepend=np.nan) != 0)
        return time[starts], np.fmin.reduceat(least, starts), np.fmax.reduceat(most, starts)


class Series:
    """Estimates of several channels, with their error bounds. What is not valid is left out."""

    def __init__(self) -> None:
        self._values, self._low, self._high = Envelope(), Envelope(), Envelope()

    def add(self, time: Floats, values: Floats, bounds: Floats, valid: Flags) -> None:
        values = np.where(valid, values, np.nan)
        self._values.add(time, values)
        self._low.add(time, values - bounds)
        self._high.add(time, values + bounds)

    def draw(self, axis: Any, channel: int, band: bool = True, **style: Any) -> None:
        draw_trace(axis, self._values.trace(), channel, **style)
        if band:
            (time, low), (_, high) = self._low.trace(), self._high.trace()
            # A trace has two points for each stretch, the least and the greatest, or one NaN.
            first = np.flatnonzero(np.isnan(time) | (time == np.roll(time, -1)))
            second = np.minimum(first + ~np.isnan(time[first]), len(time) - 1)
            shade = {"color": style.get("color"), "alpha": 0.25, "linewidth": 0}
            axis.fill_between(time[first], low[first, channel], high[second, channel], **shade)


def draw_trace(axis: Any, trace: tuple[Floats, Floats], channel: int, **style: Any) -> None:
    time, values = trace
    few = len(time) < 200
    style = {"linewidth": 0.9, "marker": "." if few else "", "markersize": 5 if few else 1} | style
    axis.plot(time, values[:, channel], **style)


def new_figure(size: tuple[float, float], path: PathLike | None) -> Any:
    """A figure of `size` inches. Without a path to save it to, pyplot can show it."""
    layout: Any = {"figsize": size, "dpi": 110, "layout": "constrained"}
    if path is None:
        from matplotlib import pyplot

        return pyplot.figure(**layout)
    from matplotlib.figure import Figure

    return Figure(**layout)


def time_axes(rows: int, title: str, path: PathLike | None) -> tuple[Any, list[Any]]:
    """A figure with `rows` axes that share a time axis."""
    figure = new_figure((11, 1 + 2.1 * rows), path)
    axes = list(figure.subplots(rows, 1, sharex=True, squeeze=False)[:, 0])
    figure.suptitle(plot_text(title, limit=110))
    for axis in axes:
        axis.grid(alpha=0.3)
        axis.ticklabel_format(useOffset=False)
    return figure, axes


def finish(figure: Any, path: PathLike | None) -> Any:
    """Save the figure if there is a path, in the format of its suffix, and return it."""
    cover_characters(figure)
    if path is not None:
        with binary_output(path) as file:
            figure.savefig(file, format=Path(path).suffix[1:].lower() or "png")
    return figure
