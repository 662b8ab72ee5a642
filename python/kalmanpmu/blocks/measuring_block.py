# SPDX-License-Identifier: GPL-3.0-or-later
"""What the four filters and the PMU share: ports, settings, and the rate from `rx_rate` tags."""

from __future__ import annotations

import threading
from collections.abc import Sequence
from typing import Any

import numpy as np
import pmt
from gnuradio import gr
from numpy.typing import NDArray

from kalmanpmu.blocks import supervision, tags
from kalmanpmu.blocks.base import Block, Buffers
from kalmanpmu.blocks.ports import InputPorts, Output, OutputPorts
from kalmanpmu.errors import UsageError
from kalmanpmu.measuring.settings_check import SettingsCheck
from kalmanpmu.stream import Flags, Stream

# Until a tag gives the rate, the other settings are checked at one that allows them all.
_WAVEFORM_RATE, _FRAME_RATE = 48000.0, 50.0
_CHECKED_SETTINGS = ("samp_rate", "nominal_freq", "center_freq")

Tags = list[tuple[int, Any]]  # each with its index among the samples


def waveform_settings(
    samp_rate: float | None, input_type: str, keywords: dict[str, Any]
) -> dict[str, Any]:
    """`keywords` for a streaming class, with `samp_rate` or a stand-in for None."""
    center_freq = keywords.get("center_freq")
    if input_type == "complex":
        center_freq = center_freq or 0
    elif center_freq:
        raise ValueError(f"center_freq = {center_freq!r}: must go with input_type = 'complex'")
    else:
        center_freq = None
    stand_in = _WAVEFORM_RATE + 4 * abs(center_freq or 0)
    rate = stand_in if samp_rate is None else samp_rate
    return keywords | {"samp_rate": rate, "center_freq": center_freq}


def frame_rate(samp_rate: float | None) -> float:
    """`samp_rate`, or a stand-in for None."""
    return _FRAME_RATE if samp_rate is None else samp_rate


class MeasuringBlock(Block):
    """Runs a streaming class of the array API. Every output is optional."""

    def __init__(
        self,
        stream: Stream[Any],
        samp_rate: float | None,
        inputs: InputPorts,
        outputs: Sequence[Output],
        invalid: str,
    ) -> None:
        """With `samp_rate` None, `stream` has a stand-in rate, and tags give the true one."""
        self._inputs, self._outputs = inputs, OutputPorts(outputs, inputs, invalid)
        super().__init__(type(self).__name__, inputs.items, self._outputs.items, 0)
        self.set_tag_propagation_policy(gr.TPP_DONT)
        self._lock = threading.RLock()
        self._stream: Any = stream
        # A waveform's own warning, of a wrong nominal frequency, would repeat that of `_check`.
        self._stream.warn = "nominal_freq" not in stream.settings
        self._follows_rate = self._awaits_rate = samp_rate is None
        self._begun = False
        self._source = tags.SourceInfo()
        self._check = self._new_check()

    @property
    def settings(self) -> dict[str, Any]:
        """The settings, as last retuned. `samp_rate` is None until a tag has given it."""
        with self._lock:
            return {**self._stream.settings, **({"samp_rate": None} if self._awaits_rate else {})}

    def retune(self, **changes: Any) -> None:
        """Change settings from any thread while running. A refused change changes nothing."""
        with self._lock:
            follows = changes.get("samp_rate", None if self._follows_rate else 0) is None
            if follows:
                changes.pop("samp_rate", None)
            self._apply(**changes)
            self._follows_rate = follows
            self._awaits_rate &= follows

    def on_start(self) -> None:
        self._outputs.start(self.wired)

    def on_stop(self) -> None:
        self._say(self._check.finish())

    def _apply(self, **changes: Any) -> None:
        before = self._stream.settings
        self._stream.retune(**changes)
        if any(changes[name] != before[name] for name in _CHECKED_SETTINGS if name in changes):
            self._check = self._new_check()

    def _new_check(self) -> SettingsCheck:
        settings = self._stream.settings
        checked = {name: settings[name] for name in _CHECKED_SETTINGS if name in settings}
        latency = getattr(self._stream, "latency", 0.0)
        return SettingsCheck(**checked, waveform="nominal_freq" in settings, latency=latency)

    def _say(self, warning: str | None) -> None:
        if warning:
            self.warn(warning)

    def _watch(self, samples: NDArray[Any], valid: Flags) -> None:
        self._say(self._check.feed(samples, valid))

    def _read(self, inputs: Buffers, most: int) -> tuple[NDArray[Any], list[Tags]]:
        """The next samples that have one rate, and the tags of each input but for `source`."""
        count = min(most, *map(len, inputs))
        found = [self.input_tags(count, number) for number in range(len(inputs))]
        if self._begun and not any(found):
            return self._inputs.read(inputs, count), found
        rate = self.settings["samp_rate"]
        for index, tag in found[0]:
            if pmt.eq(tag.key, tags.RX_RATE) and (tagged := tags.rate_from_pmt(tag.value)):
                if self._follows_rate and tagged != rate:
                    if index:
                        count = index
                        break
                    self._set_rate(rate := tagged)
                self._say(self._check.note_tag(tagged))
        found = [[pair for pair in pairs if pair[0] < count] for pairs in found]
        if count and self._awaits_rate:
            self._set_rate(self._flowgraph_rate())
        self._note_sources(found)
        self._begun |= count > 0
        others = [[p for p in pairs if not pmt.eq(p[1].key, tags.SOURCE)] for pairs in found]
        return self._inputs.read(inputs, count), others

    def _set_rate(self, samp_rate: float) -> None:
        self._apply(samp_rate=samp_rate)
        self._awaits_rate = False

    def _flowgraph_rate(self) -> Any:
        for flowgraph in supervision.flowgraphs_of(self):
            if (samp_rate := vars(flowgraph).get("samp_rate")) is not None:
                return samp_rate
        raise UsageError(
            "samp_rate = None: must be given, since the first sample has no rx_rate tag "
            "and the flowgraph has no samp_rate variable"
        )

    def _note_sources(self, found: list[Tags]) -> None:
        parts = [
            next((tags.source_from_pmt(t.value) for _, t in f if pmt.eq(t.key, tags.SOURCE)), None)
            for f in found
        ]
        if not any(parts):
            return
        self._source = tags.join_sources(parts, self._inputs.channels)
        stated, detects = self._source.nominal_freq, self.settings.get("nominal_freq", 0) is None
        if stated and detects and not self._begun:  # detection would cost the first 0.15 s
            self._apply(nominal_freq=stated)

    def _empty_samples(self) -> NDArray[Any]:
        return self._inputs.read([np.empty(0, item) for item in self._inputs.items], 0)
