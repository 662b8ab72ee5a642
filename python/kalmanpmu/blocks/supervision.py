# SPDX-License-Identifier: GPL-3.0-or-later
"""Tie each block to its flowgraph, for the block's lifetime and for its errors.

GNU Radio holds no reference to a Python block, and gives a block no way to end its flowgraph or
to reach the caller of `run()`. So `gr.top_block.start`, `unlock` and `wait` are wrapped here. A
flowgraph with none of our blocks behaves as before.
"""

from __future__ import annotations

import atexit
import functools
import re
import sys
import threading
import weakref
from collections.abc import Callable
from dataclasses import dataclass, field
from typing import Any

from gnuradio import gr

DRAIN_TIME = 1.0  # s that a failed flowgraph gets to pass on its good samples before it is stopped


@dataclass
class _Run:
    """One run of a flowgraph, from `start` to the end of `wait`."""

    blocks: set[Any] = field(default_factory=set)
    ended: threading.Event = field(default_factory=threading.Event)

    def first_error(self) -> BaseException | None:
        failed = [block for block in self.blocks if block.error is not None]
        return min(failed, key=lambda block: block.failed_at).error if failed else None


_lock = threading.RLock()
_unclaimed: set[Any] = set()  # connected, and held here until a flowgraph starts them
_known: weakref.WeakSet[Any] = weakref.WeakSet()
_running: dict[Any, _Run] = {}
_owned: weakref.WeakKeyDictionary[Any, set[Any]] = weakref.WeakKeyDictionary()
reported_by_caller: set[Any] = set()  # flowgraphs whose errors need no line on stderr


def keep_alive(block: Any) -> None:
    """Hold a block that is being connected, for as long as its flowgraph can run."""
    with _lock:
        _known.add(block)
        _unclaimed.add(block)


def flowgraph_failed(block: Any) -> bool:
    """Whether any block that runs with this one has failed."""
    _, run = _run_of(block)
    return block.error is not None or (run is not None and run.first_error() is not None)


def end_flowgraph(block: Any) -> None:
    """Show the error of a failed block, and stop the branches that would run on without it."""

    def end() -> None:
        top_block, run = _run_of(block)
        if not any(block in _owned.get(caller, ()) for caller in quiet):
            print(f"{block.alias()}: {type(error).__name__}: {error}", file=sys.stderr, flush=True)
        if run is not None and not run.ended.wait(DRAIN_TIME):
            top_block.stop()

    error, quiet = block.error, list(reported_by_caller)
    # Not in the block's own thread: `start` may still be waiting for that one.
    threading.Thread(target=end, name="kalmanpmu-failure", daemon=True).start()


def _run_of(block: Any) -> tuple[Any, _Run | None]:
    with _lock:
        for top_block, run in _running.items():
            if block in run.blocks:
                return top_block, run
    return None, None


def _claim_blocks(top_block: Any) -> None:
    if not _known:
        return
    edges = top_block.edge_list() + top_block.msg_edge_list()
    # Each line is "alias:port->alias:port", with hierarchical blocks flattened.
    names = {end.rpartition(":")[0] for end in re.split("->|\n", edges)}
    if blocks := {block for block in _known if names & {block.alias(), block.identifier()}}:
        _running.setdefault(top_block, _Run()).blocks.update(blocks)
        _owned.setdefault(top_block, set()).update(blocks)
        _unclaimed.difference_update(blocks)


def _shrink_buffers_if_throttled(top_block: Any) -> None:
    """A Throttle sleeps for as much as its buffers allow: minutes, between two of our blocks.

    Before the start, blocks can be seen only as attributes, which is how Companion keeps them.
    """
    members = list(vars(top_block).values())
    if any(type(member).__name__ == "throttle" for member in members):
        for block in _known:
            if any(block is member for member in members):
                block.use_stock_buffers()


def _wrap_start(start: Callable[..., None]) -> Callable[..., None]:
    @functools.wraps(start)
    def wrapper(top_block: Any, *args: Any, **kwargs: Any) -> None:
        with _lock:  # so a block that fails at once still finds its flowgraph
            _shrink_buffers_if_throttled(top_block)
            start(top_block, *args, **kwargs)
            _claim_blocks(top_block)

    return wrapper


def _wrap_unlock(unlock: Callable[[Any], None]) -> Callable[[Any], None]:
    @functools.wraps(unlock)
    def wrapper(top_block: Any) -> None:
        unlock(top_block)  # without our lock: it waits for blocks to stop, and they may take it
        with _lock:
            _claim_blocks(top_block)
            run = _running.get(top_block)
        if run is not None and run.first_error() is not None:
            top_block.stop()

    return wrapper


def _wrap_wait(wait: Callable[[Any], None]) -> Callable[[Any], None]:
    @functools.wraps(wait)
    def wrapper(top_block: Any) -> None:
        wait(top_block)
        with _lock:
            run = _running.pop(top_block, None)
        if run is None:
            return
        run.ended.set()
        error = run.first_error()
        # A Qt flowgraph waits inside closeEvent, where an exception aborts the process.
        if error is not None and not hasattr(top_block, "closeEvent"):
            raise error

    return wrapper


@atexit.register
def _stop_all() -> None:
    """A Python block that still runs while the interpreter shuts down would crash it."""
    for top_block in list(_running):
        top_block.stop()
        gr.top_block_wait_unlocked(top_block._impl)


gr.top_block.start = _wrap_start(gr.top_block.start)
gr.top_block.unlock = _wrap_unlock(gr.top_block.unlock)
gr.top_block.wait = _wrap_wait(gr.top_block.wait)
