# SPDX-License-Identifier: GPL-3.0-or-later
"""Time from a pulse-per-second, against the simulation's own truth."""

import numpy as np
import pytest

from kalmanpmu.timing.pps import PulseClock
from support.converter import mains, pulses, true_time

RATE = 48000


def errors(fixes, time):
    return np.array([fix.second + fix.fraction - time[fix.sample] for fix in fixes])


@pytest.mark.parametrize(
    ("rate", "sign", "shape", "limit"),
    [
        (48000, 1, {}, 3e-6),
        (44100, -1, {"coupling": 20}, 5e-6),
        (48000, 1, {"filtered": False}, 20e-6),
        (48000, 1, {"width": 20e-6}, 20e-6),
        (48000, 1, {"width": 0.5}, 3e-6),
        (48000, 1, {"noise": 0.02}, 10e-6),
        (8000, 1, {}, 15e-6),
    ],
)
def test_time_follows_the_pulses_and_the_stated_error_bounds_it(rate, sign, shape, limit):
    time = true_time(rate, 30)
    fixes = PulseClock(rate).process(sign * pulses(time, rate, **shape) + 0.01 * mains(time))
    assert len(fixes) >= 26
    assert all(fix.clock.locked for fix in fixes)
    error = np.abs(errors(fixes, time))
    assert error.max() < limit
    assert (error < [fix.clock.error for fix in fixes]).all()
    true_ppm = (1 / (rate * (time[-1] - time[-2])) - 1) * 1e6
    assert fixes[-1].ppm == pytest.approx(true_ppm, abs=2)


def test_any_cutting_gives_the_same_fixes():
    x = pulses(true_time(8000, 8), 8000)
    clock, cuts = PulseClock(8000), np.sort(np.random.default_rng(1).integers(0, len(x), 300))
    whole = PulseClock(8000).process(x)
    assert whole
    assert [fix for part in np.split(x, cuts) for fix in clock.process(part)] == whole


def test_quality_degrades_without_pulses_and_returns_with_them():
    time = true_time(8000, 70)
    x = pulses(time, 8000)
    x[(time > 20.5) & (time < 55.5)] = 0
    fixes = PulseClock(8000).process(x)
    holdover = [fix for fix in fixes if 23.5 < time[fix.sample] < 56]
    assert not any(fix.clock.locked for fix in holdover)
    stated = np.array([fix.clock.error for fix in holdover])
    assert (np.diff(stated) > 0).all()
    assert (np.abs(errors(holdover, time)) < stated).all()
    assert holdover[-1].clock.unlocked_for == pytest.approx(
        time[holdover[-1].sample] - 20, abs=0.01
    )
    assert fixes[-1].clock.locked
    assert abs(errors(fixes, time)[-1]) < 15e-6


@pytest.mark.parametrize("lost", [0.001, 0.32, 0.7])
def test_lost_samples_unlock_at_the_next_pulse_and_the_second_is_kept(lost):
    time = true_time(8000, 25)
    time = time[(time < 12.25) | (time > 12.25 + lost)]
    fixes = PulseClock(8000).process(pulses(time, 8000))
    locked = [fix for fix in fixes if fix.clock.locked]
    assert np.abs(errors(locked, time)).max() < 20e-6
    assert any(fix.clock.error == np.inf for fix in fixes if time[fix.sample] < 14.2)
    assert fixes[-1].clock.locked


def test_one_glitch_or_lost_pulse_unlocks_only_until_the_next_pulse():
    time = true_time(8000, 20)
    x = pulses(time, 8000)
    x[(time > 9.8) & (time < 9.801)] += 0.4
    x[(time > 14.5) & (time < 15.5)] = np.nan
    fixes = PulseClock(8000).process(x)
    assert [int(time[fix.sample]) for fix in fixes if not fix.clock.locked] == [9, 15]
    assert np.abs(errors(fixes, time)).max() < 20e-6


def test_the_rough_time_names_the_second():
    time, clock = true_time(8000, 6), PulseClock(8000)
    clock.set_rough_time(1_800_000_000, 0.3 + 0.35)
    fix = clock.process(pulses(time, 8000))[-1]
    assert fix.second - 1_800_000_000 + fix.fraction == pytest.approx(time[fix.sample], abs=2e-5)


@pytest.mark.parametrize("kind", ["silence", "noise", "mains", "square", "slow", "infinite"])
def test_what_is_no_pps_never_locks(kind):
    time = true_time(8000, 20)
    x = {
        "silence": 0 * time,
        "noise": np.random.default_rng(2).standard_normal(len(time)),
        "mains": mains(time),
        "square": np.sign(mains(time)),
        "slow": pulses(time * 44100 / 48000, 8000),
        "infinite": np.full(len(time), np.inf),
    }[kind]
    assert PulseClock(8000).process(x) == []
