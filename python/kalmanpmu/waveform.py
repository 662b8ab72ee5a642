# SPDX-License-Identifier: GPL-3.0-or-later
"""What the tracker, the estimator and the PMU share: 50/60 Hz detection and complex input."""

from __future__ import annotations

from collections.abc import Collection, Mapping
from numbers import Real
from typing import Any, ClassVar

import numpy as np
from numpy.typing import ArrayLike, NDArray

from kalmanpmu import mains
from kalmanpmu.baseband import AXES, Upconverter, merge_axes, shift
from kalmanpmu.results import Columns
from kalmanpmu.stream import Result, Stream, as_samples, warn

OTHER_FREQ_SPAN = 3.0  # Hz: a tone this near the other standard frequency is clearly at it


def as_columns(samples: NDArray[Any]) -> NDArray[Any]:
    return samples if samples.ndim > 1 else samples[:, None]


def detect_nominal(x: ArrayLike, samp_rate: float, center_freq: float | None = 0) -> float | None:
    """Return 50.0 or 60.0, whichever the signal is at, or None if it shows neither.

    Args:
        x: real or complex samples, of shape (samples,) or (samples, channels). Two cycles of a
            clean signal are enough. NaN is missing data.
        samp_rate: samples a second.
        center_freq: with complex input, the Hz that were shifted to 0.
    """
    samples = as_columns(as_samples(x, keep_single=True, allow_complex=True))
    if not isinstance(samp_rate, Real) or not 0 < float(samp_rate) < np.inf:
        raise ValueError(f"samp_rate = {samp_rate!r}: must be a number above 0")
    step, width = int(samp_rate) + 1, samples.shape[1]
    starts = range(0, len(samples), step)
    if np.iscomplexobj(samples):
        turns = (center_freq or 0) / samp_rate
        shifted = (shift(samples[start : start + step], turns, start) for start in starts)
        return mains.look_at(shifted, samp_rate, width, None).likely_freq
    pieces = (samples[start : start + step] for start in starts)
    return mains.look_at(pieces, samp_rate, width, None).likely_freq


