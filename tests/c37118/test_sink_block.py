# SPDX-License-Identifier: GPL-3.0-or-later
import cmath
import time

import numpy as np
import pytest
from gnuradio import blocks, gr, kalmanpmu

from kalmanpmu import measure
from kalmanpmu.blocks import messages, tags
from kalmanpmu.c37118 import Decoder, status
from kalmanpmu.c37118.frame import Command, Kind
from kalmanpmu.timing import Clock
from support.c37118_streams import START, connect, wait_for
from support.flowgraphs import source_of, tag
from support.wireshark import dissect, write_capture

RATE = 4800
FREQ = 50.2
ANGLES = 0.4 - 2 * np.pi * np.arange(3) / 3


def wave(rms=(230, 230, 230), seconds=1.0):
    t = np.arange(round(seconds * RATE))[:, None] / RATE
    x = np.sqrt(2) * np.array(rms) * np.cos(2 * np.pi * FREQ * t + np.resize(ANGLES, len(rms)))
    return x.astype(np.float32)


def timed(clock=None):
    clocks = [tag(0, "clock", tags.clock_to_pmt(clock))] if clock else []
    return [tag(0, "rx_time", tags.time_to_pmt(START, 0.0)), *clocks]


def flowgraph(x, sink, stream_tags, **settings):
    top = gr.top_block()
    source = source_of(x, stream_tags)
    pmu = kalmanpmu.pmu(RATE, vlen=x.shape[1], **settings)
    top.connect(source, pmu)
    top.msg_connect(pmu, "reports", sink, "reports")
    return top


def record(top, sink):
    """Run the flowgraph with one client, and return the packets that it got."""
    with connect(sink) as wire:
        wire.ask(Command.CFG3, Command.START)
        wait_for(lambda: sink.streaming)
        top.run()
        while wire.frame():
            pass
    return wire.heard


def serve(x, stream_tags=(), three_phase=False, **options):
    sink = kalmanpmu.c37118_sink(port=0, **options)
    packets = record(flowgraph(x, sink, stream_tags, three_phase=three_phase), sink)
    return Decoder().feed(b"".join(packets))


def test_names_and_units_come_from_the_source_unless_given():
    info = tags.SourceInfo(("VA (kV)", "IA"), ("kV", "A"))
    x, described = wave((230, 5), 0.3), [*timed(), tag(0, "source", tags.source_to_pmt(info))]
    for options, name, size in [
        ({"units": ()}, "VA", 230e3),
        ({"names": ["U", "I"], "units": "V"}, "U", 230),
    ]:
        last = serve(x, described, **options)[-1]
        assert last.config.stations[0].phasors[0].name == name
        assert last.config.stations[1].phasors[0].current == (name == "VA")
        assert abs(last.readings[0].phasors[0]) == pytest.approx(size, rel=1e-3)


def test_frames_are_the_same_by_message_and_by_direct_call(monkeypatch):
    made, make = [], messages.reports_to_pmt
    monkeypatch.setattr(messages, "reports_to_pmt", lambda *a: made.append(a) or make(*a))
    x, streams = wave((230, 230, 230, 5, 5, 0)), []
    for others in ([], [blocks.message_debug()]):
        sink = kalmanpmu.c37118_sink(port=0, units=["kV"] * 3 + ["A"] * 3)
        top, pmu = gr.top_block(), kalmanpmu.pmu(RATE, three_phase=True, vlen=6)
        top.connect(source_of(x, timed()), pmu)
        top.msg_connect(pmu, "reports", sink, "reports")
        for other in others:
            top.msg_connect(pmu, "reports", other, "store")
        streams.append(b"".join(record(top, sink)))
        assert len(made) == sum(other.num_messages() for other in others)
    assert made
    assert len(Decoder().feed(streams[0])) == 49
    assert streams[0] == streams[1]


