# SPDX-License-Identifier: GPL-3.0-or-later
"""Input types, one port a channel, outputs alone, and what they carry while not valid."""

import numpy as np
import pytest
from gnuradio import blocks, gr
from gnuradio import kalmanpmu as ours
from numpy.testing import assert_allclose, assert_array_equal

import kalmanpmu
from support.flowgraphs import Capture, run_block, source_of, tag
from support.usual_waveform import usual_waveform

RATE = 1600
WAVEFORM_BLOCKS = {
    "tracker": (ours.frequency_tracker, kalmanpmu.track_frequency, 0, 3),
    "estimator": (ours.phasor_estimator, kalmanpmu.estimate_phasor, 1, 5),
    "pmu": (ours.pmu, kalmanpmu.measure, 1, 4),
}
each_waveform_block = pytest.mark.parametrize(
    ("block", "function", "frequency", "valid"), WAVEFORM_BLOCKS.values(), ids=WAVEFORM_BLOCKS
)


def phases(count=3, seconds=2):
    angle = 2 * np.pi * (50.1 * np.arange(seconds * RATE)[:, None] / RATE - np.arange(count) / 3)
    return usual_waveform(RATE, angle).astype(np.float32)


def with_dead_spell(x):
    x = x.copy()
    x[1500:2200] = np.random.default_rng(0).normal(0, 1e-3, x[1500:2200].shape)
    return x


@pytest.mark.parametrize("name", [*WAVEFORM_BLOCKS, "unwrapper", "smoother"])
def test_each_output_alone_equals_itself_among_all(name):
    others = {"unwrapper": [ours.angle_unwrapper], "smoother": [ours.adaptive_smoother]}
    make, x = (WAVEFORM_BLOCKS | others)[name][0], phases(1, 1)[:, 0]
    together = run_block(make(RATE), x, len(list(make(RATE).out_sig())))
    for number, expected in enumerate(together):
        (alone,) = run_block(make(RATE), x, [number])
        assert len(alone.data) > 40
        assert_array_equal(alone.data, expected.data)
        assert alone.tags("valid") == expected.tags("valid")


