# SPDX-License-Identifier: GPL-3.0-or-later
"""The plot of any result of the array API: a panel for each quantity, against time."""

from __future__ import annotations

from typing import Any

import numpy as np

from kalmanpmu.formats.output import PathLike
from kalmanpmu.plots.figure import Envelope, finish, time_axes
from kalmanpmu.results import Columns
from kalmanpmu.stream import Floats

MAX_CHANNELS = 10  # Matplotlib's colours
# column: its label, and the column of its error bar
PANELS = {
    "magnitude": ("RMS", "phasor_uncertainty"),
    "amplitude": ("peak amplitude", None),
    "angle_deg": ("angle (°)", None),
    "frequency_hz": ("frequency (Hz)", "frequency_uncertainty_hz"),
    "rocof_hz_s": ("ROCOF (Hz/s)", "rocof_uncertainty_hz_s"),
    "dc": ("DC", None),
    "angle": ("unwrapped angle", None),
    "denoised": ("denoised angle", None),
    "value": ("steady value", None),
    "r": ("variance R", None),
}


def plot_columns(title: str, time: Floats, columns: Columns, path: PathLike | None) -> Any:
    """Draw the valid items of `columns`, which have shape (items, channels)."""
    panels = [name for name in PANELS if name in columns]
    if not len(time) or not panels:
        raise ValueError("there is nothing to plot: the result is empty")
    valid = columns["valid"]
    if valid.shape[1] > MAX_CHANNELS:
        title += f", the first {MAX_CHANNELS} of {valid.shape[1]} channels"
    figure, axes = time_axes(len(panels), f"{title}: {100 * valid.mean():.1f} % valid", path)

    def trace(values: Floats) -> tuple[Floats, Floats]:
        envelope = Envelope()
        envelope.add(time, np.where(valid, values, np.nan)[:, :MAX_CHANNELS])
        return envelope.trace()

    banded = False
    for axis, name in zip(axes, panels, strict=True):
        label, bar = PANELS[name]
        dots = {"linestyle": "", "marker": ".", "markersize": 2} if name == "angle_deg" else {}
        lines = axis.plot(*trace(columns[name]), linewidth=0.9, **dots)
        axis.set_ylabel(label)
        if bar in columns and valid.any():
            banded = True
            # The very wide bounds while a filter settles must not set the scale.
            margin = 1.5 * np.median(columns[bar][valid])
            bottom, top = axis.get_ylim()
            axis.set_ylim(bottom - margin, top + margin)
            # A trace alternates between the least and the greatest value of each stretch.
            (at, low), (_, high) = (trace(columns[name] + s * columns[bar]) for s in (-1, 1))
            low, high = np.minimum(low[:-1], low[1:]), np.maximum(high[:-1], high[1:])
            for line, lower, upper in zip(lines, low.T, high.T, strict=True):
                axis.fill_between(at[1:], lower, upper, color=line.get_color(), alpha=0.2, lw=0)
    if len(lines) > 1:
        names = [f"channel {index}" for index in range(len(lines))]
        axes[0].legend(axes[0].lines, names, loc="upper left", bbox_to_anchor=(1, 1))
    axes[-1].set_xlabel("time (s); absent: not valid" + "; shaded: 95 % bounds" * banded)
    if len(time) > 1:
        axes[-1].set_xlim(time.min(), time.max())
    return finish(figure, path)
