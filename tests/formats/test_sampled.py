# SPDX-License-Identifier: GPL-3.0-or-later
import struct
import tarfile
import tracemalloc

import numpy as np
import pytest
import soundfile
from gnuradio import blocks, gr
from numpy.testing import assert_allclose

import kalmanpmu
from kalmanpmu.errors import DataError
from kalmanpmu.formats import recording as recording_module
from kalmanpmu.formats import text
from support.sample_files import (
    CASES,
    three_phase,
    write_comtrade,
    write_sigmf,
    write_table,
    write_wav,
)

SIGNAL = three_phase(np.arange(500) / 1000, rms=0.5)


@pytest.mark.parametrize(
    ("name", "subtype", "step"),
    [
        ("a.wav", "PCM_U8", 2**-7),
        ("a.WAV", "PCM_16", 2**-15),
        ("a.wav", "PCM_24", 2**-23),
        ("a.wav", "FLOAT", 2**-24),
        ("a.flac", "PCM_16", 2**-14),
        ("a.rf64", "PCM_32", 2**-30),
    ],
)
def test_audio(tmp_path, name, subtype, step):
    soundfile.write(tmp_path / name, SIGNAL, 1000, subtype)
    recording = kalmanpmu.read(tmp_path / name)
    assert (recording.samp_rate, recording.duration) == (1000, 0.5)
    assert_allclose(recording.samples(), SIGNAL, atol=step)
    assert_allclose(recording.samples(["ch3", 1]), SIGNAL[:, [2, 0]], atol=step)


@pytest.mark.parametrize(("size", "note"), [(0xF0000000, "holds 3000"), (0, "no length")])
def test_a_wav_that_claims_gigabytes_or_nothing_gives_what_it_has(tmp_path, size, note):
    path = write_wav(tmp_path / "a.wav", SIGNAL, 1000)
    data = path.read_bytes()
    path.write_bytes(data[:40] + struct.pack("<I", size) + data[44:])
    recording = kalmanpmu.read(path)
    assert_allclose(recording.samples(), SIGNAL, atol=2**-15)
    assert note in recording.notes[0]


def test_a_broken_wav_is_named(tmp_path):
    (tmp_path / "a.wav").write_bytes(b"RIFF\0\0\0\0WAVEfmt ")
    with pytest.raises(DataError, match=r"a\.wav: its audio header is broken"):
        kalmanpmu.read(tmp_path / "a.wav")


def test_the_file_of_a_file_sink(tmp_path):
    top, sink = gr.top_block(), blocks.file_sink(12, str(tmp_path / "a.dat"))
    top.connect(blocks.vector_source_f(SIGNAL.ravel().tolist(), vlen=3), sink)
    top.run()
    sink.close()
    with pytest.raises(DataError, match="--rate"):
        kalmanpmu.read(tmp_path / "a.dat")
    recording = kalmanpmu.read(tmp_path / "a.dat", samp_rate=1000, channel_count=3)
    assert_allclose(recording.samples(), SIGNAL, atol=1e-7)


def test_raw_integers_are_not_taken_for_floats(tmp_path):
    codes = np.rint(SIGNAL[:, 0] * 30000).astype("<i2")
    for name in ("a.raw", "a.s16"):
        codes.tofile(tmp_path / name)
    with pytest.raises(DataError, match="--sample-format"):
        kalmanpmu.read(tmp_path / "a.raw", samp_rate=1000)
    for name, options in (("a.raw", {"sample_format": "int16"}), ("a.s16", {})):
        recording = kalmanpmu.read(tmp_path / name, samp_rate=1000, **options)
        assert_allclose(recording.samples()[:, 0], codes)


def test_random_sigmf_recordings_come_back_as_written(tmp_path):
    for seed in range(CASES):
        rng = np.random.default_rng(seed)
        kind, order = rng.choice(["f32", "f64", "i32", "i16", "u16"]), rng.choice(["le", "be"])
        parts, width = rng.integers(1, 3), int(rng.integers(1, 4))
        values = rng.integers(-30000, 30000, (rng.integers(1, 50), parts * width))
        dtype = f"{'<' if order == 'le' else '>'}{kind[0]}{int(kind[1:]) // 8}"
        data = (values + 32768 * (kind == "u16")).astype(dtype).tobytes()
        datatype = f"{'rc'[parts - 1]}{kind}_{order}"
        path = write_sigmf(tmp_path / "a", data, datatype=datatype, num_channels=width)
        assert_allclose(kalmanpmu.read(path).samples(), values, err_msg=f"seed {seed}")


