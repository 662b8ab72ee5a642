# SPDX-License-Identifier: GPL-3.0-or-later
"""A simulated device whose every sample holds its own true time."""

import numpy as np
import pytest

from kalmanpmu.timing import Instant
from kalmanpmu.timing.piece import Piece
from kalmanpmu.timing.timekeeper import TOLERANCE, Timekeeper

RATE, SIZE, EPOCH = 100, 2, 1_700_000_000


def keep(seconds, lost=(0, 0), blocked=(0, 0), ppm=0, step=(0, 0), stated=(), size=SIZE, seed=0):
    """The true and the given time of each sample that is let through, and the gaps.

    Samples in `lost` never come, and none comes while `blocked`. `step` is when the system clock
    is stepped and by how much. The source states its time at the seconds in `stated`.
    """
    rng, arrival = np.random.default_rng(seed), 0.0
    keeper = Timekeeper(RATE, lambda: EPOCH + step[1] * (arrival > step[0]))
    pieces = []
    for true in np.arange(seconds * RATE).reshape(-1, size) / (RATE * (1 + ppm / 1e6)):
        if not lost[0] <= true[0] < lost[1]:
            due = true[-1] + 1 / RATE + rng.exponential(0.005)
            arrival = max(arrival + 1e-4, blocked[1] if blocked[0] < due < blocked[1] else due)
            time = Instant(EPOCH).plus(true[0]) if true[0] in stated else None
            pieces += keeper.process(Piece(true[:, None], time), arrival)
    given, time = [], None
    for piece in (pieces := pieces + keeper.flush()):
        time = piece.time or time
        given.append(time.since(Instant(EPOCH)) + np.arange(size) / RATE)
        time = time.plus(size / RATE)
    true = np.concatenate([piece.samples[:, 0] for piece in pieces])
    return true, np.concatenate(given), [piece.gap for piece in pieces if piece.gap], keeper


@pytest.mark.parametrize("size", [2, 100])
@pytest.mark.parametrize("blocked", [(0, 0), (0, 3), (5, 5.4), (5, 17)])
def test_a_delay_loses_nothing_and_moves_no_time(blocked, size):
    true, given, gaps, _ = keep(30, blocked=blocked, size=size)
    assert (len(true), gaps) == (30 * RATE, [])
    assert np.abs(given - true).max() < 0.05


@pytest.mark.parametrize("seed", range(20))
def test_a_loss_becomes_a_gap_wherever_the_buffered_samples_end(seed):
    length, buffered = np.random.default_rng(seed).uniform([0.4, 0], [12, 3])
    end = 5 + buffered + length
    true, given, gaps, _ = keep(30, lost=(5 + buffered, end), blocked=(5, end), seed=seed)
    assert np.abs(given - true).max() < 0.02
    assert gaps == [pytest.approx(np.diff(true).max(), abs=0.05)]
    assert gaps[0] < length + buffered + 0.2


@pytest.mark.parametrize("ppm", [-900, 900])
def test_a_drifting_sample_clock_is_corrected_without_a_gap(ppm):
    true, given, gaps, _ = keep(900, ppm=ppm, size=20)
    assert (len(true), gaps) == (900 * RATE, [])
    assert np.abs(given - true).max() < TOLERANCE + 0.03


@pytest.mark.parametrize("step", [-3600, 0.5, 86400])
def test_a_step_of_the_system_clock_is_followed_at_once(step):
    true, given, gaps, keeper = keep(10, step=(5, step))
    apart = np.abs(true - 5) > 0.1
    assert np.abs(given - true - step * (true > 5))[apart].max() < 0.02
    assert (gaps, keeper.clock_steps) == ([], 1)


@pytest.mark.parametrize("stated", [[0], range(30), np.arange(0, 30, 0.5)])
def test_a_source_with_its_own_time_ignores_the_system_clock_but_not_a_stall(stated):
    true, given, gaps, _ = keep(30, lost=(5.1, 9.7), step=(2, 100), stated=stated)
    assert np.abs(given - true).max() < 0.02
    assert len(gaps) == 1


def test_a_replay_that_outruns_the_clock_is_counted():
    _, given, gaps, _ = keep(200, ppm=9e6)
    assert np.diff(given) == pytest.approx(1 / RATE, abs=1e-6)
    assert gaps == []


def test_a_source_slower_than_its_stated_rate_is_noticed():
    true, given, _, keeper = keep(30, ppm=-0.6e6)
    assert keeper.slow_rate == pytest.approx(0.4 * RATE, rel=0.05)
    assert len(true) == 30 * RATE
    assert np.abs(given - true).max() < 1


def test_a_reader_may_sleep_only_until_its_samples_can_come():
    keeper, samples = Timekeeper(1000, lambda: EPOCH), np.zeros((2, 1))
    assert keeper.idle_time(20, 7.0) == 0
    keeper.process(Piece(samples, Instant(EPOCH)), 7.0)
    assert keeper.idle_time(20, 7.0) == pytest.approx(0.019)
    keeper.process(Piece(samples), 7.012)  # 10 ms late, which does not delay those after it
    assert keeper.idle_time(18, 7.012) == pytest.approx(0.007, abs=1e-5)
    assert keeper.idle_time(18, 7.03) == 0
    assert keeper.idle_time(1000, 7.012) == 0.05
