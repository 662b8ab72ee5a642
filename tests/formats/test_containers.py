# SPDX-License-Identifier: GPL-3.0-or-later
"""Workbooks, array files and packed files give what was put into them, within stated limits."""

import bz2
import datetime
import gc
import gzip
import lzma
import random
import sys
import tarfile
import tempfile
import zipfile

import numpy as np
import pytest
from numpy.testing import assert_allclose

import kalmanpmu
from kalmanpmu.errors import DataError
from kalmanpmu.formats import files
from support import container_files as write
from support.sample_files import CASES, three_phase, write_comtrade, write_table, write_wav

TIME = np.arange(200) / 1000
SIGNAL = three_phase(TIME)
NOON = datetime.datetime(2024, 1, 31, 12)
NOON_POSIX = 1_706_702_400
ARRAY_WRITERS = {
    "a.npz": write.write_npz,
    "a.mat": write.write_mat,
    "packed.mat": lambda path, arrays: write.write_mat(path, arrays, do_compression=True),
    "v4.mat": lambda path, arrays: write.write_mat(path, arrays, format="4"),
    "v73.mat": write.write_mat73,
    "a.h5": write.write_hdf5,
}


def names(recording):
    return [channel.name for channel in recording.channels]


def zipped(path, members):
    with zipfile.ZipFile(path, "w", zipfile.ZIP_DEFLATED) as archive:
        for name, content in members.items():
            archive.writestr(name, content if isinstance(content, bytes) else content.read_bytes())
    return path


@pytest.fixture
def table(tmp_path):
    return write_table(tmp_path / "t.csv", "t,Va,Vb,Vc", TIME, SIGNAL)


