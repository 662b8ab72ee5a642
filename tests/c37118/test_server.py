# SPDX-License-Identifier: GPL-3.0-or-later
import random
import socket
from contextlib import ExitStack, suppress
from dataclasses import replace

import pytest

from kalmanpmu.c37118 import Decoder, Server
from kalmanpmu.c37118.data import DataCodec
from kalmanpmu.c37118.frame import Command, Kind
from support.c37118_streams import (
    HOST,
    PATIENCE,
    START,
    command_bytes,
    config,
    connect,
    data,
    number,
    station,
    wait_for,
)

CONFIG = config()
both = pytest.mark.parametrize("transport", ["tcp", "udp"])


def subscribe(server, **options):
    """Connect, turn data on, and return once the server has taken the command."""
    server.configure(CONFIG)
    wire = connect(server, **options)
    wire.ask(Command.START, Command.HEADER)
    assert wire.frame().kind is Kind.HEADER
    return wire


def next_number(wire):
    return number(DataCodec(CONFIG).decode(wire.frame()))


def assert_flows(server, wire, numbers):
    for k in numbers:
        server.publish(data(CONFIG, k))
        assert next_number(wire) == k


def test_it_listens_on_loopback_unless_told_otherwise():
    with Server(port=0) as server:
        assert server.address.host == "127.0.0.1"


@both
def test_data_flows_only_between_start_and_stop(transport):
    with Server(port=0, transport=transport) as server, subscribe(server) as wire:
        with subscribe(server) as witness:
            assert_flows(server, wire, [0])
            wire.ask(Command.STOP)
            wait_for(lambda: server.streaming == 1)
            server.publish(data(CONFIG, 1))
            assert [next_number(witness), next_number(witness)] == [0, 1]
        wire.ask(Command.START, Command.HEADER)
        assert wire.frame().kind is Kind.HEADER
        assert_flows(server, wire, [2])


@both
def test_a_request_waits_for_the_first_configuration(transport):
    with Server(port=0, transport=transport) as server, connect(server) as wire:
        wire.ask(Command.CFG2, Command.START)
        wait_for(lambda: server.streaming)
        server.publish(data(CONFIG, 75))
        reply = wire.frame()
        assert (reply.kind, reply.second, reply.count) == (Kind.CFG2, START + 1, 500_000)
        assert next_number(wire) == 75


def test_commands_are_found_among_garbage_and_across_packets():
    with Server(port=0, header="Bay 4") as server, connect(server) as wire:
        server.configure(CONFIG)
        wire.socket.setsockopt(socket.IPPROTO_TCP, socket.TCP_NODELAY, 1)
        wire.send(b"GET / HTTP/1.1\r\n\xaa\x41\xff\xff", command_bytes(8), command_bytes(999))
        for byte in command_bytes(Command.HEADER):
            wire.send(bytes([byte]))
        assert wire.frame().body == b"Bay 4"


def test_a_client_that_never_reads_loses_its_oldest_frames_and_nobody_else_does():
    with Server(port=0, queue_frames=20) as server, subscribe(server) as good:
        with subscribe(server, receive_buffer=2048) as slow:
            assert_flows(server, good, range(3000))
            got = [next_number(slow)]
            while got[-1] != 2999:
                got.append(next_number(slow))
        assert got == sorted(got)
        assert got[-20:] == list(range(2980, 3000))
        assert server.counts.dropped == 3000 - len(got) > 1000


@pytest.mark.parametrize(
    "nuisance",
    [random.Random(1).randbytes(1 << 19), command_bytes(Command.CFG2) * 2000],
    ids=["garbage", "unread requests"],
)
def test_a_flooding_client_is_cut_off(nuisance, caplog):
    caplog.set_level("INFO")
    with Server(port=0) as server, subscribe(server) as good, connect(server, 2048) as bad:

        def is_cut_off():
            with suppress(ConnectionError):
                bad.send(nuisance)
            assert_flows(server, good, range(10))
            return "floods" in caplog.text or "does not read" in caplog.text

        wait_for(is_cut_off)
        assert server.counts.dropped == 0


def test_garbage_datagrams_take_no_place():
    with Server(port=0, transport="udp") as server, subscribe(server) as good:
        with connect(server) as bad:
            for size in (0, 1, 18, 5000):
                bad.send(random.Random(size).randbytes(size))
        good.ask(Command.HEADER)
        good.frame()
        assert_flows(server, good, range(3))
        assert server.counts.clients == 1


def test_a_full_server_gives_a_silent_clients_place_away_and_then_refuses():
    with Server(port=0, max_clients=2) as server, ExitStack() as wires:
        silent = wires.enter_context(connect(server))
        active = [wires.enter_context(subscribe(server)) for _ in range(2)]
        assert silent.frame() is None
        assert wires.enter_context(connect(server)).frame() is None
        server.publish(data(CONFIG, 5))
        assert [next_number(wire) for wire in active] == [5, 5]
        assert server.counts.refused == 2


@both
def test_a_client_that_vanishes_frees_its_place(transport):
    with Server(port=0, transport=transport) as server:
        gone = subscribe(server)
        with subscribe(server) as stays:
            gone.socket.close()
            wait_for(lambda: assert_flows(server, stays, [1]) or server.streaming == 1)


def test_a_new_configuration_goes_ahead_of_its_data():
    wider = config(station(), station(0))
    with Server(port=0) as server, subscribe(server) as wire:
        server.publish(data(CONFIG, 0))
        server.publish(data(wider, 1))
        assert [wire.frame().kind for _ in range(3)] == [Kind.DATA, Kind.CFG2, Kind.DATA]


def test_closing_sends_what_was_published():
    with Server(port=0, queue_frames=100) as server, subscribe(server) as wire:
        for k in range(100):
            server.publish(data(CONFIG, k))
        server.close()
        assert [next_number(wire) for _ in range(100)] == list(range(100))
        assert wire.frame() is None
        with pytest.raises(OSError, match="has stopped"):
            server.publish(data(CONFIG, 0))


def test_a_pushed_stream_describes_itself():
    with socket.socket(type=socket.SOCK_DGRAM) as receiver:
        receiver.bind((HOST, 0))
        receiver.settimeout(PATIENCE)
        with Server(HOST, receiver.getsockname()[1], "udp-push") as server:
            server.publish(data(CONFIG, 9))
        decoder = Decoder()
        decoder.feed(receiver.recv(4096))
        assert number(decoder.feed(receiver.recv(4096))[0]) == 9


@both
def test_a_port_in_use_is_named(transport):
    with Server(port=0, transport=transport) as server:
        message = f"cannot listen on {server.address}: Address already in use"
        with pytest.raises(OSError, match=message):
            Server(port=server.address.port, transport=transport)


def test_a_configuration_past_one_frame_is_refused():
    with Server(port=0) as server, pytest.raises(ValueError, match="send fewer channels"):
        server.configure(replace(CONFIG, stations=CONFIG.stations * 300))
