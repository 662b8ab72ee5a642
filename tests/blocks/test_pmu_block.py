# SPDX-License-Identifier: GPL-3.0-or-later
"""The pmu block: numbers, time, tags and messages."""

import dataclasses

import numpy as np
import pmt
import pytest
from gnuradio import blocks, gr
from gnuradio import filter as filters
from gnuradio import kalmanpmu as ours

import kalmanpmu
from kalmanpmu.blocks import messages
from kalmanpmu.blocks.base import Block, port
from kalmanpmu.errors import DataError
from kalmanpmu.timing import Clock
from support.converter import MAINS_FREQ, mains, pulses, true_phasor, true_time
from support.flowgraphs import run_block, source_of, tag, throttle, wait_until

EPOCH = 1_800_000_000


def wave(rate, seconds, frequency=50.2, phases=None, start=0.0):
    time = start + np.arange(round(rate * seconds))[:, None] / rate
    x = 325 * np.cos(2 * np.pi * (frequency * time - np.arange(phases or 1) / 3))
    return (x if phases else x[:, 0]).astype(np.float32)


class Heard:
    """What a listener got: the fields of the reports, and a clock for each."""

    def __init__(self, block):
        self.batches = []
        block.add_listener(lambda *batch: self.batches.append(batch))

    def __getattr__(self, field):
        return np.concatenate([getattr(reports, field) for reports, _ in self.batches])

    @property
    def clocks(self):
        return [clock for reports, clock in self.batches for _ in reports.time]


@pytest.mark.parametrize("most_items", [None, 1])
@pytest.mark.parametrize(
    ("phases", "three_phase"), [(None, False), (2, False), (3, True), (6, True)]
)
def test_the_block_equals_the_function(phases, three_phase, most_items):
    x, args = wave(1000, 1, 59.9, phases), (1000, 60, 30, "P", three_phase)
    expected = kalmanpmu.measure(x, *args)
    fields = ["phasor", "frequency", "rocof", "positive"][: 3 + three_phase]
    block = ours.pmu(*args, vlen=phases)
    heard, captures = Heard(block), run_block(block, x, len(fields), most_items=most_items)
    for field, capture in zip(fields, captures, strict=True):
        wanted = getattr(expected, field)
        np.testing.assert_array_equal(getattr(heard, field), wanted)
        np.testing.assert_array_equal(capture.data, wanted.astype(np.complex64))
    first_valid = int(np.argmax(expected.valid.reshape(len(expected.time), -1).all(axis=1)))
    assert captures[0].tags("valid")[-1] == (first_valid, expected.valid[first_valid].tolist())


@pytest.mark.parametrize("three_phase", [False, True])
def test_messages_carry_everything_in_double_precision(three_phase):
    x = wave(3200, 1, phases=3)
    top, inbox = gr.top_block(), blocks.message_debug()
    block = ours.pmu(3200, three_phase=three_phase, vlen=3, time_error=1e-6)
    heard = Heard(block)
    top.connect(source_of(x, [tag(0, "rx_time", (EPOCH, 0.0))]), block)
    top.msg_connect(block, "reports", inbox, "store")
    top.run()
    for index, (reports, _) in enumerate(heard.batches):
        message = pmt.deserialize_str(pmt.serialize_str(inbox.get_message(index)))
        got, clock = messages.reports_from_pmt(message)
        np.testing.assert_equal(dataclasses.asdict(got), dataclasses.asdict(reports))
        assert clock == Clock(True, 1e-6, 0)
        assert messages.info_from_pmt(message) == block.info
    assert set(heard.second) == {EPOCH}


@pytest.mark.parametrize("message", [pmt.PMT_T, pmt.make_dict(), pmt.to_pmt({"time": 1.0})])
def test_another_message_is_refused(message):
    with pytest.raises(DataError, match="not the reports"):
        messages.reports_from_pmt(message)


