# SPDX-License-Identifier: GPL-3.0-or-later
"""Test the tester: known estimators get known figures, and a planted defect fails its row."""

import json
from dataclasses import replace
from types import SimpleNamespace

import numpy as np
import pytest

from kalmanpmu import compliance
from kalmanpmu.compliance import Estimates, one_cycle_dft, reference_model
from kalmanpmu.compliance.conditions import REPORT_RATES
from kalmanpmu.compliance.steps import delay_time, overshoot, response_time

RATES = [(nominal, rate) for nominal, rates in REPORT_RATES.items() for rate in rates]


def rows(estimator, *tests, profile="P", samp_rate=1600):
    result = compliance.run(estimator, samp_rate, 50, 50, profile, True, tests=tests, dwell=0.5)
    return {(row.test, row.metric): row for row in result.rows}


def spoiled(change):
    """The reference model, with the fields that `change(reports)` returns replaced or added."""

    def estimator(x, samp_rate, **settings):
        reports = reference_model(x, samp_rate, **settings)
        return SimpleNamespace(**vars(reports) | change(reports))

    return estimator


def failed(found):
    return {key for key, row in found.items() if not row.passed}


@pytest.mark.parametrize("profile", "PM")
@pytest.mark.parametrize(("nominal", "rate"), RATES)
def test_the_reference_model_passes_on_three_phases(nominal, rate, profile):
    result = compliance.run(reference_model, 16 * nominal, nominal, rate, profile, True, dwell=0.5)
    assert result.passed, str(result)
    assert len(result.rows) == {"P": 28, "M": 29}[profile]


@pytest.mark.parametrize("profile", "PM")
@pytest.mark.parametrize("nominal", [50, 60])
def test_the_reference_model_fails_on_one_phase(nominal, profile):
    result = compliance.run(reference_model, 1600, nominal, None, profile, dwell=0.5)
    failures = {(row.test, row.metric) for row in result.failures}
    assert {(t, m) for t in ("frequency range", "ramp") for m in ("FE", "RFE")} <= failures
    assert not [failure for failure in failures if failure[1] == "TVE"]


def test_reports_between_samples_are_scored_at_their_own_time():
    result = compliance.run(reference_model, 900, 60, 120, "P", True, tests=["ramp"])
    tve, fe, _ = (row.value for row in result.rows)
    assert tve < 0.1  # half a sample late, at 2 Hz off nominal, would be 0.7 %
    assert fe < 1e-5


def test_the_dft_has_its_textbook_errors():
    found = rows(one_cycle_dft, "frequency", "harmonics", samp_rate=6400)
    # At 48 Hz the boxcar's droop and its leak of the 98 Hz image add up, at the worst angle.
    textbook = 100 * (1 - np.sinc(2 / 50) + abs(np.sinc(98 / 50)))
    assert found["frequency range", "TVE"].value == pytest.approx(textbook, rel=0.01)
    assert found["frequency range", "TVE"].where == "48 Hz"
    assert found["harmonics 2 to 50", "TVE"].value < 1e-6


@pytest.mark.parametrize(
    ("change", "metric", "value"),
    [
        (lambda r: {"phasor": r.phasor * 1.012}, "TVE", 1.2),
        (lambda r: {"phasor": r.phasor * np.exp([0, 0, 0.012j])}, "TVE", 1.2),
        (lambda r: {"positive": r.phasor[:, 0] * 0.988}, "TVE", 1.2),
        (lambda r: {"frequency": r.frequency - 0.006}, "FE", 0.006),
        (lambda r: {"rocof": r.rocof + 0.5 * (r.time == 1.2)}, "RFE", 0.5),
    ],
)
def test_a_planted_error_fails_its_own_row_by_its_own_size(change, metric, value):
    found = rows(spoiled(change), "harmonics")
    assert failed(found) == {("harmonics 2 to 15", metric)}
    assert found["harmonics 2 to 15", metric].value == pytest.approx(value, rel=1e-3)


@pytest.mark.parametrize("test", ["frequency", "magnitude", "out-of-band", "modulation", "ramp"])
@pytest.mark.parametrize(
    ("change", "cause"),
    [
        (lambda r: {"valid": np.outer(r.time == 1.3, [0, 1, 0]) == 0}, "flagged invalid"),
        (lambda r: {"set_valid": r.time != 1.3}, "flagged invalid"),
        (lambda r: {"rocof": np.where(r.time == 1.3, np.nan, r.rocof)}, "not finite"),
        (lambda r: {k: v[r.time != 1.3] for k, v in vars(r).items() if v is not None}, "missing"),
        (lambda r: {"time": r.time + 1e-5}, "off the grid"),
    ],
)
def test_one_unusable_report_is_never_excused(test, change, cause):
    found = rows(spoiled(change), test, profile="M", samp_rate=800)
    assert all(not row.passed and cause in row.fault for row in found.values())


