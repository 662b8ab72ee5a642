# SPDX-License-Identifier: GPL-3.0-or-later
import dataclasses
import pickle

import numpy as np
import pytest

from kalmanpmu.events import KINDS, Detector, Thresholds
from kalmanpmu.events.roles import Roles
from kalmanpmu.formats.phases import find_sets
from kalmanpmu.formats.recording import Channel
from kalmanpmu.timing import Instant
from support.events import detect, seconds
from support.faulted_line import CHANNELS, faulted_line

LAYOUTS = [[Channel("x")], [Channel("x"), Channel("y")], CHANNELS[::3], CHANNELS, CHANNELS[3:]]


def mains(duration, rate=400):
    time = np.arange(round(duration * rate)) / rate
    return time, np.cos(2 * np.pi * 50.02 * time)


def fields(value):
    """Every number and name within events, as one list."""
    value = dataclasses.astuple(value) if dataclasses.is_dataclass(value) else value
    nested = isinstance(value, list | tuple)
    return [field for part in value for field in fields(part)] if nested else [value]


def chaos(rng, rate, width):
    """Overlapping steps of level, angle and frequency, with gaps and bursts of noise."""
    count = round(rate * rng.choice([0.05, 1, 5]))
    angle = 2 * np.pi * (50 * np.arange(count)[:, None] / rate - np.arange(width) / 3)
    level, added = np.ones(angle.shape), rng.normal(0, rng.choice([0, 0.01]), angle.shape)
    for first in rng.integers(count, size=rng.integers(1, 20)):
        part = slice(first, first + round(rate * 10 ** rng.uniform(-2.5, 0.5)))
        some, change = rng.random(width) < rng.choice([0.4, 1]), rng.integers(6)
        if change < 3:
            level[part, some] = rng.choice([0, 0.05, 0.5, 0.88, 1.3, 3, 30])
        elif change == 3:
            angle[first:] += (
                rng.normal() + rng.normal() * 6 * np.arange(count - first)[:, None] / rate
            )
        else:
            added[part, some] = rng.choice([np.nan, np.inf, 1e38, 5])
    return level * np.cos(angle) + added


@pytest.mark.filterwarnings("error")
@pytest.mark.parametrize("seed", range(40))
def test_any_input_gives_the_same_sound_events_however_it_is_cut(seed):
    rng = np.random.default_rng(seed)
    rate, channels = rng.choice([200, 1000, 9600]), LAYOUTS[seed % len(LAYOUTS)]
    samples = chaos(rng, rate, len(channels))
    detector, events, given = Detector(rate, 50, channels), [], 0
    for part in np.split(samples, np.sort(rng.integers(len(samples), size=60))):
        new = detector.process(part)
        assert all(given - event.sample <= detector.latency * rate for event in new)
        events, given = events + new, given + len(part)
    events += detector.flush()
    # NumPy's last digit can depend on where in memory an array lies.
    assert fields(events) == pytest.approx(fields(detect(samples, rate, channels)), nan_ok=True)
    for event in events:
        assert event.kind in KINDS and event.main in event.channels
        assert 0 <= event.sample <= len(samples) and (event.duration or 0) >= 0


@pytest.mark.parametrize("seed", range(6))
def test_passing_over_quiet_stretches_changes_no_event(seed, monkeypatch):
    """Pieces of a second never make a long window. The events depend on the sliding references."""
    rng, rate, channels = np.random.default_rng(seed), 400, LAYOUTS[seed % len(LAYOUTS)]
    time = np.arange(90 * rate)[:, None] / rate
    steps = time > rng.uniform(20, 85, 4)
    frequency = 50 + 0.003 * time * rng.normal() + rng.uniform(0.15, 0.3) * steps[:, :1]
    angle = 2 * np.pi * (frequency.cumsum(axis=0) / rate - np.arange(len(channels)) / 3)
    level = (1 + 5e-4 * time) * (1 - 0.12 * steps[:, 1:2] * (time % 9 < 1)) * (1 + steps[:, 2:3])
    samples = level * np.cos(angle + 0.06 * steps[:, 3:]) + rng.normal(0, 1e-3, angle.shape)
    slow, fast, searched = Detector(rate, 50, channels), Detector(rate, 50, channels), []
    expected = [event for part in np.split(samples, 90) for event in slow.process(part)]
    search = fast._level_events
    monkeypatch.setattr(fast, "_level_events", lambda w: searched.append(w) or search(w))
    events = [event for part in np.split(samples, 15) for event in fast.process(part)]
    assert expected and len(searched) < 65  # of 74
    assert fields(events) == pytest.approx(fields(expected), nan_ok=True, abs=1e-9)


