# SPDX-License-Identifier: GPL-3.0-or-later
"""Behaviour of real PMUs and concentrators, against mocks that act as their makers describe."""

import socket
import struct
from contextlib import contextmanager
from dataclasses import replace

import numpy as np
import pytest

import kalmanpmu
from kalmanpmu.c37118 import Analog, Client, Decoder, Format, Server, status
from kalmanpmu.c37118.frame import Command, Frame, Kind
from kalmanpmu.c37118.layout import Layout, Measurement
from kalmanpmu.c37118.publisher import Publisher
from kalmanpmu.formats.output.report_csv import tabulate
from kalmanpmu.timing import Clock, Instant
from support.c37118_commands import finish, run, serving, table
from support.c37118_streams import (
    HOST,
    PATIENCE,
    START,
    Wire,
    config,
    config_bytes,
    connect,
    data,
    data_bytes,
    greet,
    linger,
    number,
    poll_until,
    scripted_pmu,
    station,
    wait_for,
)

CONFIG = config()


@contextmanager
def udp_socket(host=HOST):
    with socket.socket(type=socket.SOCK_DGRAM) as link:
        link.bind((host, 0))
        yield link


@pytest.fixture
def data_port():
    with udp_socket() as probe:
        return probe.getsockname()[1]


def receive(port, count, *transport, **options):
    with Client(HOST, port, *transport, **{"timeout": PATIENCE} | options) as client:
        return [*map(number, poll_until(client, lambda frames: len(frames) >= count))]


@pytest.mark.parametrize("mode", ["UDP_T", "UDP_U"])
def test_listen_reads_sel_modes_with_commands_over_tcp_and_data_over_udp(mode, data_port):
    def script(wire):
        with udp_socket() as udp, udp_socket("127.0.0.2") as stranger:
            udp.connect((HOST, data_port))
            wire.expect(Command.CFG2)
            (wire.send if mode == "UDP_T" else udp.send)(config_bytes(CONFIG))
            wire.expect(Command.START)
            stranger.sendto(data_bytes(CONFIG, 5), (HOST, data_port))
            for k in range(5):
                udp.send(data_bytes(CONFIG, k))
            linger(wire)

    with scripted_pmu(script) as port:
        flags = "--transport", "tcp-udp", "--data-port", data_port, "--duration", 0.5
        done = run("listen", f"{HOST}:{port}", *flags)
    assert done.returncode == 0, done.stderr
    assert table(done.stdout)["digital_1"].tolist() == [0, 1, 2, 3, 4]


def test_a_command_connection_that_closes_after_each_command_is_reopened(data_port):
    def describes(wire):
        wire.expect(Command.CFG2)
        wire.send(config_bytes(CONFIG))

    def starts(wire):
        wire.expect(Command.START)
        wire.socket.close()
        with udp_socket() as udp:
            for k in range(3):
                udp.sendto(data_bytes(CONFIG, k), (HOST, data_port))

    with scripted_pmu(describes, starts) as port:
        assert receive(port, 3, "tcp-udp", data_port=data_port) == [0, 1, 2]


def test_the_server_sends_udp_data_from_start_to_stop_even_between_connections():
    with udp_socket() as udp:
        options = {"port": 0, "transport": "tcp-udp", "data_port": udp.getsockname()[1]}
        with Server(**options) as server:
            server.configure(CONFIG)
            with connect(server) as commands:
                commands.ask(Command.CFG2, Command.START)
                assert commands.frame().kind is Kind.CFG2
                wait_for(lambda: server.streaming)
            server.publish(data(CONFIG, 4))
            assert Wire(udp).frame().pack() == data_bytes(CONFIG, 4)
            with connect(server) as commands:
                commands.ask(Command.STOP)
                wait_for(lambda: not server.streaming)

                commands.ask(Command.START)
                wait_for(lambda: server.streaming)
            udp.close()  # a receiver that vanishes is dropped
            wait_for(lambda: server.publish(data(CONFIG, 5)) or not server.streaming)
            assert server.counts.clients == 2


def test_serve_and_listen_agree_over_tcp_and_udp(tmp_path, data_port):
    path = tmp_path / "mains.f32"
    (np.sqrt(2) * 230 * np.cos(2 * np.pi * 50 * np.arange(3200) / 3200)).astype("f4").tofile(path)
    flags = "--transport", "tcp-udp", "--data-port", data_port
    with serving(path, "--rate", 3200, "--wait", "--recorded-time", *flags) as (server, port):
        done = run("listen", f"{HOST}:{port}", "--duration", 1.5, *flags)
        finish(server)
    got = table(done.stdout)
    assert got["valid"].sum() > 10
    assert got["ch1_magnitude"][got["valid"] == 1] == pytest.approx(230, rel=1e-3)


