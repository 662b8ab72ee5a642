# SPDX-License-Identifier: GPL-3.0-or-later
"""Without a plot, profile grid runs on a part of the signal and must find the same extremes."""

import numpy as np
import pytest

from kalmanpmu.measuring import Measurement, MeasureOptions
from kalmanpmu.measuring.grid_frequency import GridFrequency
from kalmanpmu.measuring.meter import Meter
from kalmanpmu.timing import Instant
from kalmanpmu.timing.piece import Piece

RATE = 800


def compare(plan, pieces):
    """The share of the signal that was measured."""
    meter, whole, part = Meter(plan), GridFrequency(plan, True), GridFrequency(plan, False)
    measure, measured, total = part._measure, [], 0
    part._measure = lambda piece: measured.append(len(piece.samples)) or measure(piece)
    for piece in pieces:
        reports = meter.process(piece)
        whole.add(piece, reports)
        part.add(piece, reports)
        total += len(piece.samples)
    assert np.isfinite(whole.least).all()
    assert [*part.least, *part.most] == [*whole.least, *whole.most]
    return sum(measured) / total


@pytest.mark.parametrize("seed", range(4))
def test_swings_jumps_and_gaps(seed, tmp_path):
    rng, time = np.random.default_rng(seed), np.arange(150 * RATE)[:, None] / RATE
    swings = np.exp(-(((time - rng.uniform(10, 150, 4)) / rng.uniform(0.1, 2, 4)) ** 2))
    frequency = 50.02 + 0.01 * np.sin(time / 3) + swings @ rng.normal(0, 0.05, (4, 1))
    jumps = (time > rng.uniform(10, 150, 2)) @ rng.normal(0, 0.05, (2, 1))
    angle = 2 * np.pi * (frequency.cumsum(axis=0) / RATE - np.arange(4) / 3) + jumps
    x = np.cos(angle) + 0.03 * np.cos(3 * angle) + rng.normal(0, 1e-3, angle.shape)
    x[rng.integers(len(x)) :][:100] = np.nan
    np.save(tmp_path / "a.npy", x)
    options = MeasureOptions.of(rate=RATE, three_phase="1,2,3", profile="PM"[seed % 2])
    pieces = [Piece(part) for part in np.split(x, np.sort(rng.integers(len(x), size=12)))]
    pieces[8] = pieces[8]._replace(time=Instant(1000))
    with Measurement(tmp_path / "a.npy", options) as measurement:
        assert compare(measurement.plan, pieces) < 0.7


@pytest.mark.parametrize("name", ["whu_001_ref.wav", "spcup_B_P5.wav"])
def test_real_mains(recordings, name):
    with Measurement(recordings / "wav" / name) as measurement:
        assert compare(measurement.plan, measurement.source.pieces([0])) < 0.3
