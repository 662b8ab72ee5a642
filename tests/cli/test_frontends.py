# SPDX-License-Identifier: GPL-3.0-or-later
"""`measure` on live inputs, through GNU Radio's own source blocks."""

import csv
import io
import itertools
import signal
import subprocess
import sys
import threading
import time
from datetime import datetime

import numpy as np
import pytest
import zmq
from gnuradio import gr, zeromq

from kalmanpmu.cli.main import main
from support.converter import MAINS_FREQ, MAINS_PEAK, mains, pulses, true_time
from support.devices import command, iio_server, sound_card
from support.flowgraphs import source_of, tag, throttle, wait_until


def valid_rows(text):
    table = np.genfromtxt(io.StringIO(text), delimiter=",", names=True, dtype=None, encoding=None)
    assert table["valid"].mean() > 0.8
    return table[table["valid"] == 1]


def measured(*args, env=None):
    done = command("measure", *args, env=env)
    assert done.returncode == 0, done.stderr
    return valid_rows(done.stdout), done.stderr


def test_a_sound_card_with_its_clock_corrected(tmp_path):
    env = sound_card(tmp_path, mains(true_time(48000, 4, 80, drift=0, swing=0)))
    rows, _ = measured("audio:card", "--duration", 3, "--ppm", 80, env=env)
    assert 140 < len(rows) <= 150
    assert rows["frequency_hz"].mean() == pytest.approx(MAINS_FREQ, abs=2e-4)  # 80 ppm is 4e-3
    assert rows["magnitude"].mean() == pytest.approx(MAINS_PEAK / np.sqrt(2), rel=1e-3)


def test_the_channels_that_are_asked_for_are_opened(tmp_path):
    wave = mains(true_time(8000, 3))
    env = sound_card(tmp_path, np.column_stack([wave, wave / 2]))
    rows, _ = measured("audio:card", "--rate", 8000, "--duration", 2, "--channel", 2, env=env)
    assert rows["magnitude"].mean() == pytest.approx(MAINS_PEAK / np.sqrt(8), rel=1e-3)


def test_a_sound_card_takes_its_time_from_pulses(tmp_path):
    t = true_time(16000, 13)
    env = sound_card(tmp_path, np.column_stack([pulses(t, 16000), mains(t)]))
    rows, _ = measured("audio:card", "--rate", 16000, "--duration", 12, "--pps-channel", 1, env=env)
    assert set(rows["channel"]) == {"ch2"}
    assert rows["frequency_hz"][-300:].mean() == pytest.approx(MAINS_FREQ, abs=2e-4)


@pytest.mark.parametrize(
    ("args", "message"),
    [(["audio:absent"], "cannot be opened"), (["audio:picky", "--rate", 2000], "--rate 4000")],
)
def test_a_card_that_will_not_do_gets_one_line(tmp_path, args, message):
    done = command("measure", *args, env=sound_card(tmp_path, [0]))
    assert (done.returncode, done.stdout, done.stderr.count("\n")) == (1, "", 1)
    assert message in done.stderr


def test_an_iio_converter_that_fails_keeps_what_was_measured(tmp_path, monkeypatch):
    monkeypatch.setenv("DBUS_SYSTEM_BUS_ADDRESS", f"unix:path={tmp_path}/none")  # so no Avahi
    wave = np.cos(2 * np.pi * 59.9 * np.arange(24000) / 8000)
    with iio_server(np.column_stack([20000 * wave, 5000 * wave]).round()) as uri:
        rows, notes = measured(f"iio:{uri}", "--rate", 8000, "--inputs", 2)
    for channel, peak in [("voltage0", 20000), ("voltage1", 5000)]:
        own = rows[rows["channel"] == channel]
        assert own["magnitude"].mean() == pytest.approx(peak / np.sqrt(2), rel=1e-3)
        assert own["frequency_hz"].mean() == pytest.approx(59.9, abs=1e-3)
    assert "stopped delivering samples" in notes


@pytest.fixture
def publish():
    top = gr.top_block()

    def start(tags, pass_tags):
        sink = zeromq.pub_sink(gr.sizeof_float, 1, "tcp://127.0.0.1:*", 50, pass_tags)
        second = np.cos(2 * np.pi * 51 * np.arange(3200) / 3200)
        top.connect(source_of(np.tile(second, 3), tags, True), throttle(32000), sink)
        top.start()
        return sink.last_endpoint()

    yield start
    top.stop()
    top.wait()


def test_a_zeromq_stream_brings_its_time(publish):
    tags = [tag(3200 * n, "rx_time", (1_000_000_000 + n, 0.0)) for n in range(3)]
    rows, _ = measured(f"zmq:{publish(tags, True)}", "--rate", 3200, "--duration", 6)
    tagged = rows[np.char.startswith(rows["timestamp"], "2001-09-09T01:46:4")]
    assert len(tagged) > 200
    fraction = np.array([float(stamp[19:].rstrip("Z")) for stamp in tagged["timestamp"]])
    error = np.exp(1j * np.radians(tagged["angle_deg"])) - np.exp(2j * np.pi * fraction)
    assert np.abs(error).max() < 0.002


