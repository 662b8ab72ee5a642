# SPDX-License-Identifier: GPL-3.0-or-later
"""Complex input, measured with the kernels for real waveforms.

The input is shifted up by its centre frequency, which puts the mains at +f. It is then projected
onto three axes, 120 degrees apart (the inverse Clarke transform), and the kernel measures each as
an ordinary waveform. The positive sequence of the three phasors is the component at +f alone. A
mirror image or a negative sequence, at -f, only unbalances them. So it leaves no ripple at any f,
and needs no filter that would slow the response.

Two axes would do, but a mirror image as strong as the signal can leave one of them empty. Of three,
two always carry signal, and they determine the third.
"""

from __future__ import annotations

import math
from numbers import Real
from typing import Any

import numpy as np
from numpy.lib.stride_tricks import sliding_window_view
from numpy.typing import NDArray

from kalmanpmu.results import Columns
from kalmanpmu.stream import Complexes, Flags, Floats

LEAST_CYCLE = 6  # samples a cycle that the kernels need; a slower input is interpolated
LEAST_COMPLEX_CYCLE = 1.5  # in a narrower band, noise can pass for a tone
DECIMATED_CYCLE = 256  # the least samples a cycle after decimation
KAISER_BETA = 9.0  # 90 dB of rejection, and a passband flat to 0.003 %
# Half the filter's length, in samples at the lower rate. With that window, the transition band is
# 2.9 / reach of that rate wide. The decimator is then flat up to the 36th harmonic.
INTERPOLATION_REACH, DECIMATION_REACH = 8, 4
HALF_TRANSITION = 1.45 / INTERPOLATION_REACH
RANGE = 0.2  # of nominal, either side: the default clamp, and the interpolator's passband
# Shares of the strongest axis, or phase.
WEAK_AXIS = 0.5  # the weakest axis of a real signal is always below this
LEAST_FORWARD = 0.1  # below this, the component at +f is lost in the errors of that at -f
DEAD_PHASE = 0.01  # a phase below this cannot spoil the sequence components

AXES = 3
_TURNS = np.exp(2j * np.pi * np.arange(AXES) / AXES)
_TABLE = 1024  # samples of the oscillator that are tabulated


