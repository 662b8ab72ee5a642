# SPDX-License-Identifier: GPL-3.0-or-later
"""The demo's picture: one panel a block, each with what it measured in this run."""

from __future__ import annotations

from collections.abc import Mapping
from pathlib import Path
from typing import Any

import numpy as np

from kalmanpmu.measuring.demo_signal import (
    BAD_CLOCK,
    DURATION,
    FAULT,
    FAULT_CURRENT,
    NOMINAL_FREQ,
    SAMP_RATE,
    STEP,
    Disturbance,
)
from kalmanpmu.plots.figure import finish
from kalmanpmu.stream import Floats

Results = Mapping[str, Floats]

OURS = {"color": "#0b62b4", "linewidth": 1.8}
RIVAL = {"color": "#e07b00", "linewidth": 1.3}
INPUT = {"color": "#b0b0b0", "linewidth": 1.0}
TRUTH = {"color": "black", "linewidth": 0.9, "linestyle": (0, (4, 3)), "label": "truth"}
SHADE = "#efe9d6"
STARTED = 1.0  # s from which the long panels are drawn
CALM = FAULT[1] + 2.5  # s from which every block has settled after the fault


def draw(path: Path, signal: Disturbance, results: Results) -> list[str]:
    """Save the picture, and return one line of findings for each block."""
    from matplotlib.figure import Figure

    figure = Figure(figsize=(12, 7.2), dpi=100, layout="constrained")
    panels = {
        "Frequency tracker": ("follows a swing", "Hz", _tracker),
        "Phasor estimator": ("measures a fault through its DC", "A", _estimator),
        "Angle unwrapper": ("counts turns through a bad clock", "turns", _unwrapper),
        "Adaptive smoother": ("keeps the step, drops the rest", "A RMS", _smoother),
    }
    lines = []
    for axes, name in zip(figure.subplots(2, 2).flat, panels, strict=True):
        purpose, unit, plot = panels[name]
        finding = plot(axes, signal, results)
        axes.set_title(f"{name} {purpose}", loc="left", fontweight="bold", pad=20)
        axes.text(0, 1.025, finding, transform=axes.transAxes, color="#444444")
        axes.set(xlabel="Time (s)", ylabel=unit)
        axes.spines[["top", "right"]].set_visible(False)
        axes.ticklabel_format(useOffset=False)
        axes.margins(x=0)
        axes.grid(alpha=0.25)
        lines.append(f"{name}: {finding}.")
    finish(figure, path)
    return lines


def _rms(x: Floats) -> float:
    return float(np.sqrt(np.mean(x**2)))


def _tracker(axes: Any, signal: Disturbance, results: Results) -> str:
    estimate = results["frequency_hz"]
    trusted = np.where(results["frequency_valid"], estimate, np.nan)
    axes.axvspan(*FAULT, color=SHADE)
    axes.plot(signal.time[::8], trusted[::8], label="tracker, where valid", **OURS)
    axes.plot(signal.time[::STEP], signal.frequency[::STEP], **TRUTH)
    axes.annotate("fault", (FAULT[1] + 0.3, 50.04), color="#444444")
    axes.set(xlim=(STARTED, DURATION), ylim=(49.5, 50.1))
    axes.legend(loc="lower right")
    error = _rms((estimate - signal.frequency)[signal.time > CALM])
    return f"{error * 1e3:.1f} mHz rms error in the swing, sample by sample"


def _estimator(axes: Any, signal: Disturbance, results: Results) -> str:
    cycle = SAMP_RATE // NOMINAL_FREQ
    weights = np.sqrt(2) / cycle * np.exp(2j * np.pi * np.arange(cycle) / cycle)
    dft = np.abs(np.convolve(signal.current, weights)[: len(signal.time)])
    shown = (signal.time > FAULT[0] - 0.02) & (signal.time < FAULT[1])
    time = signal.time[shown]
    axes.plot(time, signal.current[shown], label="current", **INPUT)
    axes.plot(time, dft[shown], label="one-cycle DFT", **RIVAL)
    axes.plot(time, results["magnitude"][shown], label="estimator, RMS", **OURS)
    axes.plot(time, results["dc"][shown], label="estimator, DC", color="#2a9d5c", linewidth=1.3)
    axes.plot(time, signal.magnitude[shown], **TRUTH)
    axes.set_ylim(-13500, 6500)
    axes.legend(loc="lower right", ncols=3, fontsize="small")

    def settling(magnitude: Floats) -> float:
        outside = np.abs(magnitude[shown] / FAULT_CURRENT - 1) > 0.01
        return float(time[outside][-1] - FAULT[0]) * NOMINAL_FREQ

    ours, theirs = settling(results["magnitude"]), settling(dft)
    return f"within 1 % after {ours:.1f} cycles; the DFT takes {theirs:.1f}"


def _unwrapper(axes: Any, signal: Disturbance, results: Results) -> str:
    time, truth = signal.time[::STEP], signal.angle[::STEP] / (2 * np.pi)
    wrapped, ours = results["angle_deg"] / 360, results["angle_unwrapped_deg"] / 360
    plain = np.unwrap(wrapped, period=1)
    axes.axvspan(*BAD_CLOCK, color=SHADE)
    axes.annotate("clock jitter", (BAD_CLOCK[0] + 0.2, 0.8), color="#444444")
    axes.set_xlim(STARTED, DURATION)
    axes.plot(time, wrapped, ".", markersize=1.5, color=INPUT["color"], label="wrapped input")
    axes.plot(time, plain, label="numpy.unwrap", **RIVAL)
    axes.plot(time, results["angle_denoised_deg"] / 360, label="unwrapper, denoised", **OURS)
    axes.plot(time, truth, **TRUTH)
    axes.set_ylim(top=1.6)
    axes.legend(loc="lower left", markerscale=5)
    lost, plain_lost = (round(abs(x[-1] - truth[-1])) for x in (ours, plain))
    return f"ends {lost} turns off; numpy.unwrap ends {plain_lost} off"


def _smoother(axes: Any, signal: Disturbance, results: Results) -> str:
    time, truth = signal.time[::STEP], signal.steady[::STEP]
    measured, ours = results["magnitude"][::STEP], results["magnitude_steady"]
    axes.plot(time, measured, label="measured", **INPUT)
    axes.plot(time, ours, label="smoother", **OURS)
    axes.plot(time, truth, **TRUTH)
    axes.set(xlim=(STARTED, DURATION), ylim=(385, 460))
    axes.legend(loc="lower right")
    left = _rms((ours - truth)[time > CALM]) / _rms((measured - truth)[time > CALM])
    return f"{left * 100:.0f} % of the oscillation is left"
