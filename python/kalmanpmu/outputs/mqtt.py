# SPDX-License-Identifier: GPL-3.0-or-later
"""Reports, events and the station's state as JSON, to an MQTT broker."""

from __future__ import annotations

import math
import sys
import time
from collections import deque
from collections.abc import Mapping, Sequence
from contextlib import suppress
from dataclasses import dataclass, field
from pathlib import Path
from typing import Any, ClassVar

from kalmanpmu.c37118.address import LOOPBACK
from kalmanpmu.errors import UsageError, require
from kalmanpmu.measuring.measurement import Batch
from kalmanpmu.outputs.base import Backlog, Output, StreamInfo, describe
from kalmanpmu.outputs.folder import quota_bytes
from kalmanpmu.outputs.health import Parts
from kalmanpmu.outputs.snapshot import encode, snapshot

KEEPALIVE = 10  # s; a silent broker is noticed within twice this
MAX_RETRY_DELAY = 10  # s
UNACKNOWLEDGED = 200  # messages that paho may hold; the rest wait in our buffer
HELD_EVENTS = 100
HEALTH_INTERVAL = 10.0  # s
FAREWELL = 2.0  # s for which the last messages may delay a stop


@dataclass(frozen=True)
class MqttSettings:
    host: str = LOOPBACK
    port: int | None = None  # 1883, or 8883 with TLS
    topic: str = "gr-kalmanpmu"
    rate: float = 10.0  # reports a second, at most
    buffer_size: str = "10 MB"
    username: str | None = None
    password: str | None = field(default=None, repr=False)
    password_file: Path | None = None
    tls: bool = False  # implied by a certificate
    ca_file: Path | None = None
    cert_file: Path | None = None
    key_file: Path | None = None
    client_id: str | None = None

    def __post_init__(self) -> None:
        try:
            plain = self.host.encode("idna") and "/" not in self.host and self.host.count(":") != 1
        except UnicodeError:
            plain = False
        require(plain, "host", repr(self.host), "a name or an address alone, with no port")
        require(self.port is None or 0 < self.port <= 0xFFFF, "port", self.port, "1 to 65535")
        usable = 0 < len(self.topic) < 1000 and self.topic.isprintable()
        usable &= not ({*self.topic} & {"+", "#"} or self.topic.startswith("$"))
        require(usable, "topic", repr(self.topic), "a name such as grid/home, without + or #")
        require(0 < self.rate < math.inf, "rate", self.rate, "above 0")
        try:
            bounded = math.isfinite(quota_bytes(self.buffer_size))
        except UsageError:
            bounded = False
        require(
            bounded, "buffer_size", self.buffer_size, "a size of at least 100 kB, such as 10 MB"
        )
        if self.password and self.password_file:
            raise UsageError("password and password_file exclude each other")
        if (self.password or self.password_file) and not self.username:
            raise UsageError("password: needs a username")
        if self.key_file and not self.cert_file:
            raise UsageError("key_file: needs a cert_file")
        for name in ("password_file", "ca_file", "cert_file", "key_file"):
            path = getattr(self, name)
            require(path is None or path.is_file(), name, path, "a file that exists")


