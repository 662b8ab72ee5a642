# SPDX-License-Identifier: GPL-3.0-or-later
"""C37.118 streams in packet captures."""

import random
import struct
import subprocess
from contextlib import suppress
from dataclasses import replace

import numpy as np
import pytest

import kalmanpmu
from kalmanpmu import read
from kalmanpmu.cli.main import main
from kalmanpmu.errors import DataError
from support.c37118_commands import table
from support.c37118_streams import START, config, config_bytes, data_bytes, station
from support.merging_unit import write_pcap
from support.wireshark import dissect, write_capture

CONFIG = config()
FRAMES = [data_bytes(CONFIG, k) for k in range(100)]


def ipv4(protocol, body, fragment=0, host=1):
    header = struct.pack(">BxHHHxB2xII", 0x45, 20 + len(body), 9, fragment, protocol, host, 99)
    return bytes(12) + b"\x08\x00" + header + body + b"pad"


def udp(payload):
    return struct.pack(">4H", 50001, 4713, 8 + len(payload), 0) + payload


def tcp(sequence, payload):
    return ipv4(6, struct.pack(">HHI4xBB6x", 1410, 50000, sequence % 2**32, 0x50, 0x18) + payload)


def opened(folder, packets, **options):
    return read(write_pcap(folder / "pmu.pcap", [(START, p) for p in packets]), **options)


def numbers(recording):
    return recording.samples("digital_1")[:, 0]


@pytest.mark.parametrize(
    ("name", "count"), [("1PMU_TCP", 252), ("1PMU_UDP", 356), ("4in1PMU_TCP", 1342)]
)
def test_real_captures_have_the_values_that_tshark_shows(recordings, tmp_path, name, count):
    path = recordings / "c37118" / f"C37.118_{name}.pcap"
    subprocess.run(["editcap", "-r", path, tmp_path / "start.pcap", "1-150"], check=True)
    theirs = [frame for frame in dissect(tmp_path / "start.pcap") if frame.kind == 0]
    recording = read(path)
    ours = np.concatenate([rows.values for rows in recording.rows()])[: len(theirs)]
    assert recording.length == count
    assert (recording.samp_rate, recording.start_time.second) == (50, theirs[0].second)
    assert ours[:, 1] == pytest.approx([frame.frequencies[0] for frame in theirs], abs=1e-6)
    phasors = [frame.numbers("phasor")[0][:2] for frame in theirs]
    np.testing.assert_allclose(ours[:, 3:5], phasors, atol=1e-3)


def test_info_and_clean_open_a_pcapng_and_measure_refuses_it(tmp_path, capsys):
    frames = [config_bytes(CONFIG), *FRAMES[:40], *FRAMES[50:]]
    path = str(write_capture(tmp_path / "pmu.pcapng", frames))
    assert main(["info", path]) == 0
    assert "50 frames/s" in capsys.readouterr().out
    assert main(["clean", path]) == 0
    got = table(capsys.readouterr().out)
    assert np.flatnonzero(got["valid"] == 0).tolist() == [*range(40, 50)]
    assert got["VA_angle_deg_unwrapped"][-1] == pytest.approx(np.degrees(-2.5 + 0.99), abs=1e-3)
    assert main(["measure", path]) == 1
    assert "gr-kalmanpmu clean" in capsys.readouterr().err


def test_tcp_segments_out_of_order_repeated_and_missing(tmp_path):
    whole = config_bytes(CONFIG) + b"".join(FRAMES)
    segments = [tcp(at - 1000, whole[at : at + 37]) for at in range(0, len(whole), 37)]
    segments[30:33] = segments[32], segments[30], segments[31], segments[30]
    assert numbers(opened(tmp_path, segments)).tolist() == [*range(100)]
    got = numbers(opened(tmp_path, segments[:-20] + segments[-19:]))
    assert (len(got), np.isnan(got).sum()) in [(100, 1), (100, 2)]


def test_commands_over_tcp_and_fragmented_udp_data_before_the_configuration(tmp_path):
    packets = []
    for body in map(udp, FRAMES):
        packets += ipv4(17, body[24:], 3), ipv4(17, body[:24], 0x2000)
    assert numbers(opened(tmp_path, [*packets, tcp(0, config_bytes(CONFIG))])).tolist() == [
        *range(100)
    ]
    with pytest.raises(
        DataError, match=r"has 100 C37\.118 data frames from 0\.0\.0\.1, .* no CFG-2"
    ):
        opened(tmp_path, packets)


def test_ipv6_without_a_link_header(tmp_path):
    dump = "".join(f"0 {frame.hex(' ')}\n" for frame in [config_bytes(CONFIG), *FRAMES])
    command = ["text2pcap", "-q", "-l", "101", "-6", "::1,::1", "-u", "9,9", "-", tmp_path / "v6"]
    subprocess.run(command, input=dump.encode(), check=True)
    assert numbers(read(tmp_path / "v6")).tolist() == [*range(100)]


def test_several_streams_are_listed_and_chosen(tmp_path):
    other = replace(config(station(name="South"), rate=10), idcode=8)
    packets = [ipv4(17, udp(raw)) for raw in (config_bytes(CONFIG), *FRAMES)]
    packets += [ipv4(17, udp(raw), host=2) for raw in (config_bytes(other), data_bytes(other, 0))]
    with pytest.raises(DataError, match=r"1: C37\.118 'North' \(id:7, .*; 2: C37\.118 'South'"):
        opened(tmp_path, packets)
    assert [opened(tmp_path, packets, stream=s).samp_rate for s in ("south", "id:7", 2)] == [
        10,
        50,
        10,
    ]


@pytest.mark.parametrize("seed", range(20))
def test_damaged_packets_give_true_rows_or_an_error(tmp_path, seed):
    rng, packets = random.Random(seed), []
    for n, frame in enumerate(FRAMES):
        packet = bytearray(tcp(n * len(frame), frame) if seed % 2 else ipv4(17, udp(frame)))
        if rng.random() < 0.3:
            packet[rng.randrange(len(packet))] = rng.randrange(256)
        packets.append(packet[: rng.randrange(len(packet))] if rng.random() < 0.1 else packet)
    with suppress(DataError):
        recording = opened(tmp_path, [ipv4(17, udp(config_bytes(CONFIG))), *packets])
        for time, values, _ in recording.rows("digital_1"):
            elapsed = recording.start_time.second - START + recording.start_time.fraction + time
            assert values[:, 0] == pytest.approx(50 * elapsed)


def test_an_absent_pmus_filler_is_not_cleaned_into_a_frequency(recordings):
    table = kalmanpmu.clean_file(recordings / "c37118" / "C37.118_4in1PMU_TCP.pcap").to_pandas()
    assert table["PMU2:frequency_hz"].median() == pytest.approx(65.536)
    assert table["PMU2:frequency_hz_steady"].isna().all()
    assert table["PMU1:frequency_hz_steady"].median() == pytest.approx(50, abs=0.01)
    assert table["valid"].mean() > 0.8