@each_waveform_block
@pytest.mark.parametrize("input_type", ["short", "complex"])
def test_shorts_and_baseband_equal_the_function(block, function, frequency, valid, input_type):
    x, options = (1e4 * phases(1)[:, 0]).astype(np.int16), {}
    if input_type == "complex":
        x = (x * np.exp(-2j * np.pi * 200 * np.arange(len(x)) / RATE)).astype(np.complex64)
        options = {"center_freq": 200}
    expected = function(x, RATE, **options)
    instance = block(RATE, input_type=input_type, **options)
    got, flags = run_block(instance, x, [frequency, valid], most_items=333)
    assert_allclose(got.data, expected.frequency, rtol=1e-6)
    assert_array_equal(flags.data, expected.valid)
    assert np.mean(got.data[len(got.data) // 2 :]) == pytest.approx(50.1, abs=0.01)


@pytest.mark.parametrize(
    ("block", "function", "first", "options"),
    [
        (ours.frequency_tracker, kalmanpmu.track_frequency, 4, {}),
        (ours.phasor_estimator, kalmanpmu.estimate_phasor, 6, {}),
        (ours.pmu, kalmanpmu.measure, 5, {"profile": "grid", "latency": 0.1, "three_phase": True}),
    ],
)
def test_error_bounds_have_ports_and_are_nan_while_held(block, function, first, options):
    x = with_dead_spell(phases())
    expected = function(x, RATE, **options)
    names = [name for name in vars(expected) if name.endswith("_uncertainty")]
    instance = block(RATE, vlen=3, invalid="hold", **options)
    assert len(list(instance.out_sig())) == first + len(names)
    for name, got in zip(names, run_block(instance, x, range(first, 9)[: len(names)]), strict=True):
        valid = expected.valid if got.data.ndim == 2 else expected.set_valid
        assert_allclose(got.data, np.where(valid, getattr(expected, name), np.nan), rtol=1e-6)


def split_run(block, x, ports, tags=()):
    top = gr.top_block()
    for number, channel in enumerate(x.T):
        top.connect(source_of(channel, tags if number == 1 else ()), (block, number))
    captures = [Capture(top, block, number) for number in ports]
    top.run()
    return captures


def test_two_three_phase_sets_come_out_on_ports_of_their_own():
    x = phases(6)
    x[:, 4] = with_dead_spell(x[:, 4])
    expected = kalmanpmu.measure(x, RATE, three_phase=True)
    wanted = {2: expected.phasor[:, 2], 7: expected.frequency[:, 1], 10: expected.positive[:, 0]}
    wanted[16] = expected.valid[:, 4]
    captures = split_run(ours.pmu(RATE, three_phase=True, num_inputs=6), x, wanted)
    for capture, values in zip(captures, wanted.values(), strict=True):
        assert_allclose(capture.data, values, rtol=1e-6)
    changes = np.flatnonzero(np.diff(expected.valid[:, 4])) + 1
    assert [offset for offset, _ in captures[-1].tags("valid")] == [0, *changes]
    assert len(captures[0].tags("valid")) < len(changes)


def test_the_tags_of_one_input_reach_only_its_own_outputs():
    tags = [tag(2000, "note", 1), tag(2500, "valid", False)]
    first, second = split_run(ours.frequency_tracker(RATE, num_inputs=2), phases(2), [6, 7], tags)
    assert (first.tags("note"), second.tags("note")) == ([], [(2000, 1)])
    assert first.data[2000:].all()
    assert_array_equal(second.data[2000:], np.arange(2000, 3200) < 2500)


@each_waveform_block
@pytest.mark.parametrize("invalid", ["nan", "hold"])
def test_a_dead_line_is_nan_or_held(block, function, frequency, valid, invalid):
    x = phases(2)
    x[:, 0] = with_dead_spell(x[:, 0])
    kept = function(x, RATE)
    expected, last = np.empty_like(kept.frequency), np.full(2, np.nan)
    for row, (values, good) in enumerate(zip(kept.frequency, kept.valid, strict=True)):
        last = expected[row] = np.where(good, values, last if invalid == "hold" else np.nan)
    assert 0.3 < kept.valid[:, 0].mean() < 0.85
    got, flags = run_block(block(RATE, vlen=2, invalid=invalid), x, [frequency, valid], (), 100)
    assert_array_equal(got.data, expected.astype(np.float32))
    assert_array_equal(flags.data, kept.valid)


def test_the_four_blocks_chain_on_real_mains(recordings):
    path = recordings / "wav" / "whu_001_ref.wav"
    top, estimator = gr.top_block(), ours.phasor_estimator(None, None)
    smoother, unwrapper = ours.adaptive_smoother(angle="unwrapped"), ours.angle_unwrapper()
    minute = blocks.head(gr.sizeof_float, 60 * 400)
    top.connect(
        ours.recording_source(path), minute, estimator, blocks.complex_to_arg(), unwrapper, smoother
    )
    steady, valid = Capture(top, smoother, 0), Capture(top, smoother, 2)
    top.run()

    # The reference is a centred DFT of 8 cycles, unwrapped by NumPy.
    x = kalmanpmu.read(path).samples()[: 61 * 400, 0]
    mixed = x * np.exp(-2j * np.pi * 50 * np.arange(len(x)) / 400)
    truth = np.unwrap(np.angle(np.convolve(mixed, np.hanning(65), "same")))[: 60 * 400]
    error = np.degrees(np.abs(steady.data - truth))[valid.data > 0]
    print(f"worst {error.max():.2f} deg, {valid.data.mean():.1%} valid, {steady.tags('valid')}")
    assert error.max() < 3
    assert valid.data.mean() > 0.95
    assert len(steady.tags("valid")) < 10
