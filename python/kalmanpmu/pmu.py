# SPDX-License-Identifier: GPL-3.0-or-later
"""The phasor measurement unit: standard reports from raw samples."""

from __future__ import annotations

import math
from collections.abc import Collection, Mapping, Sequence
from dataclasses import dataclass
from typing import Any, ClassVar

import numpy as np
from numpy.typing import ArrayLike, DTypeLike, NDArray

from kalmanpmu import _kernels
from kalmanpmu.estimator import whole_orders
from kalmanpmu.stream import Complexes, Flags, Floats, Stream, as_samples

PROFILES = ("P", "M", "fault")

_PER_REPORT = ("time", "second", "fraction", "sample")
_PER_CHANNEL = ("phasor", "dc", "valid")
_THREE_PHASE_ONLY = ("positive", "negative", "zero", "set_valid")


@dataclass(frozen=True)
class Reports:
    """One item a report.

    `phasor`, `dc` and `valid` have the input's channel axis. So have `frequency` and `rocof`,
    except with `three_phase`: then they and the fields after them hold one value for the set, or
    have an axis over the sets when there are several.
    """

    time: Floats  # s since sample 0
    second: NDArray[np.int64]  # with `fraction`, the exact time on the grid
    fraction: Floats
    sample: NDArray[np.int64]  # the last input sample that the report needed
    phasor: Complexes  # RMS, against a nominal cosine that peaks on the whole second
    dc: Floats
    valid: Flags
    frequency: Floats  # Hz
    rocof: Floats  # Hz/s
    positive: Complexes | None = None
    negative: Complexes | None = None
    zero: Complexes | None = None
    set_valid: Flags | None = None


def _split_time(name: str, time: Any) -> tuple[int, float]:
    """Return whole seconds and a fraction, from such a pair or from one number."""
    try:
        seconds, fraction = time if isinstance(time, tuple | list) else (time, 0.0)
        whole = math.floor(seconds)
        if abs(whole) < 1e15 and math.isfinite(fraction):
            return whole, float(seconds - whole + fraction)
    except (TypeError, ValueError, OverflowError):
        pass
    raise ValueError(f"{name} = {time!r}: must be seconds, or (whole seconds, fraction)")


