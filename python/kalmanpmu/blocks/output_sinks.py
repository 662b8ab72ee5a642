# SPDX-License-Identifier: GPL-3.0-or-later
"""The station's log, MQTT and web outputs, as blocks that take the reports of a `pmu` block."""

from __future__ import annotations

from collections.abc import Callable, Sequence
from dataclasses import astuple
from pathlib import Path
from typing import Any

import numpy as np

from kalmanpmu.blocks import messages
from kalmanpmu.blocks.base import Block
from kalmanpmu.blocks.tags import SourceInfo
from kalmanpmu.c37118.address import LOOPBACK
from kalmanpmu.errors import require
from kalmanpmu.formats.output import PathLike
from kalmanpmu.formats.output.report_csv import tabulate
from kalmanpmu.formats.recording import Channel
from kalmanpmu.measuring import Batch
from kalmanpmu.outputs.base import NO_SAMPLES, Dater, Output, StreamInfo
from kalmanpmu.outputs.event_files import EventFiles
from kalmanpmu.outputs.health import Health
from kalmanpmu.outputs.log import Log, LogSettings
from kalmanpmu.outputs.mqtt import Mqtt, MqttSettings
from kalmanpmu.outputs.recorder import Recorder
from kalmanpmu.outputs.web import Web, WebSettings
from kalmanpmu.timing import Instant

Words = str | Sequence[str] | None

running: list[Output] = []
"""The outputs of this process. The page and MQTT show the state and the events of them all."""


class OutputBlock(Block):
    """Runs an output from each start of the flowgraph to its stop.

    Attributes:
        output: None before the first start. Its `health` has the counters.
    """

    def __init__(
        self,
        make: Callable[[], Output],
        names: Words,
        units: Words,
        inputs: Sequence[np.dtype[Any]] = (),
    ) -> None:
        super().__init__(type(self).__name__, inputs)
        self.output: Output | None = None
        self._make, self._date = make, Dater()
        self._names, self._units = (
            [w] if isinstance(w, str) else [*(w or ())] for w in (names, units)
        )
        if not inputs:
            self.add_message_input(messages.PORT, self._on_reports)

    def on_start(self) -> None:
        self.output = self._make()
        self.output.start()
        running.append(self.output)

    def on_stop(self) -> None:
        if self.output is not None and self.output in running:
            running.remove(self.output)
            self.output.close()

    def _channels(self, count: int, source: SourceInfo) -> tuple[Channel, ...]:
        names = self._names or source.names or [f"ch{number + 1}" for number in range(count)]
        units = [*(self._units or source.units or [""])]
        require(len(names) == count, "names", names, f"{count}, one for each channel")
        require(len(units) in (1, count), "units", units, f"1, or {count} (one for each channel)")
        return tuple(map(Channel, names, units * (count // len(units))))

    def _put(self, info: StreamInfo, batch: Batch, end: Instant) -> None:
        assert self.output is not None
        self.output.put(info, self._date(batch, end), wait=True)

    def _on_reports(self, message: Any) -> None:
        reports, clock = messages.reports_from_pmt(message)
        if len(reports.second):
            width, pmu = reports.phasor[0].size, messages.info_from_pmt(message)
            table = tabulate([(reports, range(width))])
            channels = self._channels(width, messages.source_of(message))
            info = StreamInfo(channels, table.sets, *astuple(pmu))
            end = Instant(int(table.second[-1]), float(table.fraction[-1])).plus(pmu.latency)
            self._put(info, Batch(NO_SAMPLES, end, table, clock, 0.0), end)


class log_sink(OutputBlock):
    """Writes the table of `measure` as a file an hour or a day, appended across restarts.

    Args:
        folder: made if need be.
        rotate: "hour" or "day", in UTC.
        sync_interval: seconds of rows that a power cut may cost.
        quota: a size such as "2 GB", kept by deleting the oldest files. With "", none is deleted.
        names: one for each channel; by default the source's, or ch1, ch2, ...
    """

    def __init__(
        self,
        folder: PathLike,
        rotate: str = "hour",
        sync_interval: float = 1.0,
        quota: str = "",
        names: Words = None,
    ) -> None:
        require(str(folder), "folder", "''", "the name of a folder")
        settings = LogSettings(Path(folder), rotate, sync_interval, quota)
        super().__init__(lambda: Log(settings), names, None)


class mqtt_sink(OutputBlock):
    """Publishes reports as JSON to an MQTT broker, and buffers them while it is away.

    Args:
        host, port: the broker. Port None is 1883, or 8883 with TLS.
        topic: for the reports. TOPIC/status, TOPIC/health and TOPIC/event go beside it.
        rate: reports a second, at most.
        buffer_size: of the messages kept for an absent broker.
        username, password_file: the password is in a file, since flowgraphs get shared.
        tls: encrypt, and check the broker against the system's authorities.
        ca_file, cert_file, key_file: a private authority, and a client certificate. Each means TLS.
        client_id: by default the broker assigns one.
        names, units: one for each channel; by default the source's.
    """

    def __init__(
        self,
        host: str = LOOPBACK,
        port: int | None = None,
        topic: str = MqttSettings.topic,
        *,
        rate: float = MqttSettings.rate,
        buffer_size: str = MqttSettings.buffer_size,
        username: str = "",
        password_file: PathLike = "",
        tls: bool = False,
        ca_file: PathLike = "",
        cert_file: PathLike = "",
        key_file: PathLike = "",
        client_id: str = "",
        names: Words = None,
        units: Words = None,
    ) -> None:
        files = password_file, ca_file, cert_file, key_file
        secret, ca, cert, key = (Path(file) if file else None for file in files)
        access = username, None, secret, tls, ca, cert, key, client_id
        settings = MqttSettings(host, port, topic, rate, buffer_size, *access)
        super().__init__(lambda: Mqtt(settings, _parts), names, units)


class web_sink(OutputBlock):
    """Serves a read-only page of the reports, with /api/latest and /metrics. There is no login.

    Args:
        host, port: where to listen. Port 0 is any free one: see `output.address`.
        title: the page's.
        names, units: one for each channel; by default the source's.
    """

    def __init__(
        self,
        host: str = LOOPBACK,
        port: int = WebSettings.port,
        title: str = "gr-kalmanpmu",
        names: Words = None,
        units: Words = None,
    ) -> None:
        settings = WebSettings(host, port)
        super().__init__(lambda: Web(settings, title, _parts, _event_files), names, units)


def _parts() -> list[Health]:
    return [output.health for output in running.copy()]


def _event_files() -> EventFiles | None:
    return next((out.files for out in running.copy() if isinstance(out, Recorder)), None)
