# SPDX-License-Identifier: GPL-3.0-or-later
"""Run blocks and examples in real flowgraphs."""

import os
import subprocess
import time
from pathlib import Path

import numpy as np
import pmt
import yaml
from gnuradio import blocks, gr

ROOT = Path(__file__).resolve().parents[2]
EXAMPLES = ROOT / "examples"
SINKS = {"f": blocks.vector_sink_f, "c": blocks.vector_sink_c, "i": blocks.vector_sink_i}


def compile_examples(paths, folder):
    """Compile .grc files with grcc, which can exit 0 on a failure: so look for the scripts."""
    environment = os.environ | {"GRC_BLOCKS_PATH": str(ROOT / "grc"), "HOME": str(folder)}
    command = ["grcc", "-o", folder, *paths]
    done = subprocess.run(command, env=environment, capture_output=True, text=True, timeout=300)
    scripts = [Path(folder) / f"{path.stem}.py" for path in paths]
    assert all(script.exists() for script in scripts), done.stdout + done.stderr
    return scripts


def compile_example(name, folder):
    """The script of examples/NAME.grc, whose id must be NAME."""
    return compile_examples([EXAMPLES / f"{name}.grc"], folder)[0]


def edited_example(name, folder, **changes):
    """A copy of an example in `folder`, with the fields of some blocks typed as `changes` says."""
    flowgraph = yaml.safe_load((EXAMPLES / f"{name}.grc").read_text(encoding="utf-8"))
    for block in flowgraph["blocks"]:
        block["parameters"] |= {k: str(v) for k, v in changes.pop(block["name"], {}).items()}
    assert not changes
    path = Path(folder) / f"{name}.grc"
    path.write_text(yaml.safe_dump(flowgraph), encoding="utf-8")
    return path


def tag(offset, key, value):
    value = value if isinstance(value, pmt.pmt_base) else pmt.to_pmt(value)
    return gr.python_to_tag({"offset": offset, "key": pmt.intern(key), "value": value})


def source_of(x, tags=(), repeat=False):
    x = np.asarray(x)
    make = blocks.vector_source_c if np.iscomplexobj(x) else blocks.vector_source_f
    if x.dtype == np.int16:
        make = blocks.vector_source_s
    elif not np.iscomplexobj(x):
        x = x.astype(np.float32)
    return make(x.ravel().tolist(), repeat, x[0].size, list(tags))


class Capture:
    """A vector sink on one output of one of our blocks."""

    def __init__(self, top, block, port=0):
        item = block.out_sig().port_types(port + 1)[port]
        self._shape = item.shape
        self._sink = SINKS[item.base.kind](int(np.prod(item.shape)))
        top.connect((block, port), self._sink)

    @property
    def data(self):
        return np.array(self._sink.data()).reshape(-1, *self._shape)

    def tags(self, key):
        found = [tag for tag in self._sink.tags() if str(tag.key) == key]
        return sorted(((t.offset, pmt.to_python(t.value)) for t in found), key=lambda t: t[0])


def run_block(block, x, ports=1, tags=(), most_items=None):
    """Pass `x` through `block`, at most `most_items` a call, and capture its first `ports`.

    `ports` may also list the numbers of the outputs.
    """
    top, source = gr.top_block(), source_of(x, tags)
    feed = blocks.copy(source.output_signature().sizeof_stream_item(0))
    top.connect(source, feed, block)
    if most_items:  # block by block: GNU Radio 3.10.5 ignores the limit that run() is given
        feed.set_max_noutput_items(most_items)
        block.set_max_noutput_items(most_items)
    captures = [
        Capture(top, block, port) for port in (range(ports) if isinstance(ports, int) else ports)
    ]
    top.run()
    return captures


def throttle(rate, step=200):
    block = blocks.throttle(gr.sizeof_float, rate)
    block.set_max_noutput_items(step)
    return block


def wait_until(condition, seconds=60):
    deadline = time.monotonic() + seconds
    while not condition():
        assert time.monotonic() < deadline, "the condition never came true"
        time.sleep(0.005)