class Pmu(Stream[Reports]):
    """Reports phasor, frequency and ROCOF on the per-second grid, with all delay compensated.

    Args:
        samp_rate: samples a second.
        nominal_freq: Hz.
        report_rate: whole frames a second; None: the nominal frequency.
        profile: "P" (fast), "M" (rejects out-of-band tones) or "fault" (unsmoothed).
        three_phase: the channels are A, B, C, or several such sets.
        start_time: of sample 0, in seconds or as (whole seconds, fraction); None: a whole second.
        gain, angle_deg: calibration, for all channels or for each. A phasor is multiplied by
            gain * exp(j * angle).
        clock_ppm: the true sample rate is samp_rate * (1 + clock_ppm / 1e6).
        harmonics, freq_range, first_sample: as for `PhasorEstimator`.
    """

    _kernel_type = _kernels.Pmu
    _settings_type = _kernels.PmuSettings
    _result_type = Reports
    _fields: ClassVar[dict[str, DTypeLike]] = {
        "time": np.float64,
        "second": np.int64,
        "fraction": np.float64,
        "sample": np.int64,
        "phasor": np.complex128,
        "dc": np.float64,
        "valid": np.bool_,
        "frequency": np.float64,
        "rocof": np.float64,
        "positive": np.complex128,
        "negative": np.complex128,
        "zero": np.complex128,
        "set_valid": np.bool_,
    }

    def __init__(
        self,
        samp_rate: float,
        nominal_freq: float = 50,
        report_rate: float | None = None,
        profile: str = "P",
        three_phase: bool = False,
        *,
        start_time: float | tuple[int, float] | None = None,
        gain: float | Sequence[float] = 1,
        angle_deg: float | Sequence[float] = 0,
        clock_ppm: float = 0,
        harmonics: Sequence[int] | None = None,
        freq_range: float | None = None,
        first_sample: int = 0,
    ) -> None:
        self._early_time: tuple[int, float] | None = None
        super().__init__(
            samp_rate=samp_rate,
            nominal_freq=nominal_freq,
            report_rate=report_rate,
            profile=profile,
            three_phase=three_phase,
            start_time=start_time,
            gain=gain,
            angle_deg=angle_deg,
            clock_ppm=clock_ppm,
            harmonics=harmonics,
            freq_range=freq_range,
            first_sample=first_sample,
        )

    @property
    def report_rate(self) -> int:
        """Frames a second."""
        with self._lock:
            return int(self._kernel.report_rate())

    @property
    def latency(self) -> float:
        """Seconds from a report's time to the last sample that it needs, at most."""
        with self._lock:
            return float(self._kernel.latency())

    def process(self, x: ArrayLike, outputs: Collection[str] | None = None) -> Reports:
        """Take the next samples, and return the reports that they complete, if any.

        Reports are few, so every field comes whatever `outputs` names.
        """
        samples = as_samples(x, keep_single=True)
        with self._lock:
            self._fix_channels(samples)
            if self._early_time is not None:
                self._kernel.set_time(*self._early_time)
                self._early_time = None
            room = self._kernel.most_reports(len(samples))
            arrays = {
                name: np.empty((room, *self._shape(name, samples)), dtype)
                for name, dtype in self._fields.items()
                if self._settings["three_phase"] or name not in _THREE_PHASE_ONLY
            }
            kernel = self._kernel
            run = kernel.process_single if samples.itemsize == 4 else kernel.process
            count = run(samples, arrays)
        return Reports(**{name: array[:count] for name, array in arrays.items()})

    def set_time(self, second: int, fraction: float = 0.0) -> bool:
        """Give the time of the next sample. Return whether that was a jump.

        A difference under 1.5 samples or 0.5 ms, whichever is more, steers the time base. After
        a jump the reports follow the new grid, and are not valid until the filters have settled.
        """
        time = _split_time("time", (second, fraction))
        with self._lock:
            if self._channels is None:
                self._early_time = time  # the first buffer makes the kernel
                return False
            return bool(self._kernel.set_time(*time))

    def reset(self) -> None:
        """Forget every sample and time seen."""
        with self._lock:
            super().reset()
            self._early_time = None

    def _least_channels(self, settings: Mapping[str, Any]) -> int:
        calibrated = max(np.size(settings["gain"]), np.size(settings["angle_deg"]))
        return max(int(calibrated), 3 if settings["three_phase"] else 1)

    def _shape(self, field: str, samples: Floats) -> tuple[int, ...]:
        if field in _PER_REPORT:
            return ()
        if field in _PER_CHANNEL or not self._settings["three_phase"]:
            return samples.shape[1:]
        sets = self._kernel.sets()
        return (sets,) if sets > 1 else ()

    def _compile(self, settings: Mapping[str, Any]) -> Any:
        plain = dict(settings)
        if plain["profile"] not in PROFILES:
            raise ValueError(f"profile = {plain['profile']!r}: must be 'P', 'M' or 'fault'")
        plain["profile"] = getattr(_kernels.Profile, plain["profile"])
        if (start := plain.pop("start_time")) is not None:
            plain["start_second"], plain["start_fraction"] = _split_time("start_time", start)
        if plain["harmonics"] is not None:
            plain["harmonics"] = whole_orders(plain["harmonics"])
        for name in ("gain", "angle_deg"):
            plain[name] = np.ravel(plain[name]).tolist()
        return super()._compile(plain)


def measure(
    x: ArrayLike,
    samp_rate: float,
    nominal_freq: float = 50,
    report_rate: float | None = None,
    profile: str = "P",
    three_phase: bool = False,
    **options: Any,
) -> Reports:
    """Run a `Pmu` over `x`, of shape (samples,) or (samples, channels).

    Reports whose window runs past the end of `x` are left out.
    """
    return Pmu(samp_rate, nominal_freq, report_rate, profile, three_phase, **options).process(x)