def shift(z: Complexes, turns_per_sample: float, first: int) -> Complexes:
    """Multiply `z`, of shape (samples, channels), by an oscillator with phase 0 at count 0."""
    row, start = divmod(first, _TABLE)
    rows = row + np.arange((start + len(z)) // _TABLE + 1)
    coarse = np.exp(2j * np.pi * (rows * (_TABLE * turns_per_sample % 1) % 1))
    fine = np.exp(2j * np.pi * turns_per_sample * np.arange(_TABLE))
    with np.errstate(invalid="ignore", over="ignore"):
        return np.asarray(z * np.outer(coarse, fine).ravel()[start : start + len(z), None])


class Upconverter:
    """Turns complex samples into the three axes, at a rate that suits a kernel.

    The kernel's rate is `up` / `down` times the input's. The filter is centred: the kernel's
    sample `k * up` is the signal at input sample `k * down`, and comes `lag` input samples later.
    """

    def __init__(
        self, samp_rate: float, nominal_freq: float, center_freq: float, first: int, decimate: bool
    ) -> None:
        for name, value in {"samp_rate": samp_rate, "nominal_freq": nominal_freq}.items():
            if not isinstance(value, Real) or not 0 < float(value) < math.inf:
                raise ValueError(f"{name} = {value!r}: must be a number above 0")
        cycle = samp_rate / nominal_freq
        if not LEAST_COMPLEX_CYCLE <= cycle <= 1e6:
            raise ValueError(
                f"samp_rate = {samp_rate:g}: must be from {LEAST_COMPLEX_CYCLE} to 1000000 complex "
                f"samples a cycle at {nominal_freq:g} Hz"
            )
        if (
            not isinstance(center_freq, int | float | np.number)
            or not abs(nominal_freq - center_freq) < samp_rate / 2
        ):
            raise ValueError(
                f"center_freq = {center_freq!r}: must be within half the sample rate, "
                f"{samp_rate / 2:g} Hz, of {nominal_freq:g} Hz, or the mains is not in the band"
            )
        self.up = math.ceil(LEAST_CYCLE / cycle)
        self.down = max(int(cycle / DECIMATED_CYCLE), 1) if decimate else 1
        reach = INTERPOLATION_REACH if self.up > 1 else DECIMATION_REACH
        self.lag = 0 if self.up == self.down else reach * self.down
        self.count = first  # of the next input sample
        self.kernel_count = -(-first // self.down) * self.up  # of the kernel's next sample
        self._turns_per_sample = center_freq / samp_rate
        # At so low a rate, the third harmonic aliases to near -f, where it would beat with the
        # mirror image on each axis. So the interpolator passes the fundamental alone.
        band = (1 / cycle, RANGE / cycle + HALF_TRANSITION) if self.up > 1 else (0, 0.5 / self.down)
        self._taps = self._filter(*band)
        self.design = (samp_rate, center_freq, band)
        self._history: Complexes | None = None

    @property
    def pending(self) -> float:
        """Input samples from the kernel's next sample to the next input sample."""
        return self.count - self.kernel_count * self.down / self.up

    def process(self, z: Complexes) -> Floats:
        """Take samples of shape (samples, channels), and return each axis of them in turn."""
        z = shift(z, self._turns_per_sample, self.count)
        if self._history is None:  # what came before the start is missing
            self._history = np.full((self.lag + int(self.pending), z.shape[1]), np.nan + 0j)
        self.count += len(z)
        if self.lag:
            held = np.concatenate([self._history, z])
            steps = max((len(held) - 2 * self.lag - 1) // self.down + 1, 0)
            z, self._history = z[:0], held[steps * self.down :].copy()
            if steps:
                windows = sliding_window_view(held, 2 * self.lag + 1, axis=0)[:: self.down]
                z = np.einsum("wct,pt->wpc", windows, self._taps).reshape(-1, held.shape[1])
        self.kernel_count += len(z)
        with np.errstate(invalid="ignore", over="ignore"):
            return np.hstack([z.real * turn.real + z.imag * turn.imag for turn in _TURNS])

    def note_gap(self) -> None:
        """Keep the filter from mixing samples from either side of a jump in time."""
        if self._history is not None:
            self._history[:] = np.nan

    def _filter(self, centre: float, cutoff: float) -> Complexes:
        """A Kaiser-windowed sinc, with a row for each of the `up` outputs of one window.

        It passes `cutoff` either side of `centre`, both in cycles an input sample.
        """
        if not self.lag:
            return np.ones((1, 1), complex)
        age = np.arange(self.up)[:, None] / self.up - np.arange(-self.lag, self.lag + 1)
        inside = np.maximum(1 - (age / self.lag) ** 2, 0)
        taps = np.sinc(2 * cutoff * age) * np.i0(KAISER_BETA * np.sqrt(inside)) * (inside > 0)
        rotated: Complexes = taps / taps.sum(axis=1)[:, None] * np.exp(2j * np.pi * centre * age)
        return rotated


def merge_axes(arrays: Columns) -> Columns:
    """Combine a kernel's results for the axes, which are the thirds of each channel axis.

    Needs `phasor` and `valid`. Error bars are averaged, not added in quadrature, since the error
    from a disturbance is common to the axes.
    """
    axes = {n: np.array(np.split(a, AXES, axis=1)) for n, a in arrays.items() if a.ndim > 1}
    merged, sizes = dict(arrays), np.abs(axes["phasor"])
    empty = _empty_axis(axes["valid"], axes["phasor"])
    for name in ("phasor", "harmonics"):
        if name in axes:
            merged[name] = np.tensordot(_TURNS, _completed(axes[name], empty), 1) / AXES
    forward = np.abs(merged["phasor"]) >= LEAST_FORWARD * (sizes * ~empty).max(axis=0)
    merged["valid"] = (axes["valid"] | empty).all(axis=0) & forward
    if "dc" in axes:
        merged["dc"] = _completed(axes["dc"], empty)[0]
    if "phasor_uncertainty" in axes:
        merged["phasor_uncertainty"] = _mean(axes["phasor_uncertainty"], ~empty)

    flags = axes["valid"]
    if "set_valid" in axes:
        by_set = (*axes["set_valid"].shape, 3)
        sizes, flags = sizes.reshape(by_set).max(axis=3), axes["set_valid"]
        phases, valid = (merged[name].reshape(by_set[1:]) for name in ("phasor", "valid"))
        size = np.abs(phases)
        dead = (size < DEAD_PHASE * size.max(axis=2, keepdims=True)) & flags.any(axis=0)[..., None]
        merged["set_valid"] = (valid | dead).all(axis=2)
        for name, order in {"positive": 1, "negative": -1, "zero": 0}.items():
            merged[name] = phases @ _TURNS**order / 3
    # An axis knows the frequency in proportion to its power.
    counted = sizes * (flags | ~flags.any(axis=0)) + np.finfo(float).tiny
    for name in axes:
        if name.startswith(("frequency", "rocof")):
            merged[name] = _mean(axes[name], (counted / counted.max(axis=0)) ** 2)
    return merged


def _empty_axis(valid: Flags, phasors: Complexes) -> Flags:
    """The axis that is not valid only because it is weak: the others are, and say that it is."""
    others = np.where(valid, phasors, 0)
    weak = np.abs(others.sum(axis=0)) < WEAK_AXIS * np.abs(others).max(axis=0)
    return np.asarray(~valid & (valid.sum(axis=0) == AXES - 1) & weak)


def _completed(values: NDArray[Any], empty: Flags) -> NDArray[Any]:
    """Fill in an empty axis from the others: the three add up to zero."""
    empty = empty if values.ndim == empty.ndim else empty[..., None]
    return np.where(empty, -np.where(empty, 0, values).sum(axis=0), values)


def _mean(values: Floats, weights: NDArray[Any]) -> Floats:
    total = (weights * np.where(weights > 0, values, 0)).sum(axis=0)
    return np.asarray(total / weights.sum(axis=0))
