# SPDX-License-Identifier: GPL-3.0-or-later
import math
import struct
from dataclasses import replace

import pytest

from kalmanpmu.c37118 import Config, Data, Decoder, Format, Phasor, Reading, Station, status
from kalmanpmu.c37118.address import split_address
from kalmanpmu.c37118.data import NO_PHASOR, DataCodec
from kalmanpmu.c37118.frame import Frame, Kind, Splitter, checksum
from support.c37118_streams import (
    START,
    config,
    config_bytes,
    data,
    data_bytes,
    number,
    reading,
    station,
)


def test_checksum_vectors():
    assert (checksum(b"123456789"), checksum(b"ABCD")) == (0x29B1, 0xBFFA)


def test_the_standards_example_command():
    raw = bytes.fromhex("aa4100121e36448560300f0bbfd00002ce00")
    frame = Frame(Kind.COMMAND, 7734, 0x44856030, 770_000, 0x0F, b"\0\2")
    assert frame.pack() == raw
    assert Splitter().feed(raw) == [frame]


def test_2011_version_number_is_accepted():
    raw = bytearray(data_bytes(config(), 4)[:-2])
    raw[1] = 0x02
    frames = Decoder().feed(config_bytes(config()) + raw + checksum(raw).to_bytes(2, "big"))
    assert [number(frame) for frame in frames] == [4]


def test_a_damaged_size_does_not_hold_up_the_frames_behind_it():
    cfg = config()
    damaged = bytearray(data_bytes(cfg, 0))
    damaged[2] = 0xF0
    decoder = Decoder()
    assert decoder.feed(config_bytes(cfg) + damaged) == []
    assert [number(frame) for frame in decoder.feed(data_bytes(cfg, 1))] == [1]
    assert decoder.counts.skipped_bytes == len(damaged)


def test_crafted_starts_do_not_grow_the_buffer():
    splitter = Splitter()
    for _ in range(50):
        assert splitter.feed(b"\xaa\x01\xff\xff" * 1000) == []
    assert splitter.skipped > 200_000 - 2000
    assert len(splitter.feed(data_bytes(config(), 0))) == 1


def round_trip(cfg, sent):
    codec = DataCodec(cfg)
    return codec.decode(codec.encode(Data(cfg, START, 0.0, (sent,)))).readings[0]


@pytest.mark.parametrize("flags", range(16))
def test_absent_values_stay_absent(flags):
    absent = Reading(status.DO_NOT_USE, (NO_PHASOR,) * 2, math.nan, math.nan, (math.nan,), (0,))
    got = round_trip(config(station(flags)), absent)
    values = [*map(abs, got.phasors), got.frequency, got.rocof, *got.analogs]
    assert all(map(math.isnan, values))
    assert not got.valid


@pytest.mark.parametrize(
    ("flags", "change"),
    [
        (0, {"phasors": (328.0, 1.0)}),
        (Format.POLAR, {"phasors": (656.0, 1.0)}),
        (0, {"frequency": 85.0}),
        (0, {"rocof": -400.0}),
        (Format.FLOAT, {"phasors": (1e39, 1.0)}),
        (Format.FLOAT, {"frequency": math.inf}),
    ],
)
def test_a_value_past_its_field_is_flagged_not_wrapped(flags, change):
    got = round_trip(config(station(flags)), replace(reading(), **change))
    assert not got.valid
    assert math.isnan(abs(got.phasors[0]) + got.frequency + got.rocof)


def test_polar_integer_magnitude_is_unsigned():
    got = round_trip(config(station(Format.POLAR)), replace(reading(), phasors=(600.0, 1.0)))
    assert got.phasors[0] == pytest.approx(600)


def test_a_fraction_that_rounds_up_carries_into_the_second():
    cfg = config()
    frame = DataCodec(cfg).encode(replace(data(cfg, 0), fraction=0.9999999))
    assert (frame.second, frame.count) == (START + 1, 0)


