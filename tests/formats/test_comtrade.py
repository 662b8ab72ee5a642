# SPDX-License-Identifier: GPL-3.0-or-later
import comtrade
import numpy as np
import pytest
from numpy.testing import assert_allclose

import kalmanpmu
from kalmanpmu.errors import DataError
from support.sample_files import CASES, mains, write_comtrade

NOON = 1_706_702_400  # 2024-01-31T12:00:00Z
RAMP = np.arange(20)


def stored(recording):
    pieces = list(recording.rows())
    return np.concatenate([p.time for p in pieces]), np.concatenate([p.values for p in pieces])


def edit(path, old, new):
    data = path.read_bytes()
    assert old in data
    path.write_bytes(data.replace(old, new, 1))


def test_random_records_come_back_as_written(tmp_path):
    for seed in range(CASES):
        rng = np.random.default_rng(seed)
        codes = rng.integers(-32767, 32768, (rng.integers(1, 60), rng.integers(1, 9)))
        rate, scale = rng.choice([400, 1200, 4800.5, 15360]), rng.uniform(0.001, 9)
        path = write_comtrade(
            tmp_path / f"r{rng.choice(['.cfg', '.cff'])}",
            codes,
            [(rate, None)],
            data_type=rng.choice(["ASCII", "BINARY", "BINARY32", "FLOAT32"]),
            revision=rng.choice(["1991", "1997", "1999", "2001", "2013"]),
            scale=scale,
            status=rng.choice([0, 1, 16, 17, 40]),
        )
        recording = kalmanpmu.read(path)
        assert (recording.samp_rate, recording.start_time) == (rate, (NOON, 0)), seed
        assert_allclose(recording.samples(), codes * scale, rtol=1e-12, err_msg=f"seed {seed}")


@pytest.mark.parametrize("data_type", ["ASCII", "BINARY", "BINARY32", "FLOAT32"])
def test_agrees_with_python_comtrade(tmp_path, data_type):
    codes = np.random.default_rng(1).integers(-30000, 30000, (50, 3))
    path = write_comtrade(tmp_path / "r.cfg", codes, data_type=data_type)
    theirs = comtrade.load(str(path), use_double_precision=True)
    time, values = stored(kalmanpmu.read(path))
    assert_allclose(values, np.transpose(theirs.analog), rtol=1e-12)
    assert_allclose(time, theirs.time, atol=1e-12)


@pytest.mark.parametrize(
    ("encoding", "name"),
    [
        ("cp1251", "Напряжение фазы"),
        ("cp1251", "ФИДЕР ЩИТА"),
        ("cp866", "Напряжение фазы"),
        ("gbk", "母线电压"),
        ("cp932", "母線でんあつ"),
        ("cp1252", "Tensão média"),
        ("utf-8-sig", "Ток 母线"),
        ("utf-16", "Ток 母线"),
    ],
)
def test_code_pages_are_recognised(tmp_path, encoding, name):
    path = write_comtrade(tmp_path / "r.cfg", RAMP, names=[name], encoding=encoding)
    assert kalmanpmu.read(path).channels[0].name == name


def test_an_encoding_can_be_given(tmp_path):
    path = write_comtrade(tmp_path / "r.cfg", RAMP, names=["Prąd"], encoding="cp1250")
    assert "--encoding" in kalmanpmu.read(path).notes[0]
    assert kalmanpmu.read(path, encoding="cp1250").channels[0].name == "Prąd"


def test_either_half_opens_in_any_letter_case(tmp_path):
    write_comtrade(tmp_path / "r.cfg", RAMP).with_suffix(".dat").rename(tmp_path / "R.Dat")
    assert kalmanpmu.read(tmp_path / "r.cfg").length == 20
    assert kalmanpmu.read(tmp_path / "R.Dat").length == 20


def test_primary_and_secondary_values(tmp_path):
    path = write_comtrade(tmp_path / "r.cfg", RAMP, scale=1)
    for values, factor in ((None, 1), ("secondary", 1), ("primary", 40)):
        assert_allclose(kalmanpmu.read(path, values=values).samples()[:, 0], RAMP * factor)