def test_every_report_arrives_as_the_array_api_gives_it():
    x = wave()
    frames, meant = serve(x, timed(), True), measure(x, RATE, three_phase=True)
    readings = [frame.readings[0] for frame in frames]
    assert [f.second - START + f.fraction for f in frames] == pytest.approx(meant.time.tolist())
    assert [r.valid for r in readings] == meant.set_valid.tolist()
    assert not readings[0].valid
    phasors = np.column_stack([meant.phasor, meant.positive, meant.negative, meant.zero])
    np.testing.assert_allclose([r.phasors for r in readings][20:], phasors[20:], atol=1e-3)
    np.testing.assert_allclose([r.frequency for r in readings], meant.frequency, rtol=1e-6)
    components = [phasor.component for phasor in frames[0].config.stations[0].phasors]
    assert components == [4, 5, 6, 1, 2, 0]  # A, B, C; positive, negative, zero


@pytest.mark.parametrize("polar", [True, False])
@pytest.mark.parametrize("full_scale", [None, [150, 2000]])
def test_tshark_reads_the_true_phasors_in_volts_and_amperes(tmp_path, polar, full_scale):
    options = {"names": ["U", "I"], "units": ["kV", "A"], "polar": polar, "full_scale": full_scale}
    sink = kalmanpmu.c37118_sink(port=0, **options)
    packets = record(flowgraph(wave([127, 800], 0.6), sink, timed()), sink)
    frames = dissect(write_capture(tmp_path / "a.pcap", packets))
    assert all(frame.is_sound for frame in frames)
    assert (frames[0].kind, frames[0].integers("conf.phasor_type")) == (Kind.CFG3, [0, 1])
    (frame,) = [f for f in frames[1:] if f.values("fracsec_ms") == ["500"]]
    shown = [complex(*numbers[2:4]) for numbers in frame.numbers("phasor")]
    turned = 2 * np.pi * (FREQ - 50) * 0.5
    true = [cmath.rect(127e3, ANGLES[0] + turned), cmath.rect(800, ANGLES[1] + turned)]
    assert shown == pytest.approx(true, rel=1e-3)
    assert frame.frequencies == pytest.approx([FREQ] * 2, abs=2e-3)


@pytest.mark.parametrize(
    ("clock", "options", "stat", "quality"),
    [
        (None, {}, 0x21F0, 15),
        (None, {"plain_stat": True}, 0x2000, 15),
        (Clock(True, 2e-5, 0), {}, 0x0100, 0),
        (Clock(False, 2e-4, 30), {}, 0x2150, 7),
    ],
)
def test_stat_and_time_quality_follow_the_clock(clock, options, stat, quality):
    last = serve(wave([230]), timed(clock), **options)[-1]
    assert (last.readings[0].stat, last.quality) == (stat, quality)


def test_undated_reports_take_the_computers_second_and_claim_no_sync():
    before = time.time()
    first = serve(wave([230]))[0]
    assert before - 1 <= first.second + first.fraction <= time.time() + 0.1
    assert not first.readings[0].synchronised


def test_a_dead_phase_is_absent_and_its_set_carries_on():
    reading = serve(wave([230, 0, 230]), three_phase=True)[-1].readings[0]
    assert reading.valid
    assert reading.frequency == pytest.approx(FREQ, abs=2e-3)
    assert np.isnan(reading.phasors).tolist() == [False, True] + [False] * 4


def test_a_value_past_full_scale_is_flagged():
    last = serve(wave([230, 230]), polar=False, full_scale=[100, 300])[-1]
    assert [reading.valid for reading in last.readings] == [False, True]


def test_a_changed_pmu_is_announced_after_a_restart_on_the_same_port():
    sink = kalmanpmu.c37118_sink(port=0)
    flowgraph(wave([230]), sink, timed()).run()
    top = flowgraph(wave([230]), sink, timed(), report_rate=25)
    sink.on_start()
    last = Decoder().feed(b"".join(record(top, sink)))[-1]
    assert (last.config.rate, last.config.stations[0].change_count) == (25, 1)
    assert last.readings[0].stat & status.CONFIG_CHANGE


@pytest.mark.parametrize(
    "option", [{"names": ["a", "b"]}, {"units": ["V", "A"]}, {"full_scale": 0}, {"full_scale": 1e9}]
)
def test_bad_settings_are_named(option):
    with pytest.raises(ValueError, match=f"{next(iter(option))} = .*: must"):
        flowgraph(wave([230]), kalmanpmu.c37118_sink(port=0, **option), []).run()
