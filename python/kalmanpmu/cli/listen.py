# SPDX-License-Identifier: GPL-3.0-or-later
"""`listen`: write the IEEE C37.118.2 stream of a PMU as CSV, cleaned or as it comes."""

from __future__ import annotations

import argparse
import logging
import math
import threading
import time
from collections.abc import Iterator

from kalmanpmu.c37118.address import split_address
from kalmanpmu.c37118.client import Client
from kalmanpmu.c37118.data import Data
from kalmanpmu.c37118.grid import Grid, Slot, follow
from kalmanpmu.c37118.table import write_csv
from kalmanpmu.cli import streaming
from kalmanpmu.cli.numbers import positive_number as positive
from kalmanpmu.cli.streaming import as_usage, say
from kalmanpmu.errors import DataError, UsageError
from kalmanpmu.formats.output.files import LiveOutput
from kalmanpmu.smoother import AdaptiveSmoother
from kalmanpmu.stopping import stop_on_signal

_FIRST_WAIT = 2.0  # s for which a PMU that is not there yet is tried: it may be starting too


def add_arguments(parser: argparse.ArgumentParser) -> None:
    add = parser.add_argument
    add("address", metavar="HOST:PORT", help="the port defaults to 4712 for TCP and 4713 for UDP")
    add("-o", "--output", metavar="OUT.csv", help="appears at the end (default: standard output)")
    add("--clean", action="store_true", help="add unwrapped angles and steady values")
    add("--hold", type=positive, metavar="S", help="time a change must last to be a step (1.5)")
    add("--duration", type=positive, metavar="S", help="stop this long after the first frame")
    group = parser.add_argument_group("connection")
    streaming.add_arguments(group)
    add = group.add_argument
    add(
        "--timeout",
        type=positive,
        default=5.0,
        metavar="S",
        help="reconnect after this silence (5)",
    )
    add("--retry", type=float, metavar="S", help="give up this long after the last frame (never)")


def run(args: argparse.Namespace) -> int:
    if args.hold and not args.clean:
        raise UsageError("--hold needs --clean")
    with as_usage():
        AdaptiveSmoother(50, hold=args.hold)  # refuses a bad value before any traffic
        host, port = split_address(args.address)
        first_wait = math.inf if args.transport == "udp-push" else _FIRST_WAIT
        retry = first_wait if args.retry is None else args.retry
        client = Client(
            host,
            port,
            args.transport,
            idcode=args.idcode,
            timeout=args.timeout,
            retry=retry,
            data_port=args.data_port,
        )
    grid = Grid()
    with client, streaming.events_shown(logging.WARNING), LiveOutput(args.output, say) as out:
        with stop_on_signal() as stop:
            write_csv(_batches(client, grid, stop, args), out, args.clean, args.hold)
        if not client.counts.frames:
            raise DataError(f"{client.address}: stopped before the first frame")
    counts = client.counts
    say(
        f"{counts.frames} frames in {counts.connections} connection(s); {grid.missing} missing, "
        f"{grid.discarded} repeated or out of place, {counts.undecodable} undecodable; "
        f"{counts.skipped_bytes} stray bytes"
    )
    return 0


def _batches(
    client: Client, grid: Grid, stop: threading.Event, args: argparse.Namespace
) -> Iterator[list[Slot]]:
    deadline = None
    for batch in follow(client, grid):
        if batch and deadline is None:
            say(_describe(batch[0].data))
            deadline = time.monotonic() + (args.duration or math.inf)
            if args.retry is None:
                client.retry = math.inf
        yield batch
        if stop.is_set() or (deadline is not None and time.monotonic() > deadline):
            break
    yield grid.flush()


def _describe(data: Data) -> str:
    config = data.config
    lines = [f"stream {config.idcode}: {float(config.rate):g} frames/s"]
    for station in config.stations:
        names = ", ".join(phasor.name for phasor in station.phasors)
        lines.append(f"  {station.name} ({station.idcode}), {station.nominal_freq:g} Hz: {names}")
    if not all(reading.synchronised for reading in data.readings):
        lines.append("note: sync is lost, so angles and times follow the PMU's own clock, not UTC")
    return "\n".join(lines)
