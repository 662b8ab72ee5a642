# SPDX-License-Identifier: GPL-3.0-or-later
"""Batches to feed an output with, and readers of what outputs write."""

import csv
import json
import threading
from contextlib import contextmanager

import numpy as np
import paho.mqtt.client as paho

from kalmanpmu import Pmu
from kalmanpmu.formats.output.report_csv import tabulate
from kalmanpmu.formats.recording import Channel
from kalmanpmu.measuring import Batch
from kalmanpmu.outputs.base import StreamInfo
from kalmanpmu.timing import Clock, Instant
from support.station import wait_for

HOUR = 1_800_000_000  # 2027-01-15T08:00:00Z
RATE = 1600


def tone(seconds, channels=1, frequency=50.02):
    """230 V RMS, with the channels 120 degrees apart."""
    turns = frequency * np.arange(round(seconds * RATE))[:, None] / RATE - np.arange(channels) / 3
    noise = np.random.default_rng(0).normal(0, 0.05, turns.shape)
    return (230 * np.sqrt(2) * np.cos(2 * np.pi * turns) + noise).astype(np.float32)


def feed(output, samples, start=HOUR, names=None, report_rate=10, clock=None, wait=True):
    """Measure `samples` a second at a time, and put the batches."""
    width = samples.shape[1]
    channels = tuple(Channel(name, "V") for name in names or ["VA", "VB", "VC"][:width])
    pmu = Pmu(RATE, 50, report_rate, three_phase=width == 3, start_time=start)
    sets = ((0, 1, 2),) * (width == 3)
    info = StreamInfo(channels, sets, 50.0, report_rate, "P", pmu.latency, RATE, (1.0,) * width)
    for first in range(0, len(samples), RATE):
        part, time = samples[first : first + RATE], Instant.of(start).plus(first / RATE)
        reports = pmu.process(part)
        table = tabulate([(reports, range(width))]) if len(reports.time) else None
        output.put(info, Batch(part, time, table, clock or Clock(), 0.0), wait)


@contextmanager
def started(output):
    output.start()
    try:
        yield output
    finally:
        output.close(60)


def log_rows(*paths):
    rows = []
    for path in paths:
        with path.open(newline="", encoding="utf-8") as file:
            rows += csv.DictReader(file)
    assert all(None not in row and None not in row.values() for row in rows)
    return rows


class Subscriber:
    """Collects every message. The broker keeps its session, and so what it misses."""

    def __init__(self, port, prepare=lambda client: None):
        version = [paho.CallbackAPIVersion.VERSION2] if hasattr(paho, "CallbackAPIVersion") else []
        client = self._client = paho.Client(*version, client_id="test", clean_session=False)
        self._messages, subscribed = [], threading.Event()
        client.on_connect = lambda *_: client.subscribe("#", 1)
        client.on_subscribe = lambda *_: subscribed.set()
        client.on_message = lambda *given: self._messages.append(given[2])
        prepare(client)
        client.connect("127.0.0.1", port)
        client.loop_start()
        wait_for(subscribed.is_set)

    def __enter__(self):
        return self

    def __exit__(self, *_):
        self._client.disconnect()
        self._client.loop_stop()

    def texts(self, topic):
        return [m.payload.decode() for m in self._messages.copy() if m.topic == topic]

    def json(self, topic):
        return [json.loads(text) for text in self.texts(topic)]
