# SPDX-License-Identifier: GPL-3.0-or-later
"""Latency, processor time and fan-out of a live PMU, on loopback. Exit status 1 on a missed limit.

A paced signal goes through a flowgraph (pmu, c37118_sink) or through `serve`, and another process
holds the clients. All read one clock, and sample 0 is stamped with it, so a frame's own time stamp
tells when its samples existed. Processor time is that of every thread but the signal's own.
"""

from __future__ import annotations

import argparse
import ctypes
import gc
import multiprocessing
import selectors
import socket
import subprocess
import sys
import time
from collections.abc import Callable
from contextlib import ExitStack
from dataclasses import dataclass
from multiprocessing.connection import Connection
from pathlib import Path
from typing import Any

import numpy as np
import zmq
from gnuradio import blocks as stock
from gnuradio import gr
from paced import SAMP_RATE, EmptyPmu, LiveSource, Signal, empty_reader
from tables import ROOT, markdown, rewrite

import kalmanpmu
from kalmanpmu import blocks
from kalmanpmu.c37118.frame import Command, Frame, Kind, Splitter
from kalmanpmu.c37118.layout import Layout, Measurement
from kalmanpmu.c37118.publisher import Publisher
from kalmanpmu.c37118.server import Server
from kalmanpmu.formats.output.report_csv import tabulate
from kalmanpmu.timing import Clock

PATIENCE = 30  # s
LIMITS = {"P": (2,), "M": (5, 7)}  # report periods
TARGET = 0.5  # ms of processor time a frame
SERVE_START = 1  # s that are left out: `serve` looks at half a second before its first frame

Log = list[tuple[float, float]]  # the time stamp and the arrival of each frame


@dataclass(frozen=True)
class Case:
    path: str
    profile: str
    nominal_freq: int
    readers: int = 1
    deaf: int = 0


@dataclass(frozen=True)
class Run:
    needed: list[int]  # for each frame, the count of the last sample that it needs
    logs: list[Log]
    processor_time: float  # s
    dropped: int


def receive(port: int, case: Case, parent: Connection) -> None:
    """Send the parent, for each reading client, the time stamp and arrival of every frame."""
    gc.disable()  # a pause here would count as the server's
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
        parent.send("connected")
        while selector.get_map() and (ready := selector.select(PATIENCE)):
            for key, _ in ready:
                link, log = key.data
                log.append((time.time(), link.recv(1 << 16)))
                if not log[-1][1]:
                    selector.unregister(link)
    parent.send([arrivals(log) for log in logs])


def arrivals(log: list[tuple[float, bytes]]) -> Log:
    splitter = Splitter()
    return [(f.second + f.count / 1e6, at) for at, raw in log for f in splitter.feed(raw)]


def processor_ticks() -> tuple[int, int]:
    """All ticks since boot, and those for which a hypervisor kept this machine waiting."""
    ticks = [int(word) for word in Path("/proc/stat").read_text().split()[1:9]]
    return sum(ticks), ticks[-1]


def start_clients(port: int, case: Case) -> Callable[[], list[Log]]:
    """Connect the clients. Return a function that waits for their logs."""
    context = multiprocessing.get_context("spawn")
    results, child_end = context.Pipe(duplex=False)
    context.Process(target=receive, args=(port, case, child_end), daemon=True).start()
    if not results.poll(PATIENCE):
        sys.exit("the clients did not connect")
    results.recv()
    return results.recv


def run_behind_source(signal: Signal, first: Any, *readers: Any) -> float:
    """Run the signal into `first`, and its reports into `readers`. Return the processor time."""
    top_block, source = gr.top_block(), LiveSource(signal)
    top_block.connect(source, first)
    for reader in readers:
        top_block.msg_connect(first, "reports", reader, "reports")
    signal.schedule()
    began = time.process_time()
    top_block.run()
    return time.process_time() - began - source.processor_time


