# SPDX-License-Identifier: GPL-3.0-or-later
"""What we send, and what real devices sent, against tshark's reading of the same bytes."""

import cmath
import math
from dataclasses import replace

import numpy as np
import pytest

from kalmanpmu.c37118 import Component, Data, Decoder, Format, Phasor, Server, status
from kalmanpmu.c37118.frame import Command, Kind
from support.c37118_streams import (
    START,
    command_bytes,
    config,
    config_bytes,
    connect,
    data_bytes,
    reading,
    station,
    wait_for,
)
from support.wireshark import dissect, payloads, write_capture

# Floats first, as `Dissected.frequencies` lists them.
FORMATS = range(15, -1, -1)
SITE = {"latitude": 59.25, "longitude": -18.5, "elevation": 31.0, "service_class": "M"}
CONFIG = config(
    *(
        replace(station(flags, f"Format {flags}", 100 + flags), window_us=180_000, **SITE)
        for flags in FORMATS
    )
)


@pytest.fixture(scope="module", params=["tcp", "udp"])
def sent(request, tmp_path_factory):
    """Every frame type, as a live server sends it; data follows CFG-3 once and CFG-2 once."""
    stat, quality = status.time_flags(False, 3e-5, 42)
    frame = Data(CONFIG, START, 0.98, (reading(3, stat),) * 16, quality)
    with Server(port=0, transport=request.param, header="Bay 4") as server, connect(server) as wire:
        server.configure(CONFIG)
        wire.ask(Command.START)
        wait_for(lambda: server.streaming)
        for commands in ((Command.HEADER, Command.CFG1, Command.CFG3), (Command.CFG2,)):
            for command in commands:
                wire.ask(command)
                wire.frame()
            server.publish(frame)
            wire.frame()
    packets = wire.heard + [command_bytes(command) for command in Command]
    return dissect(
        write_capture(tmp_path_factory.mktemp("wire") / "a.pcap", packets, request.param)
    )


def of_kind(frames, *kinds):
    return [frame for frame in frames if frame.kind in kinds]


def test_every_frame_type_has_a_good_checksum(sent):
    kinds = [Kind.HEADER, Kind.CFG1, Kind.CFG3, Kind.DATA, Kind.CFG2, Kind.DATA]
    assert [frame.kind for frame in sent] == kinds + [Kind.COMMAND] * 6
    assert all(frame.is_sound for frame in sent)
    assert [frame.integers("version")[0] for frame in sent[:6]] == [1, 1, 2, 1, 1, 1]


def test_commands_mean_what_we_call_them(sent):
    meanings = ["off", "on", "HDR", "CFG-1", "CFG-2", "CFG-3"]
    for frame, meaning in zip(of_kind(sent, Kind.COMMAND), meanings, strict=True):
        assert f" {meaning} " in frame.lines("command")[0]


def test_every_format_carries_the_values_we_meant(sent):
    for frame in of_kind(sent, Kind.DATA):
        assert (frame.second, frame.values("fracsec_ms")) == (START, ["980"])
        shown = np.array([numbers[:2] for numbers in frame.numbers("phasor")])
        meant = [[233, math.degrees(-2.47)], [12.5, math.degrees(3.1)]] * 16
        np.testing.assert_allclose(shown, meant, atol=0.01)
        assert frame.frequencies == [49.875] * 16
        assert [float(v) for v in frame.values("rate_change_frequency")] == [-0.25] * 16
        assert [numbers[0] for numbers in frame.numbers("analog_value")] == [-21] * 16
        assert frame.integers("digital_status_word") == [3] * 16


def test_time_quality_reads_as_meant(sent):
    frame = of_kind(sent, Kind.DATA)[0]
    assert "unlocked, time within 10^-4 s" in frame.lines("timeqal.timequalindic")[0]
    assert "Synchronization lost" in frame.lines("data.sync")[0]
    assert "< 100 µs" in frame.lines("data.pmu_tq")[0]
    assert "10-100 s" in frame.lines("data.t_unlock")[0]
    assert "Good measurement" in frame.lines("data.status")[0]


def test_configurations_read_as_meant(sent):
    for frame in of_kind(sent, Kind.CFG1, Kind.CFG2, Kind.CFG3):
        assert frame.integers("conf.timebase") == [1_000_000]
        assert frame.integers("rate_of_transmission") == [50]
        assert frame.integers("idcode_data_source") == [100 + flags for flags in FORMATS]
        assert all("50Hz" in line for line in frame.lines("conf.fnom"))
        assert frame.integers("status_word_mask.valid_bits") == [0x0FFF] * 16
    (cfg3,) = of_kind(sent, Kind.CFG3)
    assert cfg3.values("station_name") == [f"Format {flags}" for flags in FORMATS]
    assert cfg3.integers("conf.phasor_type") == [0, 1] * 16
    assert cfg3.integers("conf.phasor_component") == [Component.A] * 32
    assert set(cfg3.values("conf.pmu_longitude")) == {"-18.5"}
    assert cfg3.integers("conf.window") == [180_000] * 16


def test_cfg3_angle_offset_has_tsharks_sign(tmp_path):
    turned = (Phasor("VA", scale=0.01, angle_offset=0.5),) * 2
    cfg = config(replace(station(Format.POLAR), phasors=turned))
    packets = [config_bytes(cfg, Kind.CFG3), data_bytes(cfg, 0)]
    shown = dissect(write_capture(tmp_path / "a.pcap", packets))[1].numbers("phasor")[0]
    assert shown[1] == pytest.approx(math.degrees(-2.5), abs=0.01)


@pytest.mark.parametrize(
    ("name", "count"), [("1PMU_TCP", 252), ("1PMU_UDP", 356), ("4in1PMU_TCP", 1342)]
)
def test_captures_decode_to_tsharks_values(recordings, name, count):
    capture = recordings / "c37118" / f"C37.118_{name}.pcap"
    decoder = Decoder()
    ours = [data for payload in payloads(capture) for data in decoder.feed(payload)]
    theirs = of_kind(dissect(capture), Kind.DATA)
    assert len(ours) == len(theirs) == count
    assert decoder.counts.skipped_bytes == decoder.counts.undecodable == 0

    for data, frame in zip(ours, theirs, strict=True):
        assert data.second == frame.second
        assert round(data.fraction * data.config.time_base) == frame.integers("fracsec_raw")[0]
        phasors = [phasor for reading in data.readings for phasor in reading.phasors]
        for phasor, (size, _, real, imag) in zip(phasors, frame.numbers("phasor"), strict=True):
            assert abs(abs(phasor) - size) < 1e-3  # tshark prints three decimals
            assert cmath.isclose(phasor, complex(real, imag), abs_tol=1e-3)
        readings = data.readings
        assert [round(r.frequency, 3) for r in readings] == frame.frequencies
        assert [r.rocof for r in readings] == [*map(float, frame.values("rate_change_frequency"))]
        analogs = [value for r in readings for value in r.analogs]
        assert analogs == pytest.approx([n[0] for n in frame.numbers("analog_value")], abs=1e-3)
        assert [w for r in readings for w in r.digitals] == frame.integers("digital_status_word")
        assert [r.stat >> 14 for r in readings] == frame.integers("data.status")
        assert [not r.synchronised for r in readings] == frame.integers("data.sync")
