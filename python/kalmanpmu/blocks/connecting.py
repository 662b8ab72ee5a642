# SPDX-License-Identifier: GPL-3.0-or-later
"""Learn which flowgraph a block is being connected into, and by which outputs.

GNU Radio tells a block neither. But `connect` and `msg_connect` ask each block for its
`to_basic_block()`, and at that moment their own arguments are on the call stack. Likewise, `start`
and `unlock` return only when every block has started, so a starting block finds them on a stack.
"""

from __future__ import annotations

import inspect
import re
import sys
from collections.abc import Iterable
from typing import Any, NamedTuple

from gnuradio import blocks, gr


class ConnectCall(NamedTuple):
    """A call of `connect`, `msg_connect` or their inverses."""

    flowgraph: Any  # a top block or a hierarchical block
    endpoints: tuple[Any, ...]  # each a block or (block, port); empty for a message connection

    def outputs_of(self, block: Any) -> set[int]:
        """The stream outputs of `block` that the call names."""
        sources = [p if isinstance(p, tuple | list) else (p, 0) for p in self.endpoints[:-1]]
        return {source[1] for source in sources if source[0] is block}


def connect_call() -> ConnectCall | None:
    """For use in `to_basic_block`: the call that asked for it, or None if it was another caller."""
    frame = inspect.currentframe()
    for _ in range(2):
        frame = frame and frame.f_back
    while frame and frame.f_globals.get("__name__") == gr.hier_block2.__module__:
        names, variadic, _, values = inspect.getargvalues(frame)
        if names and isinstance(flowgraph := values.get(names[0]), gr.hier_block2):
            return ConnectCall(flowgraph, values[variadic] if variadic else ())
        frame = frame.f_back
    return None


def starting_top_blocks() -> list[Any]:
    """The top blocks whose `start` or `unlock` is under way, in any thread."""
    return [
        frame.f_locals["self"]
        for frame in sys._current_frames().values()
        if frame.f_globals.get("__name__") == gr.top_block.__module__
        and frame.f_code.co_name in ("start", "unlock")
    ]


def runs_in(block: Any, top_block: Any) -> bool:
    """Whether `block` is in a top block that has been started, at any depth."""
    # Each line is "name:port->name:port", with hierarchical blocks flattened.
    ends = re.split("->|\n", top_block.edge_list() + top_block.msg_edge_list())
    return any(end.rpartition(":")[0] in (block.alias(), block.identifier()) for end in ends)


class Wrapper(gr.hier_block2):  # type: ignore[misc]
    """Takes a block's place in stream connections, so that any output can be connected alone.

    GNU Radio refuses an open output before a connected one. The wrapper ends those in null sinks,
    which leave the flowgraph with it when the block is disconnected.
    """

    def __init__(self, block: Any) -> None:
        inputs, outputs = ([item.itemsize for item in s] for s in (block.in_sig(), block.out_sig()))
        signatures = (gr.io_signature.makev(len(s), len(s), s or [0]) for s in (inputs, outputs))
        super().__init__(block.name(), *signatures)
        self._inner, self._sizes, self._terminated = block.gateway, outputs, 0
        for index in range(len(inputs)):
            self.connect((self, index), (self._inner, index))
        for index in range(len(outputs)):
            self.connect((self._inner, index), (self, index))

    def terminate_before(self, outputs: Iterable[int]) -> None:
        """Give a null sink to each output before the last of `outputs`."""
        while self._terminated < min(max(outputs, default=0), len(self._sizes)):
            index = self._terminated
            self.connect((self._inner, index), blocks.null_sink(self._sizes[index]))
            self._terminated += 1
