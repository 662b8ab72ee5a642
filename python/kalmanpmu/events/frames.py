# SPDX-License-Identifier: GPL-3.0-or-later
"""Small operations on arrays whose first axis counts frames."""

from __future__ import annotations

import numpy as np
from numpy.lib.stride_tricks import sliding_window_view

from kalmanpmu.stream import Flags, Floats


def earlier(values: Floats, frames: int) -> Floats:
    """For each frame, the value so many frames before it."""
    return np.concatenate([np.full((frames, *values.shape[1:]), np.nan), values[:-frames]])


def lasting(flags: Flags, frames: int) -> Flags:
    """The frames that begin a run of so many."""
    result = flags.copy()
    for ahead in range(1, frames):
        result[:-ahead] &= flags[ahead:]
        result[-ahead] = False
    return result


def widened(flags: Flags, frames: int) -> Flags:
    """The frames within so many of a flagged one."""
    result = flags.copy()
    for shift in range(1, frames + 1):
        result[shift:] |= flags[:-shift]
        result[:-shift] |= flags[shift:]
    return result


def neighbours(values: Floats, reach: int) -> Floats:
    """Add a last axis, with the frames from `reach` before each frame to `reach` after it."""
    edge = np.full((reach, *values.shape[1:]), np.nan)
    return sliding_window_view(np.concatenate([edge, values, edge]), 2 * reach + 1, axis=0)


def median(values: Floats) -> Floats:
    """Over the last axis, leaving out NaN. Many times faster than `numpy.nanmedian`."""
    ordered = np.sort(values).reshape(-1, values.shape[-1])
    middle = (values.shape[-1] - np.isnan(ordered).sum(axis=1)) // 2
    return np.asarray(ordered[np.arange(len(ordered)), middle].reshape(values.shape[:-1]))
