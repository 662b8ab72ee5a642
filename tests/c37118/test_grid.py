# SPDX-License-Identifier: GPL-3.0-or-later
import random
from dataclasses import replace

import pytest

from kalmanpmu.c37118.grid import Grid
from support.c37118_streams import START, config, data

YEAR = 50 * 86400 * 365


def arrange(frames):
    """The grid's output as frame numbers, with None for a gap and "jump" for a jump."""
    grid, out = Grid(), []
    for slot in [slot for frame in frames for slot in grid.push(frame)] + grid.flush():
        out += ["jump"] * slot.jumped + [None] * slot.missing
        out.append(slot.index - START * slot.data.config.rate)
    return out[1:]


@pytest.mark.parametrize(
    ("arrivals", "expected"),
    [
        ([0, 1, 4, 5, 6, 7], [0, 1, None, None, 4, 5, 6, 7]),
        ([0, 3], [0, None, None, 3]),
        ([0, 2, 4, 6, 8], [0, None, 2, None, 4, None, 6, None, 8]),
        ([0, 2, 3, 1, 4], [0, 1, 2, 3, 4]),
        ([0, 1, 1, 0, 2], [0, 1, 2]),
        ([0, 1, YEAR, 3, 4, 5], [0, 1, None, 3, 4, 5]),
        ([0, 1, -YEAR, 3, 4, 5], [0, 1, None, 3, 4, 5]),
        ([0, 5000, *range(1, 30)], list(range(30))),
        ([0, YEAR, YEAR + 1, YEAR + 2], [0, "jump", YEAR, YEAR + 1, YEAR + 2]),
        ([500, 0, 1, 2, 3], [500, "jump", 0, 1, 2, 3]),
        ([YEAR, 0, 1, 2], [YEAR, "jump", 0, 1, 2]),
        ([*range(50), *range(50), 50], list(range(51))),
    ],
    ids=[
        "gap",
        "last-gap",
        "lossy",
        "swap",
        "repeat",
        "future",
        "past",
        "near-stray",
        "jump",
        "back",
        "wild-first",
        "leap",
    ],
)
def test_arrivals(arrivals, expected):
    assert arrange(data(config(), k) for k in arrivals) == expected


def test_a_frame_in_sequence_is_not_delayed():
    grid = Grid()
    assert [len(grid.push(data(config(), k))) for k in range(5)] == [1] * 5


def test_stamps_rounded_to_milliseconds_snap_to_the_grid():
    frames = [data(config(rate=30), k) for k in range(100)]
    assert arrange(replace(f, fraction=round(f.fraction, 3)) for f in frames) == list(range(100))


def test_seconds_a_frame():
    assert arrange(data(config(rate=-5), k) for k in (0, 1, 3)) == [0, 1, None, 3]


def test_a_change_of_rate_is_a_jump():
    assert arrange([data(config(), 0), data(config(rate=10), 1)]) == [0, "jump", 1]


def test_loss_and_swaps_leave_every_frame_in_its_place():
    for seed in range(30):
        rng = random.Random(seed)
        kept = [k for k in range(1, 200) if rng.random() > 0.2]
        arrivals = [0, *sorted(kept, key=lambda k: k + rng.uniform(0, 1.9))]
        out = arrange(data(config(), k) for k in arrivals)
        assert out == [k if k in arrivals else None for k in range(kept[-1] + 1)], seed
