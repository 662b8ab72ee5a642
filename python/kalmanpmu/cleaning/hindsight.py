# SPDX-License-Identifier: GPL-3.0-or-later
"""Improve cleaned frames with those that follow them, in bounded memory."""

from __future__ import annotations

from collections.abc import Iterable, Iterator
from typing import TypeVar

import numpy as np

from kalmanpmu.cleaning.cleaner import Cleaned, Cleaner, SteadyBank
from kalmanpmu.stream import Flags, Floats

REACH = 40  # holds (a minute) seen on each side of a frame: ten of the smoother's longest lags
LEAST_REACH, MOST_REACH = 200, 50_000  # frames
DEFAULT_HOLD = 1.5  # s, as the smoother's
BELL_WIDTH = 0.55  # holds: the Gaussian then passes under 0.1 % of a 0.8 Hz oscillation

Extra = TypeVar("Extra")


def with_hindsight(
    cleaner: Cleaner, pieces: Iterable[tuple[Extra, Cleaned]], offline: bool
) -> Iterator[tuple[Extra, Cleaned]]:
    """Draw each angle straight across its gaps; `offline` also takes the lag out of `steady`.

    Each piece comes out with its extra, some pieces later.
    """
    hold = (cleaner.hold or DEFAULT_HOLD) * cleaner.frame_rate
    reach = int(np.clip(REACH * hold, LEAST_REACH, MOST_REACH))
    held: list[tuple[Extra, Cleaned]] = []
    done = 0  # pieces at the front of `held` that are out already, and kept as context

    def release(stop: int) -> Iterator[tuple[Extra, Cleaned]]:
        fields = zip(*(cleaned for _, cleaned in held), strict=True)
        window = _improved(cleaner, Cleaned(*map(np.concatenate, fields)), hold, offline)
        first = _frames(held[:done])
        for extra, cleaned in held[done:stop]:
            rows = slice(first, first := first + len(cleaned.valid))
            yield extra, Cleaned._make(field[rows] for field in window)

    for piece in pieces:
        held.append(piece)
        if _frames(held[done:]) >= 4 * reach:
            stop = _last_pieces(held, reach)
            if stop > done:
                yield from release(stop)
                keep = _last_pieces(held[:stop], reach)
                held, done = held[keep:], stop - keep
    if held:
        yield from release(len(held))


def _frames(pieces: list[tuple[Extra, Cleaned]]) -> int:
    return sum(len(cleaned.valid) for _, cleaned in pieces)


def _last_pieces(pieces: list[tuple[Extra, Cleaned]], frames: int) -> int:
    """Where the last pieces begin that hold so many frames."""
    start = len(pieces)
    while start > 0 and frames > 0:
        start -= 1
        frames -= len(pieces[start][1].valid)
    return start


def _improved(cleaner: Cleaner, cleaned: Cleaned, hold: float, offline: bool) -> Cleaned:
    angles = cleaner.angles
    unwrapped = _across_gaps(cleaned.unwrapped, ~np.isnan(cleaned.usable[:, angles]))
    if not offline:
        return cleaned._replace(unwrapped=unwrapped)
    bank = SteadyBank(cleaner.frame_rate, cleaner.measured, cleaner.hold)
    backward, back_trusted = bank.process(cleaned.usable[::-1])
    backward, back_trusted = backward[::-1], back_trusted[::-1]
    backward[:, angles] = cleaner.beside(backward[:, angles], unwrapped)
    measured = cleaned.usable.copy()
    measured[:, angles] = unwrapped
    width = float(np.clip(BELL_WIDTH * hold, 2, MOST_REACH / REACH))
    bell = np.exp(-0.5 * (np.arange(-round(4 * width), round(4 * width) + 1) / width) ** 2)

    # Each pass counts by how well it has just fitted: after a step only the backward one is right.
    past = bell * (np.arange(len(bell)) >= len(bell) // 2)
    forth = _local_mean((measured - cleaned.steady) ** 2, cleaned.trusted, past)
    back = _local_mean((measured - backward) ** 2, back_trusted, past[::-1])
    both = cleaned.trusted & back_trusted
    with np.errstate(all="ignore"):
        odds = np.clip(np.nan_to_num(np.log(forth / back)), -20, 20)
    # The weights are smoothed: if they followed an oscillation, they would put it back.
    share = np.where(both, 1 / (1 + np.exp(-_local_mean(odds, both, bell))), back_trusted)
    # A pass's lag is the centred mean of its residual.
    forward = cleaned.steady + _local_mean(measured - cleaned.steady, cleaned.trusted, bell)
    backward = backward + _local_mean(measured - backward, back_trusted, bell)
    trusted = cleaned.trusted | back_trusted
    steady = np.where(trusted, forward + share * (backward - forward), cleaned.steady)
    return cleaned._replace(
        unwrapped=unwrapped, steady=_across_gaps(steady, trusted), trusted=trusted
    )


def _across_gaps(values: Floats, known: Flags) -> Floats:
    """`values`, with a straight line wherever known ones lie on both sides."""
    filled = values.copy()
    for column in np.flatnonzero(known.any(axis=0) & ~known.all(axis=0)):
        rows = np.flatnonzero(known[:, column])
        between = np.arange(rows[0], rows[-1] + 1)
        filled[between, column] = np.interp(between, rows, values[rows, column])
    return filled


def _local_mean(values: Floats, known: Flags, weights: Floats) -> Floats:
    """The weighted mean of the known values about each frame; it fades where few are known."""
    half = len(weights) // 2
    total, weight = (
        np.column_stack([np.convolve(column, weights)[half:-half] for column in part.T])
        for part in (np.where(known, values, 0), known)
    )
    return np.asarray(total / np.maximum(weight, weights.sum() / 4))
