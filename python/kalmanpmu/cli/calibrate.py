# SPDX-License-Identifier: GPL-3.0-or-later
"""`calibrate`: find the error of a sample clock, as the number that --ppm takes."""

from __future__ import annotations

import argparse
import sys
from collections.abc import Iterator

import numpy as np

from kalmanpmu.cli import frontends, reading
from kalmanpmu.errors import DataError, UsageError
from kalmanpmu.stream import Floats
from kalmanpmu.timing.calibration import against_pulses, against_tone

LIVE_DURATION = 30.0  # s


def add_arguments(parser: argparse.ArgumentParser) -> None:
    parser.epilog = "Give either --reference or --pps-channel. The result goes to stdout."
    parser.add_argument("source", metavar="FILE_OR_DEVICE", help="where the reference comes in")
    parser.add_argument(
        "--reference", type=float, metavar="HZ", help="the exact frequency of a reference tone"
    )
    parser.add_argument(
        "--channel", type=int, default=1, metavar="N", help="the tone's channel (default 1)"
    )
    reading.add_arguments(parser)
    frontends.add_arguments(parser, ppm=False)


def run(args: argparse.Namespace) -> int:
    if (args.reference is None) == (args.pps_channel is None):
        raise UsageError("give either --reference HZ or --pps-channel N")
    channel = args.channel if args.pps_channel is None else args.pps_channel
    if channel < 1:
        raise UsageError(f"channel = {channel}: must be at least 1")
    samp_rate, pieces = (_live if frontends.is_live(args.source) else _recorded)(args, channel)
    try:
        if args.reference is None:
            error = against_pulses(pieces, samp_rate)
        else:
            error = against_tone(pieces, samp_rate, args.reference)
    except DataError as cause:
        raise DataError(f"{args.source}, channel {channel}: {cause}") from None
    except ValueError as cause:
        raise UsageError(str(cause)) from None
    print(f"{error.ppm:.2f}")
    print(
        f"The sample clock is {abs(error.ppm):.2f} ± {error.uncertainty:.2f} ppm "
        f"{'fast' if error.ppm > 0 else 'slow'} over {error.duration:.0f} s. "
        f"Pass --ppm {error.ppm:.2f} to measure and serve.",
        file=sys.stderr,
    )
    return 0


def _recorded(args: argparse.Namespace, channel: int) -> tuple[float, Iterator[Floats]]:
    recording = reading.open_recording(args.source, args)
    samp_rate, chunks = recording.require_rate(), recording.chunks(channel)
    frontends.check_duration(args.duration)

    def pieces() -> Iterator[Floats]:
        for chunk in chunks:
            room = len(chunk.samples)
            if args.duration is not None:
                room = round((args.duration - chunk.time) * samp_rate)
            if room <= 0:
                return
            if chunk.gap:
                raise DataError(f"has a gap at {chunk.time:g} s; --duration can stop before it")
            yield chunk.samples[:room, 0].astype(np.float64)

    return samp_rate, pieces()


def _live(args: argparse.Namespace, channel: int) -> tuple[float, Iterator[Floats]]:
    duration = LIVE_DURATION if args.duration is None else args.duration
    # The pulses are wanted as samples here, and not as time.
    raw = vars(args) | {"pps_channel": None, "ppm": 0.0, "duration": duration}
    source = frontends.open_live(args.source, argparse.Namespace(**raw), channel)
    if channel > source.vlen:
        raise UsageError(f"channel = {channel}: must be at most --inputs, {source.vlen}")
    print(f"Listening for {duration:g} s.", file=sys.stderr)
    return source.samp_rate, (piece[:, channel - 1] for piece in source.pieces())
