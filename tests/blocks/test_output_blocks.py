# SPDX-License-Identifier: GPL-3.0-or-later
"""The station's outputs as blocks, together in one flowgraph."""

import json
import time

import comtrade
import numpy as np
import pytest
from gnuradio import blocks, gr
from gnuradio import kalmanpmu as ours

from support.outputs import RATE, Subscriber, log_rows, tone
from support.station import Broker, fetch, wait_for

NAMES = ["VA", "VB", "VC"]


def dipping(frequency):
    samples = tone(6, 3, frequency)
    samples[3 * RATE :][:160, 2] *= 0.5
    return samples


def test_all_four_outputs_follow_one_live_stream(tmp_path):
    top = gr.top_block()
    source = blocks.vector_source_f(dipping(60).ravel(), True, 3)
    throttle, pmu = blocks.throttle(12, 3 * RATE), ours.pmu(RATE, 60, 10, three_phase=True)
    recorder = ours.event_recorder(tmp_path / "events", RATE, vlen=3, names=NAMES, units="V")
    web = ours.web_sink(port=0, names=NAMES, units="V")
    with Broker(tmp_path) as broker, Subscriber(broker.port) as heard:
        top.connect(source, throttle, pmu)
        top.connect(throttle, recorder)
        mqtt = ours.mqtt_sink(port=broker.port, topic="t", names=NAMES)
        for sink in (ours.log_sink(tmp_path / "log", names=NAMES), mqtt, web):
            top.msg_connect(pmu, "reports", sink, "reports")
        began = time.time()
        top.start()
        try:
            event = wait_for(lambda: heard.json("t/event"))[0]
            latest = json.loads(fetch(f"{web.output}api/latest"))
        finally:
            top.stop()
            top.wait()
    assert event["kind"] == "dip" and event in latest["events"]
    assert set(latest["health"]) == {"log", "events", "mqtt", "web"}
    assert comtrade.load(str(tmp_path / "events" / event["files"][0])).frequency == 60
    rows = log_rows(*sorted(tmp_path.glob("log/*")))
    assert [row["channel"] for row in rows[:3]] == NAMES
    assert began - 5 < float(rows[0]["time"]) < time.time()
    assert heard.json("t")[10]["channels"][0]["magnitude"] == float(rows[30]["magnitude"])


def test_a_recording_at_full_speed_keeps_its_dates_names_and_every_row(tmp_path):
    table = np.tile(dipping(50), (30, 1))
    np.savetxt(tmp_path / "in.csv", table, "%.1f", ",", header=",".join(NAMES), comments="")
    top, start = gr.top_block(), "2024-03-01T10:59:00Z"
    source = ours.recording_source(
        tmp_path / "in.csv", samp_rate=RATE, options={"start_time": start}
    )
    pmu = ours.pmu(report_rate=10, three_phase=True)
    top.connect(source, pmu)
    top.connect(source, ours.event_recorder(tmp_path / "events", vlen=3, per_hour=3600))
    top.msg_connect(pmu, "reports", ours.log_sink(tmp_path / "log"), "reports")
    top.run()
    files = sorted(tmp_path.glob("log/*"))
    assert [path.stem[-2:] for path in files] == ["10", "11"]
    assert len(log_rows(*files)) == pytest.approx(3 * 1800, abs=3)
    records = sorted(tmp_path.glob("events/*.cfg"))
    assert len(records) == 30 and records[0].name.startswith("event_2024-03-01T10590")
    assert comtrade.load(str(records[0])).analog_channel_ids == NAMES


def test_the_wrong_number_of_names_ends_the_run(tmp_path):
    top, pmu = gr.top_block(), ours.pmu(RATE)
    top.connect(blocks.vector_source_f(tone(1).ravel()), pmu)
    top.msg_connect(pmu, "reports", ours.log_sink(tmp_path, names=NAMES), "reports")
    with pytest.raises(ValueError, match="must be 1, one for each channel"):
        top.run()
