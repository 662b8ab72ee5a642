# SPDX-License-Identifier: GPL-3.0-or-later
import numpy as np
import pytest
from numpy.testing import assert_allclose

from kalmanpmu.formats.recording import Channel
from support.events import detect, seconds
from support.faulted_line import CHANNELS, TYPES, faulted_line

RATE = 3200
TIME = np.arange(3 * RATE)[:, None] / RATE
ANGLE = 2 * np.pi * 50 * TIME - 2 * np.pi / 3 * np.arange(3)
CONDITIONS = {
    "usual": {},
    "slow relay": {"samp_rate": 400, "cycles": 3, "time_constant": 0.015, "freq": 50.4},
    "noisy, off nominal": {"samp_rate": 1000, "snr_db": 35, "freq": 48.3, "time_constant": 0.2},
    "sound card": {"samp_rate": 44100, "seconds": 0.5, "cycles": None},
    "heavy load": {"load": 1000, "resistance": 5, "zero_ratio": 1, "start": 0.061},
    "no load": {"load": 0, "freq": 51.2},
}


@pytest.mark.parametrize("columns", [range(6), range(3, 6)], ids=["with voltages", "currents"])
@pytest.mark.parametrize("condition", CONDITIONS)
def test_all_ten_types(condition, columns):
    for seed, kind in enumerate(TYPES):
        given = {"samp_rate": 4800, "start": 0.3003, "time_constant": 0.04} | CONDITIONS[condition]
        truth = faulted_line(kind, seed=seed, **given)
        channels = [CHANNELS[c] for c in columns]
        (event,) = detect(truth.samples[:, columns], given["samp_rate"], channels)
        assert (event.kind, event.phases) == ("fault", kind)
        assert seconds(event) == pytest.approx(given["start"], abs=0.002)
        assert (event.duration or np.inf) == pytest.approx(truth.duration, abs=0.004)
        rows = {columns[row.position]: row for row in event.channels}
        for phase in truth.faulted:
            row = rows[phase]
            assert row.during == pytest.approx(truth.during[phase], rel=0.02)
            assert row.before == pytest.approx(truth.before[phase], abs=5)
            if truth.before[phase]:
                assert abs((row.angle_jump_deg - truth.jump[phase] + 180) % 360 - 180) < 3
            if abs(truth.dc[phase]) > 0.2 * truth.during[phase]:
                assert row.dc_peak == pytest.approx(truth.dc[phase], rel=0.1)
                assert row.dc_time_constant == pytest.approx(given["time_constant"], rel=0.1)


def test_the_type_holds_with_reversed_rotation_and_polarity():
    for kind, expected in (("AG", "AG"), ("ABG", "CAG"), ("BC", "BC")):
        samples = faulted_line(kind).samples[:, [0, 2, 1, 3, 5, 4]] * [1, 1, 1, -1, -1, -1]
        assert [event.phases for event in detect(samples, 4800, CHANNELS)] == [expected]


def test_an_earthed_load_on_the_healthy_phase_is_no_ground_fault():
    fault = 3 * np.sin(ANGLE[:, :1]) * [1, -1, 0] + np.cos(ANGLE) * [0, 0, 1]
    current = np.where((TIME > 1) & (TIME < 1.1), fault, np.cos(ANGLE))
    assert [event.phases for event in detect(current, RATE, CHANNELS[3:])] == ["AB"]


def test_a_trip_is_a_second_event_that_begins_where_the_fault_ends():
    fault, trip = detect(faulted_line("BC", trips=True).samples, 4800, CHANNELS)
    assert (trip.kind, trip.phases, trip.duration) == ("interruption", "ABC", None)
    assert seconds(trip) == pytest.approx(seconds(fault) + fault.duration)
    assert_allclose([row.before for row in trip.channels], 300, rtol=0.01)


def test_a_fault_that_spreads_is_described_by_its_first_stage():
    first, second = (faulted_line(kind, cycles=12, seed=3) for kind in ("AG", "ABG"))
    samples = np.where(np.arange(3840)[:, None] < 0.37 * 4800, first.samples, second.samples)
    (event,) = detect(samples, 4800, CHANNELS)
    assert event.phases == "AG"
    assert event.main.during == pytest.approx(first.during[3], rel=0.02)


def test_a_generator_whose_current_decays():
    """Its 25 ms are not the cycle that the fit assumes, which costs a few per cent."""
    since = np.maximum(TIME - 1, 0)
    wave = (4 + 6 * np.exp(-since / 0.025)) * np.sin(ANGLE)
    dc = np.cos(ANGLE[RATE]) - 10 * np.sin(ANGLE[RATE])
    current = np.where(TIME < 1, np.cos(ANGLE), wave + dc * np.exp(-since / 0.03))
    (event,) = detect(current, RATE, CHANNELS[3:])
    assert (event.kind, event.phases) == ("fault", "ABC")
    for row in event.channels[1:]:
        assert row.during * np.sqrt(2) == pytest.approx(4 + 6 * np.exp(-0.03 / 0.025), rel=0.04)
        assert (row.dc_peak, row.dc_time_constant) == pytest.approx((dc[row.position], 0.03), 0.1)


def test_no_offset_is_reported_where_there_is_none():
    current = np.cos(ANGLE) * np.where((TIME > 1) & (TIME < 1.1), [10, 1, 1], 1)
    current += np.random.default_rng(0).normal(0, 0.02, current.shape)
    (event,) = detect(current, RATE, CHANNELS[3:])
    assert np.isnan([event.main.dc_peak, event.main.dc_time_constant]).all()


def test_a_channel_without_unit_or_name_is_a_current_if_it_rises_past_any_swell():
    truth = faulted_line("AG", seed=2)
    (event,) = detect(truth.samples[:, 3], 4800, [Channel("ch1")])
    assert (event.kind, event.phases) == ("fault", "")
    assert event.main.dc_peak == pytest.approx(truth.dc[3], rel=0.1)


def test_zero_sequence_current_alone_leaves_the_phase_to_the_voltages():
    during = (TIME > 1) & (TIME < 1.1)
    voltage = np.cos(ANGLE) * np.where(during, [1, 0.3, 1], 1)
    current = 0.01 * np.cos(ANGLE) + during * np.sin(ANGLE[:, [1]])
    (event,) = detect(np.hstack([voltage, current]), RATE, CHANNELS)
    assert (event.kind, event.phases) == ("fault", "BG")


@pytest.mark.parametrize("columns", [[0, 3], [0, 1, 2, 3, 4, 5], [3, 4, 5]])
def test_a_load_that_is_switched_on_is_no_fault(columns):
    on = TIME > 1
    added = 2 * (np.cos(ANGLE - 1) - np.cos(ANGLE[RATE] - 1) * np.exp(-np.abs(TIME - 1) / 0.005))
    samples = np.hstack([np.cos(ANGLE) * (1 - 0.02 * on), np.cos(ANGLE) + on * added])
    events = detect(samples[:, columns], RATE, [CHANNELS[c] for c in columns])
    assert [event.kind for event in events] == ["current_rise"]


@pytest.mark.parametrize("hum", [0, 0.003])
@pytest.mark.parametrize("unit", ["", "V"])
def test_a_voltage_that_is_plugged_in_is_no_event_and_is_watched_afterwards(hum, unit):
    level = np.where(TIME < 0.8, hum, np.where((TIME > 2) & (TIME < 2.1), 0.5, 1))
    samples = level * np.cos(ANGLE[:, :1]) + np.random.default_rng(0).normal(0, 1e-4, TIME.shape)
    assert [event.kind for event in detect(samples, RATE, [Channel("ch1", unit)])] == ["dip"]
