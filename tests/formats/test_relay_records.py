# SPDX-License-Identifier: GPL-3.0-or-later
"""What relays write: status channels, SEL's event reports, and 4 samples a cycle."""

import numpy as np
import pytest
from numpy.testing import assert_allclose

import kalmanpmu
from kalmanpmu.formats import recording as recording_module
from kalmanpmu.formats.upsampling import measurable
from support.container_files import write_cev
from support.sample_files import CASES, mains, write_comtrade


def status_of(recording):
    every = range(len(recording.status_channels))
    return np.concatenate([rows.values[:, 1:] for rows in recording.rows(1, every)])


@pytest.mark.filterwarnings("ignore:Unsupported datetime")
@pytest.mark.parametrize(
    "name", ["sel411l_220kV_fault.CFG", "c60_nrates0_fault.cfg", "sample_ascii.cff"]
)
def test_status_channels_agree_with_another_reader(recordings, monkeypatch, name):
    monkeypatch.setattr(recording_module, "PIECE_VALUES", 999)
    path = recordings / "comtrade" / name
    theirs = np.array(pytest.importorskip("comtrade").load(str(path)).status).T
    recording = kalmanpmu.read(path)
    np.testing.assert_array_equal(status_of(recording), theirs)
    time = np.concatenate([rows.time for rows in recording.rows()])
    changes = [(time[r + 1], c, theirs[r + 1, c]) for r, c in np.argwhere(np.diff(theirs, axis=0))]
    assert recording.status_changes() == changes != []


@pytest.mark.parametrize(
    ("revision", "largest", "peak", "is_data"),
    [
        ("1991", 99999, 99999, True),
        ("1999", 99999, 99999, True),
        ("1999", 99999, 500, False),
        ("1999", 99998, 99999, False),
    ],
)
def test_99999_is_data_only_where_the_signal_may_reach_it(
    tmp_path, revision, largest, peak, is_data
):
    codes = peak * np.cos(np.arange(40) * np.pi / 10)
    codes[20] = 99999
    path = write_comtrade(tmp_path / "a.cfg", codes, revision=revision)
    path.write_text(path.read_text().replace(",32767", f",{largest}"))
    recording = kalmanpmu.read(path)
    assert np.isnan(recording.samples()[20, 0]) != is_data
    assert ("99999" in "".join(recording.notes)) != is_data


def test_random_event_reports_come_back_as_written(tmp_path):
    for seed in range(CASES // 2):
        rng = np.random.default_rng(seed)
        per_cycle, relay = rng.choice([4, 8, 16]), rng.choice(["SEL-351-5", "OTHER"])
        values = rng.normal(0, 900, (3 * per_cycle, 3)).round(3)
        bits = np.repeat(rng.random((12, 3)) < 0.5, per_cycle // 4, axis=0)
        end = rng.choice(["\r", "\r\n"])
        recording = kalmanpmu.read(
            write_cev(tmp_path / "a", values, bits, per_cycle, relay, 8, end)
        )
        peak = 2**0.5 if relay != "OTHER" else 1
        assert_allclose(recording.samples(), values * [peak, peak, 1])
        assert [channel.name for channel in recording.status_channels] == ["TRIP", "52A"]
        np.testing.assert_array_equal(status_of(recording), bits[:, [0, 2]])
        assert (recording.samp_rate, recording.nominal_freq) == (60 * per_cycle, 60)
        at_trigger = recording.start_time.plus(8 / recording.samp_rate)
        assert at_trigger == pytest.approx((1_706_702_400, 0.5), abs=1e-9)


def test_a_sample_with_a_wrong_checksum_is_missing(tmp_path):
    values = np.arange(36).reshape(12, 3)
    path = write_cev(tmp_path / "a.cev", values, np.zeros((12, 3), bool))
    path.write_bytes(path.read_bytes().replace(b"\n15.000", b"\n95.000"))
    recording = kalmanpmu.read(path)
    assert np.flatnonzero(np.isnan(recording.samples()[:, 0])).tolist() == [5]
    assert "wrong checksum" in recording.notes[0]


def test_a_real_report_gives_the_currents_that_the_relay_states(cases):
    recording = kalmanpmu.read(cases / "real/sel710.cev")
    assert (recording.length, recording.samp_rate) == (256, pytest.approx(239.6))
    # The header gives the RMS currents at the row marked *, from it and the row before.
    pair = recording.samples(["IA", "IB", "IC"])[159:161]
    assert_allclose(np.hypot(*pair) / 2**0.5, [628.8, 645.6, 1284.7], atol=0.1)
    trip = [channel.name for channel in recording.status_channels].index("TRIP")
    assert (recording.trigger_time, trip, True) in recording.status_changes()


def test_slow_records_are_doubled_however_they_are_cut(tmp_path, monkeypatch):
    for seed in range(CASES // 2):
        rng = np.random.default_rng(seed)
        monkeypatch.setattr(recording_module, "PIECE_VALUES", rng.choice([16, 200, 9999]))
        nominal = rng.choice([50, 60])
        rate, freq = nominal * rng.choice([4, 5]), nominal + rng.uniform(-2, 2)
        numbers = np.r_[0:70, 90:150]
        codes = mains(numbers / rate, freq, angle=seed) + 30
        path = write_comtrade(
            tmp_path / "a.cfg",
            codes,
            [(rate, None)],
            data_type="FLOAT32",
            scale=1,
            line_freq=nominal,
            numbers=(numbers + 1).tolist(),
            stamps=1e6 * numbers / rate,
        )
        doubled = measurable(kalmanpmu.read(path))
        expected = mains(np.arange(299) / 2 / rate, freq, angle=seed) + 30
        expected[139:180] = np.nan
        assert doubled.samp_rate == 2 * rate
        assert_allclose(doubled.samples()[:, 0], expected, atol=0.003 * 141, err_msg=str(seed))
        assert_allclose(doubled.samples()[8:130, 0], expected[8:130], atol=0.0007 * 141)
