# SPDX-License-Identifier: GPL-3.0-or-later
"""Event records, read back by python-comtrade and by our own reader."""

from datetime import timezone

import comtrade
import numpy as np
import pytest

import kalmanpmu
from kalmanpmu.outputs.recorder import Recorder, RecorderSettings
from kalmanpmu.timing import Clock
from support.outputs import HOUR, RATE, feed, started, tone
from support.station import wait_for


def record(folder, samples, stream=None, **settings):
    with started(Recorder(RecorderSettings(folder=folder, **settings), "Bay, 1")) as recorder:
        feed(recorder, samples, **stream or {})
    return sorted(folder.glob("*.cfg")), recorder.health.counts


def with_dips(seconds, *starts):
    samples = tone(seconds, 3)
    for start in starts:
        samples[round(start * RATE) : round((start + 0.1) * RATE), 1] *= 0.5
    return samples


def posix(time):
    return time.replace(tzinfo=timezone.utc).timestamp()


def test_a_record_holds_the_samples_around_the_event_at_their_times(tmp_path):
    samples = with_dips(10, 4.305)
    samples[6 * RATE : 6 * RATE + 3] = np.nan
    stream = {"names": ["VA", "VB", "VC,\r\n2"], "clock": Clock(False, 2e-5, 30)}
    [cfg], _ = record(tmp_path, samples, stream)
    read = comtrade.load(str(cfg))
    assert (read.rev_year, read.station_name, read.frequency) == ("2013", "Bay  1", 50)
    assert read.analog_channel_ids == ["VA", "VB", "VC   2"]
    assert posix(read.trigger_timestamp) - HOUR == pytest.approx(4.305, abs=0.003)
    assert read.trigger_time == pytest.approx(0.5, abs=1 / RATE)
    first = round((posix(read.start_timestamp) - HOUR) * RATE)
    np.testing.assert_array_equal(np.transpose(read.analog), samples[first:][: round(2.5 * RATE)])
    assert cfg.read_text().splitlines()[-1] == "6,3"  # unlocked, but within 100 us
    ours = kalmanpmu.read(cfg)
    assert (ours.samp_rate, ours.length, list(ours.notes)) == (RATE, 2.5 * RATE, [])
    assert cfg.with_suffix(".hdr").read_text().startswith("dip B")


@pytest.mark.parametrize(
    ("kind", "turns"),
    [
        ("phase_jump", lambda t: 10 / 360 * (t > 5)),
        ("frequency", lambda t: np.cumsum(-np.clip(t - 5, 0, 0.5)) / RATE),  # 1 Hz/s
    ],
)
def test_events_of_angle_are_saved_from_their_threshold_on(tmp_path, kind, turns):
    t = np.arange(10 * RATE) / RATE
    samples = np.cos(2 * np.pi * (50 * t + turns(t)), dtype=np.float32)[:, None]
    samples += np.random.default_rng(0).normal(0, 1e-3, samples.shape)
    [cfg], _ = record(tmp_path / "low", samples, frequency=5)
    assert cfg.stem.endswith(kind)
    assert posix(comtrade.load(str(cfg)).trigger_timestamp) - HOUR == pytest.approx(5, abs=0.3)
    assert record(tmp_path / "high", samples, frequency=5, rocof=3, phase_jump=20)[0] == []


def test_close_events_share_a_record_and_the_rate_is_bounded(tmp_path):
    files, counts = record(tmp_path, with_dips(40, 3, 3.6, *range(6, 38, 3)), per_hour=3)
    assert len(files) == 3
    assert (counts["detected"], counts["saved"], counts["skipped"]) == (13, 3, 9)


def test_the_quota_deletes_whole_records_and_a_restart_an_unfinished_one(tmp_path):
    files, _ = record(tmp_path, with_dips(20, 3, 7, 11, 15), quota="200 kB")
    assert [cfg.name[17:23] for cfg in files] in (["080011", "080015"], ["080010", "080014"])
    assert len(list(tmp_path.iterdir())) == 6
    files[1].unlink()
    record(tmp_path, tone(1, 3))
    assert {path.stem for path in tmp_path.iterdir()} == {files[0].stem}


def test_an_event_is_saved_when_the_source_falls_silent_just_after_it(tmp_path):
    with started(Recorder(RecorderSettings(folder=tmp_path), "")) as recorder:
        feed(recorder, with_dips(3.3, 3))
        [event] = wait_for(recorder.files.recent)
        feed(recorder, tone(3, 3), HOUR + 60)
    assert [path.name for path in tmp_path.glob("*.cfg")] == event["files"][:1]
    assert comtrade.load(str(tmp_path / event["files"][0])).total_samples < RATE


def test_a_real_fault_is_recorded(tmp_path, recordings):
    from kalmanpmu.measuring import RecordingSource
    from kalmanpmu.station import Station, load

    [path] = recordings.glob("**/rpv310_500kV_fault.cfg")
    (tmp_path / "s.yaml").write_text(f"source: {{file: {path}}}\nevents: {{folder: .}}")
    Station(load(tmp_path / "s.yaml"), lambda: RecordingSource(kalmanpmu.read(path))).run()
    saved = comtrade.load(str(next(tmp_path.glob("*_fault.cfg"))))
    original = comtrade.load(str(path), encoding="latin-1")
    assert abs(posix(saved.trigger_timestamp) - posix(original.trigger_timestamp)) % 3600 < 0.05
