# SPDX-License-Identifier: GPL-3.0-or-later
import signal
import threading
import time
from datetime import datetime

import numpy as np
import pytest
import soundfile
import zmq
from pyc37.pdc import Pdc

from kalmanpmu.c37118 import Client, Server
from support.c37118_commands import finish, run, serving, table
from support.c37118_streams import HOST, PATIENCE, poll_until

RATE = 3000


@pytest.fixture
def bay(tmp_path):
    """One second at 60.1 Hz: a lone current in A, then three voltages in kV."""
    t = np.arange(RATE) / RATE
    waves = np.sqrt(2) * np.cos(2 * np.pi * (60.1 * t[:, None] - np.array([0.1, 0, 1 / 3, 2 / 3])))
    heading = "time,IN (A),VA (kV),VB (kV),VC (kV)"
    rows = np.column_stack([t, waves * [40, 127, 127, 127]])
    np.savetxt(tmp_path / "bay.csv", rows, "%.9g", ",", header=heading, comments="")
    return tmp_path / "bay.csv"


@pytest.fixture
def tone(tmp_path):
    x = 0.5 * np.cos(2 * np.pi * 50 * np.arange(RATE // 2) / RATE + 1)
    soundfile.write(tmp_path / "tone.wav", x, RATE, "FLOAT")
    return tmp_path / "tone.wav"


def test_listen_gets_what_measure_writes(bay):
    with serving(bay, "--wait", "--station", "Bay") as (process, port):
        before = time.time()
        heard = table(run("listen", f"{HOST}:{port}", "--retry", 0).stdout)
        after = time.time()
        assert "0 frames dropped" in finish(process)[1]
    measured = table(run("measure", bay).stdout)
    voltage = np.char.startswith(measured["channel"], "VB")
    assert len(heard["time"]) == voltage.sum() > 50
    settled = slice(20, None)
    assert heard["valid"][settled].all()
    for ours, theirs, gain in (("magnitude", "magnitude", 1e3), ("angle_deg", "angle_deg", 1)):
        meant = measured[theirs][voltage][settled] * gain
        np.testing.assert_allclose(heard[f"Bay 2:VB_{ours}"][settled], meant, rtol=1e-6)
    np.testing.assert_allclose(heard["Bay 1:IN_magnitude"][settled], 40, rtol=1e-3)
    np.testing.assert_allclose(heard["Bay 2:positive_magnitude"][settled], 127e3, rtol=1e-3)
    assert set(heard["Bay 2:stat"][settled]) == {0x21F0}
    # Stamped with the present, and sent no sooner than its stamps say.
    stamps = [datetime.fromisoformat(s[:-1] + "+00:00").timestamp() for s in heard["timestamp"]]
    assert before <= stamps[0] < stamps[-1] <= after


def test_a_loop_over_udp_runs_on_in_time_until_it_is_terminated(tone):
    with serving(tone, "--loop", "--transport", "udp") as (process, port):
        with Client(HOST, port, "udp", timeout=PATIENCE) as client:
            frames = poll_until(client, lambda frames: len(frames) > 60)
        process.send_signal(signal.SIGTERM)
        assert "1 clients" in finish(process)[1]
    times = [frame.second - frames[0].second + frame.fraction for frame in frames]
    np.testing.assert_allclose(np.diff(times), 0.02)
    assert frames[-1].readings[0].phasors[0] == pytest.approx(0.5**1.5 * np.exp(1j), rel=1e-3)


def test_pyc37_follows_the_command_at_the_recorded_time(tone):
    options = "--wait", "--full-scale", 1, "--rectangular", "--plain-stat", "--recorded-time"
    with serving(tone, *options, "--start-time", "2024-01-31T12:00:00Z") as (process, port):
        # Its reads stop at the end of a frame only when they are shorter than one.
        pdc = Pdc(1, HOST, port, buffer_size=4)
        pdc.run()
        pdc.pmu_socket.settimeout(PATIENCE)
        assert pdc.get_config().get_fnom() == 50
        pdc.start()
        frames = [pdc.get().get_measurements() for _ in range(20)]
        pdc.quit()
        finish(process)
    assert 0.37 < frames[-1]["time"] - 1_706_702_400 < 0.45
    assert frames[0]["measurements"][0]["stat"] == "error"
    (last,) = frames[-1]["measurements"]
    assert (last["stat"], last["frequency"]) == ("ok", 50)
    assert last["phasors"][0] == pytest.approx((0.5**1.5, 1), rel=1e-3)


@pytest.mark.parametrize(
    ("options", "message"),
    [
        (["--full-scale", "1,2"], "must be one value, or one for each of 1 channels"),
        (["--nominal-freq", "55"], "must be 50 or 60 in C37.118.2"),
    ],
)
def test_bad_usage_is_named(tone, options, message):
    done = run("serve", tone, "--port", 0, *options)
    assert done.returncode == 2
    assert message in done.stderr


def test_a_port_in_use_is_named(tone):
    with Server(port=0) as server:
        done = run("serve", tone, "--port", server.address.port)
    assert done.returncode == 1
    assert f"cannot listen on {server.address}" in done.stderr


@pytest.fixture
def adc():
    """The name of a ZeroMQ source that streams 60 Hz."""
    x = np.cos(2 * np.pi * 60 * np.arange(RATE // 10) / RATE).astype(np.float32)
    done = threading.Event()

    def stream():
        while not done.wait(0.05):
            publisher.send(x)

    with zmq.Context() as context, context.socket(zmq.PUB) as publisher:
        port = publisher.bind_to_random_port(f"tcp://{HOST}")
        thread = threading.Thread(target=stream)
        thread.start()
        yield f"zmq:tcp://{HOST}:{port}"
        done.set()
        thread.join()


def test_a_live_source(adc):
    with serving(adc, "--rate", RATE, "--units", "kA") as (process, port):
        with Client(HOST, port, timeout=PATIENCE) as client:
            last = poll_until(client, lambda frames: len(frames) > 30)[-1]
        process.send_signal(signal.SIGINT)
        finish(process)
    assert last.config.rate == 60
    assert last.config.stations[0].phasors[0].current
    assert abs(last.readings[0].phasors[0]) == pytest.approx(1e3 / np.sqrt(2), rel=1e-3)
    assert abs(last.second - time.time()) < 600
    assert not last.readings[0].synchronised
