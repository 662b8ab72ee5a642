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
            yield extra, Cleaned(*(field[rows] for field in window))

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
    backward, back_trusted = (result[::-1] for result in bank.process(cleaned.usable[::-1]))
    backward[:, angles] = cleaner.beside(backward[:, angles], unwrapped)
    # After a step only the backward pass is right, and before it only the forward one.
    one_sided = np.where(back_trusted & ~cleaned.trusted, backward, cleaned.steady)
    steady = np.where(cleaned.trusted & back_trusted, (cleaned.steady + backward) / 2, one_sided)
    trusted = cleaned.trusted | back_trusted
    measured = cleaned.usable.copy()
    measured[:, angles] = unwrapped
    steady += _slow_part(np.where(trusted, measured - steady, 0), trusted, BELL_WIDTH * hold)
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


def _slow_part(residue: Floats, known: Flags, width: float) -> Floats:
    """The lag that the two passes share, such as that behind a curve: a centred mean."""
    width = float(np.clip(width, 2, MOST_REACH / REACH))
    half = round(4 * width)
    bell = np.exp(-0.5 * (np.arange(-half, half + 1) / width) ** 2)
    bell /= bell.sum()
    slow = np.empty(residue.shape)
    for column in range(residue.shape[1]):
        mean = np.convolve(residue[:, column], bell)[half:-half]
        share = np.convolve(known[:, column], bell)[half:-half]
        # Beside a gap the mean is one-sided and lets an oscillation through, so it fades out.
        slow[:, column] = mean * share**3
    return slow
