# SPDX-License-Identifier: GPL-3.0-or-later
import cmath
import signal
import socket
from dataclasses import replace

import numpy as np
import pytest

from kalmanpmu.c37118 import Analog, Phasor, Server, status
from kalmanpmu.c37118.data import DataCodec
from support.c37118_commands import finish, run, started, table
from support.c37118_streams import (
    HOST,
    config,
    config_bytes,
    data,
    data_bytes,
    greet,
    scripted_pmu,
    station,
    wait_for,
)
from support.wireshark import payloads

CONFIG = config()


def listen(raws, *options, cfg=CONFIG):
    """Run `listen` on a PMU that sends these frames and hangs up."""
    with scripted_pmu(lambda wire: (greet(wire, cfg), wire.send(*raws))) as port:
        done = run("listen", f"{HOST}:{port}", "--retry", 0, *options)
    assert done.returncode == 0, done.stderr
    return done


def test_one_row_a_period_with_values_as_sent():
    stats = {10: 0, 11: status.DO_NOT_USE, 14: status.SYNC_LOST}
    done = listen([data_bytes(CONFIG, k, stat) for k, stat in stats.items()])
    assert done.stdout.splitlines()[0] == (
        "time,timestamp,stat,frequency_hz,rocof_hz_s,VA_magnitude,VA_angle_deg,"
        "IA_magnitude,IA_angle_deg,Temp,digital_1,synchronised,valid"
    )
    assert done.stdout.splitlines()[3] == "0.040000,2025-06-15T15:06:40.240000Z,,,,,,,,,,0,0"
    got = table(done.stdout)
    np.testing.assert_allclose(got["VA_magnitude"], [233, 234, np.nan, np.nan, 230])
    assert got["VA_angle_deg"][0] == pytest.approx(np.degrees(-2.4))
    assert got["valid"].tolist() == [1, 0, 0, 0, 1]
    assert got["synchronised"].tolist() == [1, 1, 0, 0, 0]
    assert "3 frames in 1 connection(s); 2 missing" in done.stderr


def test_clean_keeps_the_turns_over_a_gap_and_removes_an_oscillation():
    def frame(k):
        size = 230 + 2 * np.sin(2 * np.pi * 1.1 * k / 50)
        sent = data(CONFIG, k)
        phasors = cmath.rect(size, 2 * np.pi * 0.4 * k / 50), 0j
        reading = replace(sent.readings[0], stat=status.SYNC_LOST, phasors=phasors, frequency=50.4)
        return DataCodec(CONFIG).encode(replace(sent, readings=(reading,))).pack()

    got = table(listen([frame(k) for k in range(1000) if not 400 <= k < 600], "--clean").stdout)
    np.testing.assert_allclose(got["VA_angle_deg_unwrapped"], 144 * got["time"], atol=2)
    assert np.ptp(got["VA_magnitude_steady"][-200:]) < 0.1 * np.ptp(got["VA_magnitude"][-200:])
    assert got["valid"][[399, 400, 599, 700]].tolist() == [1, 0, 0, 1]


def test_columns_follow_their_channels_through_a_new_configuration():
    phasors = Phasor("new"), Phasor("VA")
    changed = config(replace(station(), phasors=phasors), rate=10)
    done = listen([data_bytes(CONFIG, 0), config_bytes(changed), data_bytes(changed, 1)], "--clean")
    got = table(done.stdout)
    assert got["time"].tolist() == [0, 0.1]
    np.testing.assert_allclose(
        [got["VA_magnitude"], got["IA_magnitude"]], [[230, 12.5], [12.5, np.nan]]
    )
    assert "2 new values" in done.stderr
    assert "2 columns are no longer in the stream" in done.stderr


def test_names_stay_text_and_apart():
    odd = replace(station(name="=cmd()"), phasors=(Phasor("a,%s"),) * 2, analogs=(Analog("stat"),))
    cfg = config(odd, odd)
    got = table(listen([data_bytes(cfg, 0)], cfg=cfg).stdout)
    assert got["'=cmd()#2:a,%s#2_magnitude"] == [12.5]


@pytest.mark.parametrize("ending", [signal.SIGINT, signal.SIGTERM, "--duration"])
def test_every_ending_keeps_the_file(tmp_path, ending):
    path, options = tmp_path / "out.csv", [ending, 0.2] if ending == "--duration" else []
    with (
        Server(port=0) as server,
        started("listen", server.address, "-o", path, *options) as process,
    ):
        server.configure(CONFIG)
        wait_for(lambda: server.streaming)
        server.publish(data(CONFIG, 0))
        assert process.stderr.readline() == "stream 7: 50 frames/s\n"
        if not options:
            process.send_signal(ending)
        finish(process)
    assert table(path.read_text())["VA_magnitude"] == [230]


def test_no_pmu_is_an_error_and_leaves_no_file(tmp_path):
    with socket.socket() as reserved:
        reserved.bind((HOST, 0))
        address = f"{HOST}:{reserved.getsockname()[1]}"
        done = run("listen", address, "-o", tmp_path / "out.csv")
    assert done.returncode == 1
    assert done.stderr.endswith(f"gr-kalmanpmu: {address}: Connection refused\n")
    assert not list(tmp_path.iterdir())


def test_a_bad_address_is_bad_usage():
    done = run("listen", f"{HOST}:99999")
    assert (done.returncode, done.stderr) == (2, "gr-kalmanpmu: port = 99999: must be 0 to 65535\n")


def test_a_captured_concentrator_stream_with_its_gap(recordings):
    packets = payloads(recordings / "c37118" / "C37.118_4in1PMU_TCP.pcap")

    def replay(wire):
        wire.frame()
        wire.send(*packets[:2])
        wire.frame()
        wire.send(*packets[2:])

    with scripted_pmu(replay) as port:
        done = run("listen", f"{HOST}:{port}", "--retry", 0, "--clean")
    got = table(done.stdout)
    gap = np.isnan(got["PMU1:VA_magnitude"])
    assert (len(gap), gap.sum()) == (1342 + 177, 177)
    np.testing.assert_allclose(got["PMU1:VA_magnitude_steady"], 100.06, atol=0.1)
    assert got["PMU1:valid"][~gap].all()
    angle = got["PMU1:VA_angle_deg_unwrapped"]
    np.testing.assert_allclose(angle[~gap], got["PMU1:VA_angle_deg"][~gap])
    assert np.abs(np.diff(angle)).max() < 2
