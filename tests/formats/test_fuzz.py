# SPDX-License-Identifier: GPL-3.0-or-later
"""Damaged files give samples or a DataError that names the file: no crash, warning or hang.

KALMANPMU_FUZZ_CASES sets how many cases each kind gets.
"""

import gzip
import random
import re
import zipfile

import numpy as np
import pytest

import kalmanpmu
from kalmanpmu.cli.info import describe
from kalmanpmu.errors import DataError
from support import container_files
from support.sample_files import (
    CASES,
    three_phase,
    write_comtrade,
    write_sigmf,
    write_table,
    write_wav,
)

TIME = np.arange(40) / 1000
SIGNAL = three_phase(TIME)
WORDS = (
    b'|0|-1|1|2|0.0001|1e-300|1e308|-1e308|1e999|nan|inf|99999|4294967296|99999999999999999999|,|;|"|'
    b"\n|\r|\t| |\x00|\x1a|\xff\xfe|\xc2\xb2|\xd9\xa3|00:00|25:61:61|01/01/0001|31/12/9999|+99|"
    b"null|[]|{}|true|ASCII|BINARY|FLOAT32|--- file type: DAT ---\n|time|Record Length"
).split(b"|")


def dated_table(path):
    rows = [f"31/01/2024;12:00:00,{k:03};{k};ok;1.234,5" for k in range(40)]
    path.write_text("\n".join(["Feeder 7", "Date;Time;U;State;P", ";;(V);;(W)", *rows]))
    return path


def sigmf(path):
    captures = [
        {"core:sample_start": 0, "core:datetime": "2024-01-31T12:00:00Z", "core:header_bytes": 0},
        {"core:sample_start": 9, "core:datetime": "2024-01-31T12:00:01Z", "core:global_index": 9},
    ]
    return write_sigmf(path, SIGNAL.astype("<f4").tobytes(), captures, num_channels=3, offset=0)


def written(content):
    def make(path):
        path.write_bytes(content.encode() if isinstance(content, str) else content)
        return path

    return make


def zipped(path):
    with zipfile.ZipFile(path, "w") as archive:
        archive.writestr("d/t.csv", PLAIN)
    return path


def npy(path):
    np.save(path, np.column_stack([TIME, SIGNAL]))
    return path


def meta_sink(path):
    gr, blocks = (pytest.importorskip(f"gnuradio.{name}") for name in ("gr", "blocks"))
    sink = blocks.file_meta_sink(4, str(path), 1000, 1, blocks.GR_FILE_FLOAT, False, 16)
    top = gr.top_block()
    top.connect(blocks.vector_source_f(SIGNAL[:, 0]), sink)
    top.run()
    sink.close()
    return path


def lines(pattern):
    return "".join(pattern.format(k=k, a=a) + "\n" for k, a in enumerate(SIGNAL[:, 0].round(2)))


PLAIN = "t (ms),v\n" + lines("{k},{a} V")
ARRAYS = {"t": TIME, "v": SIGNAL, "fs": 1000.0}
SHEETS = {"Data": [["t", "v"], *np.column_stack([TIME, SIGNAL[:, 0]]).tolist()]}
MAKERS = {
    "a.csv": lambda path: write_table(path, "time (s),a,b,c", TIME, SIGNAL),
    "b.csv": dated_table,
    "c.csv": lambda path: write_table(path, "", TIME[:4], SIGNAL[:4, 0]),
    "d.cfg": lambda path: write_comtrade(path, SIGNAL, [(1000, 9), (50, 20), (2000, 40)]),
    "e.cfg": lambda path: write_comtrade(path, SIGNAL, data_type="BINARY", skews=[0, 5, 9]),
    "f.cfg": lambda path: write_comtrade(path, SIGNAL, [(0, None)], stamps=(TIME * 1e3 + 9) ** 2.5),
    "g.cff": lambda path: write_comtrade(
        path, SIGNAL, data_type="FLOAT32", revision="2013", tail=["1", "+1,+1", "0,0"]
    ),
    "h.sigmf-meta": sigmf,
    "i.wav": lambda path: write_wav(path, SIGNAL / 200, 1000),
    "j.txt": written(lines("10:11:12.{k:03} -> Va:{a},Vb:{k}")),
    "k.lvm": written(
        "LabVIEW Measurement\nDelta_X\t0.000977\nX_Value\tU\tComment\n" + lines("\t{a}")
    ),
    "l.csv": written("Year,Month,Day,Hour,Minute,Second,f\n" + lines("2024,1,31,12,0,{k},{a}")),
    "m.csv": written("Date,Time,f\n" + lines('20240131,1200{k:02},"{a}"')),
    "n.csv": written("Time,Freq\n" + lines("45322.5{k:03},{a}")),
    "o.cev": lambda path: container_files.write_cev(path, SIGNAL, SIGNAL > 0),
    "p.bin": meta_sink,
    "q.zip": zipped,
    "r.csv.gz": written(gzip.compress(PLAIN.encode(), 0, mtime=0)),
    "s.npy": npy,
    "t.npz": lambda path: container_files.write_npz(path, ARRAYS),
    "u.mat": lambda path: container_files.write_mat(path, ARRAYS),
    "v.h5": lambda path: container_files.write_hdf5(path, ARRAYS),
    "w.tdms": lambda path: container_files.write_tdms(path, {"g": {"t": TIME, "v": TIME**2}}, 2),
    "x.xlsx": lambda path: container_files.write_xlsx(path, SHEETS),
    "y.xls": lambda path: container_files.write_xls(path, SHEETS),
}


def damage(data, rng):
    at = rng.randrange(min(len(data), rng.choice([60, 400, 10_000])) + 1)
    lines = data.splitlines(keepends=True) or [b""]
    line = rng.randrange(len(lines))
    match rng.randrange(7):
        case 0:
            return data[:at]
        case 1:
            return data[:at] + rng.randbytes(1) + data[at + 1 :]
        case 2:
            return data[:at] + rng.choice(WORDS) + data[at + rng.randrange(9) :]
        case 3:
            return b"".join(
                lines[:line] + rng.choices(lines, k=rng.randrange(3)) + lines[line + 1 :]
            )
    tokens = list(re.finditer(rb"[\w.+-]+", data))[: rng.choice([30, 100, 1000])]
    token = rng.choice(tokens) if tokens else None
    return data[: token.start()] + rng.choice(WORDS) + data[token.end() :] if token else data


def read_all(path):
    recording = kalmanpmu.read(path)
    list(describe(recording))
    count, end = 0, -np.inf
    for time, samples, gap in recording.chunks():
        assert samples.shape[1] == len(recording.channels)
        assert time >= end - 1e-3
        assert gap >= 0
        count, end = count + len(samples), time
    assert 0 < count <= 2000 * recording.length


@pytest.mark.filterwarnings("error")
@pytest.mark.parametrize("name", MAKERS)
def test_damaged_files(tmp_path, name):
    path = MAKERS[name](tmp_path / name)
    read_all(path)
    originals = {file: file.read_bytes() for file in sorted(tmp_path.iterdir())}
    for seed in range(CASES):
        rng = random.Random(seed)
        files = dict(originals)
        for _ in range(rng.randint(1, 4)):
            file = rng.choice(list(files))
            files[file] = damage(files[file], rng)
        for file, data in files.items():
            file.write_bytes(data)
        try:
            read_all(path)
        except DataError as error:
            assert str(tmp_path) in str(error), seed
        except Exception as error:
            raise AssertionError(f"seed {seed}") from error
