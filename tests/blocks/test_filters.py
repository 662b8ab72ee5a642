# SPDX-License-Identifier: GPL-3.0-or-later
"""The four filter blocks against their array functions."""

import threading
import time

import numpy as np
import pytest
from gnuradio import blocks, gr
from gnuradio import kalmanpmu as ours

import kalmanpmu
from support.flowgraphs import Capture, run_block, source_of, tag, wait_until

RATE = 3200


def waveform(channels=None, count=4000):
    time = np.arange(count)[:, None] / RATE
    phase = 2 * np.pi * 50.3 * time + np.arange(channels or 1)
    x = 325 * np.cos(phase) + 9 * np.cos(3 * phase)
    return with_noise_and_gap(x, 0.3, channels)


def angles(channels=None, count=4000):
    x = np.angle(np.exp(0.02j * np.arange(count)[:, None] * np.arange(1, (channels or 1) + 1)))
    return with_noise_and_gap(x, 0.01, channels)


def with_noise_and_gap(x, noise, channels):
    """Add noise, and a gap in the first channel."""
    x = x + np.random.default_rng(0).normal(0, noise, x.shape)
    x[2000:2400, 0] = np.nan
    return (x if channels else x[:, 0]).astype(np.float32)


# block, function, arguments, input, outputs in order
FILTERS = {
    "tracker": (
        ours.frequency_tracker,
        kalmanpmu.track_frequency,
        (RATE,),
        waveform,
        ["frequency", "amplitude", "phase"],
    ),
    "estimator": (
        ours.phasor_estimator,
        kalmanpmu.estimate_phasor,
        (RATE, 50, (3, 5, 7)),
        waveform,
        ["phasor", "frequency", "rocof", "dc", "harmonics"],
    ),
    "unwrapper": (
        ours.angle_unwrapper,
        kalmanpmu.unwrap_angle,
        (50,),
        angles,
        ["angle", "denoised", "turns"],
    ),
    "smoother": (ours.adaptive_smoother, kalmanpmu.smooth, (50, 1, "rad"), angles, ["value", "r"]),
}
each_filter = pytest.mark.parametrize(
    ("block", "function", "args", "make", "fields"), FILTERS.values(), ids=FILTERS
)


def single(x):
    return x.astype({"f": np.float32, "c": np.complex64, "i": np.int32}[x.dtype.kind])


@each_filter
@pytest.mark.parametrize(("channels", "most_items"), [(None, None), (3, 37)])
def test_a_block_equals_its_function(block, function, args, make, fields, channels, most_items):
    x = make(channels)
    expected = function(x, *args)
    captures = run_block(block(*args, vlen=channels or 1), x, len(fields), most_items=most_items)
    changes = [0] + [
        i for i in range(1, len(x)) if np.any(expected.valid[i] != expected.valid[i - 1])
    ]
    assert len(changes) >= 3
    for field, capture in zip(fields, captures, strict=True):
        wanted = single(getattr(expected, field))
        np.testing.assert_array_equal(capture.data.reshape(wanted.shape), wanted)
        assert capture.tags("valid") == [(i, expected.valid[i].tolist()) for i in changes]


@each_filter
def test_only_connected_outputs_are_computed(block, function, args, make, fields):
    x, instance, sizes = make(count=100_000), block(*args), []
    process = instance._stream.process

    def spy(*arguments):
        result = process(*arguments)
        sizes.append(sum(getattr(result, field).size for field in fields[1:]))
        return result

    instance._stream.process = spy
    (first,) = run_block(instance, x)
    np.testing.assert_array_equal(first.data, single(getattr(function(x, *args), fields[0])))
    assert set(sizes) == {0}


def test_tags_reach_every_output_and_invalid_input_stays_invalid():
    tags = [
        tag(0, "rx_time", (1_800_000_000, 0.25)),
        tag(3000, "note", 7),
        tag(3500, "valid", False),
        tag(3750, "valid", True),
    ]
    for capture in run_block(ours.frequency_tracker(RATE), waveform(), 3, tags, most_items=100):
        assert capture.tags("rx_time") == [(0, (1_800_000_000, 0.25))]
        assert capture.tags("note") == [(3000, 7)]
        assert capture.tags("valid")[-2:] == [(3500, False), (3750, True)]


def test_blocks_built_inside_connect_run():
    top, sink = gr.top_block(), blocks.vector_sink_f()
    top.connect(
        source_of(waveform()), ours.frequency_tracker(RATE), ours.adaptive_smoother(RATE), sink
    )
    top.run()
    assert sink.data()[-1] == pytest.approx(50.3, abs=0.2)