def test_fragmented_cfg3_is_joined():
    long_names = (Phasor("Å" * 100), Phasor("second", current=True))
    cfg = config(replace(station(), phasors=long_names, latitude=1.5, service_class="M"), rate=-5)
    raw = config_bytes(cfg, Kind.CFG3, max_body=100)
    indices = [frame.body[:2].hex() for frame in Splitter().feed(raw)]
    assert indices == ["0001", "0002", "0003", "0004", "ffff"]
    decoder = Decoder()
    decoder.feed(raw)
    assert decoder.config == cfg


def test_a_lost_cfg3_fragment_is_named():
    fragments = Splitter().feed(config_bytes(config(), Kind.CFG3, max_body=50))
    decoder = Decoder()
    decoder.feed(fragments[0].pack() + fragments[2].pack())
    assert decoder.trouble == "CFG3 frame: fragment 3 came where 2 was due"


def test_names_are_cut_between_characters_and_lose_control_codes():
    decoder = Decoder()
    decoder.feed(config_bytes(config(station(name="x" + "é" * 9), station(name="a\x1b[2J\nb"))))
    assert [s.name for s in decoder.config.stations] == ["x" + "é" * 7, "a [2J b"]


@pytest.mark.parametrize(
    ("edit", "cause"),
    [
        (lambda body: body[:4] + b"\xff\xff" + body[6:], "short of its own counts"),
        (lambda body: body[:26] + b"\xff" * 6 + body[32:], "short of its own counts"),
        (lambda body: bytes(4) + body[4:], "time_base = 0"),
        (lambda body: body[:-2] + bytes(2), "data_rate = 0"),
        (lambda body: struct.pack(">IHh", 10**6, 0, 50), "at least one"),
        (lambda body: body + b"??", "2 bytes follow"),
    ],
)
def test_a_senseless_configuration_is_named_and_ignored(edit, cause):
    (frame,) = Splitter().feed(config_bytes(config()))
    decoder = Decoder()
    decoder.feed(replace(frame, body=edit(frame.body)).pack())
    assert decoder.config is None
    assert cause in decoder.trouble


def test_frames_of_another_stream_are_left_out():
    ours, other = config(), replace(config(station(0)), idcode=8)
    pieces = config_bytes(ours), config_bytes(other), data_bytes(other, 1), data_bytes(ours, 2)
    assert [number(frame) for frame in Decoder().feed(b"".join(pieces))] == [2]


def test_drop_outs_under_a_good_stat_are_not_valid():
    assert reading().valid
    assert not replace(reading(), frequency=0.0).valid
    assert not replace(reading(), phasors=(0j, 0j)).valid


@pytest.mark.parametrize(
    ("clock", "stat", "quality"),
    [
        ((True, 5e-8, 0), 0x0040, 0),
        ((True, 2e-5, 0), 0x0100, 0),
        ((False, 1e-4, 9.9), 0x2140, 6),
        ((False, 2e-3, 10), 0x2190, 8),
        ((False, 0.5, 999), 0x21E0, 10),
        ((False, 11, 1000), 0x21F0, 15),
        ((False, math.inf, math.inf), 0x21F0, 15),
        ((False, math.nan, math.nan), 0x21F0, 15),
    ],
)
def test_time_flags(clock, stat, quality):
    assert status.time_flags(*clock) == (stat, quality)


@pytest.mark.parametrize(
    ("make", "message"),
    [
        (lambda: Station("x", 1, (), nominal_freq=400), "nominal_freq = 400: must be 50 or 60"),
        (lambda: Config(70000, (station(),), 50), "idcode = 70000"),
        (lambda: Frame(Kind.DATA, 1, -1).pack(), "second = -1"),
        (lambda: config_bytes(config(station(scale=200))), "scale = 200"),
        (lambda: split_address("pmu:http"), "must be HOST or HOST:PORT"),
    ],
)
def test_bad_settings_are_named(make, message):
    with pytest.raises(ValueError, match=message):
        make()


def test_addresses_split():
    texts = "pmu", "pmu:12", "::1", "[::1]", "[::1]:12"
    parts = [("pmu", None), ("pmu", 12), ("::1", None), ("::1", None), ("::1", 12)]
    assert [split_address(text) for text in texts] == parts
