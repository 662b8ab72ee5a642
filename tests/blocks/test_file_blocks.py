# SPDX-License-Identifier: GPL-3.0-or-later
import csv
import subprocess
import sys
import textwrap

import numpy as np
import pmt
import pytest
from gnuradio import blocks, gr
from gnuradio import kalmanpmu as ours
from numpy.testing import assert_allclose

import kalmanpmu
from kalmanpmu.blocks import messages
from kalmanpmu.errors import DataError, UsageError
from support.flowgraphs import Capture, source_of, wait_until
from support.sample_files import three_phase, write_comtrade, write_table, write_wav

NOON = 1_706_702_400  # 2024-01-31T12:00:00Z


def play(source, items=None, largest=1 << 20):
    top, sink = gr.top_block(), blocks.vector_sink_f(source.vlen)
    top.connect(source, *([blocks.head(4 * source.vlen, items)] if items else []), sink)
    source.set_max_noutput_items(largest)
    top.run()
    tags = [(str(tag.key), tag.offset, pmt.to_python(tag.value)) for tag in sink.tags()]
    return np.reshape(sink.data(), (-1, source.vlen)), tags


def tagged(tags, key):
    return [(offset, value) for name, offset, value in tags if name == key]


@pytest.mark.parametrize("largest", [7, 1 << 20])
def test_samples_time_rate_and_gaps(tmp_path, largest):
    rows = np.concatenate([np.arange(50), np.arange(53, 100), np.arange(60_000, 60_020)])
    path = write_comtrade(
        tmp_path / "r.cfg",
        np.stack([rows, -rows], axis=1),
        scale=1,
        numbers=rows + 1,
        stamps=rows * 1000,
        start="31/01/2024,12:00:00.5",
    )
    samples, tags = play(ours.recording_source(path, channels=[2]), largest=largest)
    assert_allclose(-samples[:, 0], np.insert(rows * 1.0, [50] * 3 + [97] * 1000, np.nan))
    assert tagged(tags, "rx_time") == [
        (0, (NOON, 0.5)),
        (53, (NOON, pytest.approx(0.553))),
        (1100, (NOON + 60, pytest.approx(0.5))),
    ]
    assert tagged(tags, "rx_rate") == [(0, 1000), (53, 1000), (1100, 1000)]
    assert tagged(tags, "gap") == [(50, pytest.approx(0.003)), (100, pytest.approx(59.9))]


def test_repeat_keeps_time_running(tmp_path):
    path = write_table(tmp_path / "t.csv", "t,v", np.arange(100) / 400, np.arange(100))
    samples, tags = play(ours.recording_source(path, repeat=True), items=250)
    assert samples[:, 0].tolist() == [k % 100 for k in range(250)]
    assert tagged(tags, "rx_time") == [(0, (0, 0)), (100, (0, 0.25)), (200, (0, 0.5))]


def test_a_wrong_selection_is_refused_at_once(tmp_path):
    path = write_wav(tmp_path / "a.wav", np.zeros((9, 2)), 1000)
    with pytest.raises(DataError, match="no channel 'VA'; choose from 1 ch1, 2 ch2"):
        ours.recording_source(path, "VA")
    with pytest.raises(ValueError, match="vlen = 1: must be 2"):
        ours.recording_source(path, vlen=1)


@pytest.fixture
def wav(tmp_path):
    return write_wav(tmp_path / "a.wav", three_phase(np.arange(4000) / 2000, 50.2, 0.5), 2000)


def file_to_csv(wav, path, names=None):
    top, source = gr.top_block(), ours.recording_source(wav)
    pmu = ours.pmu(source.samp_rate, three_phase=True)
    top.connect(source, pmu)
    top.msg_connect(pmu, "reports", ours.csv_sink(path, names), "reports")
    return top, source


def test_the_sink_writes_every_report(wav, tmp_path):
    top, source = file_to_csv(wav, tmp_path / "out.csv", ["=A", "B,100%", "C"])
    source.set_max_noutput_items(100)
    top.run()
    rows = list(csv.DictReader((tmp_path / "out.csv").read_text().splitlines()))
    expected = kalmanpmu.measure(kalmanpmu.read(wav).samples(), 2000, three_phase=True)
    assert [row["channel"] for row in rows] == ["'=A", "B,100%", "C"] * len(expected.time)
    assert_allclose([float(r["magnitude"]) for r in rows], abs(expected.phasor).ravel(), rtol=1e-6)
    assert_allclose([float(r["positive"]) for r in rows[::3]], abs(expected.positive), rtol=1e-6)