@pytest.mark.parametrize(
    ("make", "message"),
    [
        (lambda: ours.frequency_tracker(-1), "samp_rate = -1"),
        (lambda: ours.frequency_tracker(RATE, vlen=0), "vlen = 0"),
        (lambda: ours.phasor_estimator(RATE, vlen=1.5), "vlen = 1.5"),
        (lambda: ours.angle_unwrapper(50, "grad"), "unit = 'grad'"),
        (lambda: ours.phasor_estimator(RATE).retune(harmonics=(3,)), r"harmonics = \(3,\)"),
    ],
)
def test_a_bad_parameter_is_named(make, message):
    with pytest.raises(ValueError, match=message):
        make()


def test_a_value_beyond_single_precision_is_no_error():
    x = 1e30 * np.random.default_rng(0).normal(size=500)
    _, r = run_block(ours.adaptive_smoother(50), x, 2)
    assert r.data[-1] == np.inf


def test_the_reference_phase_does_not_drift_in_an_hour():
    top, estimator, last = gr.top_block(), ours.phasor_estimator(400), blocks.vector_sink_c()
    cycle = source_of(np.cos(2 * np.pi * np.arange(800) / 8 + 0.5), repeat=True)
    end = blocks.skiphead(gr.sizeof_gr_complex, 400 * 3600)
    top.connect(cycle, blocks.head(gr.sizeof_float, 400 * 3600 + 1), estimator, end, last)
    top.run()
    assert np.angle(last.data()) == pytest.approx([0.5], abs=1e-4)


def test_one_sample_passes_without_waiting_for_more():
    top, gate, tracker = gr.top_block(), blocks.stream_mux(4, [1, 1]), ours.frequency_tracker(RATE)
    silent = blocks.copy(gr.sizeof_float)
    silent.set_enabled(False)
    top.connect(blocks.null_source(4), gate, tracker)
    top.connect(blocks.null_source(4), blocks.throttle(4, 1e5), silent, (gate, 1))
    capture = Capture(top, tracker)
    top.start()
    wait_until(lambda: len(capture.data) == 1)
    top.stop()
    top.wait()
    assert len(capture.data) == 1


def test_a_chain_that_contends_for_buffer_locks_and_the_gil_does_not_deadlock():
    x = waveform(count=20_000)
    marks = [tag(offset, "mark", offset) for offset in range(0, len(x), 50)]
    top, chain = gr.top_block(), [ours.frequency_tracker(RATE), ours.adaptive_smoother(RATE)]
    for block in chain:
        block.set_max_noutput_items(16)
    top.connect(source_of(x, marks), *chain)
    capture = Capture(top, chain[-1])
    top.start()
    # Each block takes a buffer's lock for its tags while it holds the GIL.
    wait_until(lambda: chain[-1].nitems_written(0) == len(x))
    top.wait()
    assert capture.tags("mark") == [(mark.offset, mark.offset) for mark in marks]


def live_tracker(frequency):
    top, tracker, probe = gr.top_block(), ours.frequency_tracker(RATE), blocks.probe_signal_f()
    second = np.cos(2 * np.pi * frequency * np.arange(RATE) / RATE)
    top.connect(source_of(second, repeat=True), blocks.throttle(4, 3e5), tracker, probe)
    return top, tracker, probe


def test_stop_start_lock_and_unlock():
    top, tracker, probe = live_tracker(51)
    for _ in range(2):
        top.start()
        for _ in range(2):
            top.lock()
            fresh = blocks.probe_signal_f()
            top.disconnect(tracker, probe)
            top.connect(tracker, probe := fresh)
            top.unlock()
            wait_until(lambda: abs(probe.level() - 51) < 0.01)
        top.stop()
        top.wait()
    assert probe.level() == pytest.approx(51, abs=0.01)


def test_retuning_from_other_threads_while_running():
    top, tracker, probe = live_tracker(65)

    def retune_often(name, values):
        for value in values * 100:
            tracker.retune(**{name: value})
            time.sleep(0.001)

    top.start()
    changes = [("nominal_freq", [50, 60]), ("freq_drift", [0.5, 2])]
    threads = [threading.Thread(target=retune_often, args=change) for change in changes]
    for thread in threads:
        thread.start()
    with pytest.raises(ValueError, match="freq_range = -1"):
        tracker.retune(freq_range=-1)
    for thread in threads:
        thread.join()
    wait_until(lambda: abs(probe.level() - 65) < 0.01)  # out of reach from 50 Hz
    top.stop()
    top.wait()
    assert tracker.settings.items() >= {"nominal_freq": 60, "freq_drift": 2}.items()
