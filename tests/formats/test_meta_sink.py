# SPDX-License-Identifier: GPL-3.0-or-later
"""Files that GNU Radio's own File Meta Sink has written."""

import numpy as np
import pytest
from numpy.testing import assert_allclose

import kalmanpmu
from support.sample_files import CASES

pmt = pytest.importorskip("pmt")
gr = pytest.importorskip("gnuradio.gr")
blocks = pytest.importorskip("gnuradio.blocks")

TYPES = {
    "f4": (blocks.vector_source_f, blocks.GR_FILE_FLOAT),
    "i2": (blocks.vector_source_s, blocks.GR_FILE_SHORT),
    "c8": (blocks.vector_source_c, blocks.GR_FILE_FLOAT),
}


def time_tag(offset, second, fraction):
    value = pmt.make_tuple(pmt.from_uint64(second), pmt.from_double(fraction))
    return gr.python_to_tag([offset, pmt.intern("rx_time"), value, pmt.PMT_F])


def record(path, values, tags=(), segment=1000, detached=False):
    make_source, file_type = TYPES[values.dtype.str[1:]]
    extra = pmt.dict_add(pmt.make_dict(), pmt.intern("site"), pmt.intern("north"))
    source = make_source(values.ravel().tolist(), False, values.shape[1], tags)
    is_complex = values.dtype.kind == "c"
    sink = blocks.file_meta_sink(
        values[0].nbytes, str(path), 4000, 1, file_type, is_complex, segment, extra, detached
    )
    top = gr.top_block()
    top.connect(source, sink)
    top.run()
    sink.close()
    return path


def test_random_recordings_come_back_as_written(tmp_path):
    for seed in range(CASES // 3):
        rng = np.random.default_rng(seed)
        kind = rng.choice(list(TYPES))
        parts = rng.integers(-999, 999, (rng.integers(5, 99), 2 * rng.integers(1, 3)))
        values = parts.astype("f4").view("c8") if kind == "c8" else parts.astype(kind)
        path = record(tmp_path / f"{seed}.dat", values, (), rng.choice([7, 1000]), bool(seed % 2))
        recording = kalmanpmu.read(path)
        assert (recording.samp_rate, recording.is_complex) == (4000, kind == "c8"), seed
        assert recording.notes == [], seed
        assert_allclose(recording.samples(), parts, err_msg=f"seed {seed}")


def test_time_tags_give_the_start_and_the_gaps(tmp_path):
    tags = [time_tag(0, 1_706_702_400, 0.25), time_tag(40, 1_706_702_400, 0.25 + 43 / 4000)]
    values = np.arange(90, dtype="f4")[:, None]
    recording = kalmanpmu.read(record(tmp_path / "a.bin", values, tags, segment=25))
    assert recording.start_time == (1_706_702_400, 0.25)
    assert_allclose(recording.samples()[:, 0], [*range(40), *[np.nan] * 3, *range(40, 90)])


def test_a_file_that_was_never_closed(tmp_path):
    path = record(tmp_path / "a.bin", np.arange(90, dtype="f4")[:, None])
    path.write_bytes(path.read_bytes().replace((360).to_bytes(8, "big"), bytes(8))[:-2])
    assert kalmanpmu.read(path).samples()[:, 0].tolist() == list(range(89))
