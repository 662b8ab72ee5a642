# SPDX-License-Identifier: GPL-3.0-or-later
"""Times: rounded, missing, repeated, out of order and absurd."""

import tracemalloc

import numpy as np
import pytest

from kalmanpmu.cleaning import frame_grid
from kalmanpmu.cleaning.archive import Archive, CleanOptions
from kalmanpmu.formats.reader import read
from kalmanpmu.formats.recording import Rows
from support.pmu_exports import RATE, export, rows_of, write


def test_rounded_times_snap_to_the_grid_and_missing_rows_are_filled(clean):
    columns, truth = export()
    kept = np.r_[0:100, 101:300, 390:600]
    out = clean(rows_of(columns, kept))
    assert list(out) == [
        *("time", "VMag", "VAng", "Freq", "VAng_unwrapped"),
        *("VMag_steady", "VAng_steady", "Freq_steady", "settled", "valid"),
    ]
    np.testing.assert_allclose(out["time"], np.arange(600) / RATE, atol=1e-6)
    np.testing.assert_array_equal(np.flatnonzero(out["valid"]), kept)
    np.testing.assert_array_equal(out["VMag"][kept], columns["VMag"][kept])
    assert np.isnan(out["VMag"][300:390]).all()
    np.testing.assert_allclose(out["VAng_unwrapped"], truth, atol=0.05, rtol=0)
    np.testing.assert_allclose(out["VAng_steady"][60:], truth[60:], atol=0.1, rtol=0)
    assert "filled 2 gaps: 91 frames, the longest 3 s" in clean.said


@pytest.mark.parametrize(
    "order",
    [
        np.r_[0:200, 190:600, 599],
        np.r_[1, 0, 2:50, 52, 50, 51, 53:600],
        np.r_[300:600, 0:300],
        np.arange(600)[::-1],
        np.repeat(np.arange(600), 2),
        np.random.default_rng(0).permutation(600),
    ],
    ids=["repeated", "swapped", "halves", "reversed", "doubled", "shuffled"],
)
def test_the_order_of_the_rows_does_not_matter(clean, order):
    columns = stamped(export()[0])
    expected = clean(columns)
    np.testing.assert_equal(clean(rows_of(columns, order)), expected)
    assert "repeated" in clean.said or "back in order" in clean.said


def test_any_pieces_of_any_rows_land_on_their_frames(monkeypatch):
    monkeypatch.setattr(frame_grid, "BATCH_VALUES", 1)
    for seed in range(50):
        rng = np.random.default_rng(seed)
        frames = rng.choice(500, 400)
        frames = frames[np.argsort(frames + rng.choice([0, 3, 300]) * rng.random(400))]
        parts = np.split(frames, np.unique(rng.integers(1, 400, 20)))
        pieces = [Rows(p / 10, p[:, None] * 1.0, ([str(f) for f in p],)) for p in parts]
        extent, repairs = frame_grid.Extent(frame_grid.Grid(10, 0), None), frame_grid.Repairs()
        for piece in pieces:
            extent.add(piece.time)
        extent.settle()
        batches = list(frame_grid.on_grid(pieces, extent, repairs))
        grid = np.arange(frames.min(), frames.max() + 1)
        values = np.concatenate([batch.values[:, 0] for batch in batches])
        np.testing.assert_array_equal(values, np.where(np.isin(grid, frames), grid, np.nan))
        texts = [cell for batch in batches for cell in batch.text[:, 0]]
        assert texts == [str(f) if f in frames else "" for f in grid]
        assert repairs.repeated == 400 - len(set(frames))
        assert repairs.filled == np.isnan(values).sum()


def test_of_two_rows_for_a_frame_the_full_one_in_sequence_wins(clean):
    columns, _ = export()
    mixed = rows_of(columns, np.r_[0:50, 400, 50:100, 100:101, 100:600])
    mixed["VMag"][[50, 101]] = 999, np.nan
    np.testing.assert_array_equal(clean(mixed)["VMag"], columns["VMag"])
    assert "2 repeated rows, 1 with other values" in clean.said