@pytest.mark.parametrize("name", ARRAY_WRITERS)
def test_random_arrays_come_back_as_written(tmp_path, name):
    for seed in range(CASES // 6):
        rng = np.random.default_rng(seed)
        rate, length, width = rng.choice([30, 960, 25_600]), rng.integers(9, 99), rng.integers(1, 5)
        values = rng.normal(0, 900, (length, width)).astype(rng.choice(["f8", "f4", "i2"]))
        clock = [{"t": np.arange(length) / rate}, {"Fs": float(rate)}, {"dt": 1 / rate}][seed % 3]
        arrays = [
            {"x": values},
            {"x": values.T.copy()},
            {f"x{k + 1}": column.copy() for k, column in enumerate(values.T)},
        ][rng.integers(3)]
        path = tmp_path / f"{seed}{name}"
        recording = kalmanpmu.read(ARRAY_WRITERS[name](path, arrays | clock))
        assert recording.samp_rate == rate, seed
        assert_allclose(recording.samples(), values, err_msg=f"seed {seed}")


@pytest.mark.parametrize("writer", [write.write_mat, write.write_mat73])
def test_a_simulink_structure_and_arrays_of_other_lengths(tmp_path, writer):
    scope = {"time": TIME, "signals": {"values": SIGNAL, "label": "Vabc"}}
    path = writer(tmp_path / "a.mat", {"scope": scope, "gains": np.array([1.0, 5, 2])})
    recording = kalmanpmu.read(path)
    assert recording.samp_rate == 1000
    assert_allclose(recording.samples(), SIGNAL)
    assert "left out: gains; --part" in recording.notes[0]
    assert kalmanpmu.read(path, part="gains", samp_rate=1).samples()[:, 0].tolist() == [1, 5, 2]


def test_npy_shapes_and_types(tmp_path):
    def read(array, **options):
        np.save(tmp_path / "a.npy", array)
        return kalmanpmu.read(tmp_path / "a.npy", **options)

    assert_allclose(read(np.column_stack([TIME, SIGNAL])).samples(), SIGNAL)
    assert_allclose(read(SIGNAL.T.astype(">f8"), samp_rate=9).samples(), SIGNAL)
    radio = read(SIGNAL[:, 0] + 1j * SIGNAL[:, 1], samp_rate=9)
    assert radio.is_complex
    assert_allclose(radio.samples(), SIGNAL[:, :2])
    stamps = np.datetime64(NOON, "ms") + 20 * np.arange(200)
    dated = read(np.rec.fromarrays([stamps, SIGNAL[:, 0]], names="when,v"))
    assert (dated.samp_rate, dated.start_time, names(dated)) == (50, (NOON_POSIX, 0), ["v"])
    with pytest.raises(DataError, match="no vector or matrix"):
        read(np.zeros((3, 3, 3)))
    with pytest.raises(DataError, match="cannot be read as NumPy"):
        read(np.array([{}, {}]))  # a pickle is never run


def test_tdms_groups_units_and_start(tmp_path):
    for seed in range(CASES // 6):
        rng = np.random.default_rng(seed)
        values = rng.normal(0, 900, (rng.integers(9, 99), 2)).astype(rng.choice(["f8", "i4"]))
        path = write.write_tdms(
            tmp_path / "a.tdms",
            {"Raw": {"U": values[:, 0], "I": values[:, 1]}, "RMS": {"U": np.ones(9)}},
            segments=rng.integers(1, 4),
            wf_increment=1 / 25_600,
            wf_start_time=np.datetime64(NOON, "us") + 250_000,
            unit_string="Volts",
        )
        recording = kalmanpmu.read(path, part="raw")
        assert (recording.samp_rate, recording.start_time) == (25_600, (NOON_POSIX, 0.25))
        assert (names(recording), recording.channels[0].unit) == (["U", "I"], "V")
        assert_allclose(recording.samples(), values)
    with pytest.raises(DataError, match=r"2 groups: choose one with --part \(1 R\w+, 2 R"):
        kalmanpmu.read(path)


@pytest.mark.parametrize("writer", [write.write_xlsx, write.write_xls])
def test_random_workbooks_come_back_as_written(tmp_path, writer):
    for seed in range(CASES // 6):
        rng = np.random.default_rng(seed)
        values = rng.normal(0, 900, (rng.integers(30, 60), 2))
        dated, margin = seed % 2, [None] * rng.integers(2)
        times = [NOON + datetime.timedelta(seconds=k / 25) if dated else k / 25 for k in range(60)]
        rows = [["Feeder 7"], []] * rng.integers(2) + [[*margin, "Time", "U\n(kV)", "Ström"]]
        rows += [[*margin, time, *row] for time, row in zip(times, values.tolist(), strict=False)]
        path = writer(tmp_path / "book", {"Notes": [["CT ratio", 400]], "Data": rows})
        recording = kalmanpmu.read(path)
        assert (recording.samp_rate, names(recording)) == (25, ["U (kV)", "Ström"]), seed
        assert recording.start_time == ((NOON_POSIX, 0) if dated else None)
        assert_allclose(recording.samples(), values)
    path = writer(tmp_path / "book", {"North": rows, "South": rows[:-1]})
    with pytest.raises(DataError, match=r"book: holds 2 sheets: .*--part \(1 North, 2 South\)"):
        kalmanpmu.read(path)
    assert kalmanpmu.read(path, part=2).length == len(values) - 1


def test_packed_files_read_as_the_plain_ones(tmp_path, table):
    record = write_comtrade(tmp_path / "r.cfg", SIGNAL * 100, data_type="BINARY")
    sound = write_wav(tmp_path / "s.wav", SIGNAL / 200, 1000)
    for seed in range(CASES // 2):
        rng = random.Random(seed)
        plain = rng.choice([table, record, sound])
        members = [plain, *[record.with_suffix(".dat")] * (plain == record)]
        folder = rng.choice(["", "x/y/", "../../"])
        (packs := tmp_path / str(seed)).mkdir()
        match rng.choice(["zip", "tar", "single"]):
            case "zip":
                extras = {"README.txt": b"1,2", f"__MACOSX/._{plain.name}": b"\0"}
                path = zipped(packs / "a.zip", extras | {folder + m.name: m for m in members})
            case "tar":
                with tarfile.open(path := packs / "a.tgz", "w:gz") as archive:
                    for member in members:
                        archive.add(member, folder + member.name)
            case _:
                suffix, module = rng.choice([(".gz", gzip), (".bz2", bz2), (".xz", lzma)])
                for member in members:
                    (path := packs / (member.name + suffix)).write_bytes(
                        module.compress(member.read_bytes())
                    )
        recording, expected = kalmanpmu.read(path), kalmanpmu.read(plain)
        assert (recording.path, recording.channels) == (path, expected.channels), seed
        assert_allclose(recording.samples(), expected.samples())


def test_an_archive_of_several_asks_which_and_leaves_nothing_behind(tmp_path, table, monkeypatch):
    (scratch := tmp_path / "scratch").mkdir()
    monkeypatch.setattr(tempfile, "tempdir", str(scratch))
    path = zipped(tmp_path / "a.zip", {"d/t.csv": table, "bad.csv": b"no numbers"})
    with pytest.raises(DataError, match=r"--part \(1 d/t\.csv, 2 bad\.csv\)"):
        kalmanpmu.read(path)
    with pytest.raises(DataError, match=r"^\S+a\.zip: bad\.csv: has no rows"):
        kalmanpmu.read(path, part=2)
    assert kalmanpmu.read(path, part="t.csv").length == 200
    gc.collect()
    assert not list(scratch.iterdir())


def test_what_unpacks_past_the_limit_is_refused(tmp_path, monkeypatch):
    monkeypatch.setattr(files, "ALWAYS_UNPACKED_BYTES", 1 << 20)
    zeros = np.zeros(1 << 19)
    (tmp_path / "a.csv.gz").write_bytes(gzip.compress(zeros.tobytes()))
    with pytest.importorskip("h5py").File(tmp_path / "a.h5", "w") as file:
        file.create_dataset("x", (1 << 40,), "f8", chunks=(1024,))
    for path in (
        tmp_path / "a.csv.gz",
        tmp_path / "a.h5",
        zipped(tmp_path / "a.zip", {"a.csv": zeros.tobytes()}),
        zipped(tmp_path / "a.xlsx", {"xl/workbook.xml": zeros.tobytes()}),
        write.write_npz(tmp_path / "a.npz", {"x": zeros}),
        write.write_mat(tmp_path / "a.mat", {"x": zeros}, do_compression=True),
    ):
        with pytest.raises(DataError, match=r"unpacks to more than \d MB"):
            kalmanpmu.read(path)
    (tmp_path / "a.gz").write_bytes(gzip.compress(gzip.compress(gzip.compress(b"1\n2\n"))))
    with pytest.raises(DataError, match="more than 2 levels deep"):
        kalmanpmu.read(tmp_path / "a.gz")


@pytest.mark.parametrize(
    ("start", "module"),
    [
        (b"MATLAB 5.0", "scipy.io"),
        (b"MATLAB 7.3", "h5py"),
        (b"TDSm", "nptdms"),
        (b"\xd0\xcf\x11\xe0", "xlrd"),
    ],
)
def test_a_missing_library_is_named(tmp_path, monkeypatch, start, module):
    monkeypatch.setitem(sys.modules, module, None)
    (tmp_path / "a").write_bytes(start + bytes(600))
    with pytest.raises(DataError, match=f"pip install {module.partition('.')[0]}"):
        kalmanpmu.read(tmp_path / "a")


@pytest.mark.parametrize(
    ("name", "start", "what"),
    [("a.pqd", b"", "PQDIF"), ("a", b"PAR1", "Parquet"), ("a.csv", b"<!DOCTYPE html>", "web page")],
)
def test_a_format_that_is_not_read_is_named(tmp_path, name, start, what):
    (tmp_path / name).write_bytes(start + bytes(99))
    with pytest.raises(DataError, match=f"{what}.*, which is not read"):
        kalmanpmu.read(tmp_path / name)