class WaveformStream(Stream[Result]):
    """A kernel that takes mains waveforms, real or complex, at a stated or detected frequency.

    While it detects, it runs at 50 Hz beside a twin at 60 Hz, and then keeps the right one. So the
    results from then on are exactly those of a stream that was told the frequency.
    """

    _takes_single = _takes_complex = True
    _decimates: ClassVar[bool] = True  # whether a fast complex input is decimated first
    _complex: bool | None  # None until the first buffer
    _detected: float | None
    _detector: mains.MainsDetector | None
    _twin: WaveformStream[Result] | None
    _converter: Upconverter | None
    _newest: Columns | None  # the kernel's last results, when the input is resampled

    def __init__(self, **settings: Any) -> None:
        self._forget()
        super().__init__(**settings)

    @property
    def nominal_freq(self) -> float | None:
        """Hz, as stated or detected; None while it is still to be detected."""
        stated: float | None = self._settings["nominal_freq"]
        return self._detected if stated is None else stated

    def reset(self) -> None:
        """Forget every sample seen, and a detected frequency."""
        with self._lock:
            self._forget()
            super().reset()
            self._kernel = self._unstarted_kernel(self._settings)

    def retune(self, **changes: Any) -> None:
        """Change settings while running. A refused change leaves everything as it was.

        The estimate carries on, unless the change alters the model (its rate, for one); then
        the filter settles again, and says so in `valid`. `changes` are the constructor's keywords.
        """
        with self._lock:
            running, settings = self._channels is not None, self._settings | changes
            if running:
                self._check_retune(settings)
            if self._twin is not None and settings["nominal_freq"] is None:
                self._twin.retune(**changes | {"nominal_freq": 60.0})
            super().retune(**changes)
            if self._twin is not None and settings["nominal_freq"] is not None:
                self._twin = self._detector = None

    @classmethod
    def _measure_whole(
        cls, x: ArrayLike, outputs: Collection[str] | None, **settings: Any
    ) -> Result:
        """Run a new stream over a whole signal, which lets detection look ahead."""
        samples = as_samples(x, cls._takes_single, allow_complex=True)
        if np.iscomplexobj(samples):
            settings["center_freq"] = settings.get("center_freq") or 0
        stream = cls(**settings)
        rows, channels = as_columns(samples).shape
        if 0 < rows < min(channels, settings["samp_rate"] / (stream.nominal_freq or 50)):
            raise ValueError(
                f"x has shape {samples.shape}, which is read as (samples, channels) and holds "
                "less than a cycle: pass x.T"
            )
        if stream.nominal_freq is None:
            found = detect_nominal(samples, settings["samp_rate"], settings.get("center_freq"))
            if found is None and rows:
                warn("x shows neither 50 nor 60 Hz, so 50 is assumed", mains.NominalFreqWarning)
            stream.retune(nominal_freq=found or 50.0)
            stream.warn = False
        return stream._process(samples, outputs)

    def _forget(self) -> None:
        self._complex = None
        self._detected = None
        self._detector = None
        self._twin = None
        self._converter = None
        self._newest = None

    def _check_retune(self, settings: Mapping[str, Any]) -> None:
        if settings["nominal_freq"] is None and self._settings["nominal_freq"] is not None:
            raise ValueError("nominal_freq = None: must be set before the first buffer, or a reset")
        if self._converter and self._new_converter(settings).design != self._converter.design:
            raise ValueError(
                "with complex input, samp_rate and center_freq (and nominal_freq, where the input "
                "is resampled) must not change until a reset"
            )

    def _nominal_in_use(self, settings: Mapping[str, Any]) -> Any:
        stated = settings["nominal_freq"]
        return (self._detected or 50.0) if stated is None else stated

    def _expects_complex(self, settings: Mapping[str, Any]) -> bool:
        return settings["center_freq"] is not None if self._complex is None else self._complex

    def _new_converter(self, settings: Mapping[str, Any]) -> Upconverter:
        rate, first = settings["samp_rate"], settings.get("first_sample") or 0
        nominal, centre = self._nominal_in_use(settings), settings["center_freq"] or 0
        return Upconverter(rate, nominal, centre, first, self._decimates)

    def _compile(self, settings: Mapping[str, Any]) -> Any:
        plain = {**settings, "nominal_freq": self._nominal_in_use(settings)}
        if self._expects_complex(settings):
            converter = self._new_converter(settings)
            plain["samp_rate"] = settings["samp_rate"] * converter.up / converter.down
            if "first_sample" in plain and converter.lag:
                plain["first_sample"] = converter.kernel_count
        elif settings["center_freq"]:
            raise ValueError(f"center_freq = {settings['center_freq']!r}: needs complex input")
        del plain["center_freq"]
        return super()._compile(plain)

    def _start(self, samples: NDArray[Any]) -> None:
        self._complex = np.iscomplexobj(samples)
        try:
            twin = None
            if self.nominal_freq is None:
                twin = type(self)(**self._settings | {"nominal_freq": 60.0})
                twin.warn = False
                twin._fix_channels(samples)
            super()._start(samples)
        except ValueError:
            self._complex = None
            raise
        self._twin = twin
        self._converter = self._new_converter(self._settings) if self._complex else None
        if twin or (self.warn and self.nominal_freq in mains.STANDARD_FREQS):
            self._detector = mains.MainsDetector(self._settings["samp_rate"])

    def _kernel_channels(self, channels: int) -> int:
        return AXES * channels if self._complex else channels

    def _fix_channels(self, samples: NDArray[Any]) -> None:
        if self._complex not in (None, np.iscomplexobj(samples)):
            kind = "complex" if self._complex else "real"
            raise ValueError(f"x has dtype {samples.dtype}: must hold {kind} numbers, as before")
        super()._fix_channels(samples)

    def _run(self, samples: NDArray[Any], fields: Collection[str]) -> Columns:
        if self._detector is None:
            return self._measure(samples, fields)
        detector, seen = self._detector, as_columns(samples)
        if self._twin is None:  # only a check, which gives up on a dead line
            seen = seen[: detector.samples_until(mains.ENOUGH_WINDOWS)]
        if self._converter:
            turns = (self._settings["center_freq"] or 0) / self._settings["samp_rate"]
            seen = shift(seen, turns, self._converter.count)
        undecided = detector.feed(seen)
        if self._twin is None:
            self._check_nominal(detector)
            return self._measure(samples, fields)

        self._twin._measure(samples[:undecided], ["valid"])
        before = self._undecided(self._measure(samples[:undecided], fields))
        if detector.nominal_freq is None:
            return before
        if detector.nominal_freq == self._twin.nominal_freq:
            twin = self._twin
            self._kernel, self._converter, self._newest = (
                twin._kernel,
                twin._converter,
                twin._newest,
            )
        self._detected, self._twin, self._detector = detector.nominal_freq, None, None
        after = self._measure(samples[undecided:], fields)
        return {name: _joined(before[name], after[name]) for name in after}

    def _undecided(self, arrays: Columns) -> Columns:
        """What to return in place of results from before the frequency is known."""
        arrays["valid"][:] = False
        return arrays

    def _check_nominal(self, detector: mains.MainsDetector) -> None:
        found, tone, stated = detector.nominal_freq, detector.tone, self.nominal_freq
        if found or detector.windows >= mains.ENOUGH_WINDOWS:
            self._detector = None
        widened = (self._settings["freq_range"] or 0) > 10  # the user expects such a signal
        clear = found and abs((tone or found) - found) <= OTHER_FREQ_SPAN
        if clear and found != stated and not widened:
            warn(
                f"the signal is near {found:g} Hz, but nominal_freq is {stated:g}: pass "
                f"nominal_freq={found:g}, or None to detect it, or check samp_rate",
                mains.NominalFreqWarning,
            )

    def _measure(self, samples: NDArray[Any], fields: Collection[str]) -> Columns:
        if self._converter is None:
            return self._call_kernel(samples, fields)
        arrays = self._measure_complex(as_columns(samples), fields, self._converter)
        if self._converter.up > 1:  # the interpolator has removed them
            arrays |= {
                name: arrays[name] * np.nan for name in ("dc", "harmonics") if name in fields
            }
        return {name: self._squeezed(name, arrays[name], samples) for name in fields}

    def _squeezed(self, field: str, array: NDArray[Any], samples: NDArray[Any]) -> NDArray[Any]:
        return np.ascontiguousarray(array).reshape(len(array), *self._shape(field, samples))

    def _measure_complex(
        self, z: NDArray[Any], fields: Collection[str], converter: Upconverter
    ) -> Columns:
        """One result for each input sample: the kernel's newest, carried forward to that sample."""
        first, done = converter.count, converter.kernel_count
        # Harmonics cost the most, and are the one field that no other depends on.
        needed = [name for name in self._fields if name != "harmonics" or name in fields]
        if converter.lag:
            needed = list(self._fields)  # the next call may ask for any of the newest
        arrays = self._merge(self._call_kernel(converter.process(z), needed))
        if not converter.lag:
            return arrays
        # A result is held for `down` samples, so it is carried forward by its mean age.
        up, down, rate = converter.up, converter.down, self._settings["samp_rate"]
        arrays = self._advance(arrays, (converter.lag + (down - 1) / 2 - (up - 1) / up) / rate)
        newest = self._newest or {}
        for name, array in arrays.items():
            unknown = np.inf if name.endswith("_uncertainty") else 0
            blank = np.full((1, *array.shape[1:]), unknown, array.dtype)
            arrays[name] = _joined(newest.get(name, blank), array)
        self._newest = {name: array[-1:].copy() for name, array in arrays.items()}
        steps, held_for = np.divmod(np.arange(first, first + len(z)) - converter.lag, down)
        rows = np.maximum((steps + 1) * up - done, 0)
        return self._expand(arrays, rows, fields, (held_for[:, None] - (down - 1) / 2) / rate)

    def _merge(self, axes: Columns) -> Columns:
        return merge_axes(axes)

    def _advance(self, arrays: Columns, seconds: float) -> Columns:
        """Predict the results of so many seconds later."""
        return arrays

    def _expand(
        self, arrays: Columns, rows: NDArray[Any], fields: Collection[str], early: NDArray[Any]
    ) -> Columns:
        """Pick `rows`, which stand for a time that is `early` seconds before their samples'."""
        return {name: arrays[name][rows] for name in fields}


def _joined(before: NDArray[Any], after: NDArray[Any]) -> NDArray[Any]:
    """Concatenate. The orders modelled can change between the two; the earlier then read as 0."""
    if before.shape[1:] != after.shape[1:]:
        before = np.zeros((len(before), *after.shape[1:]), after.dtype)
    return np.concatenate([before, after])
