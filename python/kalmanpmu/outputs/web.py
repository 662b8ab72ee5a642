# SPDX-License-Identifier: GPL-3.0-or-later
"""A read-only web page, with /api/latest and /metrics, served by Waitress."""

from __future__ import annotations

import logging
import math
import socket
import threading
import time
from collections import deque
from collections.abc import Callable, Iterable, Sequence
from dataclasses import dataclass
from pathlib import Path
from typing import Any, ClassVar
from urllib.parse import parse_qs

import numpy as np

from kalmanpmu.c37118.address import LOOPBACK, Address
from kalmanpmu.formats.output.report_csv import ReportTable
from kalmanpmu.measuring.measurement import Batch
from kalmanpmu.outputs.base import Output, StreamInfo, tables_of
from kalmanpmu.outputs.event_files import EventFiles
from kalmanpmu.outputs.health import Parts
from kalmanpmu.outputs.snapshot import encode, snapshot
from kalmanpmu.stream import Floats

PAGE = Path(__file__).with_name("page")
FILE_TYPES = {".html": "text/html", ".css": "text/css", ".js": "text/javascript"}
HEADERS = [
    ("Content-Security-Policy", "default-src 'self'; img-src data:"),
    ("X-Content-Type-Options", "nosniff"),
    ("Cache-Control", "no-store"),
]
TREND_RATE = 10  # points a second, at most
TREND_TIME = 300  # s
STALE = 2.0  # s past its due time after which a report no longer shows the present
PATIENCE = 5.0  # s for which a client may stop in the middle of a request or a response
IDLE_TIME = 20  # s after which a connection that asks for nothing is closed
SEND_BUFFER = 1 << 15  # bytes; a larger one would hide a client that has stopped reading

Response = tuple[str, bytes | Path]  # the content type and the body


@dataclass(frozen=True)
class WebSettings:
    host: str = LOOPBACK
    port: int = 8080

    def __post_init__(self) -> None:
        Address.of(self.host, self.port, "tcp")


