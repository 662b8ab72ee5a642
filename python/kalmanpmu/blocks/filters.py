# SPDX-License-Identifier: GPL-3.0-or-later
"""The four filters as blocks: one item out for each item in, with tags carried through."""

from __future__ import annotations

from collections.abc import Mapping, Sequence
from typing import Any

import numpy as np
import pmt
from gnuradio import gr

from kalmanpmu.blocks.base import Block, Buffers, port, store
from kalmanpmu.blocks.tags import VALID, ValidityTagger
from kalmanpmu.estimator import PhasorEstimator
from kalmanpmu.smoother import AdaptiveSmoother
from kalmanpmu.stream import Flags, Stream
from kalmanpmu.tracker import FrequencyTracker
from kalmanpmu.unwrapper import AngleUnwrapper

# Samples given to a kernel at once: the doubles that it reads and writes then stay in the cache.
CHUNK_SAMPLES = 1 << 15


class FilterBlock(Block):
    """Runs a streaming class on `vlen` channels. Only the connected outputs are computed."""

    def __init__(self, stream: Stream[Any], vlen: int, outputs: Mapping[str, Any]) -> None:
        """`outputs` maps a field of the stream's result to its port, in the order of the ports."""
        super().__init__(type(self).__name__, [port(np.float32, vlen)], list(outputs.values()), 1)
        self.use_large_buffers(vlen)
        self.set_tag_propagation_policy(gr.TPP_DONT)
        self._stream = stream
        self._fields = list(outputs)
        self._chunk = max(CHUNK_SAMPLES // vlen, 256)

    @property
    def settings(self) -> dict[str, Any]:
        """The filter's settings, as last retuned."""
        return self._stream.settings

    def retune(self, **changes: Any) -> None:
        """Change settings from any thread while running. A refused change changes nothing."""
        self._stream.retune(**changes)

    def reset(self) -> None:
        """Forget every sample seen."""
        self._stream.reset()

    def on_start(self) -> None:
        self._validity = ValidityTagger()
        self._input_valid: Flags = np.ones(1, bool)

    def general_work(self, inputs: Buffers, outputs: Buffers) -> int:
        count = min(len(inputs[0]), len(outputs[0]))
        fields = self._fields[: len(outputs)]
        valid = []
        for start in range(0, count, self._chunk):
            rows = slice(start, min(start + self._chunk, count))
            result = self._stream.process(inputs[0][rows], fields)
            for field, output in zip(fields, outputs, strict=True):
                store(output[rows], getattr(result, field))
            valid.append(result.valid)
        self._write_tags(np.concatenate(valid).reshape(count, -1), len(outputs))
        self.consume_each(count)
        return count

    def _write_tags(self, valid: Flags, ports: int) -> None:
        """Carry the input's tags. What the block before has disowned is not valid here either."""
        done = 0
        for index, tag in self.input_tags(len(valid)):
            if not pmt.eq(tag.key, VALID):
                self.put_tag(index, tag.key, tag.value, tag.srcid)
                continue
            valid[done:index] &= self._input_valid
            flags, done = np.array(pmt.to_python(tag.value), bool, ndmin=1), index
            self._input_valid = (
                flags if flags.shape == valid.shape[1:] else flags.all(keepdims=True)
            )
        if not self._input_valid.all():
            valid[done:] &= self._input_valid
        self._validity.write(self, valid, ports)


class frequency_tracker(FilterBlock):
    """Waveform in; frequency (Hz), amplitude (peak) and phase (rad) out.

    `tuning` takes the keywords of `kalmanpmu.FrequencyTracker`.
    """

    def __init__(
        self, samp_rate: float, nominal_freq: float = 50, *, vlen: int = 1, **tuning: Any
    ) -> None:
        outputs = dict.fromkeys(["frequency", "amplitude", "phase"], port(np.float32, vlen))
        super().__init__(FrequencyTracker(samp_rate, nominal_freq, **tuning), vlen, outputs)


class phasor_estimator(FilterBlock):
    """Waveform in; phasor (complex RMS), frequency (Hz), ROCOF (Hz/s), DC and harmonics out.

    An item of `harmonics` holds each of `orders` for the first channel, then for the next.
    `tuning` takes the keywords of `kalmanpmu.PhasorEstimator`.
    """

    def __init__(
        self,
        samp_rate: float,
        nominal_freq: float = 50,
        harmonics: Sequence[int] | None = None,
        *,
        vlen: int = 1,
        **tuning: Any,
    ) -> None:
        estimator = PhasorEstimator(samp_rate, nominal_freq, harmonics, **tuning)
        outputs = {"phasor": port(np.complex64, vlen)}
        outputs |= dict.fromkeys(["frequency", "rocof", "dc"], port(np.float32, vlen))
        if estimator.orders:
            outputs["harmonics"] = port(np.complex64, vlen * len(estimator.orders))
        super().__init__(estimator, vlen, outputs)
        self.orders = tuple(estimator.orders)

    def retune(self, **changes: Any) -> None:
        trial = PhasorEstimator(**self.settings)
        trial.retune(**changes)
        orders = tuple(trial.orders)
        if len(orders) != len(self.orders):
            raise ValueError(
                f"harmonics = {orders}: must be {len(self.orders)} orders, as the port is wide"
            )
        super().retune(**changes)
        self.orders = orders


class angle_unwrapper(FilterBlock):
    """Wrapped angle in; that angle plus whole turns, the denoised angle, and the turns out.

    `turns` is int32: with the input, it keeps the angle exact when float32 no longer can.
    `tuning` takes the keywords of `kalmanpmu.AngleUnwrapper`.
    """

    def __init__(
        self, samp_rate: float, unit: str = "rad", *, vlen: int = 1, **tuning: Any
    ) -> None:
        outputs = dict.fromkeys(["angle", "denoised"], port(np.float32, vlen))
        outputs["turns"] = port(np.int32, vlen)
        super().__init__(AngleUnwrapper(samp_rate, unit, **tuning), vlen, outputs)


class adaptive_smoother(FilterBlock):
    """A PMU quantity in; its steady value and the measurement variance R out.

    `tuning` takes the keywords of `kalmanpmu.AdaptiveSmoother`.
    """

    def __init__(
        self,
        samp_rate: float,
        window: float = 0.5,
        angle: str | None = None,
        *,
        vlen: int = 1,
        **tuning: Any,
    ) -> None:
        outputs = dict.fromkeys(["value", "r"], port(np.float32, vlen))
        super().__init__(AdaptiveSmoother(samp_rate, window, angle, **tuning), vlen, outputs)
