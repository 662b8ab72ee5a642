# SPDX-License-Identifier: GPL-3.0-or-later
"""The state of /api/latest as Prometheus metrics."""

from __future__ import annotations

from collections.abc import Callable, Iterator
from typing import Any

from prometheus_client import CONTENT_TYPE_LATEST, CollectorRegistry, ProcessCollector
from prometheus_client import generate_latest as _render
from prometheus_client.core import CounterMetricFamily, GaugeMetricFamily

from kalmanpmu.outputs.health import Parts

PREFIX = "kalmanpmu_"
# Metric: its key in /api/latest, and its meaning.
_STATION = {
    "report_timestamp_seconds": ("time", "POSIX time of the latest report"),
    "report_age_seconds": ("age_s", "Time since the latest report came"),
    "time_locked": ("time_locked", "1 while time follows a source of UTC"),
    "time_error_seconds": ("time_error_s", "Worst error of the timestamps, where it is known"),
}
_CHANNEL = {
    "valid": ("valid", "1 if the latest report is valid; otherwise the values are left out"),
    "magnitude": ("magnitude", "RMS of the fundamental, in the channel's unit"),
    "angle_degrees": ("angle_deg", "Angle against a nominal cosine that peaks on the second"),
    "frequency_hertz": ("frequency_hz", "Frequency"),
    "rocof_hertz_per_second": ("rocof_hz_s", "Rate of change of frequency"),
    "phasor_uncertainty": ("phasor_uncertainty", "95 % bound, in the channel's unit"),
    "frequency_uncertainty_hertz": ("frequency_uncertainty_hz", "95 % bound"),
    "rocof_uncertainty_hertz_per_second": ("rocof_uncertainty_hz_s", "95 % bound"),
}


class Metrics:
    content_type = CONTENT_TYPE_LATEST

    def __init__(self, latest: Callable[[], dict[str, Any]], parts: Parts) -> None:
        self._latest, self._parts = latest, parts
        self._registry = CollectorRegistry()
        self._registry.register(self)  # type: ignore[arg-type, unused-ignore]
        ProcessCollector(registry=self._registry)

    def render(self) -> bytes:
        return bytes(_render(self._registry))

    def collect(self) -> Iterator[Any]:
        latest = self._latest()
        for name, (key, meaning) in _STATION.items():
            if latest[key] is not None:
                yield GaugeMetricFamily(PREFIX + name, meaning, float(latest[key]))
        # Two channels of a recording can share a name, and two series cannot.
        channels = {channel["channel"]: channel for channel in reversed(latest["channels"])}
        for name, (key, meaning) in _CHANNEL.items():
            gauge = GaugeMetricFamily(PREFIX + name, meaning, labels=["channel"])
            for label, channel in reversed(channels.items()):
                if channel[key] is not None:
                    gauge.add_metric([label], float(channel[key]))
            yield gauge
        for part in {part.name: part for part in self._parts()}.values():
            name = PREFIX + part.name
            yield GaugeMetricFamily(f"{name}_up", "1 while it works", float(part.problem is None))
            for counter, meaning in part.meanings.items():
                yield CounterMetricFamily(f"{name}_{counter}", meaning, part.counts[counter])
