# SPDX-License-Identifier: GPL-3.0-or-later
"""The stream of `serve`, as one of a station's outputs."""

from __future__ import annotations

from collections.abc import Sequence
from dataclasses import dataclass
from typing import ClassVar

from kalmanpmu.c37118.address import LOOPBACK, Address
from kalmanpmu.c37118.layout import Layout, Measurement
from kalmanpmu.c37118.publisher import Publisher
from kalmanpmu.c37118.server import Server
from kalmanpmu.measuring.measurement import Batch
from kalmanpmu.outputs.base import Output, StreamInfo


@dataclass(frozen=True)
class C37118Settings:
    """Each is named as the flag of `serve`."""

    host: str = LOOPBACK
    port: int | None = None
    transport: str = "tcp"
    station: str | None = None
    idcode: int = 1
    rectangular: bool = False
    full_scale: list[float] | None = None
    plain_stat: bool = False
    max_clients: int = 64
    data_port: int | None = None

    def __post_init__(self) -> None:
        Address.of(self.host, self.port, self.transport, self.data_port)
        Layout(idcode=self.idcode, full_scale=self.full_scale)


class C37118(Output):
    name = "c37118"
    counters: ClassVar[dict[str, str]] = {
        "frames": "Data frames published",
        "clients": "Clients taken on",
        "refused": "Clients turned away",
        "dropped": "Data frames that slow clients did not get",
    }
    interval = 0.0

    def __init__(self, settings: C37118Settings, station: str) -> None:
        super().__init__()
        self._settings, self._station = settings, settings.station or station
        self.server = Server(
            settings.host,
            settings.port,
            settings.transport,
            header=self._station,
            max_clients=settings.max_clients,
            data_port=settings.data_port,
        )
        self._publisher: Publisher | None = None
        self._info: StreamInfo | None = None

    def __str__(self) -> str:
        return f"{self.server.address} ({self._settings.transport}), idcode {self._settings.idcode}"

    def handle(self, info: StreamInfo, batches: Sequence[Batch]) -> None:
        if self._publisher is None or self._info is None or info.channels != self._info.channels:
            settings, units = self._settings, [channel.unit for channel in info.channels]
            layout = Layout(
                self._station,
                settings.idcode,
                info.names,
                units,
                not settings.rectangular,
                settings.full_scale,
                settings.plain_stat,
            )
            self._publisher = Publisher(self.server, layout)
        if info != self._info:
            timing = info.nominal_freq, info.report_rate, info.profile, info.latency
            self._publisher.describe(Measurement(len(info.channels), info.sets, *timing))
            self._info = info
        for batch in batches:
            assert batch.table
            self._publisher.publish(batch.table, batch.clock)

    def tick(self) -> None:
        self.health.counts.update({key: getattr(self.server.counts, key) for key in self.counters})

    def finish(self) -> None:
        self.server.close()