def test_a_fault_is_found_once_wherever_it_lies_in_a_window():
    for start in np.arange(1.14, 1.26, 0.007):
        samples = faulted_line("AG", 800, start=start, seconds=1.6).samples
        (event,) = detect(samples, 800, CHANNELS)
        assert (event.phases, seconds(event)) == ("AG", pytest.approx(start, abs=0.002))


def test_a_long_outage_is_returned_at_its_start_and_updated_at_its_end():
    time, samples = mains(100)
    samples[(time > 2) & (time < 90)] = 0
    detector = Detector(400, 50, CHANNELS[:1])
    (event,) = detector.process(samples[:2000], Instant(1_700_000_000, 0.5))
    assert (event.kind, event.duration) == ("interruption", None)
    assert event.start.since(Instant(1_700_000_002, 0.5)) == pytest.approx(0, abs=0.003)
    assert detector.process(samples[2000:]) == []
    assert event.duration == pytest.approx(88, abs=0.005)


def test_a_level_that_stays_becomes_the_normal_one():
    time, samples = mains(330)
    samples *= np.where(time > 2, 0.7, 1) * np.where((time > 320) & (time < 321), 0.5, 1)
    lasting, later = detect(samples, 400, CHANNELS[:1])
    assert lasting.duration is None
    assert later.main.before == pytest.approx(0.7 / 2**0.5, rel=0.01)


def test_the_reference_follows_a_slow_drift():
    time, samples = mains(300)
    assert detect(samples * (1 - 0.2 * time / 300), 400, CHANNELS[:1]) == []


def test_a_gap_is_no_event_and_the_time_after_it_counts():
    time, samples = mains(6)
    samples[(time > 2) & (time < 3)] = np.nan
    samples[time > 2.5] *= -1
    samples[(time > 4) & (time < 4.5)] *= 0.5
    detector = Detector(400, 50, CHANNELS[:1])
    events = detector.process(samples[:1200]) + detector.process(samples[1200:], Instant(1003))
    (event,) = events + detector.flush()
    assert (event.kind, seconds(event)) == ("dip", pytest.approx(1004, abs=0.003))


def test_an_event_that_ends_in_a_gap_has_no_duration():
    time, samples = mains(4)
    samples *= np.select([time < 1, time < 1.5, time < 2], [1, 0.5, np.nan], 1)
    assert [event.duration for event in detect(samples, 400, CHANNELS[:1])] == [None]


def test_the_state_does_not_grow():
    samples = faulted_line("AG", 400, seconds=1.2).samples
    detector, sizes = Detector(400, 50, CHANNELS), []
    for repeat in range(100):
        detector.process(samples, Instant(2 * repeat))
        sizes.append(len(pickle.dumps(detector)))
    assert sizes[-1] <= sizes[49] + 100


@pytest.mark.parametrize(
    ("names", "watched"),
    [
        ("VA:kV VB:kV VC:kV VN:kV IA:A IB:A IC:A 3I0:A aux: Vsync:kV", "VVV.III..."),
        ("2-VGERA: 6-IGERAN: Current_1: U_L1: input:", "VIIVV"),
        ("U21:volt U32:volt Vo:volt", "VV."),
        ("3I0:A", "I"),
    ],
)
def test_which_channels_are_watched(names, watched):
    channels = [Channel(*name.split(":")) for name in names.split()]
    roles = Roles(channels, find_sets(channels))
    assert "".join(np.select([roles.voltage, roles.current], ["V", "I"], ".")) == watched


@pytest.mark.parametrize("setting", [{"dip": 90}, {"swell": 1}, {"rocof": np.nan}, {"dip": "low"}])
def test_a_bad_threshold_is_named(setting):
    with pytest.raises(ValueError, match=f"{next(iter(setting))} = .*must be above"):
        Thresholds(**setting)