class Web(Output):
    """`parts` and `events` are shown beside the reports. Port 0 picks a free one: see `address`."""

    name = "web"
    counters: ClassVar[dict[str, str]] = {"stalled_clients": "Clients cut off for stalling"}

    def __init__(
        self,
        settings: WebSettings,
        title: str,
        parts: Parts,
        events: Callable[[], EventFiles | None],
    ) -> None:
        from waitress import create_server, wasyncore

        from kalmanpmu.outputs.metrics import Metrics

        super().__init__()
        self._title, self._parts, self._events = title, parts, events
        self._latest: tuple[StreamInfo, Batch, float] | None = None
        self._trend: deque[tuple[float, Floats]] = deque(maxlen=TREND_RATE * TREND_TIME)
        self._slot = -1
        self._metrics = Metrics(self.latest, parts)
        self._files = {f"/{p.name}": p for p in PAGE.iterdir() if p.suffix in FILE_TYPES}
        self._files["/"] = PAGE / "index.html"

        listener = Address(settings.host, settings.port, "tcp").bind()
        listener.setsockopt(socket.SOL_SOCKET, socket.SO_SNDBUF, SEND_BUFFER)
        self.address = Address(settings.host, listener.getsockname()[1], "tcp")
        logging.getLogger("waitress.queue").setLevel(logging.ERROR)  # it warns of every burst
        self._loop, self._sockets = wasyncore.loop, dict[int, Any]()
        self._server = create_server(
            self._respond,
            self._sockets,
            sockets=[listener],
            threads=3,
            connection_limit=250,
            channel_timeout=IDLE_TIME,
            cleanup_interval=2,
            max_request_body_size=1024,
            max_request_header_size=1 << 15,
            log_socket_errors=False,
            clear_untrusted_proxy_headers=True,
            ident="gr-kalmanpmu",
        )
        self._waiting: dict[Any, tuple[float, float]] = {}
        self._serving = True
        self._server_thread = threading.Thread(target=self._serve, name="web server", daemon=True)
        self._server_thread.start()

    def __str__(self) -> str:
        return f"http://{self.address}/"

    def handle(self, info: StreamInfo, batches: Sequence[Batch]) -> None:
        if self._latest and self._latest[0] != info:
            self._trend.clear()
        for table in tables_of(batches):
            self._extend_trend(table, info.report_rate)
        self._latest = info, batches[-1], time.monotonic()

    def finish(self) -> None:
        self._serving = False
        self._server.pull_trigger()
        self._server_thread.join()

    def latest(self) -> dict[str, Any]:
        """What /api/latest gives."""
        state: dict[str, Any] = {"name": self._title, "stale": True, "time_locked": False}
        state |= dict.fromkeys(("age_s", "time", "timestamp", "time_error_s"))
        state |= {"channels": [], "sets": []}
        if self._latest:
            info, batch, arrival = self._latest
            assert batch.table
            age = time.monotonic() - arrival
            fresh = age < STALE + 1 / info.report_rate
            state |= snapshot(info, batch.table, -1, batch.clock, fresh)
            state |= {"age_s": round(age, 3), "stale": not fresh, "profile": info.profile}
            state |= {"nominal_freq": info.nominal_freq, "report_rate": info.report_rate}
        state["health"] = {part.name: part.as_json() for part in self._parts()}
        state["events"] = events.recent() if (events := self._events()) else None
        return state

    def _extend_trend(self, table: ReportTable, report_rate: float) -> None:
        times = table.second + table.fraction
        slots = np.floor((times + 0.5 / report_rate) * TREND_RATE)
        if slots[0] < self._slot:  # the clock was set back
            self._trend.clear()
        rows = np.flatnonzero(np.diff(slots, prepend=self._slot))[-TREND_RATE * TREND_TIME :]
        self._slot = slots[-1]
        fields = table.frequency, table.frequency_uncertainty, table.rocof, table.rocof_uncertainty
        values = np.where(table.valid[rows, :, None], np.stack(fields, axis=-1)[rows], np.nan)
        self._trend.extend(zip(times[rows].tolist(), map(np.copy, values), strict=True))

    def _trend_of(self, query: str) -> list[list[float | None]]:
        """Rows of time, frequency, its bound, ROCOF and its bound."""
        asked = parse_qs(query)
        channel, after = int(asked.get("channel", ["0"])[0]), float(asked.get("after", ["0"])[0])
        return [
            [round(x, 6) if math.isfinite(x) else None for x in (when, *values[channel].tolist())]
            for when, values in self._trend.copy()
            if when > after + 1e-4
        ]

    def _route(self, path: str, query: str) -> Response | None:
        if path == "/api/latest":
            return "application/json", encode(self.latest())
        if path == "/api/trend":
            return "application/json", encode(self._trend_of(query))
        if path == "/metrics":
            return self._metrics.content_type, self._metrics.render()
        if file := self._files.get(path):
            return f"{FILE_TYPES[file.suffix]}; charset=utf-8", file
        if path.startswith("/events/") and (events := self._events()):
            file = events.find(path.removeprefix("/events/"))
        return ("application/octet-stream", file) if file else None

    def _respond(self, request: dict[str, Any], begin: Callable[..., Any]) -> Iterable[bytes]:
        status, headers = "404 Not Found", HEADERS
        try:
            if request["REQUEST_METHOD"] not in ("GET", "HEAD"):
                status, headers = "405 Method Not Allowed", [*HEADERS, ("Allow", "GET, HEAD")]
            elif found := self._route(request["PATH_INFO"], request.get("QUERY_STRING", "")):
                kind, body = found
                # Waitress sends an open file from its own loop, which no slow client can hold up.
                wrap, head = request["wsgi.file_wrapper"], request["REQUEST_METHOD"] == "HEAD"
                parts: Iterable[bytes] = (
                    [] if head else wrap(body.open("rb")) if isinstance(body, Path) else [body]
                )
                begin("200 OK", [("Content-Type", kind), *HEADERS])
                return parts
        except (ValueError, IndexError):
            status = "400 Bad Request"
        except FileNotFoundError:  # the quota has just removed it
            pass
        begin(status, [("Content-Type", "text/plain"), *headers])
        return [] if request["REQUEST_METHOD"] == "HEAD" else [status.encode()]

    def _serve(self) -> None:
        while self._serving:
            self._loop(timeout=1.0, use_poll=True, map=self._sockets, count=1)
            self._drop_stalled()
        for channel in list(self._server.active_channels.values()):
            channel.handle_close()
        self._server.task_dispatcher.shutdown()
        self._server.close()

    def _drop_stalled(self) -> None:
        """Waitress's own time-out cannot close a connection that has unsent data."""
        now, waiting = time.monotonic(), {}
        for channel in list(self._server.active_channels.values()):
            if channel.request is not None or channel.total_outbufs_len:
                activity, since = self._waiting.get(channel, (None, now))
                since = since if activity == channel.last_activity else now
                waiting[channel] = channel.last_activity, since
                if now - since > PATIENCE:
                    self.health.note("stalled_clients", f"{channel.addr[0]} stalled; disconnected")
                    channel.handle_close()
        self._waiting = waiting