@pytest.mark.parametrize(
    ("data_type", "code"),
    [("ASCII", 99999), ("ASCII", 999999), ("BINARY", -32768), ("BINARY32", -(2**31))],
)
def test_missing_value_codes(tmp_path, data_type, code):
    path = write_comtrade(tmp_path / "r.cfg", [1, code, -1], data_type=data_type, scale=1)
    assert_allclose(kalmanpmu.read(path).samples()[:, 0], [1, np.nan, -1])


def test_blank_values_and_timestamps(tmp_path):
    path = write_comtrade(tmp_path / "r.cfg", [[0, 0]] * 3, scale=1, status=0)
    path.with_suffix(".dat").write_text("1,,5,6\n2,,,7\n3,,8,\n\x1a")
    assert_allclose(kalmanpmu.read(path).samples(), [[5, 6], [np.nan, 7], [8, np.nan]])


def test_skew_is_taken_out(tmp_path):
    time = np.arange(400) / 2000
    codes = np.stack([mains(time), mains(time + 200e-6)], axis=1)
    path = write_comtrade(
        tmp_path / "r.cfg", codes, [(2000, None)], data_type="FLOAT32", scale=1, skews=[0, 200]
    )
    error = np.abs(kalmanpmu.read(path).samples() - mains(time)[:, None])
    assert error[1:].max() < 1e-3
    assert error[0].max() < 0.05  # extrapolated


def test_several_rates_become_the_fastest(tmp_path):
    time = np.concatenate([np.arange(500) / 5000, 0.1 + np.arange(100) / 1000])
    path = write_comtrade(
        tmp_path / "r.cfg",
        mains(time),
        [(5000, 500), (1000, 600)],
        data_type="FLOAT32",
        scale=1,
        stamps=time * 1e6,
    )
    recording = kalmanpmu.read(path)
    assert recording.samp_rate == 5000
    assert_allclose(recording.samples()[:, 0], mains(np.arange(996) / 5000), atol=0.05)


def test_a_varying_step_is_resampled_across_a_timestamp_overflow(tmp_path):
    time = np.cumsum(np.linspace(260e-6, 314e-6, 3000))
    time -= time[0]
    path = write_comtrade(
        tmp_path / "r.cfg",
        mains(time),
        [(0, None)],
        data_type="FLOAT32",
        scale=1,
        stamps=(np.rint(time * 4e6) + 2**32 - 100_000) % 2**32,
        tail=["0.25"],
    )
    recording = kalmanpmu.read(path)
    samples = recording.samples()[:, 0]
    assert len(samples) / recording.samp_rate == pytest.approx(time[-1], abs=1e-3)
    assert_allclose(samples, mains(np.arange(len(samples)) / recording.samp_rate), atol=0.05)


def test_a_slow_section_is_skipped_and_time_runs_on(tmp_path):
    time = np.concatenate([np.arange(100) / 1000, 0.1 + np.arange(10) / 10, 1.1 + RAMP / 1000])
    rates = [(1000, 100), (10, 110), (1000, 130)]
    recording = kalmanpmu.read(write_comtrade(tmp_path / "r.cfg", time, rates, stamps=time * 1e6))
    chunks = [(c.time, len(c.samples), c.gap) for c in recording.chunks()]
    assert_allclose(chunks, [(0, 100, 0), (1.1, 20, 1)])
    assert "samples 101 to 110" in recording.notes[0]


@pytest.mark.parametrize("stamped", [True, False])
def test_lost_rows_leave_a_gap(tmp_path, stamped):
    kept = np.delete(np.arange(60), [30, 31, 32])
    path = write_comtrade(
        tmp_path / "r.cfg", kept, scale=1, numbers=kept + 1, stamps=kept * 1000 * stamped
    )
    expected = np.where(np.isin(np.arange(60), kept), np.arange(60), np.nan)
    assert_allclose(kalmanpmu.read(path).samples()[:, 0], expected)


