# SPDX-License-Identifier: GPL-3.0-or-later
"""The phasor measurement unit: standard reports from raw samples."""

from __future__ import annotations

import sys
from collections.abc import Collection, Mapping, Sequence
from dataclasses import dataclass
from types import ModuleType
from typing import Any, ClassVar

import numpy as np
from numpy.typing import ArrayLike, DTypeLike, NDArray

from kalmanpmu import _kernels
from kalmanpmu.baseband import AXES, Upconverter
from kalmanpmu.estimator import whole_orders
from kalmanpmu.results import ArrayResult, Columns
from kalmanpmu.stream import Complexes, Flags, Floats, as_samples, shares_arguments
from kalmanpmu.timing import Instant
from kalmanpmu.waveform import WaveformStream

PROFILES = tuple(_kernels.Profile.__members__)

_PER_REPORT = ("time", "second", "fraction", "sample")
_PER_CHANNEL = ("phasor", "dc", "valid", "phasor_uncertainty")
_SHARED_BY_A_SET = ("frequency", "rocof", "frequency_uncertainty", "rocof_uncertainty")
_THREE_PHASE_ONLY = ("positive", "negative", "zero", "set_valid")


class _SetValues(np.ndarray[Any, Any]):
    """An array with a value for each set, which explains the error if `valid` is its mask."""

    def __getitem__(self, index: Any) -> Any:
        mask = isinstance(index, np.ndarray) and index.dtype == bool
        if mask and index.ndim == 2 and index.shape != self.shape:
            raise IndexError(
                "three phases share one frequency and ROCOF, but `valid` has a flag for each "
                "phase: use reports.frequency[reports.set_valid]"
            )
        return self.view(np.ndarray)[index]

    def __array_wrap__(self, array: Any, *_: Any) -> Any:
        return array.view(np.ndarray)[()]

    def __repr__(self) -> str:
        return repr(self.view(np.ndarray))


@dataclass(frozen=True, repr=False)
class Reports(ArrayResult):
    """One item for each report.

    The phasor, its error bar, the DC and `valid` have the input's channel axis. So do frequency,
    ROCOF and their error bars, except with `three_phase`. Then they and the sequence components
    have one value for each set of three, and their flag is `set_valid`. Several sets get an axis.

    Attributes:
        time: seconds since sample 0.
        second, fraction: the exact time, on the grid of the whole second.
        sample: the count of the last input sample that the report needed.
        phasor: complex RMS, against a cosine at the nominal frequency that peaks on the second.
        dc: the offset.
        valid: False while settling, in noise, and where the input is missing.
        frequency: Hz.
        rocof: the rate of change of frequency, Hz/s.
        positive, negative, zero: the sequence components; None without `three_phase`.
        set_valid: whether the values of the set can be used; None without `three_phase`.
        phasor_uncertainty, frequency_uncertainty, rocof_uncertainty: 95 % bounds on the errors,
            in the same units, from the signal alone. A sensor's and a clock's errors come on top.
    """

    time: Floats
    second: NDArray[np.int64]
    fraction: Floats
    sample: NDArray[np.int64]
    phasor: Complexes
    dc: Floats
    valid: Flags
    frequency: Floats
    rocof: Floats
    positive: Complexes | None = None
    negative: Complexes | None = None
    zero: Complexes | None = None
    set_valid: Flags | None = None
    phasor_uncertainty: Floats | None = None
    frequency_uncertainty: Floats | None = None
    rocof_uncertainty: Floats | None = None

    def _time(self) -> Floats:
        return self.time

    def _per_channel(self) -> Columns:
        arrays = {name: array for name, array in self._arrays().items() if name not in _PER_REPORT}
        # The columns come in the order of the table of `measure`.
        return {n: arrays[n] for n in ("phasor", "frequency", "rocof") if n in arrays} | arrays