def test_an_estimator_that_reports_nothing_fails_every_row():
    def silent(x, samp_rate, **settings):
        return Estimates([], [], [], [])

    result = compliance.run(silent, 800, profile="M", dwell=0.5)
    assert len(result.failures) == len(result.rows) == 29
    written = json.loads(json.dumps(result.to_dict(), allow_nan=False))
    assert {row["share"] for row in written["rows"]} == {None}


def test_a_step_may_be_flagged_but_not_for_long():
    def flagged_for(frames):
        def change(reports):
            moving = np.abs(np.diff(reports.phasor[:, 0], prepend=reports.phasor[0, 0])) > 1e-3
            return {"valid": np.convolve(moving, np.ones(frames))[: len(moving)] == 0}

        return spoiled(change)

    assert not failed(rows(flagged_for(1), "steps"))
    assert len(failed(rows(flagged_for(9), "steps"))) == 10


def test_a_boxcar_has_its_textbook_step_response():
    def positive_only(x, samp_rate, **settings):
        reports = one_cycle_dft(x, samp_rate, **settings)
        turns = np.exp(np.radians([0, 120, 240]) * 1j)
        return replace(reports, phasor=np.outer(reports.phasor @ turns / 3, turns.conj()))

    found = rows(positive_only, "steps", samp_rate=20_000)
    # A straight 20 ms edge is over 1 % from a tenth of the way until 0.9 % (of 0.9) is left.
    assert found["magnitude step", "TVE response"].value == pytest.approx(16.2, abs=0.05)
    assert found["magnitude step", "delay"].value < 0.05
    assert found["magnitude step", "overshoot"].value < 1e-6


def test_late_time_stamps_show_as_delay():
    def late(x, samp_rate, **settings):
        reports = reference_model(np.roll(x, 32, axis=0), samp_rate, **settings)
        return replace(reports, valid=reports.time > 0.1)

    found = rows(late, "steps")
    assert found["phase step", "delay"].value == pytest.approx(20, abs=2)
    assert ("phase step", "delay") in failed(found)


def test_ringing_shows_as_overshoot():
    def sharpen(reports):
        return {"phasor": 1.2 * reports.phasor - 0.2 * np.roll(reports.phasor, 3, axis=0)}

    found = rows(spoiled(sharpen), "steps")
    assert found["magnitude step", "overshoot"].value == pytest.approx(20, abs=0.1)


def test_step_metrics_on_drawn_curves():
    time = np.arange(-4.0, 5)
    assert response_time(time, np.array([0, 0, 2, 0, 4, 0, 0, 2, 0]), 1) == 6
    assert response_time(time, np.zeros(9), 1) == 0
    assert response_time(time, np.array([0, 0, 0, 0, 2, 2, 2, 2, 2]), 1) == np.inf
    assert delay_time(time, np.array([0, 0, 0.25, 0.75, 1, 1, 1, 1, 1])) == 1.5
    assert delay_time(time, np.zeros(9)) == np.inf
    assert overshoot(np.array([0, 0.07, -0.02, 0.5, 1, 1])) == pytest.approx(0.07)
    assert overshoot(np.array([0, 0, 0.5, 1.02, 0.92, 1])) == pytest.approx(0.08)


def test_latency_is_the_half_window():
    assert rows(reference_model, "latency")["reporting", "latency"].value == pytest.approx(20)
    m_class = rows(reference_model, "latency", profile="M", samp_rate=800)
    assert m_class["reporting", "latency"].value == pytest.approx((142 / 2 + 1) / 0.8)


def test_an_estimator_that_reads_the_whole_record_fails_on_latency():
    def offline(x, samp_rate, **settings):
        return reference_model(x - x.mean(axis=0), samp_rate, **settings | {"profile": "M"})

    assert rows(offline, "latency", profile="M")["reporting", "latency"].value == np.inf


@pytest.mark.parametrize(
    ("arguments", "message"),
    [
        ({"nominal_freq": 55}, "nominal_freq = 55: must be 50 or 60"),
        ({"report_rate": 30}, r"report_rate = 30: must be one of \(10, 25, 50, 100\)"),
        ({"profile": "fault"}, "profile = 'fault': must be 'P' or 'M'"),
        ({"samp_rate": 1e9}, "samp_rate = 1000000000.0: must be from 400"),
        ({"dwell": float("nan")}, "dwell = nan"),
        ({"tests": ["stepz"]}, "must be among"),
        ({"tests": ["out-of-band"]}, "must name a test that P class has"),
        ({"estimator": lambda *_, **__: None}, "returned NoneType: must have `time`"),
        ({"estimator": spoiled(lambda r: {"rocof": r.rocof[1:]})}, "rocof has shape"),
    ],
)
def test_bad_arguments_are_named(arguments, message):
    with pytest.raises(ValueError, match=message):
        compliance.run(**{"estimator": reference_model} | arguments)