def test_sigmf_captures_give_time_and_gaps_in_an_archive_too(tmp_path):
    captures = [
        {"core:sample_start": 0, "core:datetime": "2024-01-31T12:00:00.25Z"},
        {"core:sample_start": 10, "core:global_index": 15},
        {"core:sample_start": 20, "core:datetime": "2024-01-31T12:00:02.25Z"},
    ]
    meta = write_sigmf(tmp_path / "a", np.arange(30, dtype="<f4").tobytes(), captures)
    with tarfile.open(tmp_path / "a.sigmf", "w") as archive:
        for path in (meta, meta.with_suffix(".sigmf-data")):
            archive.add(path, f"a/{path.name}")
    for suffix in (".sigmf-meta", ".sigmf-data", ".sigmf"):
        recording = kalmanpmu.read(meta.with_suffix(suffix))
        assert recording.start_time == (1_706_702_400, 0.25)
        chunks = [(c.time, c.samples[0, 0], c.gap) for c in recording.chunks()]
        assert_allclose(chunks, [(0, 0, 0), (0.015, 10, 0.005), (2, 20, 1.975)])


@pytest.mark.parametrize(
    "fields", [{"datatype": "rf16"}, {"num_channels": 10**9}, {"sample_rate": -1}], ids=str
)
def test_absurd_sigmf_metadata_is_refused(tmp_path, fields):
    with pytest.raises(DataError, match=r"a\.sigmf-meta: .*must"):
        kalmanpmu.read(write_sigmf(tmp_path / "a", bytes(40), **fields))


@pytest.mark.parametrize(
    ("options", "message"),
    [({"samp_rate": 0}, "samp_rate = 0"), ({"encoding": "hex"}, "encoding = 'hex'")],
)
def test_a_bad_option_is_named(tmp_path, options, message):
    with pytest.raises(ValueError, match=f"{message}: must be"):
        kalmanpmu.read(tmp_path / "a.wav", **options)


@pytest.mark.parametrize("kind", ["wav", "csv", "ASCII", "BINARY"])
def test_files_stream(tmp_path, monkeypatch, kind):
    """With small pieces, the peak of traced memory does not grow with the file."""
    monkeypatch.setattr(recording_module, "PIECE_VALUES", 4096)
    monkeypatch.setattr("kalmanpmu.formats.audio.AUDIO_PIECES", 1)
    monkeypatch.setattr(text, "BLOCK_BYTES", 16384)
    monkeypatch.setattr("kalmanpmu.formats.timing.HEAD_ROWS", 1000)
    monkeypatch.setattr("kalmanpmu.formats.table.layout.HEAD_LINES", 50)
    peaks = []
    for count in (3000, 3000, 15_000):
        time = np.arange(count) / 1000
        signal = three_phase(time, rms=0.5)
        if kind == "wav":
            path = write_wav(tmp_path / "a.wav", signal, 1000)
        elif kind == "csv":
            path = write_table(tmp_path / "a.csv", "t,a,b,c", time, signal)
        else:
            path = write_comtrade(tmp_path / "a.cfg", signal * 1e4, data_type=kind, skews=[0, 9, 0])
        tracemalloc.start()
        assert sum(len(chunk.samples) for chunk in kalmanpmu.read(path).chunks()) == count
        peaks.append(tracemalloc.get_traced_memory()[1])
        tracemalloc.stop()
    assert peaks[2] < 1.3 * peaks[1]


@pytest.mark.parametrize(
    ("fractions", "gaps"),
    [
        (["000000", "010750", "020750"], [0, 750e-6, 0]),
        (["000", "011", "020"], [0, 0, 0]),
        (["000000", "010600", "019900"], [0, 0, 0]),
    ],
    ids=["lost samples", "rounding", "jitter"],
)
def test_a_short_sigmf_gap_is_told_from_a_poor_clock(tmp_path, fractions, gaps):
    captures = [
        {"core:sample_start": 40 * k, "core:datetime": f"2024-01-31T12:00:00.{fraction}Z"}
        for k, fraction in enumerate(fractions)
    ]
    path = write_sigmf(tmp_path / "a", bytes(480), captures, sample_rate=4000)
    assert [chunk.gap for chunk in kalmanpmu.read(path).chunks()] == pytest.approx(gaps, abs=1e-9)