class Mqtt(Output):
    """Every message has QoS 1. The broker need not be there at the start."""

    name = "mqtt"
    counters: ClassVar[dict[str, str]] = {"messages": "Messages that the broker acknowledged"}

    def __init__(self, settings: MqttSettings, parts: Parts = tuple) -> None:
        import paho.mqtt.client as paho

        super().__init__()
        self._settings, self._parts = settings, parts
        self._held: Backlog[tuple[bytes, float]] = Backlog(quota_bytes(settings.buffer_size))
        self._events: deque[bytes] = deque(maxlen=HELD_EVENTS)
        self._slot, self._health_at = -1, -math.inf
        self._online = False
        self._queue_full = paho.MQTT_ERR_QUEUE_SIZE
        self._refusal = paho.connack_string

        # paho 2 asks which form of callbacks is meant. Ours take either.
        version = [paho.CallbackAPIVersion.VERSION2] if hasattr(paho, "CallbackAPIVersion") else []
        client = self._client = paho.Client(*version, client_id=settings.client_id or "")
        client.max_queued_messages_set(UNACKNOWLEDGED)
        client.reconnect_delay_set(1, MAX_RETRY_DELAY)
        client.will_set(f"{settings.topic}/status", "offline", qos=1, retain=True)
        if settings.username:
            file = settings.password_file
            password = file.read_text("utf-8-sig").strip("\r\n") if file else settings.password
            client.username_pw_set(settings.username, password)
        files = [settings.ca_file, settings.cert_file, settings.key_file]
        if secure := settings.tls or any(files):
            try:
                client.tls_set(*(file and str(file) for file in files), keyfile_password="")
            except OSError as error:
                raise UsageError(
                    f"ca_file, cert_file and key_file must be readable PEM files, and the key "
                    f"must have no password: {describe(error)}"
                ) from None
        self._port = settings.port or (8883 if secure else 1883)
        client.on_connect, client.on_disconnect = self._on_connect, self._on_disconnect
        # paho passes no cause, but calls this while it handles the exception.
        client.on_connect_fail = lambda *_: self._fail(describe(sys.exc_info()[1] or OSError()))
        client.on_publish = lambda *_: self.health.count("messages")

    def __str__(self) -> str:
        return f"{self._settings.topic} at {self._settings.host}:{self._port}"

    def start(self) -> None:
        self._client.connect_async(self._settings.host, self._port, KEEPALIVE)
        self._client.loop_start()
        super().start()

    def announce(self, event: Mapping[str, Any]) -> None:
        """Publish an event. May be called from any thread."""
        self._events.append(encode(event))

    def handle(self, info: StreamInfo, batches: Sequence[Batch]) -> None:
        rate = min(self._settings.rate, info.report_rate)
        for batch in batches:
            assert batch.table
            times = zip(batch.table.second.tolist(), batch.table.fraction.tolist(), strict=True)
            for row, (second, fraction) in enumerate(times):
                # Half a report's time keeps rounding from moving one into the slot before.
                slot = math.floor((second + fraction + 0.5 / info.report_rate) * rate)
                if slot != self._slot:
                    self._slot = slot
                    message = encode(snapshot(info, batch.table, row, batch.clock))
                    for _, seconds in self._held.add((message, 1 / rate), len(message)):
                        self.health.count("lost_seconds", seconds)

    def tick(self) -> None:
        while self._events and self._publish("/event", self._events[0]):
            self._events.popleft()
        if self._online and time.monotonic() - self._health_at > HEALTH_INTERVAL:
            self._health_at = time.monotonic()
            self._publish("/health", encode({part.name: part.as_json() for part in self._parts()}))
        while self._held and self._publish("", self._held.first()[0]):
            self._held.pop()

    def finish(self) -> None:
        deadline, sent = time.monotonic() + FAREWELL, None
        # A clean disconnection cancels the last will, so the status is sent first.
        while self._online and not sent and time.monotonic() < deadline:
            self.tick()
            if not self._held:
                sent = self._publish("/status", b"offline", retain=True)
            time.sleep(0.01)
        self._client.on_disconnect = None
        if sent:
            with suppress(RuntimeError):  # the connection has just failed
                sent.wait_for_publish(max(deadline - time.monotonic(), 0.1))
        elif self._online:  # the buffer is too long to send; this goes ahead of what paho holds
            self._client.publish(f"{self._settings.topic}/status", "offline", retain=True)
        self._client.disconnect()
        self._client.loop_stop()

    def _publish(self, subtopic: str, message: bytes, retain: bool = False) -> Any:
        """Return paho's receipt, or None if the message must wait."""
        if not self._online:
            return None
        receipt = self._client.publish(self._settings.topic + subtopic, message, 1, retain)
        return None if receipt.rc == self._queue_full else receipt

    def _on_connect(self, client: Any, _: Any, flags: Any, code: Any, *more: Any) -> None:
        if code != 0:
            self._fail(self._refusal(code) if isinstance(code, int) else str(code))
            return
        # QoS 0 passes the limit on unacknowledged messages, which an outage has used up.
        client.publish(f"{self._settings.topic}/status", "online", retain=True)
        self._online = True
        self.health.recover()

    def _on_disconnect(self, *_: Any) -> None:
        if self._online:
            self._fail("the connection was lost")
        elif self.health.problem is None:
            self._fail("the broker hung up; check the port and whether it needs TLS")

    def _fail(self, cause: str) -> None:
        self._online = False
        self.health.fail("failures", f"{self._settings.host}:{self._port}: {cause}")
