# SPDX-License-Identifier: GPL-3.0-or-later
"""Lifetime, errors and signals, in real flowgraphs."""

import gc
import itertools
import signal
import subprocess
import sys
import textwrap
import weakref

import numpy as np
import pmt
import pytest
from gnuradio import blocks, gr

from kalmanpmu.blocks import pmu, run
from kalmanpmu.blocks.base import Block, port


class Copy(Block):
    """Copies its input, and fails where it is told to."""

    def __init__(self, fails_in=None):
        super().__init__("copy", [port(np.float32)], [port(np.float32)])
        self.use_large_buffers(1)
        self.fails_in = fails_in
        self.largest_call = 0
        self.saw_failure = None
        self.add_message_input("in", lambda _: self.check("message"))

    def check(self, place):
        if place == self.fails_in:
            raise ValueError(f"broken in {place}")

    def on_start(self):
        self.check("start")

    def on_stop(self):
        self.saw_failure = self.flowgraph_failed
        self.check("stop")

    def general_work(self, inputs, outputs):
        self.check("work")
        count = min(len(inputs[0]), len(outputs[0]))
        self.largest_call = max(self.largest_call, count)
        outputs[0][:count] = inputs[0][:count]
        self.consume_each(count)
        return count


def endless(top, block):
    top.connect(blocks.null_source(4), blocks.throttle(4, 1e6), block, blocks.null_sink(4))


def script(body):
    head = "from gnuradio import blocks, gr\nfrom kalmanpmu.blocks.base import *\n"
    return [sys.executable, "-c", head + textwrap.dedent(body)]


def test_an_unreferenced_block_lives_as_long_as_its_flowgraph_and_no_longer():
    top, sink, block = gr.top_block(), blocks.vector_sink_f(), Copy()
    source = blocks.vector_source_f([1, 2, 3])
    top.connect(source, block, sink)
    reference = weakref.ref(block)
    del block
    for _ in range(2):
        gc.collect()
        source.rewind()
        top.run()
    assert sink.data() == [1, 2, 3, 1, 2, 3]
    del top
    gc.collect()  # frees the flowgraph
    gc.collect()  # then the block, which its message handler refers to
    assert reference() is None


@pytest.mark.parametrize("place", ["start", "work", "stop"])
def test_a_plain_run_raises_the_error_of_a_block(place):
    top = gr.top_block()
    top.connect(blocks.vector_source_f([1, 2, 3]), Copy(place), blocks.null_sink(4))
    with pytest.raises(ValueError, match=f"broken in {place}"):
        top.run()


def test_an_error_stops_endless_branches_and_spares_other_flowgraphs(capfd):
    top, other = gr.top_block(), gr.top_block()
    failing, sibling, stranger = Copy("message"), Copy(), Copy()
    endless(top, failing)
    endless(top, sibling)
    endless(other, stranger)
    other.start()
    top.start()
    failing._post(pmt.intern("in"), pmt.PMT_T)
    with pytest.raises(ValueError, match="broken in message"):
        top.wait()
    assert sibling.saw_failure is True
    assert stranger.saw_failure is None
    other.stop()
    other.wait()
    assert stranger.saw_failure is False
    assert "broken in message" in capfd.readouterr().err


def test_run_raises_without_printing(capfd):
    top = gr.top_block()
    endless(top, Copy("work"))
    with pytest.raises(ValueError, match="broken in work"):
        run(top)
    assert tuple(capfd.readouterr()) == ("", "")


def test_a_backlog_is_taken_in_large_calls():
    top, block = gr.top_block(), Copy()
    top.connect(blocks.vector_source_f(np.zeros(200_000)), block, blocks.null_sink(4))
    top.run()
    assert block.largest_call > 16384  # all that a stock buffer holds


def test_a_throttle_in_a_companion_flowgraph_keeps_its_small_steps():
    top = gr.top_block()
    top.first, top.throttle, top.second = Copy(), blocks.throttle(4, 1e7), Copy()
    source = blocks.vector_source_f(np.zeros(200_000))
    top.connect(source, top.first, top.throttle, top.second, blocks.null_sink(4))
    top.run()
    assert 0 < top.second.largest_call <= 16384


