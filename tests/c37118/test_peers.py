# SPDX-License-Identifier: GPL-3.0-or-later
"""Live, against two other projects' implementations."""

import subprocess
import sys
from dataclasses import replace
from pathlib import Path

import pytest
from pyc37.pdc import Pdc

from kalmanpmu.c37118 import Client, Digital, Format, Server, status
from support.c37118_streams import (
    HOST,
    PATIENCE,
    START,
    config,
    data,
    poll_until,
    station,
    wait_for,
)


@pytest.mark.parametrize("flags", [Format.FLOAT_PHASORS | Format.POLAR, Format.FLOAT_PHASORS, 0])
def test_pyc37_reads_our_server(flags):
    # pyc37 needs integer frequency, and cannot read a status word's normal state.
    cfg = config(replace(station(flags), digitals=(Digital(),)))
    sent = data(cfg, 26, status.SYNC_LOST)
    with Server(port=0, header="Bay 4") as server:
        server.configure(cfg)
        pdc = Pdc(7, HOST, server.address.port)
        pdc.run()
        pdc.pmu_socket.settimeout(PATIENCE)
        assert "Bay 4" in pdc.get_header().get_header()
        assert pdc.get_config("cfg1").get_data_rate() == 50
        assert pdc.get_config().get_station_name().strip() == "North"
        pdc.start()
        wait_for(lambda: server.streaming)
        server.publish(sent)
        frame = pdc.get().get_measurements()
        pdc.stop()
        wait_for(lambda: not server.streaming)
        pdc.quit()
    (values,) = frame["measurements"]
    assert frame["time"] == pytest.approx(START + 0.52, abs=1e-6)
    assert (values["stat"], values["frequency"]) == ("ok", 49.875)
    assert values["phasors"][0] == pytest.approx((235, -2.24), abs=0.01)
    assert values["phasors"][1] == pytest.approx((12.5, 3.1), abs=0.01)


def test_we_read_synchrophasors_server():
    script = Path(__file__).parents[1] / "support" / "synchrophasor_pmu.py"
    with subprocess.Popen(
        [sys.executable, script], stdin=subprocess.PIPE, stdout=subprocess.PIPE
    ) as pmu:
        with Client(HOST, int(pmu.stdout.readline()), timeout=PATIENCE) as client:
            frames = poll_until(client, lambda frames: len(frames) == 10)
        pmu.stdin.close()
        pmu.wait(PATIENCE)
    assert (frames[0].config.stations[0].name, frames[0].config.rate) == ("Station A", 30)
    for frame in frames:
        (reading,) = frame.readings
        assert [*map(abs, reading.phasors)] == pytest.approx([134e3] * 3 + [500], rel=1e-3)
        assert (reading.frequency, reading.analogs) == (62.5, (100, 1000, 10000))
        assert reading.digitals == (0x3C12,)
