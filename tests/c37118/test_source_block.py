# SPDX-License-Identifier: GPL-3.0-or-later
from dataclasses import replace

import numpy as np
import pmt
import pytest
from gnuradio import blocks, gr, kalmanpmu

from kalmanpmu.c37118 import Server, status
from kalmanpmu.c37118.data import DataCodec
from kalmanpmu.errors import DataError
from support.c37118_streams import (
    HOST,
    PATIENCE,
    START,
    config,
    config_bytes,
    data,
    data_bytes,
    greet,
    scripted_pmu,
    station,
    wait_for,
)

CONFIG = config(station(), station(0, "South", 12))


def flowgraph(source, ports=4, vlen=1):
    top = gr.top_block()
    sinks = [blocks.vector_sink_f(vlen) for _ in range(ports)]
    for port, sink in enumerate(sinks):
        top.connect((source, port), sink)
    return top, sinks


def receive(raws, ports=4, room=7, **options):
    """Run the block on a PMU that sends these frames and hangs up; return its sinks."""
    with scripted_pmu(lambda wire: (greet(wire, CONFIG), wire.send(*raws))) as port:
        source = kalmanpmu.c37118_source(HOST, port, timeout=PATIENCE, retry=0, **options)
        top, sinks = flowgraph(source, ports, len(options.get("phasors", [1])))
        source.set_max_noutput_items(room)
        top.run()
    return sinks


def tags(sink, key):
    return [(t.offset, pmt.to_python(t.value)) for t in sink.tags() if str(t.key) == key]


@pytest.mark.parametrize("room", [1, 7, 4096])
def test_lost_and_disowned_frames_are_nan_on_the_grid(room):
    kept = [k for k in range(10, 100) if not 30 <= k < 55]
    raws = [data_bytes(CONFIG, k, status.DO_NOT_USE if k == 70 else 0) for k in kept]
    sinks = receive(raws, room=room)
    k = np.arange(10, 100)
    present = np.where(np.isin(k, kept) & (k != 70), 1, np.nan)
    for sink, meant in zip(sinks, (230 + k % 7, 0.01 * k - 2.5, 49.875, -0.25), strict=True):
        np.testing.assert_allclose(sink.data(), meant * present, rtol=1e-6)
        assert tags(sink, "rx_time") == [(0, (START, 0.2))]
        assert tags(sink, "rx_rate") == [(0, 50)]
        assert tags(sink, "valid") == [(0, True), (20, False), (45, True), (60, False), (61, True)]


def test_a_jump_in_time_is_tagged_and_not_filled():
    (sink,) = receive([data_bytes(CONFIG, k) for k in (0, 1, 10**7, 10**7 + 1, 10**7 + 2)], 1)
    assert len(sink.data()) == 5
    assert tags(sink, "rx_time") == [(0, (START, 0)), (2, (START + 200_000, 0))]


def test_chosen_phasors_keep_their_identity_when_the_configuration_changes():
    north, south = CONFIG.stations
    changed = config(replace(south, phasors=south.phasors[::-1]), replace(north, idcode=99))
    moved = data(changed, 1).readings[0]
    moved = replace(data(changed, 1), readings=(replace(moved, phasors=(3.0, 100.0)), moved))
    raws = data_bytes(CONFIG, 0), config_bytes(changed), DataCodec(changed).encode(moved).pack()
    (sink,) = receive(raws, 1, phasors=["south/ia", 3, 1])
    np.testing.assert_allclose(sink.data(), [12.5, 230, 230, 3, 100, np.nan], atol=0.01)


@pytest.mark.parametrize(
    ("options", "message"),
    [
        ({"phasors": ["VA"]}, "several phasors match 'VA'; choose from 1 North/VA, 3 South/VA"),
        ({"phasors": [5]}, "the stream has no phasor 5; choose from 1 North/VA, 2 North/IA"),
        ({"frame_rate": 60}, "frame_rate = 60: must be 50"),
    ],
)
def test_a_wrong_expectation_ends_the_run(options, message):
    with pytest.raises(DataError, match=message):
        receive([data_bytes(CONFIG, 0)], **options)


def test_a_stream_that_never_starts_is_an_error():
    with scripted_pmu(lambda wire: wire.frame()) as port:
        top, _ = flowgraph(kalmanpmu.c37118_source(HOST, port, retry=0))
        with pytest.raises(ConnectionError, match="closed the connection"):
            top.run()


def test_it_stops_in_silence_and_keeps_the_grid_over_a_restart():
    with Server(port=0) as server:
        server.configure(CONFIG)
        top, (sink,) = flowgraph(kalmanpmu.c37118_source(HOST, server.address.port), 1)
        for first in (0, 10):
            top.start()
            wait_for(lambda: server.streaming)
            for k in range(first, first + 5):
                server.publish(data(CONFIG, k))
            wait_for(lambda first=first: len(sink.data()) == first + 5)
            top.stop()
            top.wait()
            wait_for(lambda: not server.streaming)
    assert np.isnan(sink.data()).tolist() == [False] * 5 + [True] * 5 + [False] * 5