@pytest.mark.parametrize("most_items", [None, 1, 7])
def test_tags_land_on_the_first_report_at_or_after_their_sample(most_items):
    samples = [500, 501, 517, 1000, 1983]  # 1000 S/s to 60 a second: no whole ratio
    tags = [tag(sample, "mark", sample) for sample in samples]
    tags += [tag(0, "rx_time", (EPOCH, 0.25)), tag(0, "rx_rate", 1000.0)]
    block = ours.pmu(1000, 60)
    heard = Heard(block)
    phasor, frequency = run_block(block, wave(1000, 2.2, 60), 2, tags, most_items)
    frames = (heard.second - EPOCH) * 60 + np.rint(heard.fraction * 60)
    for capture in (phasor, frequency):
        placed = {value: frames[offset] for offset, value in capture.tags("mark")}
        assert placed == {sample: -(-(sample + 250) * 60 // 1000) for sample in samples}
        assert capture.tags("rx_time") == [(0, (heard.second[0], heard.fraction[0]))]
        assert capture.tags("rx_rate") == [(0, 60.0)]
    assert set(heard.clocks) == {Clock()}


@pytest.mark.parametrize("jump", [7.3137, -5.0041])
def test_a_jump_in_time_is_flagged_and_anchored_afresh(jump):
    x = np.concatenate([wave(3200, 1, start=0.123), wave(3200, 1, start=1.123 + jump)])
    tags = [tag(0, "rx_time", (EPOCH, 0.123)), tag(3200, "rx_time", (EPOCH + 1, 0.123 + jump))]
    block = ours.pmu(3200)
    heard, (capture,) = Heard(block), run_block(block, x, 1, tags)
    time = heard.second - EPOCH + heard.fraction
    truth = 325 / np.sqrt(2) * np.exp(2j * np.pi * 0.2 * time)
    assert np.abs(heard.phasor / truth - 1)[heard.valid].max() < 1e-3
    (first,) = np.flatnonzero(np.abs(np.diff(time) - 0.02) > 1e-9) + 1
    assert not heard.valid[first]
    assert heard.valid[-30:].all()
    stamps = dict(capture.tags("rx_time"))
    assert first in stamps
    assert all(stamp == (heard.second[i], heard.fraction[i]) for i, stamp in stamps.items())


def test_a_broken_time_tag_ends_the_run_with_its_message():
    with pytest.raises(DataError, match="rx_time tag = noon"):
        run_block(ours.pmu(3200), wave(3200, 1), 1, [tag(5, "rx_time", "noon")])


@pytest.mark.parametrize(
    ("options", "message"),
    [
        ({"three_phase": True, "vlen": 4}, "vlen = 4"),
        ({"three_phase": True, "num_inputs": 2}, "num_inputs = 2"),
        ({"input_type": "byte"}, "input_type = 'byte'"),
        ({"center_freq": 1e3}, "center_freq = 1000"),
        ({"invalid": "drop"}, "invalid = 'drop'"),
        ({"delay": None}, "delay = None"),
        ({"time_error": -1}, "time_error = -1"),
        ({"gain": [1, 2], "vlen": 3}, "gain"),
        ({"profile": "X"}, "profile = 'X'"),
    ],
)
def test_a_bad_parameter_is_named(options, message):
    with pytest.raises(ValueError, match=message):
        ours.pmu(3200, **options)


def test_a_replaced_sample_rate_is_suspected(capfd):
    run_block(ours.pmu(4800), wave(4410, 8, 50), tags=[tag(0, "rx_rate", 4410.0)])
    (warning,) = capfd.readouterr().err.splitlines()
    assert "mean frequency is 54.42 Hz" in warning
    assert "rx_rate tag says 4410" in warning
    run_block(ours.pmu(4800), wave(4800, 8, 50.8))
    assert capfd.readouterr().err == ""


class Radio(Block):
    """An endless 51 Hz that tells its time once, as a USRP does."""

    def __init__(self):
        super().__init__("radio", [], [port(np.float32)])
        self.count = 0

    def general_work(self, inputs, outputs):
        if self.count == 0:
            self.put_tag(0, pmt.intern("rx_time"), pmt.to_pmt((EPOCH, 0.0)))
        index = self.count + np.arange(len(outputs[0]))
        outputs[0][:] = 325 * np.cos(2 * np.pi * 51 * index / 3200)
        self.count += len(index)
        return len(index)


@pytest.mark.parametrize("steps", [("lock", "unlock"), ("stop", "wait", "start")])
def test_a_retune_keeps_time_and_a_restart_gives_it_up(steps):
    top, block = gr.top_block(), ours.pmu(3200, time_error=1e-6)
    heard = Heard(block)
    top.connect(Radio(), throttle(16000), block)
    top.start()
    wait_until(lambda: len(heard.batches) > 3)
    block.retune(gain=2)
    wait_until(lambda: abs(heard.phasor[-1]) > 400)
    for step in steps:
        getattr(top, step)()
    wait_until(lambda: not heard.batches[-1][1].locked and heard.valid[-1])
    top.stop()
    top.wait()

    locked = np.array([clock.locked for clock in heard.clocks])
    first_after = int(np.argmin(locked))
    assert heard.valid[5:first_after].all()
    assert not heard.valid[first_after]
    assert not locked[first_after:].any()
    assert np.angle(heard.phasor / np.exp(2j * np.pi * heard.time))[5:first_after] == pytest.approx(
        0, abs=1e-4
    )
    assert heard.frequency[heard.valid] == pytest.approx(51, abs=0.01)


@pytest.mark.parametrize("profile", ["P", "M"])
def test_pulses_discipline_a_clock_that_is_80_ppm_off_and_drifting(profile):
    rate = 48000
    time = true_time(rate, 45)
    pps = np.where(time < 35.5, pulses(time, rate, coupling=20), 0)
    top, block = gr.top_block(), ours.pmu(rate, profile=profile)
    heard = Heard(block)
    top.connect(source_of(np.column_stack([mains(time), pps])), ours.pps_clock(rate), block)
    top.run()

    utc, locked = heard.second + heard.fraction, np.array([clock.locked for clock in heard.clocks])
    used = locked & heard.valid
    assert used[(utc > 5) & (utc < 36)].all()
    tve = np.abs(heard.phasor / true_phasor(utc) - 1)[used].max()
    fe = np.abs(heard.frequency - MAINS_FREQ)[used].mean()
    print(f"{profile}: worst TVE {tve:.3%}, mean |FE| {fe * 1e3:.3f} mHz; {heard.clocks[-1]}")
    assert tve < 0.01
    assert fe < 1e-3
    assert not locked[(utc < 3.5) | (utc > 36.5)].any()
    last_locked, last = heard.clocks[np.flatnonzero(locked)[-1]], heard.clocks[-1]
    assert last.error > last_locked.error
    assert last.unlocked_for == pytest.approx(10, abs=1.3)
    assert block.status().startswith("Signal: valid. Time: unlocked for")


def test_delay_undoes_the_lag_of_a_stock_decimator(capfd):
    taps = filters.firdes.low_pass(1, 48000, 1000, 800)
    errors = []
    for delay in (0, (len(taps) - 1) / 2 / 48000):
        top, block = gr.top_block(), ours.pmu(4800, delay=delay)
        heard, tags = Heard(block), [tag(0, "rx_time", (EPOCH, 0.0)), tag(0, "rx_rate", 48000.0)]
        top.connect(source_of(wave(48000, 1), tags), filters.fir_filter_fff(10, taps), block)
        top.run()
        truth = np.exp(2j * np.pi * 0.2 * (heard.second - EPOCH + heard.fraction))
        errors.append(np.degrees(np.abs(np.angle(heard.phasor / truth)[-30:]).max()))
    assert errors[0] > 25
    assert errors[1] < 0.01
    assert capfd.readouterr().err == ""  # the signal shows that the rx_rate tag is out of date