class Pmu(WaveformStream[Reports]):
    """Reports phasor, frequency and ROCOF on the per-second grid, with all delay compensated.

    Args:
        samp_rate: samples a second.
        nominal_freq: Hz. None detects 50 or 60; the streaming class takes 0.15 s for that, and
            gives no report meanwhile.
        report_rate: whole frames a second; None: the nominal frequency.
        profile: "P" (fast), "M" (rejects out-of-band tones), "fault" (unsmoothed) or "grid"
            (the machines' frequency and ROCOF, free of phase jumps; not a class of the standard).
        three_phase: the channels are A, B, C, or several such sets.
        start_time: of sample 0, in seconds or as (whole seconds, fraction); None: a whole second.
        gain, angle_deg: calibration, for all channels or for each. A phasor is multiplied by
            gain * exp(j * angle).
        clock_ppm: the true sample rate is samp_rate * (1 + clock_ppm / 1e6).
        harmonics: the orders modelled beside the fundamental; None: 3 and 5, if below Nyquist.
        freq_range: Hz either side of nominal in which reports can be valid; None: 10.
        first_sample: the count of the first sample, for a stream that began earlier.
        center_freq: for complex input, the Hz that were shifted to 0, such as an SDR's tuning.
            None is 0, as for a three-phase space vector. The mains component A exp(j angle) is
            measured as the waveform A cos(angle) would be; its mirror image is rejected.
        latency: seconds that a report of the "grid" profile may wait, from 4 cycles to 60. A longer
            wait gives less noise. None: 0.25, or 1.25 report periods if that is more.
    """

    _kernel_type = _kernels.Pmu
    _settings_type = _kernels.PmuSettings
    _result_type = Reports
    _decimates = False  # the kernel does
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
        "phasor_uncertainty": np.float64,
        "frequency_uncertainty": np.float64,
        "rocof_uncertainty": np.float64,
    }

    def __init__(
        self,
        samp_rate: float,
        nominal_freq: float | None = 50,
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
        center_freq: float | None = None,
        latency: float | None = None,
    ) -> None:
        self._early_time: Instant | None = None
        self._no_reports: dict[tuple[int, ...], Reports] = {}  # by the shape of a row of input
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
            center_freq=center_freq,
            latency=latency,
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
            converts = self._expects_complex(self._settings)
            lag = self._new_converter(self._settings).lag if converts else 0
            return float(self._kernel.latency() + lag / self._settings["samp_rate"])

    @property
    def samples_to_report(self) -> int:
        """How many more samples the next report needs, at least, if time and settings hold."""
        with self._lock:
            if self._channels is None or self._twin is not None:
                return 0
            return int(self._kernel.rows_to_report()) // (
                self._converter.up if self._converter else 1
            )

    def process(self, x: ArrayLike, outputs: Collection[str] | None = None) -> Reports:
        """Take the next samples, and return the reports that they complete, if any.

        Args:
            x: of shape (samples,) or (samples, channels). NaN is missing data.
            outputs: ignored. A buffer completes few reports, so every field comes.
        """
        samples = as_samples(x, keep_single=True, allow_complex=True)
        with self._lock:
            # Most buffers of a live stream complete no report, and need no arrays.
            nothing = self._no_reports.get(samples.shape[1:])
            if (
                nothing
                and samples.dtype.kind == "f"
                and len(samples) < self._kernel.rows_to_report()
            ):
                self._process_into(samples, {})
                return nothing
            reports = self._process(samples, None)
            if not (len(reports.time) or self._detector or self._converter):
                self._no_reports[samples.shape[1:]] = reports
            return reports

    def set_time(self, second: int, fraction: float = 0.0) -> bool:
        """Give the time of the next sample as `second` plus `fraction`. Return whether it jumped.

        A difference under 1.5 samples or 0.5 ms, whichever is more, steers the time base. After
        a jump the reports follow the new grid, and are not valid until the filters have settled.
        """
        time = Instant.of((second, fraction))
        with self._lock:
            if self._channels is None:
                self._early_time = time  # the first buffer makes the kernel
                return False
            if isinstance(self._twin, Pmu):
                self._twin.set_time(*time)
            if self._converter and self._converter.lag:
                true_rate = self._settings["samp_rate"] * (1 + self._settings["clock_ppm"] / 1e6)
                time = time.plus(-self._converter.pending / true_rate)
            jumped = bool(self._kernel.set_time(*time))
            if jumped and self._converter:
                self._converter.note_gap()
            return jumped

    def reset(self) -> None:
        """Forget every sample and time seen, and a detected frequency."""
        with self._lock:
            super().reset()
            self._early_time, self._no_reports = None, {}

    def retune(self, **changes: Any) -> None:
        with self._lock:
            super().retune(**changes)
            self._no_reports = {}

    def _offered(self) -> Collection[str]:
        sets = self._settings["three_phase"]
        return [name for name in self._fields if sets or name not in _THREE_PHASE_ONLY]

    def _run(self, samples: NDArray[Any], fields: Collection[str]) -> Columns:
        if self._early_time is not None:
            time, self._early_time = self._early_time, None
            self.set_time(*time)
        arrays = super()._run(samples, fields)
        if self._settings["three_phase"]:
            arrays |= {n: arrays[n].view(_SetValues) for n in _SHARED_BY_A_SET if n in arrays}
        return arrays

    def _call_kernel(self, samples: NDArray[Any], fields: Collection[str]) -> Columns:
        arrays = self._allocate(self._kernel.most_reports(len(samples)), samples, fields)
        count = self._process_into(samples, arrays)
        return {name: array[:count] for name, array in arrays.items()}

    def _process_into(self, samples: NDArray[Any], arrays: Columns) -> int:
        process = self._kernel.process_single if samples.itemsize == 4 else self._kernel.process
        return int(process(samples, arrays))

    def _undecided(self, arrays: Columns) -> Columns:
        # The report rate depends on the nominal frequency, so there is no grid yet.
        return {name: array[:0] for name, array in arrays.items()}

    def _measure_complex(
        self, z: NDArray[Any], fields: Collection[str], converter: Upconverter
    ) -> Columns:
        reports = self._merge(self._call_kernel(converter.process(z), self._offered()))
        return reports | {"sample": reports["sample"] // converter.up + converter.lag}

    def _least_channels(self, settings: Mapping[str, Any]) -> int:
        calibrated = max(np.size(settings["gain"]), np.size(settings["angle_deg"]))
        channels = max(int(calibrated), 3 if settings["three_phase"] else 1)
        return AXES * channels if self._expects_complex(settings) else channels

    def _kernel_channels(self, channels: int) -> int:
        if self._complex and self._settings["three_phase"] and channels % 3:
            raise ValueError(
                f"x has {channels} complex channels: must have a multiple of 3 with three_phase. "
                "A space vector is one channel, and its phasor is the positive sequence"
            )
        return super()._kernel_channels(channels)

    def _shape(self, field: str, samples: NDArray[Any]) -> tuple[int, ...]:
        if field in _PER_REPORT:
            return ()
        if field in _PER_CHANNEL or not self._settings["three_phase"]:
            return samples.shape[1:]
        sets = samples.shape[1] // 3
        return (sets,) if sets > 1 else ()

    def _compile(self, settings: Mapping[str, Any]) -> Any:
        plain = dict(settings)
        if plain["profile"] not in PROFILES:
            names = f"{', '.join(map(repr, PROFILES[:-1]))} or {PROFILES[-1]!r}"
            raise ValueError(f"profile = {plain['profile']!r}: must be {names}")
        plain["profile"] = getattr(_kernels.Profile, plain["profile"])
        if (start := plain.pop("start_time")) is not None:
            plain["start_second"], plain["start_fraction"] = Instant.of(start, "start_time")
        if plain["harmonics"] is not None:
            plain["harmonics"] = whole_orders(plain["harmonics"])
        for name in ("gain", "angle_deg"):
            values = np.ravel(plain[name]).tolist()
            each_axis = len(values) > 1 and self._expects_complex(settings)
            plain[name] = values * AXES if each_axis else values
        return super()._compile(plain)


@shares_arguments(Pmu)
def measure(
    x: ArrayLike,
    samp_rate: float,
    nominal_freq: float | None = 50,
    report_rate: float | None = None,
    profile: str = "P",
    three_phase: bool = False,
    *,
    outputs: Collection[str] | None = None,
    **options: Any,
) -> Reports:
    """Return the synchrophasor reports of a signal, from a `Pmu`.

    Reports whose window runs past the end of `x` are left out.

    Args:
        x: real or complex samples, of shape (samples,) or (samples, channels), at any scale. NaN
            is missing data.
    """
    options |= {"report_rate": report_rate, "profile": profile, "three_phase": three_phase}
    return Pmu._measure_whole(x, outputs, samp_rate=samp_rate, nominal_freq=nominal_freq, **options)


class _AlsoTheBlock(ModuleType):
    """This module has the name of the block, so `kalmanpmu.pmu(...)` must make that block."""

    def __call__(self, *args: Any, **kwargs: Any) -> Any:
        from kalmanpmu.blocks import pmu

        return pmu(*args, **kwargs)


sys.modules[__name__].__class__ = _AlsoTheBlock
