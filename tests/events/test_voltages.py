# SPDX-License-Identifier: GPL-3.0-or-later
import numpy as np
import pytest

from support.events import detect, seconds
from support.faulted_line import CHANNELS
from support.usual_waveform import usual_waveform

RATE, START = 1000, 1.1907
TIME = np.arange(8 * RATE)[:, None] / RATE
AFTER = TIME >= START


def events_of(level=1.0, degrees=0.0, hertz=0.0, snr_db=50, **thresholds):
    turns = np.cumsum(59.7 + hertz + 0 * TIME, axis=0) / RATE - np.arange(3) / 3
    samples = level * usual_waveform(RATE, 2 * np.pi * turns + np.radians(degrees), snr_db=None)
    samples += np.random.default_rng(1).normal(0, 10 ** (-snr_db / 20) / 2**0.5, samples.shape)
    return detect(samples * 2**0.5, RATE, CHANNELS[:3], 60, **thresholds)


@pytest.mark.parametrize("duration", [0.04, 0.3, 5])
@pytest.mark.parametrize(
    ("levels", "kind", "phases"),
    [
        ([1, 0.85, 1], "dip", "B"),
        ([0.4, 1, 0.5], "dip", "CA"),
        ([0.02, 1.7, 1.7], "dip", "A"),
        ([1.15, 1.2, 1], "swell", "AB"),
        ([0.03, 0, 0], "interruption", "ABC"),
    ],
)
def test_a_change_of_level(levels, kind, phases, duration):
    (event,) = events_of(np.where(AFTER & (duration > TIME - START), levels, 1))
    assert (event.kind, event.phases) == (kind, phases)
    assert seconds(event) == pytest.approx(START, abs=0.002)
    assert event.duration == pytest.approx(duration, abs=0.003)
    changed = {position: level for position, level in enumerate(levels) if level != 1}
    assert {r.position: r.during for r in event.channels} == pytest.approx(changed, abs=0.01)
    assert event.main.before == pytest.approx(1, abs=0.005)


def test_a_dip_reports_its_jump_and_is_no_other_event():
    during = AFTER & (TIME - START < 0.1)
    (event,) = events_of(1 - 0.4 * during, -15 * during)
    assert event.kind == "dip"
    assert event.main.angle_jump_deg == pytest.approx(-15, abs=0.5)


def test_a_slow_collapse_is_one_interruption():
    (event,) = events_of(np.exp(-np.maximum(TIME - START, 0) / 1.5))
    assert (event.kind, event.duration) == ("interruption", None)
    assert event.main.before == pytest.approx(1, abs=0.01)


@pytest.mark.parametrize("degrees", [4, -10, 45, -150])
def test_a_phase_jump_is_neither_a_dip_nor_a_frequency_event(degrees):
    (event,) = events_of(degrees=degrees * AFTER)
    assert (event.kind, event.phases, event.duration) == ("phase_jump", "ABC", 0)
    assert seconds(event) == pytest.approx(START, abs=0.002)
    assert event.main.angle_jump_deg == pytest.approx(degrees, abs=0.5)


@pytest.mark.parametrize("jump", [0, 10])
def test_a_loss_of_generation(jump):
    hertz = np.interp(TIME - START, [0, 0.8, 2, 6], [0, -0.8, -0.8, 0])
    *jumps, event = sorted(events_of(degrees=jump * AFTER, hertz=hertz), key=lambda e: -len(e.kind))
    assert [e.kind for e in (*jumps, event)] == ["phase_jump"] * bool(jump) + ["frequency"]
    assert seconds(event) == pytest.approx(START, abs=0.05)
    assert event.duration == pytest.approx(5.2, abs=0.1)  # back within 80 % of 0.2 Hz
    assert (event.frequency_before, event.frequency_during) == pytest.approx((59.7, 58.9), abs=0.01)
    assert event.rocof == pytest.approx(-1, abs=0.05)


def test_a_step_of_frequency_is_no_phase_jump():
    assert [event.kind for event in events_of(hertz=2.0 * AFTER)] == ["frequency"]


@pytest.mark.parametrize(
    ("change", "threshold", "kind"),
    [
        ({"level": 1 - 0.06 * AFTER}, {"dip": 0.95}, "dip"),
        ({"level": 1 + 0.06 * AFTER}, {"swell": 1.05}, "swell"),
        ({"degrees": 2 * AFTER}, {"phase_jump": 1.5}, "phase_jump"),
        ({"hertz": 0.1 * np.sin(TIME / 4)}, {"frequency": 0.05}, "frequency"),
        ({"hertz": np.clip(0.3 * (TIME - START), 0, 0.15)}, {"rocof": 0.2}, "frequency"),
    ],
)
def test_a_small_change_counts_only_under_a_lower_threshold(change, threshold, kind):
    assert events_of(**change, snr_db=60) == []
    assert [event.kind for event in events_of(**change, snr_db=60, **threshold)] == [kind]


@pytest.mark.parametrize("snr_db", [30, 15, 5, -20])
def test_noise_is_no_event(snr_db):
    assert events_of(snr_db=snr_db) == []
