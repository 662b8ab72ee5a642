# SPDX-License-Identifier: GPL-3.0-or-later
"""A live source that stalls, before a `pmu` block. The clocks are simulated."""

import numpy as np
import pytest
from gnuradio import gr
from gnuradio import kalmanpmu as ours

from kalmanpmu.blocks import tags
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