@pytest.mark.parametrize("pass_tags", [False, True])
def test_a_wrong_vector_length_is_refused(publish, pass_tags):
    done = command("measure", f"zmq:{publish([], pass_tags)}", "--rate", 3200, "--inputs", 211)
    assert done.returncode == 1
    assert "vector length with --inputs" in done.stderr


@pytest.mark.parametrize("number", [signal.SIGINT, signal.SIGTERM, signal.SIGHUP])
def test_a_signal_ends_an_untagged_stream_and_flushes_the_file(publish, tmp_path, number):
    output, source = tmp_path / "out.csv", f"zmq:{publish([], False)}"
    line = [sys.executable, "-m", "kalmanpmu", "measure", source, "--rate", "3200", "-o", output]
    with subprocess.Popen(line) as process:
        try:
            wait_until(lambda: any(path.stat().st_size > 8000 for path in tmp_path.iterdir()))
            process.send_signal(number)
            assert process.wait(60) == 0
        finally:
            process.kill()
    rows = valid_rows(output.read_text())
    assert rows["frequency_hz"].mean() == pytest.approx(51, abs=1e-3)
    assert abs(int(rows["timestamp"][0][:4]) - datetime.now().year) <= 1


@pytest.mark.parametrize(
    ("name", "flags", "message"),
    [
        ("zmq:tcp://127.0.0.1:1", [], "--rate is needed"),
        ("audio:x", ["--rate", "44100.5"], "--rate = 44100.5"),
        ("audio:x", ["--inputs", "0"], "--inputs = 0"),
        ("audio:x", ["--inputs", "2", "--pps-channel", "3"], "--pps-channel = 3"),
        ("audio:x", ["--ppm", "nan"], "--ppm = nan"),
        ("audio:x", ["--duration", "0"], "--duration = 0"),
        ("iio:", ["--rate", "8000"], "URI = ''"),
        ("iio:ip:", ["--rate", "8000"], "URI = 'ip:'"),
    ],
)
def test_bad_flags_are_refused_before_anything_is_opened(name, flags, message, monkeypatch, capsys):
    for opener in ("open_audio", "open_iio", "open_zmq"):
        monkeypatch.delattr(f"kalmanpmu.blocks.devices.{opener}")
    assert main(["measure", name, *flags]) == 2
    assert message in capsys.readouterr().err


@pytest.fixture
def adc():
    """A real-time sender of 50 Hz over ZeroMQ. It loses its samples while `stalled` is set."""
    done, stalled = threading.Event(), threading.Event()

    def stream():
        start, cycle = time.monotonic(), np.cos(np.pi * np.arange(40) / 20).astype(np.float32)
        for count in itertools.count(1):
            if done.wait(max(start + 0.02 * count - time.monotonic(), 0)):
                return
            if not stalled.is_set():
                sender.send(cycle)

    with zmq.Context() as context, context.socket(zmq.PUB) as sender:
        port = sender.bind_to_random_port("tcp://127.0.0.1")
        thread = threading.Thread(target=stream)
        thread.start()
        yield f"zmq:tcp://127.0.0.1:{port}", stalled
        done.set()
        thread.join()


def test_a_stall_is_a_gap_and_a_kill_loses_no_file(adc, tmp_path):
    (name, stalled), log = adc, tmp_path / "log.csv"
    log.write_text("an earlier run\n")

    def stamps():
        rows = csv.DictReader(log.read_text().splitlines() if log.exists() else [])
        valid = [row["timestamp"] for row in rows if row["valid"] == "1"]
        return np.array([datetime.fromisoformat(s[:-1] + "+00:00").timestamp() for s in valid])

    line = [sys.executable, "-m", "kalmanpmu", "measure", name, "--rate", "2000", "-o", log]
    with subprocess.Popen(line, stderr=subprocess.PIPE, text=True) as process:
        try:
            wait_until(lambda: len(stamps()) > 10)
            stalled.set()
            began = time.time()
            time.sleep(2)
            ended = time.time()
            stalled.clear()
            wait_until(lambda: stamps()[-1] > ended)
        finally:
            process.kill()
        assert "left as a gap" in process.stderr.read()
    assert not ((stamps() > began + 0.5) & (stamps() < ended - 0.5)).any()
    *lines, rest = log.read_text().split("\n")
    assert ({line.count(",") for line in lines}, rest) == ({lines[0].count(",")}, "")
    assert (tmp_path / "log.1.csv").read_text() == "an earlier run\n"
