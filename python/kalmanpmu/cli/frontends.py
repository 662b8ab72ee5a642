# SPDX-License-Identifier: GPL-3.0-or-later
"""The live inputs that commands share: "audio:DEVICE", "iio:URI" and "zmq:ADDRESS"."""

from __future__ import annotations

import argparse
import contextlib
import math
import re
import sys
from typing import TYPE_CHECKING, Any

from kalmanpmu.errors import UsageError
from kalmanpmu.timing.pps import MAX_RATE, MIN_RATE

if TYPE_CHECKING:
    from kalmanpmu.blocks.live import LiveSource

AUDIO_RATE = 48000.0
MAX_INPUTS = 256
MAX_PPM = 1000.0
# Anything vaguer than these makes gr-iio search the network and take the first device it finds.
IIO_URI = re.compile(r"local:|(ip|usb|serial):.+")


def is_live(name: object) -> bool:
    return str(name).startswith(("audio:", "iio:", "zmq:"))


def add_arguments(parser: argparse.ArgumentParser, *, ppm: bool = True) -> None:
    """Add the flags of live inputs. Call it last: a command may have its own --rate."""
    group = parser.add_argument_group("live input (audio:DEVICE, iio:URI or zmq:ADDRESS)")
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


def open_live(name: str, args: argparse.Namespace, least_channels: int = 1) -> LiveSource:
    """Open a live input. Its time, clock error and clock state come as tags on its samples."""
    kind, _, address = name.partition(":")
    samp_rate = _rate(kind, args.rate)
    names = _channel_names(kind, args, max(least_channels, _highest_channel(args)))
    _check(abs(args.ppm) <= MAX_PPM, "--ppm", args.ppm, f"within {MAX_PPM:g} of 0")
    check_duration(args.duration)
    if kind == "iio":
        _check(IIO_URI.fullmatch(address), "URI", repr(address), "local:, ip:HOST or usb:ADDRESS")

    import pmt
    from gnuradio import gr

    from kalmanpmu.blocks import devices, tags
    from kalmanpmu.blocks.live import Acquisition, LiveSource
    from kalmanpmu.blocks.pps_block import pps_clock

    top_block = gr.top_block()
    if kind == "audio":
        last = devices.open_audio(top_block, address, samp_rate, len(names))
    elif kind == "iio":
        device = args.iio_device or "iio:device0"
        last = devices.open_iio(top_block, address, samp_rate, device, names)
    else:
        last = devices.open_zmq(top_block, address, len(names), _note)
    if args.pps_channel is not None:
        clock = pps_clock(samp_rate, len(names), args.pps_channel, system_clock=True)
        top_block.connect(last, clock)
        last = clock
        del names[args.pps_channel - 1]
    acquisition = Acquisition(top_block, name, samp_rate, len(names))
    if args.ppm:
        acquisition.first_tags.append((0, tags.CLOCK_PPM, pmt.from_double(args.ppm)))
    top_block.connect(last, acquisition)
    return LiveSource(acquisition, names, args.duration)


def check_duration(duration: float | None) -> None:
    _check(duration is None or 0 < duration < math.inf, "--duration", duration, "above 0")


def _note(message: str) -> None:
    print(f"gr-kalmanpmu: {message}", file=sys.stderr)


def _check(holds: object, name: str, value: Any, rule: str) -> None:
    if not holds:
        raise UsageError(f"{name} = {value}: must be {rule}")


def _rate(kind: str, rate: float | None) -> float:
    if rate is None:
        if kind != "audio":
            raise UsageError(f"--rate is needed: {kind} does not tell its sample rate")
        return AUDIO_RATE
    _check(MIN_RATE <= rate <= MAX_RATE, "--rate", rate, f"from {MIN_RATE:g} to {MAX_RATE:g}")
    _check(kind != "audio" or rate == round(rate), "--rate", rate, "whole for a sound card")
    return rate


def _highest_channel(args: argparse.Namespace) -> int:
    """The highest number that a command's --channel and --three-phase ask for."""
    asked = [getattr(args, flag, None) for flag in ("channel", "three_phase")]
    words = [
        word for texts in asked if isinstance(texts, list) for word in ",".join(texts).split(",")
    ]
    return max((int(word) for word in words if word.strip().isdecimal()), default=1)


def _channel_names(kind: str, args: argparse.Namespace, least: int) -> list[str]:
    """One name an input, the pulse channel included."""
    named = args.iio_channels.split(",") if kind == "iio" and args.iio_channels else []
    pulses = args.pps_channel
    count = args.inputs
    if count is None:
        count = len(named) or (least if pulses is None else max(least + 1, pulses))
    _check(1 <= count <= MAX_INPUTS, "--inputs", count, f"from 1 to {MAX_INPUTS}")
    _check(len(named) in (0, count), "--inputs", count, "the number of --iio-channels")
    if pulses is not None:
        _check(count > 1, "--inputs", count, "at least 2, for a signal and the pulses")
        _check(1 <= pulses <= count, "--pps-channel", pulses, f"from 1 to {count}")
    return named or [f"voltage{i}" if kind == "iio" else f"ch{i + 1}" for i in range(count)]
