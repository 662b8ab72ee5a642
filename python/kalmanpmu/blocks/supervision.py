# SPDX-License-Identifier: GPL-3.0-or-later
"""Tie each block to its flowgraph, for the block's lifetime and for its errors.

GNU Radio holds no reference to a Python block, and gives a block no way to end its flowgraph or
to reach the caller of `run()`. So a flowgraph object that one of our blocks is connected into gets
two attributes: the set of those blocks, and a `wait` that raises their first error. GNU Radio's
classes, and so all other flowgraphs, are left as they are.
"""

from __future__ import annotations

import atexit
import sys
import threading
import weakref
from dataclasses import dataclass, field
from typing import Any

from gnuradio import gr

from kalmanpmu.blocks.connecting import connect_call, runs_in, starting_top_blocks

DRAIN_TIME = 1.0  # s that a failed flowgraph gets to pass on its good samples before it is stopped
_MEMBERS = "_kalmanpmu_members"


@dataclass
class _Run:
    """One run of a flowgraph, from the start of its first block to the end of `wait`."""

    errors: list[Exception] = field(default_factory=list)
    ended: threading.Event = field(default_factory=threading.Event)


# Each is changed by single operations, which are atomic, so no lock is needed.
_parents: weakref.WeakKeyDictionary[Any, weakref.ref[Any]] = weakref.WeakKeyDictionary()
_orphans: set[Any] = set()  # may run, though no flowgraph is known to hold them
_running: dict[Any, _Run] = {}  # holds each top block, since freeing one would stop it
reported_by_caller: weakref.WeakSet[Any] = weakref.WeakSet()  # their errors skip stderr


def adopt(member: Any, flowgraph: Any | None) -> None:
    """Keep a block, or a hierarchical block that holds one, alive for as long as `flowgraph`."""
    if flowgraph is None:
        if member not in _parents:
            _orphans.add(member)
        return
    if _MEMBERS not in vars(flowgraph):
        setattr(flowgraph, _MEMBERS, set())
        if isinstance(flowgraph, gr.top_block):
            _raise_errors_in_wait(flowgraph)
        else:
            _follow_into_parent(flowgraph)
    getattr(flowgraph, _MEMBERS).add(member)
    _parents[member] = weakref.ref(flowgraph)
    _orphans.discard(member)


def flowgraphs_of(block: Any) -> list[Any]:
    """The flowgraph that `block` was last connected into, and those around it, innermost first."""
    parent = _parents[block]() if block in _parents else None
    return [] if parent is None else [parent, *flowgraphs_of(parent)]


def note_start(block: Any) -> None:
    """Record that the flowgraph of `block` is running."""
    if _top_block_of(block) not in (starting := starting_top_blocks()):
        # A hierarchical block that joined its parent while it held none of ours was not followed.
        outermost = [block, *(f for f in flowgraphs_of(block) if not isinstance(f, gr.top_block))]
        adopt(outermost[-1], next((top for top in starting if runs_in(block, top)), None))
    if (top_block := _top_block_of(block)) is not None:
        run = _running.setdefault(top_block, _Run())
        if run.errors:  # `unlock` has restarted a flowgraph that failed
            _stop_soon(top_block, run)


def flowgraph_failed(block: Any) -> bool:
    """Whether any block that runs with this one has failed."""
    run = _running.get(_top_block_of(block))
    return block.error is not None or bool(run and run.errors)


def end_flowgraph(block: Any, error: Exception) -> None:
    """Show the error of a failed block, and stop the branches that would run on without it."""
    top_block = _top_block_of(block)
    if top_block not in reported_by_caller:
        print(f"{block.alias()}: {type(error).__name__}: {error}", file=sys.stderr, flush=True)
    if run := _running.get(top_block):
        run.errors.append(error)
        _stop_soon(top_block, run)


def _top_block_of(block: Any) -> Any:
    return next((f for f in flowgraphs_of(block) if isinstance(f, gr.top_block)), None)


def _stop_soon(top_block: Any, run: _Run) -> None:
    def stop() -> None:
        if not run.ended.wait(DRAIN_TIME):
            top_block.stop()

    # Not in the block's own thread: `start` may still be waiting for that one.
    threading.Thread(target=stop, name="kalmanpmu-failure", daemon=True).start()


def _raise_errors_in_wait(top_block: Any) -> None:
    reference = weakref.ref(top_block)  # a strong one would delay its release until a collection

    def wait(*args: Any, **kwargs: Any) -> Any:
        if (top_block := reference()) is None:
            return None
        result = type(top_block).wait(top_block, *args, **kwargs)
        if run := _running.pop(top_block, None):
            run.ended.set()
            # A Qt flowgraph waits inside closeEvent, where an exception aborts the process.
            if run.errors and not hasattr(top_block, "closeEvent"):
                raise run.errors[0]
        return result

    top_block.wait = wait


def _follow_into_parent(hier_block: Any) -> None:
    reference, original = weakref.ref(hier_block), hier_block.to_basic_block

    def to_basic_block() -> Any:
        call = connect_call()
        if call and call.flowgraph is not reference():
            adopt(reference(), call.flowgraph)
        return original()

    hier_block.to_basic_block = to_basic_block
    adopt(hier_block, None)


@atexit.register
def _stop_all() -> None:
    """A Python block that still runs while the interpreter shuts down would crash it."""
    for top_block in list(_running):
        top_block.stop()
        # `wait` itself needs a new thread, which Python 3.12 refuses at exit.
        gr.top_block_wait_unlocked(top_block.to_top_block())
