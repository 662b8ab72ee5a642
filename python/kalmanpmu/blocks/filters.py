# SPDX-License-Identifier: GPL-3.0-or-later
"""The four filters as blocks: one item out for each item in, with tags carried through.

Each takes the arguments of its array function, and these:

    samp_rate: None follows the `rx_rate` tags.
    vlen: channels in the one input vector.
    num_inputs: ports of one channel each. Every output then has as many ports.
    invalid: what the outputs carry while not valid: "keep", "nan", or "hold" the last valid value.
"""

from __future__ import annotations

from collections.abc import Sequence
from typing import Any

import numpy as np
import pmt

from kalmanpmu.blocks import tags
from kalmanpmu.blocks.base import Buffers
from kalmanpmu.blocks.measuring_block import MeasuringBlock, Tags, frame_rate, waveform_settings
from kalmanpmu.blocks.ports import InputPorts, Output
from kalmanpmu.estimator import PhasorEstimator
from kalmanpmu.smoother import AdaptiveSmoother
from kalmanpmu.stream import Flags
from kalmanpmu.tracker import FrequencyTracker
from kalmanpmu.unwrapper import AngleUnwrapper

# Samples given to a kernel at once: the doubles that it reads and writes then stay in the cache.
CHUNK_SAMPLES = 1 << 15


