# SPDX-License-Identifier: GPL-3.0-or-later
"""Drop-outs, long gaps and the backward pass."""

import numpy as np
import pytest

from kalmanpmu.cleaning import frame_grid
from kalmanpmu.cleaning.cleaner import Cleaner
from kalmanpmu.cleaning.columns import Column
from kalmanpmu.cli.main import main
from support.pmu_exports import RATE, export, read_table, rows_of, write

BAD = np.arange(200, 290)


def assert_bridged(out, truth, bad=BAD):
    np.testing.assert_array_equal(np.flatnonzero(out["valid"] == 0), bad)
    np.testing.assert_allclose(out["VAng_unwrapped"], truth, atol=0.05, rtol=0)
    np.testing.assert_allclose(out["VMag_steady"][60:], 230, atol=0.02)


@pytest.mark.parametrize("kind", ["nan", "zeros", "frequency 0", "stuck", "angle code"])
def test_dropouts_are_missing_data(clean, kind):
    columns, truth = export()
    for name in ("VMag", "VAng", "Freq"):
        values = columns[name]
        values[BAD] = {
            "nan": np.nan,
            "zeros": 0,
            "stuck": values[BAD[0] - 1],
            "frequency 0": 0 if name == "Freq" else values[BAD] / 2,
            "angle code": -9999 if name == "VAng" else values[BAD],
        }[kind]
    assert_bridged(clean(columns), truth)


@pytest.mark.parametrize(
    ("name", "good", "bad"),
    [
        ("STAT", 0, 0x8000),
        ("STAT", 0x0800, 0x4800),
        ("STAT", 0, -32768),
        ("STAT", "0x0000", "0xC000"),
        ("STAT", "0000", "8000"),
        ("STAT", "0000", "C000"),
        ("Status", 0, 1),
        ("Status", "Good", "Bad"),
        ("Quality", 192, 0),
        ("valid", 1, 0),
    ],
)
def test_a_bad_status_is_missing_data(clean, name, good, bad):
    columns, truth = export()
    columns[name] = np.where(np.isin(np.arange(600), BAD), bad, good)
    columns["VMag"][BAD] += 50
    columns["VAng"][BAD] /= 2
    assert_bridged(clean(columns), truth)
    assert "flagged 90 frames for a bad status" in clean.said


def test_lost_sync_is_flagged_but_its_values_are_used(clean):
    columns, _ = export()
    columns["STAT"] = 0x2000 * (np.arange(600) >= 200)
    columns["VMag"][200:] += 50
    out = clean(columns)
    assert out["valid"].sum() == 200
    assert out["VMag_steady"][-1] == pytest.approx(280, abs=0.02)
    columns["STAT"][:] = 0x2000
    assert clean(columns)["valid"].all()
    assert "never synchronised" in clean.said


@pytest.mark.parametrize("order", ["AAABBB", "ABABAB"])
def test_a_dropout_touches_only_its_own_pmu(clean, order):
    columns = {"time": export()[0]["time"]}
    quantities = {"A": iter(["Freq", "VMag", "VAng"]), "B": iter(["Freq", "VMag", "VAng"])}
    for site in order:
        name = next(quantities[site])
        columns[f"Bus {site} {name}"] = export(seed=ord(site))[0][name]
    columns["Bus A Freq"][BAD] = 0
    for site in "AB":
        columns[f"Bus {site} VMag"][BAD] += 50
    out = clean(columns)
    assert out["Bus A VMag_steady"][BAD[-1]] == pytest.approx(230, abs=0.1)
    assert out["Bus B VMag_steady"][BAD[-1]] == pytest.approx(280, abs=0.1)


def test_zeros_and_constants_that_are_real_stay_valid(clean):
    columns, _ = export(offset=0)
    columns["Freq"] = np.round(columns["Freq"] - 60, 3)
    columns |= {"IMag": columns["VMag"].copy(), "IAng": columns["VAng"].copy()}
    columns["IMag"][300:] = columns["IAng"][300:] = 0
    columns["spare"] = [""] * 600
    out = clean(columns)
    assert out["valid"].all()
    assert out["IMag_steady"][-1] == 0


def test_an_angle_that_is_noise_throughout_flags_nothing(clean):
    columns, _ = export()
    columns["NeutralAng"] = np.random.default_rng(0).uniform(-180, 180, 600)
    assert clean(columns)["valid"].all()
    assert "left out of the flags: NeutralAng" in clean.said


@pytest.mark.parametrize("name", ["VAng", "x"])
@pytest.mark.parametrize("mark", ["STAT", "valid", "Quality", "Freq"])
@pytest.mark.parametrize("scattered", [False, True])
def test_what_drop_outs_hold_says_nothing_about_an_angle(clean, name, mark, scattered):
    rng, (columns, truth) = np.random.default_rng(0), export()
    bad = rng.random(600) < 0.4 if scattered else np.arange(600) % 150 >= 50
    columns[name] = np.where(bad, rng.uniform(-180, 180, 600).round(3), columns.pop("VAng"))
    columns["NeutralAng"] = rng.uniform(-180, 180, 600)
    marks = {"STAT": (0x8000, 0), "valid": (0, 1), "Quality": ("bad", "good")}
    columns[mark] = np.where(bad, *marks.get(mark, (0, columns["Freq"])))
    out = clean(columns)
    assert "left out of the flags: NeutralAng\n" in clean.said
    np.testing.assert_allclose(out[f"{name}_unwrapped"][~bad], truth[~bad], atol=0.1)
    assert not out["valid"][bad].any()