@pytest.mark.parametrize("tick", [0.1, 1])
def test_rows_that_share_a_coarse_time_are_spread_out(clean, tick):
    columns, _ = export()
    columns["time"] = np.round((np.arange(600) + 0.01) / RATE // tick * tick, 1)
    kept = np.r_[2:300, 360:600]
    out = clean(rows_of(columns, kept))
    np.testing.assert_array_equal(out["VMag"][kept - 2], columns["VMag"][kept])


def test_jittery_times_find_their_frames(clean):
    columns, _ = export()
    columns["time"] = np.round(columns["time"] + np.random.default_rng(0).uniform(0, 0.012, 600), 4)
    np.testing.assert_array_equal(clean(columns)["VMag"], columns["VMag"])


def test_times_on_no_grid_ask_for_the_rate(clean):
    columns, _ = export()
    columns["time"] = np.round(np.cumsum(np.random.default_rng(0).uniform(0.05, 0.5, 600)), 3)
    assert "--rate" in clean.refusal(columns)
    del columns["time"]
    assert "--rate" in clean.refusal(columns)
    assert len(clean(columns, "--rate", 25)["time"]) == 600


def stamped(columns, day="2024-03-25"):
    times = np.datetime64(f"{day}T10:00:00") + np.rint(columns["time"] * 1e3).astype("m8[ms]")
    return {**columns, "time": np.datetime_as_string(times)}


@pytest.mark.parametrize("row", [0, 250, 599])
@pytest.mark.parametrize("year", ["1970", "2099"])
def test_a_timestamp_years_out_of_line_costs_only_its_row(clean, row, year):
    columns = stamped(export()[0])
    columns["time"][row] = year + columns["time"][row][4:]
    out = clean(columns)
    assert len(out["time"]) == (600 if row == 250 else 599)
    assert out["valid"].sum() == 599
    assert out["timestamp"][0] == f"2024-03-25T10:00:00.{'033333' if row == 0 else '000000'}"
    assert "dropped 1 row with a time further out than --max-gap" in clean.said


def test_a_jump_past_the_limit_is_refused_and_the_limit_can_move(clean):
    columns, _ = export()
    columns["time"][300:] += 3e8
    assert "past the limit of 3600 s" in clean.refusal(columns)
    columns["time"][300:] -= 3e8 - 100
    assert "--max-gap" in clean.refusal(columns, "--max-gap", 60)
    assert len(clean(columns, "--max-gap", 101)["time"]) == 3600


def test_many_long_gaps_are_refused(clean):
    columns, _ = export()
    columns["time"] += np.arange(600) // 10 * 3000
    assert "past the limit of 2,000,000" in clean.refusal(columns)


def test_a_clock_that_was_set_back_is_refused(clean):
    columns, _ = export(60)
    columns["time"][900:] -= 20
    assert "from 10 s on, each frame has several different rows" in clean.refusal(columns)


@pytest.mark.parametrize("sources", [["north", "south", "east"], [7, 8, 9]])
def test_a_table_of_several_sources_asks_which(clean, sources):
    parts = [export(seed=seed)[0] for seed in range(3)]
    mixed = {name: np.stack([part[name] for part in parts], 1).ravel() for name in parts[0]}
    mixed["PMU"] = sources * 600
    assert f"--where 'PMU={sources[0]}'" in clean.refusal(mixed)
    out = clean(mixed, "--where", f"pmu={sources[1]}")
    np.testing.assert_array_equal(out["VMag"], parts[1]["VMag"])
    assert "no row matches" in clean.refusal(mixed, "--where", "PMU=0")


def test_a_date_that_could_be_either_asks_for_the_order(clean):
    columns = stamped(export()[0])
    columns["time"] = ["03/04/2024 " + time[11:] for time in columns["time"]]
    assert "--date-order" in clean.refusal(columns)
    assert clean(columns, "--date-order", "dmy")["timestamp"][0].startswith("2024-04-03T10")


@pytest.mark.parametrize("offline", [False, True])
def test_memory_does_not_grow_with_the_file(tmp_path, offline):
    def peak(frames):
        noise = np.random.default_rng(0).standard_normal((frames, 16), np.float32)
        noise.tofile(tmp_path / "frames.f32")
        recording = read(tmp_path / "frames.f32", samp_rate=10, channel_count=16)
        tracemalloc.start()
        try:
            archive = Archive(
                recording, CleanOptions(roles={"1": "angle"}, angle_unit="deg", offline=offline)
            )
            assert sum(len(cleaned.valid) for _, cleaned in archive) == frames
            return tracemalloc.get_traced_memory()[1]
        finally:
            tracemalloc.stop()

    assert peak(240_000) < 1.1 * peak(80_000)


def test_one_row_and_two(clean, tmp_path):
    columns, _ = export()
    assert len(clean(write(tmp_path / "a.csv", rows_of(columns, [0, 1])))["time"]) == 2
    assert clean(rows_of(columns, [0]), "--rate", 30)["VAng_unwrapped"] == columns["VAng"][0]