def test_a_pmu_that_sends_its_configuration_only_while_stopped():
    def script(wire):
        wire.send(data_bytes(CONFIG, 0))
        while wire.frame().body != Command.STOP.to_bytes(2, "big"):
            pass
        greet(wire, CONFIG)
        wire.send(data_bytes(CONFIG, 1))
        linger(wire)

    with scripted_pmu(script) as port:
        assert receive(port, 2, timeout=4, retry=0) == [0, 1]


def test_a_pmu_that_hangs_up_on_a_wrong_idcode_gets_a_hint():
    with (
        scripted_pmu(lambda wire: wire.frame()) as port,
        pytest.raises(ConnectionError, match=r"closed the connection \(is the PMU's idcode 9\?\)"),
    ):
        receive(port, 1, idcode=9, retry=0)


def test_integer_analogs_are_raw_counts_under_cfg2_and_scaled_under_cfg3():
    def analog_of(analog, kind):
        cfg = config(replace(station(0), analogs=(analog,), digitals=()))
        body = struct.pack(">H4h2hh", 0, 1, 1, 1, 1, 0, 0, 500)
        raw = config_bytes(cfg, kind) + Frame(Kind.DATA, 7, START, body=body).pack()
        (got,) = Decoder().feed(raw)
        return got.readings[0].analogs[0], got.config.stations[0].analogs[0].anunit

    assert analog_of(Analog("MW", anunit=1373291), Kind.CFG2) == (500, 1373291)
    assert analog_of(Analog("MW", 0.5, 1.0), Kind.CFG3) == (251, None)


def test_an_absent_pmu_is_not_a_change_of_configuration():
    decoder = Decoder()
    decoder.feed(config_bytes(CONFIG), can_ask=True)
    for k, stat in enumerate([0, 0xFFFF, 0, 0xFFFF]):
        (got,) = decoder.feed(data_bytes(CONFIG, k, stat), can_ask=True)
        assert (got.readings[0].valid, decoder.wants_config) == (stat == 0, False)
    assert not decoder.feed(data_bytes(CONFIG, 4, status.CONFIG_CHANGE), can_ask=True)


def test_a_minute_of_frames_waits_for_a_spontaneous_configuration(monkeypatch):
    cfg = config(rate=60)
    minute = b"".join(data_bytes(cfg, k) for k in range(3600))
    assert [*map(number, Decoder().feed(minute + config_bytes(cfg)))] == [*range(3600)]

    monkeypatch.setattr("kalmanpmu.c37118.decoder._HELD_BYTES", 3200)  # 100 of these frames
    decoder = Decoder()
    assert [*map(number, decoder.feed(minute + config_bytes(cfg)))] == [*range(3500, 3600)]
    assert decoder.counts.undecodable == 3500


class Outbox(list):
    """Takes a server's place."""

    configure = staticmethod(lambda _: None)
    publish = list.append


def publisher_of(x, **layout):
    reports = kalmanpmu.measure(x, 3200, 50, three_phase=True)
    sent, rows = Outbox(), tabulate([(reports, range(3))])
    publisher = Publisher(sent, Layout(**layout))
    publisher.describe(Measurement(3, rows.sets, 50, 50, "P", 0.02))
    return publisher, rows, sent


PHASES = 100 * np.cos(2 * np.pi * (50 * np.arange(3200)[:, None] / 3200 - np.arange(3) / 3))


@pytest.mark.parametrize("polar", [True, False])
@pytest.mark.parametrize("full_scale", [None, 100])
def test_openpdc_never_takes_a_dead_phase_for_a_good_number(polar, full_scale):
    publisher, rows, sent = publisher_of(PHASES * [1, 0, 1], polar=polar, full_scale=full_scale)
    assert rows.set_valid[-1, 0] and not rows.valid[-1, 1]
    publisher.publish(rows, Clock())
    body = kalmanpmu.c37118.data.DataCodec(sent[-1].config).encode(sent[-1]).body
    # As its parser reads a station: bit 15 alone is validity, and no integer means "absent".
    floats = Format.FLOAT_PHASORS in sent[-1].config.stations[0].format
    stat, *parts = struct.unpack_from(">H6f" if floats else ">H6h", body)
    assert (stat >> 15, np.isnan(parts[2])) == ((0, True) if floats else (1, False))


def test_undated_reports_return_to_the_present_after_a_stall(monkeypatch):
    publisher, rows, sent = publisher_of(PHASES)
    for now in (START, START + 1, START + 60, START, START - 60):
        monkeypatch.setattr(Instant, "now", lambda now=now: Instant(now, 0.5))
        publisher.publish(rows.rows(np.arange(len(rows.time)) == 10), Clock())
    assert [frame.second - START for frame in sent] == [0, 0, 60, 0, 0]
