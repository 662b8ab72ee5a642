# SPDX-License-Identifier: GPL-3.0-or-later
"""A real-time source gives each report as soon as it has the samples, in few batches."""

import numpy as np
import pytest
import soundfile

from kalmanpmu import measure
from kalmanpmu.formats.opening import open_recording
from kalmanpmu.formats.options import ReadOptions
from kalmanpmu.formats.recording import Channel
from kalmanpmu.measuring import Measurement, RecordingSource
from kalmanpmu.measuring import source as sources
from kalmanpmu.timing import Instant
from kalmanpmu.timing.piece import Piece

RATE, STEP = 4000, 8
WAVE = np.cos(2 * np.pi * 50.1 * np.arange(2 * RATE) / RATE).astype(np.float32)


class Clock:
    now = 1.0

    def monotonic(self):
        return self.now

    def sleep(self, seconds):
        self.now += seconds


class Card(sources.LiveSource):
    def __init__(self, clock):
        super().__init__("card", [Channel("V")], RATE, print)
        self._clock, self._count = clock, 0

    def receive(self, timeout):
        first, clock = self._count, self._clock
        if first == len(WAVE):
            raise EOFError
        wait = max(1 + (first + STEP) / RATE - clock.now, 0)
        clock.sleep(min(wait, timeout))
        if wait > timeout:
            return None
        self._count += STEP
        return Piece(WAVE[first : self._count, None], None if first else Instant(0)), clock.now


@pytest.mark.parametrize("kind", ["device", "replay"])
def test_a_batch_comes_for_each_report_and_within_a_buffer_of_it(kind, monkeypatch, tmp_path):
    monkeypatch.setattr(sources, "time", clock := Clock())
    soundfile.write(path := tmp_path / "wave.wav", WAVE, RATE, "FLOAT")
    replay = RecordingSource(open_recording(path, ReadOptions()), pace=STEP / RATE)
    source = Card(clock) if kind == "device" else replay
    with Measurement(source) as measurement:
        batches = [(clock.now - 1, batch.table) for batch in measurement]
    meant = measure(WAVE, RATE)
    heard = np.array([now for now, table in batches if table for _ in table.time])
    phasors = np.concatenate([table.phasor[:, 0] for _, table in batches if table])
    np.testing.assert_array_equal(phasors, meant.phasor)
    assert (heard * RATE - meant.sample)[30:].max() < STEP + 0.01  # after the preview
    assert len(batches) <= len(meant.time) + 3
    assert measurement.summary.reports == len(meant.time)
    assert measurement.summary.valid == meant.valid.sum()
