# SPDX-License-Identifier: GPL-3.0-or-later
"""`serve`: measure a recording or a live source, and send the reports as IEEE C37.118.2."""

from __future__ import annotations

import argparse
import logging
import time

from kalmanpmu.c37118.address import LOOPBACK
from kalmanpmu.c37118.layout import Layout
from kalmanpmu.c37118.server import Server
from kalmanpmu.cli import plan, reading, streaming
from kalmanpmu.cli.numbers import number_list
from kalmanpmu.cli.streaming import as_usage, say
from kalmanpmu.errors import UsageError
from kalmanpmu.measuring import Measurement, RecordingSource, is_live
from kalmanpmu.measuring.serving import publisher_for
from kalmanpmu.stopping import stop_on_signal

_PACE = 0.004  # s of a recording let through at a time: the jitter of its frames


def add_arguments(parser: argparse.ArgumentParser) -> None:
    parser.add_argument("source", metavar="FILE_OR_DEVICE", help="as for `measure`")
    group = parser.add_argument_group("serving (the protocol has no authentication)")
    add = group.add_argument
    add("--host", default=LOOPBACK, help="0.0.0.0 admits other computers (default: only this one)")
    add("--port", type=int, metavar="N", help="0 is any free one (default: TCP 4712, UDP 4713)")
    streaming.add_arguments(group)
    add("--station", default=Layout.station, metavar="NAME", help="the PMU's name")
    add("--units", metavar="UNIT[,UNIT...]", help="such as kV or A (default: the file's, or V)")
    add("--rectangular", action="store_true", help="send real and imaginary parts")
    add(
        "--full-scale",
        type=number_list,
        metavar="RMS[,RMS...]",
        help="send 16-bit integers that reach this, for all channels or each (default: floats)",
    )
    add("--plain-stat", action="store_true", help="leave STAT bits 8 to 4 zero, for old clients")
    add("--max-clients", type=int, default=64, metavar="N", help="default: 64")
    add("-v", "--verbose", action="store_true", help="tell of each client that joins or leaves")
    add = parser.add_argument_group("replaying a file").add_argument
    add("--loop", action="store_true", help="start again at its end")
    add("--wait", action="store_true", help="start when the first client asks for data")
    add("--recorded-time", action="store_true", help="send the file's times, not the present")
    plan.add_arguments(parser)
    reading.add_arguments(parser)
    plan.add_live_arguments(parser)


def run(args: argparse.Namespace) -> int:
    if is_live(args.source) and (args.loop or args.wait or args.recorded_time):
        raise UsageError("--loop, --wait and --recorded-time are for a file, not a live source")
    with as_usage():
        server = Server(
            args.host,
            args.port,
            args.transport,
            header=args.station,
            max_clients=args.max_clients,
            data_port=args.data_port,
        )
    level = logging.INFO if args.verbose else logging.WARNING
    with server, streaming.events_shown(level), _open(args) as measurement:
        with as_usage():
            layout = Layout(
                station=args.station,
                idcode=args.idcode,
                units=args.units.split(",") if args.units else (),
                polar=not args.rectangular,
                full_scale=args.full_scale,
                plain_stat=args.plain_stat,
            )
            redate = not (is_live(args.source) or args.recorded_time)
            publisher = publisher_for(measurement, server, layout, redate)
        verb = "sending to" if server.address.is_pushed else "listening on"
        say(f"{verb} {server.address} ({args.transport}), idcode {args.idcode}")
        while args.wait and not server.streaming:
            time.sleep(0.01)
        with stop_on_signal(measurement.stop):
            for batch in measurement:
                if batch.table:
                    publisher.publish(batch.table, batch.clock)
    for warning in measurement.summary.new_warnings():
        say(warning)
    counts = server.counts
    say(
        f"{counts.frames} frames; {counts.clients} clients, {counts.refused} refused; "
        f"{counts.dropped} frames dropped for slow clients"
    )
    return 0


def _open(args: argparse.Namespace) -> Measurement:
    source = args.source
    if not is_live(source):
        recording = reading.open_recording(source, args)
        source = RecordingSource(recording, args.loop, _PACE, redate=not args.recorded_time)
    return Measurement(source, plan.options_from(args), say)
