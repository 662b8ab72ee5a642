# SPDX-License-Identifier: GPL-3.0-or-later
"""Turn Ctrl-C, SIGTERM and SIGHUP into a clean stop."""

from __future__ import annotations

import signal
import threading
import time
from collections.abc import Callable, Iterator
from contextlib import contextmanager

# `timeout` and service managers signal both the process and its group, moments apart.
GRACE = 2.0  # s


@contextmanager
def stop_on_signal(action: Callable[[], object] = lambda: None) -> Iterator[threading.Event]:
    """The first signal sets the event and calls `action`.

    More signals are ignored for `GRACE` seconds, even past the end of the block, so that outputs
    can be flushed. One after that acts as usual. Outside the main thread, this does nothing.
    """
    stopped = threading.Event()
    deadline = 0.0

    def restore() -> None:
        for number, handler in usual.items():
            signal.signal(number, handler)

    def handle(number: int, _: object) -> None:
        nonlocal deadline
        if not stopped.is_set():
            deadline = time.monotonic() + GRACE
            stopped.set()
            action()
        elif time.monotonic() > deadline:
            restore()
            signal.raise_signal(number)

    in_main = threading.current_thread() is threading.main_thread()
    numbers = [signal.SIGINT, signal.SIGTERM]
    if signal.getsignal(signal.SIGHUP) != signal.SIG_IGN:  # under nohup, a logout is no stop
        numbers.append(signal.SIGHUP)
    usual = {number: signal.signal(number, handle) for number in numbers if in_main}
    try:
        yield stopped
    finally:
        if not stopped.is_set():
            restore()
