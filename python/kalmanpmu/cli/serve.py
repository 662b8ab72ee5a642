# SPDX-License-Identifier: GPL-3.0-or-later
"""`serve`: measure a recording or a live source, and send the reports as IEEE C37.118.2."""

from __future__ import annotations

import argparse
import logging
import re
import time
from dataclasses import astuple
from typing import Any

from gnuradio import blocks as stock
from gnuradio import gr

from kalmanpmu import blocks
from kalmanpmu.c37118.address import LOOPBACK
from kalmanpmu.c37118.layout import Layout, Measurement
from kalmanpmu.c37118.publisher import Publisher
from kalmanpmu.c37118.server import Server
from kalmanpmu.cli import frontends, plan, reading, streaming
from kalmanpmu.cli.flowgraph import connect_pmus, open_input
from kalmanpmu.cli.streaming import as_usage, say
from kalmanpmu.errors import UsageError
from kalmanpmu.formats.recording import Channel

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
        type=plan.number_list,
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
    frontends.add_arguments(parser)


def run(args: argparse.Namespace) -> int:
    if frontends.is_live(args.source) and (args.loop or args.wait or args.recorded_time):
        raise UsageError("--loop, --wait and --recorded-time are for a file, not a live source")
    with as_usage():
        server = Server(
            args.host, args.port, args.transport, header=args.station, max_clients=args.max_clients
        )
    with server, streaming.events_shown(logging.INFO if args.verbose else logging.WARNING):
        top_block, chosen = _build(args, server)
        verb = "sending to" if server.address.is_pushed else "listening on"
        say(f"{verb} {server.address} ({args.transport}), idcode {args.idcode}")
        while args.wait and not server.streaming:
            time.sleep(0.01)
        recording = chosen.recording
        if recording and not args.recorded_time:
            # Start at the same point of a second as the file does: its times are then the clock's.
            fraction = recording.start_time.fraction if recording.start_time else 0.0
            time.sleep((fraction - time.time()) % 1)
        ended = blocks.run(top_block)
    for note in recording.notes if recording else ():
        say(f"note: {note}")
    counts = server.counts
    if recording and ended and not counts.frames:
        raise plan.too_short(recording, chosen)
    say(
        f"{counts.frames} frames; {counts.clients} clients, {counts.refused} refused; "
        f"{counts.dropped} frames dropped for slow clients"
    )
    return 0


def _build(args: argparse.Namespace, server: Server) -> tuple[Any, plan.Plan]:
    chain, chosen = open_input(args.source, args, say, repeat=args.loop)
    channels = chosen.channels
    if chosen.recording:
        throttle = stock.throttle(gr.sizeof_float * len(channels), chosen.samp_rate)
        throttle.set_max_noutput_items(max(int(_PACE * chosen.samp_rate), 1))
        chain.append(throttle)
    with as_usage():
        layout = Layout(
            station=args.station,
            idcode=args.idcode,
            names=[_without_unit(channel) for channel in channels],
            units=args.units.split(",") if args.units else [channel.unit for channel in channels],
            polar=not args.rectangular,
            full_scale=args.full_scale,
            plain_stat=args.plain_stat,
        )
    publisher = Publisher(server, layout, redate=bool(chosen.recording and not args.recorded_time))
    top_block = gr.top_block()
    info = connect_pmus(top_block, chain, chosen, publisher.publish)[0].info
    with as_usage():
        publisher.describe(Measurement(len(channels), tuple(chosen.sets), *astuple(info)))
    return top_block, chosen


def _without_unit(channel: Channel) -> str:
    """A channel called "VA (kV)" travels in volts, so its name must not say kV."""
    unit = re.escape(channel.unit)
    return re.sub(rf"(?<=\S)( ?[(\[]{unit}[)\]]|_{unit})$", "", channel.name)
