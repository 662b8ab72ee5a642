# SPDX-License-Identifier: GPL-3.0-or-later
"""Made-up streams, and the two bare ends of a connection, for the protocol tests."""

import cmath
import socket
import threading
import time
from contextlib import contextmanager, suppress

from kalmanpmu.c37118 import Analog, Config, Data, Digital, Format, Phasor, Reading, Station
from kalmanpmu.c37118.config_frames import encode_config
from kalmanpmu.c37118.data import DataCodec
from kalmanpmu.c37118.frame import Command, Frame, Kind, Splitter

HOST = "127.0.0.1"
START = 1_750_000_000
PATIENCE = 30


def station(flags=Format.FLOAT | Format.POLAR, name="North", idcode=11, scale=0.01):
    phasors = Phasor("VA", scale=scale), Phasor("IA", current=True, scale=scale / 10)
    bits = Digital(tuple(f"bit {n}" for n in range(16)), 0x00F0, 0x0FFF)
    return Station(name, idcode, phasors, (Analog("Temp"),), (bits,), Format(flags))


def config(*stations, rate=50):
    return Config(7, stations or (station(),), rate)


def reading(k=0, stat=0):
    phasors = cmath.rect(230 + k % 7, -2.5 + 0.01 * k), cmath.rect(12.5, 3.1)
    return Reading(stat, phasors, 49.875, -0.25, (-21.0,), (k & 0xFFFF,))


def data(cfg, k, stat=0):
    """Frame number k of a stream; `number` tells k again."""
    second, fraction = divmod(k / cfg.rate, 1)
    return Data(cfg, START + second, float(fraction), (reading(k, stat),) * len(cfg.stations))


def number(received):
    return received.readings[0].digitals[0]


def data_bytes(cfg, k, stat=0):
    return DataCodec(cfg).encode(data(cfg, k, stat)).pack()


def config_bytes(cfg, kind=Kind.CFG2, **options):
    bodies = encode_config(cfg, kind, **options)
    return b"".join(Frame(kind, cfg.idcode, START, body=body).pack() for body in bodies)


def command_bytes(command):
    return Frame(Kind.COMMAND, 7, START, body=command.to_bytes(2, "big")).pack()


def wait_for(condition):
    deadline = time.monotonic() + PATIENCE
    while not condition():
        assert time.monotonic() < deadline, "the condition never came true"
        time.sleep(0.005)


def poll_until(client, condition):
    """Poll a Client until `condition(frames so far)`, and return the frames."""
    frames = []

    def step():
        frames.extend(client.poll())
        return condition(frames)

    wait_for(step)
    return frames


class Wire:
    """A socket that deals in frames, and remembers every byte that it receives."""

    def __init__(self, link):
        link.settimeout(PATIENCE)
        self.socket = link
        self.heard = []
        self._splitter = Splitter()
        self._frames = []

    def send(self, *raws):
        self.socket.sendall(b"".join(raws))

    def ask(self, *commands):
        self.send(*map(command_bytes, commands))

    def frame(self):
        """The next frame, or None when the other end has closed."""
        while not self._frames:
            try:
                received = self.socket.recv(1 << 16)
            except ConnectionResetError:
                return None
            if not received:
                return None
            self.heard.append(received)
            self._frames += self._splitter.feed(received)
        return self._frames.pop(0)

    def expect(self, command):
        frame = self.frame()
        assert frame.body == command.to_bytes(2, "big")
        return frame

    def __enter__(self):
        return self

    def __exit__(self, *_):
        self.socket.close()


def connect(server, receive_buffer=None):
    link = socket.socket(type=socket.SOCK_STREAM if server.address.is_tcp else socket.SOCK_DGRAM)
    if receive_buffer:
        link.setsockopt(socket.SOL_SOCKET, socket.SO_RCVBUF, receive_buffer)
    link.connect((HOST, server.address.port))
    return Wire(link)


@contextmanager
def scripted_pmu(*scripts):
    """Yield the port of a TCP server that runs one script(wire) for each connection."""
    failures = []

    def serve():
        try:
            for script in scripts:
                with Wire(listener.accept()[0]) as wire:
                    script(wire)
        except Exception as error:
            failures.append(error)

    with socket.create_server((HOST, 0)) as listener:
        listener.settimeout(PATIENCE)
        thread = threading.Thread(target=serve, daemon=True)
        thread.start()
        yield listener.getsockname()[1]
        thread.join(PATIENCE)
    if failures:
        raise failures[0]


def greet(wire, cfg):
    wire.expect(Command.CFG2)
    wire.send(config_bytes(cfg))
    wire.expect(Command.START)


def linger(wire):
    """Keep a scripted connection open until the client leaves."""
    with suppress(OSError):
        while wire.frame():
            pass
