# SPDX-License-Identifier: GPL-3.0-or-later
"""Latency and fan-out of the C37.118.2 server, on loopback. Exit status 1 on a missed target.

A flowgraph (paced source, pmu, c37118_sink) runs in real time, and another process holds the
clients. Both read one clock, and sample 0 is stamped with it, so a frame's own time stamp tells
when its samples existed.
"""

from __future__ import annotations

import argparse
import math
import multiprocessing
import selectors
import socket
import sys
import time
from contextlib import ExitStack
from dataclasses import dataclass
from multiprocessing.connection import Connection
from pathlib import Path

import numpy as np
from gnuradio import gr
from tables import ROOT, markdown, rewrite

from kalmanpmu import blocks
from kalmanpmu.blocks import base, tags
from kalmanpmu.c37118.frame import Command, Frame, Kind, Splitter

SAMP_RATE = 48_000
BUFFER = 96  # samples: the 2 ms period of a sound card set for low latency
PATIENCE = 30  # s
LIMITS = {"P": (2,), "M": (5, 7)}  # report periods


@dataclass(frozen=True)
class Case:
    nominal_freq: int
    readers: int
    deaf: int
    seconds: float
    profile: str = "P"


class LiveSource(base.Block):
    """Three phases; each buffer is released when its last sample would have been taken."""

    def __init__(self, case: Case) -> None:
        super().__init__("live_source", outputs=[base.port(np.float32, 3)])
        turns = case.nominal_freq * np.arange(SAMP_RATE)[:, None] / SAMP_RATE - np.arange(3) / 3
        self._second = 325 * np.cos(2 * np.pi * turns)
        self._length = case.seconds * SAMP_RATE
        self.epoch = 0
        self.processor_time = 0.0  # of its own thread

    def on_stop(self) -> None:
        self.processor_time = time.thread_time()

    def general_work(self, _: base.Buffers, outputs: base.Buffers) -> int:
        done = self.nitems_written(0)
        if done >= self._length:
            return base.WORK_DONE
        if done == 0:
            self.add_item_tag(0, 0, tags.RX_TIME, tags.time_to_pmt(self.epoch, 0.0))
        time.sleep(max(0, self.epoch + (done + BUFFER - 1) / SAMP_RATE - time.time()))
        due = int((time.time() - self.epoch) * SAMP_RATE) + 1 - done
        count = min(due, len(outputs[0]))
        outputs[0][:count] = self._second.take(range(done, done + count), axis=0, mode="wrap")
        return count


def receive(port: int, case: Case, parent: Connection) -> None:
    """Send the parent, for each reading client, the time stamp and arrival of every frame."""
    start = Frame(Kind.COMMAND, 1, 0, body=Command.START.to_bytes(2, "big")).pack()
    logs: list[list[tuple[float, bytes]]] = [[] for _ in range(case.readers)]
    with ExitStack() as links, selectors.DefaultSelector() as selector:
        for index in range(case.readers + case.deaf):
            link = links.enter_context(socket.socket())
            if index < case.readers:
                selector.register(link, selectors.EVENT_READ, (link, logs[index]))
            else:  # a small buffer, so that the server's queue overflows within the run
                link.setsockopt(socket.SOL_SOCKET, socket.SO_RCVBUF, 4096)
            link.connect(("127.0.0.1", port))
            link.sendall(start)
        while selector.get_map() and (ready := selector.select(PATIENCE)):
            for key, _ in ready:
                link, log = key.data
                log.append((time.time(), link.recv(1 << 16)))
                if not log[-1][1]:
                    selector.unregister(link)
    parent.send([arrivals(log) for log in logs])


def arrivals(log: list[tuple[float, bytes]]) -> list[tuple[float, float]]:
    splitter = Splitter()
    return [(f.second + f.count / 1e6, at) for at, raw in log for f in splitter.feed(raw)]


def processor_ticks() -> tuple[int, int]:
    """All ticks since boot, and those for which a hypervisor kept this machine waiting."""
    ticks = [int(word) for word in Path("/proc/stat").read_text().split()[1:9]]
    return sum(ticks), ticks[-1]


def measure(case: Case) -> tuple[list[str], bool]:
    source = LiveSource(case)
    pmu = blocks.pmu(SAMP_RATE, case.nominal_freq, profile=case.profile, three_phase=True)
    sink = blocks.c37118_sink(port=0)
    needed: list[int] = []
    pmu.add_listener(lambda reports, _: needed.extend(reports.sample.tolist()))
    top_block = gr.top_block()
    top_block.connect(source, pmu)
    top_block.msg_connect(pmu, "reports", sink, "reports")

    context = multiprocessing.get_context("spawn")
    results, child_end = context.Pipe(duplex=False)
    clients = context.Process(target=receive, args=(sink.address.port, case, child_end))
    clients.daemon = True
    clients.start()
    deadline = time.monotonic() + PATIENCE
    while sink.streaming < case.readers + case.deaf:
        if time.monotonic() > deadline:
            sys.exit("the clients did not connect")
        time.sleep(0.01)
    source.epoch = math.ceil(time.time() + 0.2)
    before = processor_ticks()
    began = time.process_time()
    top_block.run()
    busy = time.process_time() - began - source.processor_time
    ticks, stolen = np.subtract(processor_ticks(), before)
    logs = results.recv()
    clients.join()

    complete = [np.array(log) for log in logs if len(log) == len(needed)]
    if not complete:
        sys.exit("no client got every frame")
    stamped, arrived = np.moveaxis(np.array(complete), -1, 0)
    after_sample = 1e3 * (arrived - source.epoch - np.array(needed) / SAMP_RATE)
    after_stamp = 1e3 * (arrived - stamped).max()
    limits = [1e3 * periods / case.nominal_freq for periods in LIMITS[case.profile]]
    row = [
        f"{case.profile}, {case.nominal_freq}",
        f"{case.readers}" + f" + {case.deaf} that never reads" * bool(case.deaf),
        f"{len(needed)}",
        f"{len(complete)} of {case.readers}",
        f"{sink.counts.dropped}",
        " / ".join(f"{ms:.1f}" for ms in np.percentile(after_sample, [50, 99, 100])),
        f"{after_stamp:.1f}",
        ", ".join(f"{ms:.1f}" + " **missed**" * int(after_stamp > ms) for ms in limits),
        f"{1e3 * busy / len(needed):.2f}",
        f"{100 * stolen / ticks:.0f}",
    ]
    return row, after_stamp <= limits[-1] and len(complete) == case.readers


def main() -> int:
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("--seconds", type=float, default=21, help="of a run with one client")
    parser.add_argument("--write", action="store_true", help="update docs/performance.md")
    args = parser.parse_args()
    cases = [Case(freq, 1, 0, args.seconds, profile) for profile in "PM" for freq in (50, 60)]
    rows, passed = zip(*map(measure, [*cases, Case(50, 50, 1, 3 * args.seconds)]), strict=True)
    heading = [
        "Class, frames/s",
        "Clients",
        "Frames",
        "Got them all",
        "Dropped",
        "From last sample, ms: median / 99 % / worst",
        "From time stamp, ms: worst",
        "Limit, ms",
        "CPU a frame, ms",
        "CPU stolen, %",
    ]
    table = markdown([heading, *rows])
    print(table)
    if args.write:
        rewrite(ROOT / "docs" / "performance.md", {"network": table})
    return 0 if all(passed) else 1


if __name__ == "__main__":
    sys.exit(main())
