# SPDX-License-Identifier: GPL-3.0-or-later
"""The block that serves a PMU's reports to data concentrators."""

from __future__ import annotations

import threading
from collections.abc import Sequence
from dataclasses import astuple, replace
from itertools import starmap, zip_longest
from typing import Any

from kalmanpmu.blocks import messages
from kalmanpmu.blocks.base import Block
from kalmanpmu.blocks.tags import SourceInfo
from kalmanpmu.c37118.address import LOOPBACK, Address
from kalmanpmu.c37118.layout import Layout, Measurement, without_unit
from kalmanpmu.c37118.publisher import Publisher
from kalmanpmu.c37118.server import Server, ServerCounts
from kalmanpmu.formats.output.report_csv import tabulate
from kalmanpmu.pmu import Reports
from kalmanpmu.timing import Clock


class c37118_sink(Block):
    """Serves the "reports" messages of a pmu block as an IEEE C37.118.2 stream.

    No client can stall the flowgraph. The protocol has no authentication.

    Args:
        host, port: Where to listen; for "udp-push", where to send. Port None is 4712 for TCP
            and 4713 for UDP, and 0 is any free port.
        transport: "tcp", "udp", "udp-push", or "tcp-udp" for commands over TCP and data over UDP.
        station, idcode: The PMU's name and number.
        names: A name for each channel; by default the source's, or ch1, ch2, ...
        units: One unit, or one a channel, such as "V", "kV" or "A"; () takes the source's.
            Frames carry V and A.
        polar: Magnitude and angle, rather than real and imaginary parts.
        full_scale: None sends floats. The largest RMS value (one, or one a channel, in `units`)
            sends 16-bit integers.
        plain_stat: Leave STAT bits 8 to 4 zero, for clients that cannot read them.
        max_clients: How many are served at once.
        data_port: With "tcp-udp", the clients' UDP port; None is 4713.
    """

    def __init__(
        self,
        host: str = LOOPBACK,
        port: int | None = None,
        transport: str = "tcp",
        *,
        station: str = Layout.station,
        idcode: int = 1,
        names: Sequence[str] = (),
        units: str | Sequence[str] = "V",
        polar: bool = True,
        full_scale: float | Sequence[float] | None = None,
        plain_stat: bool = False,
        max_clients: int = 64,
        data_port: int | None = None,
    ) -> None:
        super().__init__("c37118_sink")
        self._layout = Layout(station, idcode, names, units, polar, full_scale, plain_stat)
        self._server = Server(
            host, port, transport, header=station, max_clients=max_clients, data_port=data_port
        )
        self._publisher = Publisher(self._server, self._layout)
        self._described: tuple[object, ...] = ()
        self._lock = threading.Lock()  # pmu blocks call `_read` in their own threads
        self._listed_as: str | None = None  # its alias in `direct_readers`, while it runs
        self.add_message_input(messages.PORT, self._on_reports)

    @property
    def address(self) -> Address:
        """Host and port, with the port that was picked for 0."""
        return self._server.address

    @property
    def counts(self) -> ServerCounts:
        """Frames published and dropped, and clients accepted and refused."""
        return self._server.counts

    @property
    def streaming(self) -> int:
        """How many clients have turned data on."""
        return self._server.streaming

    def on_start(self) -> None:
        self._server.open()
        self._listed_as = alias = self.alias()
        messages.direct_readers[alias] = self._read

    def on_stop(self) -> None:
        with self._lock:
            messages.direct_readers.pop(self._listed_as or "", None)
            self._listed_as = None
        self._server.close()

    def _filled_in(self, source: SourceInfo) -> Layout:
        """The layout, with the source's names and units where the user gave none."""
        layout = self._layout
        if not len(layout.names):
            pairs = zip_longest(source.names, source.units[: len(source.names)], fillvalue="")
            layout = replace(layout, names=list(starmap(without_unit, pairs)))
        return layout if len(layout.units) else replace(layout, units=source.units or "V")

    def _on_reports(self, message: Any) -> None:
        reports, clock = messages.reports_from_pmt(message)
        if len(reports.second):
            self._read(reports, clock, messages.info_from_pmt(message), messages.source_of(message))

    def _read(
        self, reports: Reports, clock: Clock, info: messages.PmuInfo, source: SourceInfo
    ) -> None:
        with self._lock:
            if self._listed_as and self.error is None:
                self._guard(self._publish, reports, clock, info, source)

    def _publish(
        self, reports: Reports, clock: Clock, info: messages.PmuInfo, source: SourceInfo
    ) -> None:
        channels = reports.phasor.size // len(reports.phasor)
        table = tabulate([(reports, range(channels))])
        if (description := (channels, table.sets, info, source)) != self._described:
            measurement = Measurement(channels, table.sets, *astuple(info))
            self._publisher.describe(measurement, self._filled_in(source))
            self._described = description
        self._publisher.publish(table, clock)
