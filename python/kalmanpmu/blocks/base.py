# SPDX-License-Identifier: GPL-3.0-or-later
"""The base of every block, and a way to run a flowgraph that a signal stops cleanly."""

from __future__ import annotations

import ctypes
import sys
from collections.abc import Callable, Iterable, Sequence
from typing import Any

import numpy as np
import pmt
from gnuradio import blocks, gr
from gnuradio.gr.gateway import py_io_signature
from numpy.typing import DTypeLike, NDArray

from kalmanpmu.blocks import supervision
from kalmanpmu.blocks.connecting import Wrapper, connect_call
from kalmanpmu.stopping import stop_on_signal

WORK_DONE = -1
MAX_VLEN = 4096
# A call into a Python block costs about 0.1 ms, so buffers hold some milliseconds of a kernel's
# work. They add no latency: a block takes whatever has arrived, however little.
BUFFER_SAMPLES = 1 << 19
MIN_BUFFER_ITEMS = 1 << 10

Buffers = Sequence[NDArray[Any]]

_Memory = ctypes.c_char * sys.maxsize  # names an address; nothing is allocated
_address_in = ctypes.PYFUNCTYPE(ctypes.c_void_p, ctypes.py_object, ctypes.c_char_p)(
    ("PyCapsule_GetPointer", ctypes.pythonapi)
)


def port(dtype: DTypeLike, vlen: int = 1) -> np.dtype[Any]:
    """The item of a port. Its buffers have shape (items,) when `vlen` is 1, else (items, vlen)."""
    if not isinstance(vlen, int | np.integer) or not 1 <= vlen <= MAX_VLEN:
        raise ValueError(f"vlen = {vlen!r}: must be a whole number from 1 to {MAX_VLEN}")
    return np.dtype(dtype) if vlen == 1 else np.dtype((dtype, (int(vlen),)))


def store(buffer: NDArray[Any], values: NDArray[Any]) -> None:
    """Fill an output buffer. A value too large for single precision becomes infinite."""
    with np.errstate(over="ignore"):
        buffer[...] = values.reshape(buffer.shape)


def _array_at(capsule: Any, item: np.dtype[Any], count: int) -> NDArray[Any]:
    memory: Any = _Memory.from_address(_address_in(capsule, None))
    return np.frombuffer(memory, item, count)


