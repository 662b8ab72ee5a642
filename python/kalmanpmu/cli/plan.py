# SPDX-License-Identifier: GPL-3.0-or-later
"""The flags that say what to measure and how, shared by the commands that measure."""

from __future__ import annotations

import argparse
import contextlib

from kalmanpmu.cli.numbers import number_list, positive_number
from kalmanpmu.measuring import MeasureOptions
from kalmanpmu.pmu import PROFILES

__all__ = ["add_arguments", "add_live_arguments", "options_from", "positive_number"]


def options_from(args: argparse.Namespace) -> MeasureOptions:
    return MeasureOptions.of(**{name: getattr(args, name, None) for name in MeasureOptions.flags()})


def add_arguments(parser: argparse.ArgumentParser, *, reports: bool = True) -> None:
    """Without `reports`, the flags that only shape reports are left out."""
    add = parser.add_argument_group("measuring").add_argument
    add(
        "-c",
        "--channel",
        action="append",
        metavar="NAME_OR_NUMBER",
        help="may be repeated, or a list like 1,2,3 (default: every waveform)",
    )
    add("--nominal-freq", type=positive_number, metavar="HZ", help="default: 50 or 60, as detected")
    add(
        "--three-phase",
        action="append",
        metavar="A,B,C",
        help="channels of a set; may be repeated (default: recognised from phases and names)",
    )
    add("--single-phase", action="store_true", help="measure every channel on its own")
    add(
        "--center-freq",
        type=float,
        metavar="HZ",
        help="measure I and Q as one complex signal, tuned to this (0: a space vector)",
    )
    add("--gain", type=number_list, metavar="G[,G...]", help="multiplies all channels, or each")
    if not reports:
        return
    add(
        "--profile",
        choices=PROFILES,
        help="fast, smooth, unfiltered, or the machines' frequency without phase jumps "
        "(default: P, or grid below 10 reports a second)",
    )
    add("--latency", type=positive_number, metavar="S", help="of profile grid; longer is quieter")
    add("--report-rate", type=positive_number, metavar="N", help="a second (default: one a cycle)")
    add("--harmonics", type=number_list, metavar="N[,N...]", help="orders to model, if distorted")
    add("--angle", type=number_list, metavar="DEG[,DEG...]", help="is added to all angles, or each")


def add_live_arguments(parser: argparse.ArgumentParser, *, ppm: bool = True) -> None:
    """Add the flags of live inputs. Call it last: a command may have its own --rate."""
    group = parser.add_argument_group(
        "live input (audio:DEVICE, iio:URI, zmq:ADDRESS or sv:INTERFACE)"
    )
    with contextlib.suppress(argparse.ArgumentError):
        group.add_argument(
            "--rate", type=float, metavar="HZ", help="samples a second (audio: 48000 by default)"
        )
    group.add_argument(
        "--inputs", type=int, metavar="N", help="channels to open, a pulse channel included"
    )
    if ppm:
        group.add_argument(
            "--ppm",
            type=float,
            default=0.0,
            help="how much faster than nominal the sample clock runs; `calibrate` finds it",
        )
    group.add_argument(
        "--pps-channel", type=int, metavar="N", help="the channel that carries a pulse-per-second"
    )
    group.add_argument("--duration", type=float, metavar="S", help="stop after so many seconds")
    group.add_argument("--iio-device", metavar="NAME", help="the converter (default iio:device0)")
    group.add_argument(
        "--iio-channels", metavar="A,B", help="its channels (default voltage0, voltage1...)"
    )
