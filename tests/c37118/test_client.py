# SPDX-License-Identifier: GPL-3.0-or-later
import socket

import pytest

from kalmanpmu.c37118 import Client, Format, Server, status
from kalmanpmu.c37118.frame import Command, Kind
from support.c37118_streams import (
    HOST,
    PATIENCE,
    config,
    config_bytes,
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


def receive(port, count, **options):
    with Client(HOST, port, **{"timeout": PATIENCE} | options) as client:
        return poll_until(client, lambda frames: len(frames) >= count)


@pytest.mark.parametrize("transport", ["tcp", "udp"])
def test_several_stations_from_our_server(transport):
    cfg = config(*(station(flags, idcode=flags) for flags in range(16)))
    with Server(port=0, transport=transport) as server:
        server.configure(cfg)
        with Client(HOST, server.address.port, transport, timeout=PATIENCE) as client:
            poll_until(client, lambda _: server.streaming)
            server.publish(data(cfg, 3))
            (got,) = poll_until(client, len)
        wait_for(lambda: not server.streaming)
    meant = data(cfg, 3)
    assert (got.second, got.fraction) == (meant.second, meant.fraction)
    for reading in got.readings:
        assert reading.phasors == pytest.approx(meant.readings[0].phasors, abs=0.02)


def test_a_pushed_stream_is_joined_at_its_next_configuration():
    with socket.socket(type=socket.SOCK_DGRAM) as probe:
        probe.bind((HOST, 0))
        place = probe.getsockname()
    with Client(*place, "udp-push") as client, socket.socket(type=socket.SOCK_DGRAM) as pmu:
        client.poll()
        assert client.counts.connections == 1
        for raw in (data_bytes(CONFIG, 0), config_bytes(CONFIG), data_bytes(CONFIG, 1)):
            pmu.sendto(raw, place)
        assert [*map(number, poll_until(client, lambda frames: len(frames) == 2))] == [0, 1]


def test_data_ahead_of_the_configuration_is_kept_and_the_idcode_is_learnt():
    def script(wire):
        assert wire.expect(Command.CFG2).idcode == 1
        wire.send(data_bytes(CONFIG, 0), config_bytes(CONFIG), data_bytes(CONFIG, 1))
        assert wire.expect(Command.START).idcode == 7
        wire.expect(Command.STOP)

    with scripted_pmu(script) as port:
        assert [*map(number, receive(port, 2))] == [0, 1]


@pytest.mark.parametrize(
    ("after", "stats"),
    [
        (config(station(Format.FLOAT), station()), (0, 0)),
        (config(station(0, scale=0.05)), (0, status.CONFIG_CHANGE)),
        (config(station(0, scale=0.05)), (status.CONFIG_CHANGE, 0)),
    ],
    ids=["size changes", "flag rises", "flag falls"],
)
def test_an_unannounced_change_of_configuration_is_asked_for(after, stats):
    before = config(station(0))

    def script(wire):
        greet(wire, before)
        wire.send(data_bytes(before, 0, stats[0]), data_bytes(after, 7, stats[1]))
        wire.expect(Command.CFG2)
        wire.send(config_bytes(after), data_bytes(after, 14, stats[1]))
        linger(wire)

    with scripted_pmu(script) as port:
        frames = receive(port, 3)
    assert [*map(number, frames)] == [0, 7, 14]
    assert [abs(f.readings[0].phasors[0]) for f in frames] == pytest.approx([230] * 3, abs=0.05)


def test_cfg3_is_asked_for_when_cfg2_never_comes():
    def script(wire):
        for command in (Command.CFG2, Command.STOP, Command.CFG2, Command.CFG3):
            wire.expect(command)
        wire.send(config_bytes(CONFIG, Kind.CFG3), data_bytes(CONFIG, 5))
        linger(wire)

    with scripted_pmu(script) as port:
        assert number(receive(port, 1, timeout=3)[0]) == 5


def test_it_reconnects_after_a_close_and_after_silence():
    def closes_in_mid_frame(wire):
        greet(wire, CONFIG)
        wire.send(data_bytes(CONFIG, 0), data_bytes(CONFIG, 1)[:20])

    def falls_silent(k):
        def script(wire):
            greet(wire, CONFIG)
            wire.send(data_bytes(CONFIG, k))
            linger(wire)

        return script

    with scripted_pmu(closes_in_mid_frame, falls_silent(2), falls_silent(3)) as port:
        assert [*map(number, receive(port, 3, timeout=2))] == [0, 2, 3]


@pytest.mark.parametrize(
    ("reply", "cause"),
    [
        (b"", r"no configuration frame within 1 s \(is the PMU's idcode 1\?\)"),
        (b"HTTP/1.1 400 Bad Request\r\n\r\n", "what it sends is not C37.118.2"),
        (config_bytes(CONFIG), "no data frame for 1 s"),
        (config_bytes(CONFIG) + data_bytes(config(station(0)), 0), "data frame: 18 bytes"),
    ],
    ids=["mute", "web server", "no data", "wrong size"],
)
def test_giving_up_names_the_cause(reply, cause):
    with (
        scripted_pmu(lambda wire: (wire.send(reply), linger(wire))) as port,
        pytest.raises(ConnectionError, match=f"127.0.0.1:{port}: {cause}"),
    ):
        receive(port, 1, timeout=1, retry=0)


def test_it_waits_for_a_server_that_starts_late(caplog):
    with socket.socket() as reserved:
        reserved.bind((HOST, 0))
        port = reserved.getsockname()[1]
        with pytest.raises(ConnectionError, match="Connection refused"):
            receive(port, 1, retry=0)
        with Client(HOST, port, timeout=PATIENCE) as client:
            poll_until(client, lambda _: "trying again" in caplog.text)
            reserved.listen()
            poll_until(client, lambda _: client.counts.connections)


@pytest.mark.parametrize(
    "option", [{"timeout": 0}, {"retry": -1}, {"idcode": -1}, {"transport": "x"}, {"port": 65536}]
)
def test_bad_settings_are_named(option):
    with pytest.raises(ValueError, match=f"{next(iter(option))} = .*: must be"):
        Client(**option)
