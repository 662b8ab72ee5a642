# SPDX-License-Identifier: GPL-3.0-or-later
"""Find the error of a source's sample clock: the work behind `calibrate`."""

from __future__ import annotations

from collections.abc import Iterator
from contextlib import closing
from dataclasses import replace

import numpy as np

from kalmanpmu.errors import DataError, UsageError
from kalmanpmu.formats.output import PathLike
from kalmanpmu.formats.recording import Recording, find_channel
from kalmanpmu.measuring.options import MeasureOptions
from kalmanpmu.measuring.source import Say, Source, open_source
from kalmanpmu.stream import Floats
from kalmanpmu.timing.calibration import ClockError, against_pulses, against_tone

LIVE_DURATION = 30.0  # s


def calibrate(
    source: PathLike | Recording, reference: float | None, options: MeasureOptions, say: Say
) -> ClockError:
    """Compare with a tone of `reference` Hz on `options.channel`, or with `options.pps_channel`."""
    if (reference is None) == (options.pps_channel is None):
        raise UsageError("give either --reference HZ or --pps-channel N")
    channel = str(options.pps_channel or (options.named_channels or ["1"])[0])
    if channel.lstrip("-").isdecimal() and int(channel) < 1:
        raise UsageError(f"channel = {channel}: must be at least 1")
    # The pulses are wanted as samples here, and not as time.
    options = replace(options, channel=channel, pps_channel=None)
    with closing(open_source(source, options, say)) as opened:
        duration = options.duration or (None if opened.recording else LIVE_DURATION)
        if not opened.recording:
            say(f"Listening for {duration:g} s.")
        try:
            pieces = _unbroken(opened, find_channel(opened.channels, channel), duration)
            if reference is None:
                return against_pulses(pieces, opened.samp_rate)
            return against_tone(pieces, opened.samp_rate, reference)
        except DataError as cause:
            raise DataError(f"{opened.name}, channel {channel}: {cause}") from None
        except ValueError as cause:
            raise UsageError(str(cause)) from None


def _unbroken(source: Source, column: int, duration: float | None) -> Iterator[Floats]:
    count, limit = 0, round(min((duration or np.inf) * source.samp_rate, 1 << 62))
    for piece in source.pieces([column]):
        if piece.gap:
            at = count / source.samp_rate
            raise DataError(f"has a gap at {at:g} s; --duration can stop before it")
        yield piece.samples[: limit - count, 0].astype(np.float64)
        if (count := count + len(piece.samples)) >= limit:
            return