class Block(gr.basic_block):  # type: ignore[misc]
    """A Python block that stays alive while it can run, and whose errors end the run.

    A subclass overrides `general_work` (and consumes what it reads), `on_start` and `on_stop`.
    An exception in any of them, or in a message handler, ends the flowgraph and is raised again
    by the flowgraph's `run` or `wait`.
    """

    def __init__(
        self,
        name: str,
        inputs: Sequence[np.dtype[Any]] = (),
        outputs: Sequence[np.dtype[Any]] = (),
        required_outputs: int | None = None,
    ) -> None:
        """Any output after the first `required_outputs` (by default, all) may stay unconnected."""
        least = len(outputs) if required_outputs is None else required_outputs
        super().__init__(name, list(inputs), py_io_signature(least, len(outputs), outputs))
        self._input_types, self._output_types = list(inputs), list(outputs)
        self.error: Exception | None = None
        self.wired: list[int] = []  # the outputs that something reads, from the start of a run
        self._wrapper = Wrapper(self) if len(outputs) > max(least, 1) else None
        self._named_outputs: set[int] = set()
        self._input_items = self._output_items = 0
        self._starts = 0

    def on_start(self) -> None:
        """Called in the block's thread at each start, and again after each lock and unlock."""

    def on_stop(self) -> None:
        """Called in the block's thread at the end of a run, even a failed one, and at a lock."""

    @property
    def restarted(self) -> bool:
        """Whether it has run before. A restart or an unlock drops the samples in flight."""
        return self._starts > 1

    @property
    def flowgraph_failed(self) -> bool:
        """Whether this block or another in its flowgraph has failed. Meant for `on_stop`."""
        return supervision.flowgraph_failed(self)

    def fail(self, error: Exception) -> None:
        """End the flowgraph with `error`. May be called from any thread; the first error counts."""
        if self.error is None:
            self.error = error
            supervision.end_flowgraph(self, error)

    def warn(self, message: str) -> None:
        """Tell the user, on stderr: GNU Radio's log goes to stdout, where CSV may be flowing."""
        self.say(f"warning: {message}")

    def say(self, message: str) -> None:
        """Write a line that names the block to stderr."""
        print(f"{self.name()}: {message}", file=sys.stderr, flush=True)

    def input_tags(self, count: int, port: int = 0) -> list[tuple[int, Any]]:
        """The tags on the next `count` items of an input, in order, each with its index."""
        first = self.gateway.nitems_read(port)
        if not (tags := self.gateway.get_tags_in_range(port, first, first + count)):
            return []
        return sorted(((tag.offset - first, tag) for tag in tags), key=lambda pair: pair[0])

    def put_tag(
        self,
        index: int,
        key: Any,
        value: Any,
        source: Any = None,
        ports: Iterable[int] | None = None,
    ) -> None:
        """Tag item `index` of the coming output, on `ports` or on every connected port."""
        source = self.alias_pmt() if source is None else source
        for output in self.wired if ports is None else ports:
            self.add_item_tag(output, self.nitems_written(output) + index, key, value, source)

    def use_large_buffers(
        self, vlen: int, *, inputs: bool = True, outputs: bool = True, times: int = 1
    ) -> None:
        """Ask for buffers that make the cost of a call small. Call it in the constructor."""
        # A power of two fills whole memory pages, whatever the item size.
        items = max(times * BUFFER_SAMPLES >> (int(vlen) - 1).bit_length(), MIN_BUFFER_ITEMS)
        if outputs:
            self._output_items = items
            for index in range(self.output_signature().max_streams()):
                self.set_min_output_buffer(index, items)
        if inputs:
            self._input_items = items
            self._size_input_buffer()

    def add_message_input(self, name: str, handler: Callable[[Any], None]) -> None:
        """Register a message port. Messages still queued when the block stops are handled too."""

        def guarded(message: Any) -> None:
            if self.error is None:
                self._guard(handler, message)

        # The gateway finds a handler by its name, as an attribute of the block.
        guarded.__name__ = f"_handle_{name}"
        setattr(self, guarded.__name__, guarded)
        self.message_port_register_in(pmt.intern(name))
        self.set_msg_handler(pmt.intern(name), guarded)

    # The rest is called by GNU Radio.

    def to_basic_block(self) -> Any:
        call = connect_call()
        supervision.adopt(self, call and call.flowgraph)
        if call and any(isinstance(x, blocks.throttle) for x in vars(call.flowgraph).values()):
            self._use_stock_buffers()
        if call and call.endpoints and self._wrapper:
            self._named_outputs |= call.outputs_of(self)
            self._wrapper.terminate_before(self._named_outputs)
            return self._wrapper.to_basic_block()
        return super().to_basic_block()

    def forecast(self, noutput_items: int, ninputs: int) -> list[int]:
        return [1] * ninputs

    def handle_general_work(self, room: int, counts: list[int], inputs: Any, outputs: Any) -> int:
        # GNU Radio's own defines a class for each buffer of each call. That is slow, and only the
        # garbage collector can free a class, which stops every thread for tens of milliseconds.
        if self.error is None:
            try:
                read = list(map(_array_at, inputs, self._input_types, counts))
                written = list(map(_array_at, outputs, self._output_types, [room] * len(outputs)))
                return int(self.general_work(read, written))
            except Exception as error:
                self.fail(error)
        return WORK_DONE

    def start(self) -> bool:
        self.error = None
        self._starts += 1
        supervision.note_start(self)
        connected = range(self.detail().noutputs())
        self.wired = [i for i in connected if i in (self._named_outputs or connected)]
        if self._input_items:
            self.set_relative_rate(1, 1)
        self._guard(self.on_start)
        return True

    def stop(self) -> bool:
        for name, handler in self.msg_handlers.items():
            while not self.empty_p(name):
                handler(self.delete_head_nowait(name))
        self._guard(self.on_stop)
        if self._input_items:
            self._size_input_buffer()
        # GNU Radio has noted each buffer's size as a maximum, which hides the minimum next time.
        for index in range(self.detail().noutputs()):
            if self.max_output_buffer(index) == self._output_items:
                self.set_max_output_buffer(index, -1)
        return True

    def _use_stock_buffers(self) -> None:
        """A Throttle sleeps for as many items as its buffers hold: minutes, with large ones.

        It can be seen only as an attribute of the flowgraph, which is how Companion keeps it.
        """
        for index in range(self.output_signature().max_streams() if self._output_items else 0):
            if self.min_output_buffer(index) == self._output_items:
                self.set_min_output_buffer(index, 0)
        if self._input_items:
            self.set_relative_rate(1, 1)
        self._input_items = self._output_items = 0

    def _size_input_buffer(self) -> None:
        # The upstream block owns that buffer, and makes it 2 * (decimation + 1) items. So the
        # block declares a decimation while buffers are allocated, and `start` withdraws it.
        self.set_relative_rate(1, self._input_items // 2 - 1)

    def _guard(self, action: Callable[..., None], *args: Any) -> None:
        try:
            action(*args)
        except Exception as error:
            self.fail(error)


def run(top_block: Any) -> bool:
    """Run a flowgraph to its end, and raise the error of a block that failed.

    Ctrl-C or SIGTERM stops it cleanly, so that sinks flush; one two seconds later acts as usual.
    Returns False if a signal stopped it.
    """
    supervision.reported_by_caller.add(top_block)
    try:
        with stop_on_signal(top_block.stop) as signalled:
            top_block.start()
            if signalled.is_set():
                top_block.stop()
            top_block.wait()
    finally:
        supervision.reported_by_caller.discard(top_block)
    return not signalled.is_set()
