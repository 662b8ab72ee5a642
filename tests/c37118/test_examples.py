# SPDX-License-Identifier: GPL-3.0-or-later
"""The two examples, compiled by grcc and run against each other's kind of peer."""

import json
import os
import signal
import socket
import sys
from pathlib import Path

import numpy as np
import pytest
import soundfile

from kalmanpmu.c37118 import Client, Server
from support.c37118_commands import finish, started
from support.c37118_streams import HOST, PATIENCE, config, data, poll_until, wait_for
from support.flowgraphs import EXAMPLES, compile_examples

# Runs the window, with a tap beside the second trace of each plot.
TAPPED = """
import json, os, time
from gnuradio import blocks
from PyQt5 import Qt
from stream_to_plot import stream_to_plot

app = Qt.QApplication([])
top = stream_to_plot(port={port})
taps = [blocks.vector_sink_f() for _ in range(3)]
for block, tap in zip((top.steady_magnitude, top.unwrapper, top.steady_frequency), taps):
    top.connect(block, tap)
top.start()
top.show()
while min(len(tap.data()) for tap in taps) < 700:
    app.processEvents()
    time.sleep(0.01)
top.stop()
top.wait()
print(json.dumps([tap.data() for tap in taps]), flush=True)
# GNU Radio 3.10's Qt sinks read their freed widgets at a normal exit, and now and then crash.
os._exit(0)
"""


@pytest.fixture(scope="module")
def scripts(tmp_path_factory) -> list[Path]:
    paths = [EXAMPLES / f"{name}.grc" for name in ("file_to_server", "stream_to_plot")]
    return compile_examples(paths, tmp_path_factory.mktemp("examples"))


def test_file_to_server(scripts, tmp_path):
    x = 0.5 * np.cos(2 * np.pi * 49 * np.arange(4000) / 4000)
    soundfile.write(tmp_path / "mains.wav", x, 4000)
    # Bound but not listening, this keeps the port ours until the example takes it.
    with socket.socket() as reserved:
        reserved.setsockopt(socket.SOL_SOCKET, socket.SO_REUSEADDR, 1)
        reserved.bind((HOST, 0))
        port = reserved.getsockname()[1]
        with started(scripts[0], "--port", port, command=[sys.executable], cwd=tmp_path) as process:
            with Client(HOST, port, timeout=PATIENCE) as client:
                last = poll_until(client, lambda frames: len(frames) > 20)[-1].readings[0]
            process.send_signal(signal.SIGTERM)
            finish(process)
    assert last.valid
    assert (abs(last.phasors[0]), last.frequency) == pytest.approx((0.5**1.5, 49), abs=1e-3)


def test_stream_to_plot(scripts, tmp_path):
    environment = os.environ | {"QT_QPA_PLATFORM": "offscreen", "XDG_CONFIG_HOME": str(tmp_path)}
    options = {"command": [sys.executable], "cwd": scripts[1].parent, "env": environment}
    with (
        Server(port=0, queue_frames=700) as server,
        started("-c", TAPPED.format(port=server.address.port), **options) as process,
    ):
        server.configure(config())
        wait_for(lambda: server.streaming)
        for k in (*range(300), *range(320, 700)):
            server.publish(data(config(), k))
        magnitude, angle, frequency = json.loads(finish(process)[0].splitlines()[-1])
    np.testing.assert_allclose(angle, 0.01 * np.arange(700) - 2.5, atol=0.01)
    np.testing.assert_allclose(magnitude[200:], 233, atol=0.5)
    np.testing.assert_allclose(frequency, 49.875)
