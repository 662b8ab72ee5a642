# SPDX-License-Identifier: GPL-3.0-or-later
"""Live, from a simulated merging unit at the other end of a private veth pair."""

import json
import time
from contextlib import ExitStack

import numpy as np
import pytest

from support.c37118_commands import table
from support.merging_unit import PHASORS, report_rows, worst_tve
from support.veth import namespace

COMMAND = "-m", "kalmanpmu"


@pytest.fixture
def start():
    with ExitStack() as stack:
        try:
            starter = stack.enter_context(namespace())
        except OSError as error:
            pytest.skip(str(error))
        yield starter


def publish(start, rate, per_frame, sv_id="MU01"):
    """Start a merging unit, and wait for its first frames."""
    process = start("-m", "support.merging_unit", "mu", sv_id, rate, per_frame, 600)
    assert process.stdout.readline() == "sending\n", process.stderr.read()


def finish(process, status=0):
    out, err = process.communicate(timeout=300)
    assert process.returncode == status, err
    return out, err


def test_a_minute_at_4800_samples_a_second_loses_nothing(start):
    publish(start, 4800, 1)
    out, err = finish(start(*COMMAND, "measure", "sv:bay", "--duration", 60, "-c", "Va,Vb,Vc"))
    rows = report_rows(out)[::3]
    assert "reading 'MU01' (APPID 0x4000, 01:0c:cd:04:00:01) at 4800 S/s" in err
    assert "lost" not in err
    assert len(rows) > 2990
    assert np.diff(rows["time"]) == pytest.approx(0.02)
    assert rows["valid"][10:].all()
    assert worst_tve(rows, 50) < 1e-4
    last = np.datetime64(rows["timestamp"][-1][:19]).astype(int)
    assert -1 < time.time() - last < 30


CHANGING_FILTERS = """
import json, time
from kalmanpmu.formats.capture.pcap import Pcap
pcap, frames = Pcap.from_interface("bay"), []
while len(frames) < 4800:
    pcap.keep_only("ether dst 01:0c:cd:04:00:01")
    frames += [frame for _, frame in pcap.packets() if frame[:3] == bytes([1, 12, 205])]
pcap.keep_only("ether dst 01:0c:cd:04:00:02")
for _ in range(2):  # the first read takes what came before the change
    time.sleep(0.1)
    others = len(list(pcap.packets()))
counts = [int.from_bytes(frame.partition(b"MU01")[2][2:4], "big") for frame in frames]
print(json.dumps([counts, others]))
"""


def test_a_change_of_filter_loses_no_frame(start):
    publish(start, 4800, 1)
    counts, others = json.loads(finish(start("-c", CHANGING_FILTERS))[0])
    assert set(np.diff(counts) % 4800) == {1}
    assert others == 0


def test_serve_is_a_synchronised_pmu_and_a_stream_must_be_chosen(start):
    publish(start, 4000, 8, "MU01")
    publish(start, 14400, 6, "MU02")
    _, err = finish(start(*COMMAND, "measure", "sv:bay"), status=1)
    assert "has several streams" in err
    assert "2: 'MU02'" in err

    server = start(*COMMAND, "serve", "sv:bay", "--stream", "MU02", "-c", "Va,Vb,Vc")
    assert any(line.startswith("listening on") for line in server.stderr)
    got = table(finish(start(*COMMAND, "listen", "127.0.0.1", "--duration", 1, "--timeout", 60))[0])
    valid = got["valid"] == 1
    assert valid.sum() > 10
    assert got["synchronised"][valid].all()
    phasors = got["Va_magnitude"] * np.exp(1j * np.radians(got["Va_angle_deg"]))
    assert phasors[valid] == pytest.approx(PHASORS[4], rel=1e-4)


FLOWGRAPH = """
import json, sys
from gnuradio import blocks, gr, kalmanpmu
top, found = gr.top_block(), []
source = kalmanpmu.sv_source("bay", int(sys.argv[1]), ["Ia", 5])
pmu = kalmanpmu.pmu(4800, 50, vlen=2)
pmu.add_listener(lambda reports, clock: found.extend(
    [*p.real, *p.imag, clock.locked] for p in reports.phasor[reports.valid.all(axis=1)]
))
top.connect(source, blocks.head(8, 4800), pmu)
kalmanpmu.run(top)
print(json.dumps(found))
"""


def test_the_block_feeds_a_pmu_its_time_and_lock(start):
    publish(start, 4800, 2)
    right, wrong = start("-c", FLOWGRAPH, 4800), start("-c", FLOWGRAPH, 4000)
    found = np.array(json.loads(finish(right)[0]))
    assert len(found) > 40
    assert found[:, 4].all()
    assert np.abs((found[:, :2] + 1j * found[:, 2:4]) / PHASORS[[0, 4]] - 1).max() < 1e-4
    assert "samp_rate = 4000: must be 4800" in finish(wrong, status=1)[1]


QUIET = """
import sys, kalmanpmu.cli.main, kalmanpmu.sampled_values.live as live
live.OPENING_TIME = 0.2
sys.exit(kalmanpmu.cli.main.main(sys.argv[1:]))
"""


@pytest.mark.parametrize(
    ("interface", "prefix", "message"),
    [
        ("bay", ["setpriv", "--bounding-set=-net_raw"], "needs the capability CAP_NET_RAW"),
        ("absent", [], "there is no such interface"),
        ("bay", [], "no Sampled Values frame has come"),
    ],
)
def test_an_interface_that_cannot_be_read_gets_one_line(start, interface, prefix, message):
    _, err = finish(start("-c", QUIET, "measure", f"sv:{interface}", prefix=prefix), status=1)
    assert err.count("\n") == 1
    assert message in err