def run_flowgraph(case: Case, signal: Signal, *others: Any) -> Run:
    pmu = blocks.pmu(SAMP_RATE, case.nominal_freq, profile=case.profile, three_phase=True)
    sink = blocks.c37118_sink(port=0)
    needed: list[int] = []
    pmu.add_listener(lambda reports, _: needed.extend(reports.sample.tolist()))
    logs = start_clients(sink.address.port, case)
    busy = run_behind_source(signal, pmu, sink, *others)
    return Run(needed, logs(), busy, sink.counts.dropped)


def run_without_pauses(case: Case, signal: Signal) -> float:
    """The processor time of the same frames in one loop, where no thread sleeps."""
    pmu = kalmanpmu.Pmu(SAMP_RATE, case.nominal_freq, None, case.profile, True)
    frames = signal.samples(0, signal.length).reshape(-1, SAMP_RATE // pmu.report_rate, 3)
    pmu.warn = False
    with Server(port=0) as server:
        publisher = Publisher(server, Layout())
        timing = case.nominal_freq, pmu.report_rate, case.profile, pmu.latency
        publisher.describe(Measurement(3, ((0, 1, 2),), *timing))
        logs = start_clients(server.address.port, case)
        while not server.streaming:
            time.sleep(0.01)
        began = time.process_time()
        for reports in map(pmu.process, frames):
            if len(reports.time):
                publisher.publish(tabulate([(reports, range(3))]), Clock())
        busy = time.process_time() - began
    logs()
    return busy


def processor_time_of(pid: int) -> float:
    clock = ctypes.c_int()
    ctypes.CDLL(None).clock_getcpuclockid(pid, ctypes.byref(clock))
    return time.clock_gettime(clock.value)


def run_serve(case: Case, signal: Signal) -> Run:
    with socket.create_server(("127.0.0.1", 0)) as probe:
        port = probe.getsockname()[1]
    with zmq.Context() as context, context.socket(zmq.XPUB) as sender:
        device = f"zmq:tcp://127.0.0.1:{sender.bind_to_random_port('tcp://127.0.0.1')}"
        command = (
            f"-m kalmanpmu serve {device} --rate {SAMP_RATE} --inputs 3 --three-phase 1,2,3 "
            f"--nominal-freq {case.nominal_freq} --profile {case.profile} --port {port}"
        )
        with subprocess.Popen([sys.executable, *command.split()], stderr=subprocess.PIPE) as serve:
            try:
                if not sender.poll(1000 * PATIENCE):
                    sys.exit("serve did not subscribe")
                logs = start_clients(port, case)
                signal.schedule()
                skipped = signal.send(sender, 0, SERVE_START * SAMP_RATE)
                began = processor_time_of(serve.pid)
                sent = signal.send(sender, skipped, skipped + signal.length)
                time.sleep(0.2)  # for the last frame
                busy = processor_time_of(serve.pid) - began
            finally:
                serve.terminate()
            said = serve.communicate()[1].decode()
    settings = {"profile": case.profile, "three_phase": True}
    needed = kalmanpmu.measure(signal.samples(0, sent), SAMP_RATE, case.nominal_freq, **settings)
    first = int(np.searchsorted(needed.sample, skipped))
    dropped = int(said.partition(" frames dropped")[0].split()[-1])
    return Run(needed.sample[first:].tolist(), [log[first:] for log in logs()], busy, dropped)


def spread(seconds: Any) -> str:
    return " / ".join(f"{ms:.1f}" for ms in 1e3 * np.percentile(seconds, [50, 99, 100]))


def measure(case: Case, frames: int) -> tuple[dict[str, str], bool]:
    signal = Signal(case.nominal_freq, frames / case.nominal_freq)
    before = processor_ticks()
    run = (run_serve if case.path == "serve" else run_flowgraph)(case, signal)
    ticks, stolen = np.subtract(processor_ticks(), before)
    complete = [log for log in run.logs if len(log) == len(run.needed)]
    if not complete:
        sys.exit("no client got every frame")
    stamped, arrived = np.moveaxis(np.array(complete), -1, 0)
    counts, released, late = np.reshape(signal.releases, (-1, 3)).T
    after_stamp = 1e3 * (arrived - stamped).max()
    limits = [1e3 * periods / case.nominal_freq for periods in LIMITS[case.profile]]
    row = {
        "Path": case.path,
        "Class, frames/s": f"{case.profile}, {case.nominal_freq}",
        "Clients": f"{case.readers}" + f" + {case.deaf} that never reads" * bool(case.deaf),
        "Frames": f"{len(run.needed)}",
        "Got them all": f"{len(complete)} of {case.readers}",
        "Dropped": f"{run.dropped}",
        "From last sample, ms": spread(arrived - signal.epoch - np.array(run.needed) / SAMP_RATE),
        "From its buffer, ms": spread(arrived - released[counts.searchsorted(run.needed, "right")]),
        "Source late, ms": spread(late),
        "From time stamp, ms: worst": f"{after_stamp:.1f}",
        "Limit, ms": ", ".join(
            f"{ms:.1f}" + " **missed**" * int(after_stamp > ms) for ms in limits
        ),
        "CPU a frame, ms": f"{1e3 * run.processor_time / len(run.needed):.2f}",
        "CPU stolen, %": f"{100 * stolen / ticks:.0f}",
    }
    return row, after_stamp <= limits[-1] and len(complete) == case.readers


def processor_table(rows: list[dict[str, str]], frames: int) -> str:
    """The time of a frame at 50 a second, beside that of flowgraphs that do no work."""
    case = Case("flowgraph", "P", 50)
    works: dict[str, Callable[[Signal], float]] = {
        "The same, with a second block on the port, so by messages": lambda signal: (
            run_flowgraph(case, signal, empty_reader()).processor_time
        ),
        "Not live: `Pmu` to socket in a loop with no pause": lambda s: run_without_pauses(case, s),
        "Floor: GNU Radio's null sink": lambda s: run_behind_source(s, stock.null_sink(12)),
        "Floor: an empty Python block, and a message to an empty handler": lambda signal: (
            run_behind_source(signal, EmptyPmu(50), empty_reader())
        ),
        "Floor: that block alone, sleeping between frames as `pmu` does": lambda signal: (
            run_behind_source(signal, EmptyPmu(50, signal))
        ),
    }
    first = {row["Path"]: float(row["CPU a frame, ms"]) for row in reversed(rows)}
    times = {"`serve`, from ZeroMQ": first["serve"], "`pmu` to `c37118_sink`": first["flowgraph"]}
    times |= {name: 1e3 * work(Signal(50, frames / 50)) / frames for name, work in works.items()}
    lines = [
        [name, f"{ms:.2f}", "" if ":" in name else "met" if ms <= TARGET else "**missed**"]
        for name, ms in times.items()
    ]
    return markdown([["Work, P at 50 frames/s", "CPU a frame, ms", f"At most {TARGET}"], *lines])


def main() -> int:
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("--frames", type=int, default=1010, help="of a run")
    parser.add_argument("--write", action="store_true", help="update docs/performance.md")
    args = parser.parse_args()
    cases = [Case("flowgraph", profile, freq) for profile in "PM" for freq in (50, 60)]
    cases += [Case("flowgraph", "P", 50, 50, 1), Case("serve", "P", 50), Case("serve", "M", 60)]
    rows, passed = zip(*(measure(case, args.frames) for case in cases), strict=True)
    latencies = markdown([list(rows[0]), *(list(row.values()) for row in rows)])
    tables = f"{latencies}\n\n{processor_table(list(rows), args.frames // 5)}"
    print(tables)
    if args.write:
        rewrite(ROOT / "docs" / "performance.md", {"network": tables})
    return 0 if all(passed) else 1


if __name__ == "__main__":
    sys.exit(main())
