# SPDX-License-Identifier: GPL-3.0-or-later
"""A station in a process of its own, and its peers on loopback: a sender and a Mosquitto."""

import getpass
import json
import os
import re
import shutil
import socket
import subprocess
import sys
import textwrap
import threading
import time
import urllib.request

import numpy as np

_DIRECT = urllib.request.build_opener(urllib.request.ProxyHandler({}))
# The command, with a system clock that each SIGUSR1 sets forward by an hour and SIGUSR2 back.
_STEPPABLE = """
import signal, sys, time
real, step = time.time_ns, [0]
time.time_ns = lambda: real() + 3600 * 10**9 * sum(step)
time.time = lambda: time.time_ns() / 1e9
signal.signal(signal.SIGUSR1, lambda *_: step.append(1))
signal.signal(signal.SIGUSR2, lambda *_: step.append(-1))
from kalmanpmu.cli.main import main
sys.exit(main())
"""


def wait_for(condition, timeout=90):
    deadline = time.monotonic() + timeout
    while not (result := condition()):
        assert time.monotonic() < deadline, "timed out"
        time.sleep(0.05)
    return result


def fetch(url):
    with _DIRECT.open(url, timeout=30) as response:
        return response.read()


def free_port():
    with socket.create_server(("127.0.0.1", 0)) as probe:
        return probe.getsockname()[1]


class Running:
    """`gr-kalmanpmu run` on a station file with this text."""

    def __init__(self, folder, text, steppable=False, **environment):
        path, self.said = folder / "station.yaml", ""
        path.write_text(textwrap.dedent(text), encoding="utf-8")
        start = ["-c", _STEPPABLE] if steppable else ["-m", "kalmanpmu"]
        self.process = subprocess.Popen(
            [sys.executable, *start, "run", path],
            stderr=subprocess.PIPE,
            text=True,
            env=os.environ | environment,
        )
        self._reader = threading.Thread(target=self._read, daemon=True)
        self._reader.start()

    def __enter__(self):
        try:
            wait_for(lambda: re.search("^(web|log): ", self.said, re.M) or self._check_alive())
        except BaseException:
            self.__exit__()
            raise
        return self

    def __exit__(self, *_):
        self.process.kill()
        self.wait()

    def wait(self):
        status = self.process.wait(60)
        self._reader.join()
        return status

    def port(self, output):
        pattern = rf"^{output}: .*127.0.0.1:(\d+)"
        return int(wait_for(lambda: re.search(pattern, self.said, re.M) or self._check_alive())[1])

    @property
    def url(self):
        return f"http://127.0.0.1:{self.port('web')}/"

    def latest(self):
        return json.loads(fetch(self.url + "api/latest"))

    def health(self):
        return self.latest()["health"]

    def _check_alive(self):
        assert self._reader.is_alive(), self.said

    def _read(self):
        with self.process.stderr as lines:
            for line in lines:
                self.said += line


class Sender:
    """Publishes `signal(sample indices)` over ZeroMQ in real time. While `stalled`, it is lost."""

    def __init__(self, rate, signal, piece=0.02):
        import zmq

        self._socket = zmq.Context.instance().socket(zmq.PUB)
        self.device = f"zmq:tcp://127.0.0.1:{self._socket.bind_to_random_port('tcp://127.0.0.1')}"
        self.stalled = self._ending = False
        self.began = time.time()  # the true time of sample 0
        self._thread = threading.Thread(target=self._send, args=(rate, signal, round(piece * rate)))
        self._thread.start()

    def __enter__(self):
        return self

    def __exit__(self, *_):
        self._ending = True
        self._thread.join()
        self._socket.close(0)

    def _send(self, rate, signal, size):
        first = 0
        while not self._ending:
            samples = np.asarray(signal(first + np.arange(size)), np.float32)
            first += size
            time.sleep(max(self.began + first / rate - time.time(), 0))
            if not self.stalled:
                self._socket.send(samples.tobytes())


class Broker:
    """A Mosquitto that can be stopped and started again. `settings` are lines of its file."""

    def __init__(self, folder, settings="allow_anonymous true"):
        self.port, self._process, self._file = free_port(), None, folder / "mosquitto.conf"
        self._file.write_text(
            f"user {getpass.getuser()}\nlog_dest none\nmax_queued_messages 0\n"
            f"persistence true\npersistence_location {folder}/\n"
            f"listener {self.port} 127.0.0.1\n{settings}\n"
        )

    def __enter__(self):
        self.start()
        return self

    def __exit__(self, *_):
        self.stop()

    @property
    def running(self):
        return self._process is not None

    def start(self):
        program = shutil.which("mosquitto", path=f"{os.environ['PATH']}:/usr/sbin")
        self._process = subprocess.Popen(
            [program or "mosquitto", "-c", self._file], stderr=subprocess.DEVNULL
        )
        wait_for(self._listening)

    def stop(self):
        if self._process:
            self._process.terminate()
            self._process.wait()
            self._process = None

    def _listening(self):
        assert self._process.poll() is None, "Mosquitto did not start"
        with socket.socket() as probe:
            return probe.connect_ex(("127.0.0.1", self.port)) == 0