def test_a_second_run_adds_to_the_file(wav, tmp_path):
    top, source = file_to_csv(wav, tmp_path / "out.csv")
    top.run()
    first = (tmp_path / "out.csv").read_text()
    source.rewind()
    top.run()
    both = (tmp_path / "out.csv").read_text()
    assert both.startswith(first)
    assert both.count("time,") == 1
    assert len(both) > 1.9 * len(first)


def test_a_failed_flowgraph_leaves_no_file(wav, tmp_path):
    top, _ = file_to_csv(wav, tmp_path / "out.csv", ["only one"])
    with pytest.raises(ValueError, match="must be 3"):
        top.run()
    assert list(tmp_path.iterdir()) == [wav]


def test_the_sink_refuses_the_file_of_a_source(wav):
    with pytest.raises(UsageError, match="is an input"):
        file_to_csv(wav, wav)


def test_a_failed_run_over_a_recording_leaves_the_earlier_table(tmp_path):
    # Far longer than a buffer, so that the table's branch cannot finish before the other fails.
    wav = write_wav(tmp_path / "a.wav", three_phase(np.arange(400_000) / 2000, 50.2, 0.5), 2000)
    (tmp_path / "out.csv").write_text("earlier")
    top, source = file_to_csv(wav, tmp_path / "out.csv")
    source.set_max_noutput_items(100)
    other = ours.pmu(2000, three_phase=True)
    other.add_listener(lambda reports, _: 1 / int(reports.time[-1] < 1))
    top.connect(source, other)
    with pytest.raises(ZeroDivisionError):
        top.run()
    assert {path.name for path in tmp_path.iterdir()} == {"a.wav", "out.csv"}
    assert (tmp_path / "out.csv").read_text() == "earlier"


@pytest.mark.parametrize("ending", ["kill", "error"])
def test_a_live_log_is_there_as_it_grows_and_outlives_any_ending(tmp_path, ending):
    program = """
        import sys
        from gnuradio import gr, kalmanpmu
        top, pmu = gr.top_block(), kalmanpmu.pmu()
        top.connect(kalmanpmu.grid_simulator(800), pmu)
        top.msg_connect(pmu, "reports", kalmanpmu.csv_sink("log.csv"), "reports")
        top.start()
        sys.stdin.readline()
        pmu.fail(OSError("unplugged"))
        top.wait()
    """
    log = tmp_path / "log.csv"
    log.write_text("yesterday")
    command = [sys.executable, "-c", textwrap.dedent(program)]
    with subprocess.Popen(command, cwd=tmp_path, stdin=subprocess.PIPE) as process:
        wait_until(lambda: sum(p.read_text().count("\n") for p in tmp_path.glob("*.csv")) > 20)
        seen = log.read_text()
        process.kill() if ending == "kill" else process.stdin.close()
    assert process.returncode != 0
    assert log.read_text().startswith(seen)
    assert list(csv.DictReader(log.read_text().splitlines()))[-1]["channel"] == "VA"
    assert (tmp_path / "log.1.csv").read_text() == "yesterday"


def test_a_run_without_reports_leaves_a_header_that_a_later_run_replaces(tmp_path):
    top, pmu, source = gr.top_block(), ours.pmu(2000, three_phase=True), source_of(np.zeros((1, 3)))
    top.connect(source, pmu)
    top.msg_connect(pmu, "reports", ours.csv_sink(tmp_path / "out.csv"), "reports")
    top.run()
    assert (tmp_path / "out.csv").read_text().count("\n") == 1
    source.set_data([0.0] * 3000)
    top.run()
    (path,) = tmp_path.iterdir()
    assert path.read_text().count("time,") == 1
    assert "set_valid" in path.read_text()


def test_split_channels_keep_their_names_up_to_the_sink(tmp_path):
    time = np.arange(2000) / 2000
    path = write_table(
        tmp_path / "t.csv", "t,Va (kV),Vb (kV),Vc (kV)", time, three_phase(time, 60, 1)
    )
    top, source = gr.top_block(), ours.recording_source(path, split=True)
    pmu, inbox = ours.pmu(None, None, num_inputs=2), blocks.message_debug()
    top.connect((source, 2), (pmu, 0))
    top.connect((source, 0), (pmu, 1))
    top.msg_connect(pmu, "reports", inbox, "store")
    frequency = Capture(top, pmu, 3)
    top.run()
    assert frequency.data[-1] == pytest.approx(60, abs=0.01)
    source = messages.source_of(inbox.get_message(0))
    assert (source.names, source.units) == (("Vc (kV)", "Va (kV)"), ("kV", "kV"))
