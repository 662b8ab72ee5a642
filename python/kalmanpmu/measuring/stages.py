# SPDX-License-Identifier: GPL-3.0-or-later
"""Steps between a source and the PMUs. Each takes a stream of pieces and gives one."""

from __future__ import annotations

from collections.abc import Iterator
from concurrent.futures import ThreadPoolExecutor
from typing import TypeVar

import numpy as np

from kalmanpmu.measuring.source import Say
from kalmanpmu.timing import Clock, Instant
from kalmanpmu.timing.piece import Piece
from kalmanpmu.timing.pps import PulseClock

Item = TypeVar("Item")

MAX_FILL_TIME = 1.0  # s of NaN for a gap; the rest of it is a jump in time
MAX_FILL_SAMPLES = 1 << 16
PULSE_PATIENCE = 10.0  # s without a first lock before the user is told


def fill_gaps(pieces: Iterator[Piece], samp_rate: float) -> Iterator[Piece]:
    """Begin each gap with missing samples, so that it shows as reports that are not valid."""
    started = False
    for piece in pieces:
        if piece.gap and piece.time:
            count = min(round(min(piece.gap, MAX_FILL_TIME) * samp_rate), MAX_FILL_SAMPLES)
            fill = np.full((count, piece.samples.shape[1]), np.nan, piece.samples.dtype)
            yield Piece(fill, None if started else piece.time.plus(-piece.gap), piece.clock)
        started |= piece.time is not None
        yield piece


def first_samples(pieces: Iterator[Piece], count: int) -> Iterator[Piece]:
    for piece in pieces:
        yield piece.part(0, count)
        count -= len(piece.samples)
        if count <= 0:
            return


def timed_by_pulses(pieces: Iterator[Piece], samp_rate: float, say: Say) -> Iterator[Piece]:
    """Take the time from a pulse-per-second in the last column, and remove that column.

    The source's own time names the seconds, and stands in until the pulses are found.
    """
    clock = PulseClock(samp_rate)
    count, locked, warned = 0, False, False
    stated, correction = Instant(0), 0.0  # the source's time of the piece, and its error
    for piece in pieces:
        if piece.gap:  # the count of samples no longer tells the time
            clock, count, locked = PulseClock(samp_rate), 0, False
        if piece.time:
            stated = piece.time
            clock.set_rough_time(*stated)
        samples, done = piece.samples[:, :-1], 0
        current = Piece(samples)
        if not locked:
            time = piece.time and stated.plus(correction)
            current = Piece(samples, time, Clock() if piece.gap else piece.clock, gap=piece.gap)
        for fix in clock.process(piece.samples[:, -1]):
            yield current.part(0, fix.sample - count - done)
            done, locked, time = fix.sample - count, True, Instant(fix.second, fix.fraction)
            correction = time.since(stated.plus(done / samp_rate))
            current = Piece(samples[done:], time, fix.clock, fix.ppm)
        yield current
        count += len(samples)
        stated = stated.plus(len(samples) / samp_rate)
        if not (locked or warned) and count > PULSE_PATIENCE * samp_rate:
            warned = True
            say("warning: no pulse-per-second found on --pps-channel so far")


def ahead(items: Iterator[Item]) -> Iterator[Item]:
    """Compute the next item on another core while the caller works on this one."""
    with ThreadPoolExecutor(1) as pool:
        pending = pool.submit(next, items, None)
        while (item := pending.result()) is not None:
            pending = pool.submit(next, items, None)
            yield item