def test_queued_messages_are_handled_before_the_block_stops():
    top, block, seen = gr.top_block(), Block("counter"), []
    block.add_message_input("in", lambda message: seen.append(pmt.to_long(message)))
    sender = Block("sender")
    sender.message_port_register_out(pmt.intern("out"))
    top.msg_connect(sender, "out", block, "in")
    top.start()
    for number in range(2000):
        sender.message_port_pub(pmt.intern("out"), pmt.from_long(number))
    top.stop()
    top.wait()
    assert seen == list(range(2000))


@pytest.mark.parametrize("number", [signal.SIGINT, signal.SIGTERM])
def test_a_signal_stops_the_run_cleanly(number):
    command = script("""
        class Sink(Block):
            def on_start(self): print("started", flush=True)
            def on_stop(self): print("flushed")
            def general_work(self, inputs, outputs):
                self.consume_each(len(inputs[0]))
                return 0
        top = gr.top_block()
        top.connect(blocks.null_source(4), blocks.throttle(4, 1e5), Sink("sink", [port("f4")]))
        whole = run(top)
        __import__("signal").raise_signal(15)  # a repeat, as `timeout` sends, during the flush
        print(whole)
    """)
    with subprocess.Popen(command, stdout=subprocess.PIPE, text=True) as process:
        assert process.stdout.readline() == "started\n"
        process.send_signal(number)
        assert process.communicate(timeout=60)[0] == "flushed\nFalse\n"
    assert process.returncode == 0


def test_leaving_python_with_a_running_flowgraph_stops_it():
    command = script("""
        class Source(Block):
            def on_stop(self): print("stopped")
            def general_work(self, inputs, outputs): return 1
        def main():
            top = gr.top_block()
            top.connect(Source("source", [], [port("f4")]), blocks.null_sink(4))
            top.start()
        main()
    """)
    done = subprocess.run(command, capture_output=True, text=True, timeout=60)
    assert (done.returncode, done.stdout) == (0, "stopped\n")


def test_a_renamed_block_inside_a_hierarchical_one_still_ends_the_run():
    signature = gr.io_signature(1, 1, gr.sizeof_float)
    top, outer, inner = gr.top_block(), gr.hier_block2("outer", signature, signature), Copy("work")
    inner.set_block_alias("feeder 7: north")
    outer.connect(outer, inner, outer)
    endless(top, outer)
    with pytest.raises(ValueError, match="broken in work"):
        top.run()


@pytest.mark.parametrize("place", ["start", "work"])
@pytest.mark.parametrize("depth", [1, 2])
def test_a_hierarchical_block_that_is_wired_after_it_joins_its_parent_ends_the_run(depth, place):
    signature = gr.io_signature(1, 1, gr.sizeof_float)
    top, layers = gr.top_block(), [gr.hier_block2("layer", signature, signature) for _ in "ab"]
    endless(top, layers[0])
    endless(top, blocks.copy(4))
    for outer, inner in itertools.pairwise([*layers[:depth], Copy(place)]):
        outer.connect(outer, inner, outer)
    with pytest.raises(ValueError, match=f"broken in {place}"):
        top.run()


def test_a_late_wired_block_finds_its_own_flowgraph_while_another_starts():
    signature = gr.io_signature(1, 1, gr.sizeof_float)
    tops, layer = [gr.top_block(), gr.top_block()], gr.hier_block2("layer", signature, signature)
    nesting, failing = Copy(), Copy("work")
    nesting.on_start = tops[1].start
    failing.set_block_alias("feeder 8: south")
    tops[0].connect(blocks.vector_source_f([1]), nesting, blocks.null_sink(4))
    endless(tops[1], layer)
    layer.connect(layer, failing, layer)
    tops[0].run()
    with pytest.raises(ValueError, match="broken in work"):
        tops[1].wait()


