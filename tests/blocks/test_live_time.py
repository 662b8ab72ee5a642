# SPDX-License-Identifier: GPL-3.0-or-later
"""A live source that stalls, before a `pmu` block. The clocks are simulated."""

from types import SimpleNamespace

import numpy as np
import pytest
from gnuradio import gr
from gnuradio import kalmanpmu as ours

from kalmanpmu.blocks import pmu_block, tags
from kalmanpmu.blocks.base import WORK_DONE, Block, port
from support.flowgraphs import wait_until

EPOCH, RATE, STEP, FREQUENCY = 1_800_000_000, 800, 40, 50.1


class Card(Block):
    """Samples for 3 s, loses 12 s without a word, and samples for 3 s more."""

    def __init__(self, reader, tagged):
        super().__init__("card", [], [port(np.float32)])
        self.now, self._reader, self._tagged = 0.0, reader, tagged
        self._firsts = [*range(0, 3 * RATE, STEP), *range(15 * RATE, 18 * RATE, STEP)]
        self.set_output_multiple(STEP)

    def general_work(self, inputs, outputs):
        # The clock stands still until the reader has seen the last samples.
        wait_until(lambda: self._reader.nitems_read(0) == self.nitems_written(0))
        if not self._firsts:
            return WORK_DONE
        first = self._firsts.pop(0)
        if (count := self.nitems_written(0)) in self._tagged:
            self.put_tag(0, tags.RX_TIME, tags.time_to_pmt(EPOCH, count / RATE))
        outputs[0][:STEP] = np.cos(2 * np.pi * FREQUENCY * (first + np.arange(STEP)) / RATE)
        self.now = (first + STEP) / RATE
        return STEP


@pytest.mark.parametrize(
    ("options", "tagged"),
    [
        ({"start_time": EPOCH}, ()),
        ({"system_clock": True}, ()),
        ({"time_error": 1e-6}, [0]),
        ({}, range(0, 6 * RATE, RATE // 2)),  # by a sender that only counts its samples
    ],
)
def test_a_stall_becomes_a_gap_and_later_times_are_right(options, tagged, monkeypatch, capfd):
    card = None

    class Clocks:
        monotonic = staticmethod(lambda: card.now if card else 0.0)
        time = staticmethod(lambda: EPOCH + Clocks.monotonic())
        time_ns = staticmethod(lambda: EPOCH * 10**9 + round(Clocks.monotonic() * 1e9))

    for module in ("blocks.time_base", "timing.instant", "timing.timekeeper"):
        monkeypatch.setattr(f"kalmanpmu.{module}.time", Clocks)
    top, block, heard = gr.top_block(), ours.pmu(RATE, **options), []
    card = Card(block, tagged)
    block.add_listener(lambda *batch: heard.append(batch))
    top.connect(card, block)
    top.run()

    seconds = np.concatenate([r.second - EPOCH + r.fraction for r, _ in heard])
    phasor, valid = (np.concatenate([getattr(r, f) for r, _ in heard]) for f in ("phasor", "valid"))
    assert not valid[(seconds > 3) & (seconds < 15)].any()
    assert valid[seconds > 15].sum() > 100
    truth = np.exp(2j * np.pi * (FREQUENCY - 50) * seconds) / np.sqrt(2)
    assert np.abs(phasor / truth - 1)[valid & (seconds < 3)].max() < 0.01
    assert seconds[-1] == pytest.approx(17.96, abs=0.03)
    assert (heard[0][1].locked, heard[-1][1].locked) == ("time_error" in options, False)
    assert "s of signal were lost" in capfd.readouterr().err


@pytest.mark.parametrize("live", [True, False])
def test_only_behind_a_live_source_does_the_block_sleep_and_never_past_a_report(live, monkeypatch):
    class Trickle(Block):
        """Two samples at a time, on a clock that stands still until they are read."""

        now = 0.0

        def general_work(self, inputs, outputs):
            count = self.nitems_written(0)
            wait_until(lambda: block.nitems_read(0) == count and len(asked) == count // 2)
            if count == 96:
                return WORK_DONE
            if not count:
                self.put_tag(0, tags.RX_TIME, tags.time_to_pmt(EPOCH, 0))
            outputs[0][:2], self.now = 1, (count + 1) / RATE
            return 2

    top, source = gr.top_block(), Trickle("trickle", [], [port(np.float32)])
    block, needed, sleeps, asked = ours.pmu(RATE, system_clock=live), [], [], []
    clock = SimpleNamespace(monotonic=lambda: source.now)
    monkeypatch.setattr("kalmanpmu.blocks.time_base.time", clock)
    sleep = SimpleNamespace(sleep=lambda seconds: sleeps.append((source.now, seconds)))
    monkeypatch.setattr(pmu_block, "time", sleep)
    work = block.general_work
    block.general_work = lambda *buffers: (work(*buffers), asked.append(True))[0]
    block.add_listener(lambda reports, _: needed.extend(reports.sample / RATE))
    top.connect(source, block)
    top.run()
    assert len(needed) == 5
    assert bool(sleeps) == live
    for now, seconds in sleeps:
        assert now + seconds < min((due for due in needed if due > now), default=1)