class FilterBlock(MeasuringBlock):
    """One item out for each item in. Only the connected outputs are computed."""

    def __init__(self, *arguments: Any) -> None:
        """The arguments are those of `MeasuringBlock`."""
        super().__init__(*arguments)
        self.use_large_buffers(self._inputs.channels)
        self._chunk = max(CHUNK_SAMPLES // self._inputs.channels, 256)

    def reset(self) -> None:
        """Forget every sample seen."""
        self._stream.reset()

    def on_start(self) -> None:
        super().on_start()
        self._upstream_valid = np.ones(self._inputs.channels, bool)

    def general_work(self, inputs: Buffers, outputs: Buffers) -> int:
        with self._lock:
            samples, found = self._read(inputs, len((outputs or inputs)[0]))
        upstream = self._follow_tags(found, len(samples))
        for first in range(0, len(samples), self._chunk):
            rows = slice(first, first + self._chunk)
            result = self._stream.process(samples[rows], self._outputs.fields)
            self._watch(samples[rows], result.valid)
            values = {field: getattr(result, field) for field in [*self._outputs.fields, "valid"]}
            if upstream is not None:
                values["valid"] = result.valid & upstream[rows].reshape(result.valid.shape)
            self._outputs.write(self, outputs, first, values)
        self.consume_each(len(samples))
        return len(samples)

    def _follow_tags(self, found: list[Tags], count: int) -> Flags | None:
        """Carry each input's tags to its outputs. Return the validity tagged upstream, if any."""
        changes: list[tuple[int, int, Any]] = []
        for number, pairs in enumerate(found):
            for index, tag in pairs:
                if pmt.eq(tag.key, tags.VALID):
                    changes.append((index, number, pmt.to_python(tag.value)))
                    continue
                is_rate = pmt.eq(tag.key, tags.RX_RATE)  # corrected, in case of a decimator
                value = pmt.from_double(self.settings["samp_rate"]) if is_rate else tag.value
                self.put_tag(index, tag.key, value, tag.srcid, self._outputs.of_input(number))
        if not changes and self._upstream_valid.all():
            return None
        valid, done = np.empty((count, self._inputs.channels), bool), 0
        for index, number, flags in sorted(changes, key=lambda change: change[0]):
            valid[done:index], done = self._upstream_valid, index
            state = self._upstream_valid.reshape(len(found), -1)[number]
            state[:] = flags if np.shape(flags) == state.shape else np.all(flags)
        valid[done:] = self._upstream_valid
        return valid


class frequency_tracker(FilterBlock):
    """Waveform in; frequency (Hz), amplitude (peak), phase (rad), valid and the error bound out.

    `input_type` is "float", "complex" or "short". `samp_rate=None` follows `rx_rate` tags, and
    `nominal_freq=None` detects 50 or 60 Hz. `tuning` takes the keywords of
    `kalmanpmu.FrequencyTracker`.
    """

    def __init__(
        self,
        samp_rate: float | None = None,
        nominal_freq: float | None = 50,
        *,
        vlen: int = 1,
        input_type: str = "float",
        num_inputs: int = 1,
        invalid: str = "keep",
        **tuning: Any,
    ) -> None:
        tuning = waveform_settings(samp_rate, input_type, tuning)
        tracker = FrequencyTracker(nominal_freq=nominal_freq, **tuning)
        outputs = [
            *map(Output, ("frequency", "amplitude", "phase", "valid", "frequency_uncertainty"))
        ]
        inputs = InputPorts(input_type, vlen, num_inputs)
        super().__init__(tracker, samp_rate, inputs, outputs, invalid)


class phasor_estimator(FilterBlock):
    """Waveform in; phasor (complex RMS), frequency (Hz), ROCOF (Hz/s), DC, harmonics and valid out.

    The 95 % error bounds of the first three follow them.
    An item of `harmonics` holds each of `orders` for the first channel, then for the next; the
    port carries NaN when there are none. `input_type`, `samp_rate` and `nominal_freq` are as for
    `frequency_tracker`. `tuning` takes the keywords of `kalmanpmu.PhasorEstimator`.
    """

    def __init__(
        self,
        samp_rate: float | None = None,
        nominal_freq: float | None = 50,
        harmonics: Sequence[int] | None = None,
        *,
        vlen: int = 1,
        input_type: str = "float",
        num_inputs: int = 1,
        invalid: str = "keep",
        **tuning: Any,
    ) -> None:
        tuning = waveform_settings(samp_rate, input_type, tuning)
        estimator = PhasorEstimator(nominal_freq=nominal_freq, harmonics=harmonics, **tuning)
        self._depth = len(estimator.orders)
        outputs = [
            Output("phasor", np.complex64),
            *map(Output, ("frequency", "rocof", "dc")),
            Output("harmonics", np.complex64, max(self._depth, 1)),
            Output("valid"),
            *(Output(f"{field}_uncertainty") for field in ("phasor", "frequency", "rocof")),
        ]
        inputs = InputPorts(input_type, vlen, num_inputs)
        super().__init__(estimator, samp_rate, inputs, outputs, invalid)

    @property
    def orders(self) -> tuple[int, ...]:
        """The orders in an item of `harmonics`."""
        return tuple(self._stream.orders)

    def _apply(self, **changes: Any) -> None:
        trial = PhasorEstimator(**self._stream.settings)
        trial.retune(**changes)
        orders = tuple(trial.orders)
        if len(orders) > self._depth or (len(orders) < self._depth and "harmonics" in changes):
            raise ValueError(
                f"harmonics = {orders}: must be {self._depth} orders, the width of the port"
            )
        super()._apply(**changes)


class angle_unwrapper(FilterBlock):
    """Wrapped angle in; that angle plus whole turns, the denoised angle, the turns and valid out.

    `turns` is int32: with the input, it keeps the angle exact when float32 no longer can.
    `tuning` takes the keywords of `kalmanpmu.AngleUnwrapper`.
    """

    def __init__(
        self,
        samp_rate: float | None = None,
        unit: str = "rad",
        *,
        vlen: int = 1,
        num_inputs: int = 1,
        invalid: str = "keep",
        **tuning: Any,
    ) -> None:
        unwrapper = AngleUnwrapper(frame_rate(samp_rate), unit, **tuning)
        outputs = [Output("angle"), Output("denoised"), Output("turns", np.int32), Output("valid")]
        inputs = InputPorts("float", vlen, num_inputs)
        super().__init__(unwrapper, samp_rate, inputs, outputs, invalid)


class adaptive_smoother(FilterBlock):
    """A PMU quantity in; its steady value, the measurement variance R and valid out.

    `tuning` takes the keywords of `kalmanpmu.AdaptiveSmoother`.
    """

    def __init__(
        self,
        samp_rate: float | None = None,
        window: float = 0.5,
        angle: str | None = None,
        *,
        vlen: int = 1,
        num_inputs: int = 1,
        invalid: str = "keep",
        **tuning: Any,
    ) -> None:
        smoother = AdaptiveSmoother(frame_rate(samp_rate), window, angle, **tuning)
        outputs = [Output("value"), Output("r"), Output("valid")]
        inputs = InputPorts("float", vlen, num_inputs)
        super().__init__(smoother, samp_rate, inputs, outputs, invalid)