def test_a_hierarchical_block_that_is_rewired_while_locked_ends_the_run():
    signature = gr.io_signature(1, 1, gr.sizeof_float)
    top, layer, stock = (
        gr.top_block(),
        gr.hier_block2("layer", signature, signature),
        blocks.copy(4),
    )
    layer.connect(layer, stock, layer)
    endless(top, layer)
    top.start()
    top.lock()
    layer.disconnect(layer, stock, layer)
    layer.connect(layer, Copy("work"), layer)
    top.unlock()
    with pytest.raises(ValueError, match="broken in work"):
        top.wait()


def test_a_block_in_an_unreferenced_hierarchical_one_lives_as_long_as_the_flowgraph():
    signature = gr.io_signature(1, 1, gr.sizeof_float)
    top, outer, inner = gr.top_block(), gr.hier_block2("outer", signature, signature), Copy()
    outer.connect(outer, inner, outer)
    top.connect(blocks.vector_source_f([1, 2]), outer, sink := blocks.vector_sink_f())
    reference = weakref.ref(inner)
    del outer, inner
    gc.collect()
    top.run()
    assert sink.data() == [1, 2]
    del top
    gc.collect()
    assert reference() is None


def test_a_flowgraph_that_failed_while_locked_still_ends():
    top, block = gr.top_block(), Copy()
    endless(top, block)
    top.start()
    top.lock()
    block.fail(ValueError("while locked"))
    top.unlock()
    with pytest.raises(ValueError, match="while locked"):
        top.wait()


def test_gnu_radio_is_unchanged_and_a_block_may_run_a_flowgraph_as_it_starts():
    program = """
        from gnuradio import blocks, gr
        classes = (gr.top_block, gr.hier_block2)
        before = [dict(vars(c)) for c in classes]
        from gnuradio import kalmanpmu

        def flowgraph(*middle):
            top, sink = gr.top_block(), blocks.vector_sink_f()
            top.connect(blocks.vector_source_f([0] * 99), *middle, sink)
            top.run()
            print(len(sink.data()))

        class Nesting(gr.sync_block):
            def __init__(self): super().__init__("nesting", ["f4"], ["f4"])
            def start(self):
                flowgraph(kalmanpmu.frequency_tracker(400))
                return True
            def work(self, inputs, outputs): return len(outputs[0])

        flowgraph(Nesting(), kalmanpmu.frequency_tracker(400))
        print(before == [dict(vars(c)) for c in classes])
    """
    command = [sys.executable, "-c", textwrap.dedent(program)]
    done = subprocess.run(command, capture_output=True, text=True, timeout=60)
    assert done.stdout.split() == ["99", "99", "True"], done.stderr


def test_finished_flowgraphs_that_listen_to_their_own_blocks_are_collected():
    class Station(gr.top_block):
        def __init__(self):
            super().__init__()
            self.reports, self.pmu = 0, pmu(400)
            self.pmu.add_listener(self.count)
            self.connect(blocks.vector_source_f(np.cos(np.pi / 4 * np.arange(99))), self.pmu)

        def count(self, reports, _):
            self.reports += len(reports.time)

    alive = weakref.WeakSet()
    for _ in range(30):
        top = Station()
        top.run()
        assert top.reports
        alive |= {top, top.pmu}
    del top
    gc.collect()
    assert len(alive) == 0


class Fan(Block):
    """Three optional outputs, each the input times the port's number."""

    def __init__(self):
        super().__init__("fan", [port("f4")], [port("f4")] * 3, required_outputs=0)

    def general_work(self, inputs, outputs):
        count = min(len(inputs[0]), len(outputs[0]))
        for index in self.wired:
            outputs[index][:count] = index * inputs[0][:count]
        self.consume_each(count)
        return count


def test_a_later_output_runs_alone_and_can_be_disconnected():
    top, fan, sink = gr.top_block(), Fan(), blocks.vector_sink_f()
    source, head = blocks.vector_source_f([1, 2], True), blocks.head(4, 2)
    top.connect(source, fan)
    top.connect((fan, 2), head, sink)
    top.run()
    assert (fan.wired, sink.data()) == ([2], [2, 4])
    top.disconnect(source, fan)
    top.disconnect((fan, 2), head)
    top.connect(source, head)
    head.reset()
    top.run()
    assert len(sink.data()) == 4
