# SPDX-License-Identifier: GPL-3.0-or-later
"""`run`: an unattended station, as a YAML file describes it."""

from __future__ import annotations

import argparse

from kalmanpmu.cli.streaming import say
from kalmanpmu.stopping import stop_on_signal


def add_arguments(parser: argparse.ArgumentParser) -> None:
    parser.add_argument("station", metavar="STATION.yaml", help="see examples/station.yaml")
    parser.add_argument("--check", action="store_true", help="only look for mistakes in the file")


def run(args: argparse.Namespace) -> int:
    from kalmanpmu.station import Station, load  # here, so that --help needs no PyYAML

    config = load(args.station)
    if args.check:
        say(f"{args.station}: no mistake found; the source and the outputs were not opened")
        return 0
    station = Station(config)
    with stop_on_signal(station.stop):
        for name, output in station.outputs.items():
            say(f"{name}: {output}")
        station.run()
    for part in station.parts():
        counts = [
            f"{name} {count:.10g}" for name, count in part.as_json()["counts"].items() if count
        ]
        if counts:
            say(f"{part.name}: {', '.join(counts).replace('_', ' ')}")
    return 0