def test_an_angle_counts_though_it_is_noise_while_the_line_is_dead(clean):
    columns, _ = export()
    columns["VMag"][:300], columns["VAng"][:300] = 0, np.random.default_rng(0).uniform(-99, 99, 300)
    columns["VAng"][400] = np.nan
    assert list(clean(columns)["valid"][399:402]) == [1, 0, 1]


def test_a_pmu_whose_status_is_always_bad_still_spoils_every_frame(clean):
    columns, _ = export()
    assert not clean(columns | {"STAT": 0x8000 + np.arange(600) % 2})["valid"].any()


@pytest.mark.parametrize("written", ["Hz", "deviation", "mHz", "biased"])
def test_the_frequency_carries_the_turns_over_a_long_gap(clean, written):
    offset = np.interp(np.arange(50 * RATE) / RATE, [15, 35], [0.02, 0.16])
    columns, truth = export(50, offset)
    frequency = columns.pop("Freq")
    kept = np.r_[: 15 * RATE, 35 * RATE : 50 * RATE]
    blind = clean(rows_of(columns, kept))
    assert abs(blind["VAng_unwrapped"][-1] - truth[-1]) > 300
    assert "a guess after 1 gap (VAng at 35.00 s)" in clean.said
    assert not blind["valid"][35 * RATE]

    columns["Freq (mHz)" if written == "mHz" else "Freq"] = {
        "Hz": frequency,
        "deviation": frequency - 60,
        "mHz": 1000 * (frequency - 60),
        "biased": frequency + 0.04,
    }[written]
    out = clean(rows_of(columns, kept))
    np.testing.assert_allclose(out["VAng_unwrapped"][kept], truth[kept], atol=0.05, rtol=0)
    assert np.abs(np.diff(out["VAng_unwrapped"])).max() < 2.5


def test_a_frequency_that_runs_through_the_gap_is_integrated(clean):
    columns, truth = export(30, np.interp(np.arange(900), [300, 450, 600], [0, 0.5, 0]))
    columns["VAng"][300:600] = np.nan
    assert clean(columns)["VAng_unwrapped"][-1] == pytest.approx(truth[-1], abs=0.05)


def test_offline_has_no_lag_and_no_oscillation(clean):
    columns, truth = export(60, np.linspace(0, 0.1, 1800))
    t = np.arange(1800) / RATE
    level = 230 + 0.1 * t + 10 * (t >= 30)
    swing = 0.3 * np.sin(2 * np.pi * 1.1 * t)
    columns["VMag"] += level - 230 + swing
    columns["VAng"] += swing
    middle = (t > 8) & (t < 52)
    causal, offline = clean(columns), clean(columns, "--offline")
    assert np.abs(causal["VMag_steady"] - level)[middle].max() > 9
    assert np.abs(causal["VAng_steady"] - truth)[middle].mean() > 0.3
    assert np.abs(offline["VMag_steady"] - level)[middle].max() < 0.3
    assert np.abs(offline["VMag_steady"] - level)[middle].mean() < 0.03
    assert np.abs(offline["VAng_steady"] - truth)[middle].max() < 0.15
    assert abs((offline["VAng_steady"] - truth)[middle].mean()) < 0.01


@pytest.mark.parametrize("flags", [[], ["--offline"]])
def test_working_in_batches_leaves_no_seam(clean, monkeypatch, flags):
    columns, _ = export(600)
    for name in ("VMag", "VAng", "Freq"):
        columns[name][5375:5450] = np.nan
        columns[name][1280:1300] = columns[name][1279]
    whole = clean(columns, *flags)
    monkeypatch.setattr(frame_grid, "BATCH_VALUES", 1)
    for name, values in clean(columns, *flags).items():
        np.testing.assert_allclose(values, whole[name], rtol=0, atol=1e-3 if flags else 1e-9)


def test_the_cleaner_gives_the_same_numbers_a_frame_at_a_time():
    columns, _ = export(30, np.linspace(0, 0.4, 900))
    frames = np.column_stack([columns["VMag"], columns["VAng"], columns["Freq"]])
    frames[:3] = frames[200:450] = np.nan
    frames[600:620] = frames[599]
    frames[700, 2] = 0
    layout = [
        Column("V", "magnitude", frequency=2),
        Column("A", "angle", "deg", frequency=2, magnitude=0),
        Column("F", "frequency", nominal=60),
    ]
    whole, live = Cleaner(RATE, layout), Cleaner(RATE, layout)
    expected = whole.table(whole.process(frames))
    rows = [live.table(live.process(frame[None])) for frame in frames]
    np.testing.assert_array_equal(np.concatenate(rows), expected)
    assert live.dropouts == whole.dropouts == {"frozen values": 17 + 1, "frequency 0": 1}
    assert np.isnan(expected[:3, :-2]).all()


def test_one_bad_file_does_not_stop_a_batch(tmp_path, capsys):
    files = [write(tmp_path / f"{seed}.csv", export(seed=seed)[0]) for seed in range(3)]
    files[1].write_text("no numbers\nhere\n")
    assert main(["clean", *map(str, files), "-o", f"{tmp_path}/out/", "--jobs", "2"]) == 1
    assert "2 of 3 files done" in capsys.readouterr().err
    np.testing.assert_array_equal(
        read_table(tmp_path / "out/2.csv")["VMag"], export(seed=2)[0]["VMag"]
    )