def test_one_wild_timestamp_or_number_changes_nothing(tmp_path):
    wild = np.where(RAMP == 9, 2**31, 0)
    for changes in ({"stamps": RAMP * 1000 + wild}, {"numbers": RAMP + wild, "stamps": RAMP * 0}):
        path = write_comtrade(tmp_path / "r.cfg", RAMP, scale=1, **changes)
        assert_allclose(kalmanpmu.read(path).samples()[:, 0], RAMP)


@pytest.mark.parametrize("data_type", ["ASCII", "BINARY"])
@pytest.mark.parametrize("stated", [19, 21, 10**15])
def test_a_wrong_count_is_noted_and_allocates_nothing(tmp_path, data_type, stated):
    path = write_comtrade(tmp_path / "r.cfg", RAMP, [(1000, stated)], data_type=data_type)
    recording = kalmanpmu.read(path)
    assert len(recording.samples()) == 20
    assert f"gives {stated} samples" in recording.notes[0]


def test_padding_is_not_data(tmp_path):
    path = write_comtrade(tmp_path / "r.cfg", RAMP, data_type="BINARY")
    data = path.with_suffix(".dat")
    data.write_bytes(data.read_bytes() + b"\x1a" * 100)
    recording = kalmanpmu.read(path)
    assert (len(recording.samples()), recording.notes) == (20, [])


def test_dates_follow_the_revision_and_the_time_code(tmp_path):
    def start(**changes):
        return kalmanpmu.read(write_comtrade(tmp_path / "r.cfg", RAMP, **changes)).start_time

    assert start(start="01/02/2024,12:00:00.5") == (NOON + 86400, 0.5)
    assert start(start="02/01/24,12:00:00", revision="1991") == (NOON + 86400, 0)
    assert start(start="01/31/2024,12:00:00") == (NOON, 0)
    assert start(revision="2013", tail=["1", "-5h30,-5h30", "0,0"]) == (NOON + 19800, 0)
    assert start(start="00/00/0000,00:00:00") is None


@pytest.mark.parametrize(
    ("old", "new", "message"),
    [
        (b"3,1A,2D", b"3,999999999A,2D", r"r\.cfg: line 2: .*10,000 analog"),
        (b"3,1A,2D", b"4,2A,2D", "line 4: analog channel 2 has 5 fields"),
        (b"3,1A,2D", b"2,1A,1D", "line 5: there are more channels"),
        (b"0.01", b"volts", "line 3: the multiplier is 'volts'"),
        (b"0.01", b"0,01", "line 3: .*decimal point"),
        (b"1000,20", b"1e300,20", "line 8: the rate"),
        (b"ASCII", b"HEX", "line 11: the data type"),
        (b"ASCII", b"BINARY", "do not count up"),
    ],
)
def test_a_broken_configuration_names_place_and_cause(tmp_path, old, new, message):
    path = write_comtrade(tmp_path / "r.cfg", RAMP)
    edit(path, old, new)
    with pytest.raises(DataError, match=message):
        kalmanpmu.read(path)


def test_a_missing_half_is_named(tmp_path):
    write_comtrade(tmp_path / "r.cfg", RAMP).with_suffix(".dat").unlink()
    with pytest.raises(DataError, match=r"r\.dat, is not beside it"):
        kalmanpmu.read(tmp_path / "r.cfg")


def test_public_records_agree_with_python_comtrade(recordings):
    compared = 0
    for path in sorted((recordings / "comtrade").glob("*.[cC][fF][gGfF]")):
        _, ours = stored(kalmanpmu.read(path))
        if path.stem in ("ru_83rates", "cn_truncated"):  # which python-comtrade cannot load
            continue
        theirs = comtrade.load(
            str(path), encoding="latin-1", use_double_precision=True, ignore_warnings=True
        )
        expected = np.transpose(theirs.analog)
        assert len(ours) - len(expected) == (path.stem == "sepam_overspeed")
        if path.stem.startswith("psl603"):  # it takes the missing-value code 999999 for a value
            expected[expected == 999999] = np.nan
        assert_allclose(ours[: len(expected)], expected, rtol=1e-9, atol=1e-9, err_msg=path.name)
        compared += 1
    assert compared == 17
