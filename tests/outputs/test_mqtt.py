# SPDX-License-Identifier: GPL-3.0-or-later
"""MQTT against a real Mosquitto on loopback."""

import re
import subprocess

import numpy as np
import pytest

from kalmanpmu.outputs.mqtt import Mqtt, MqttSettings
from support.outputs import HOUR, RATE, Subscriber, feed, started, tone
from support.station import Broker, Running, wait_for


def test_reports_are_json_at_the_asked_rate_and_a_stop_says_offline(tmp_path):
    samples = tone(4, 3)
    samples[round(1.9 * RATE) : round(2.1 * RATE)] = np.nan
    with Broker(tmp_path) as broker, Subscriber(broker.port) as heard:
        with started(Mqtt(MqttSettings(port=broker.port, topic="grid/home", rate=2))) as mqtt:
            feed(mqtt, samples, HOUR - 0.1, report_rate=50)
            wait_for(lambda: len(heard.json("grid/home")) == 9)
        wait_for(lambda: heard.texts("grid/home/status") == ["online", "offline"])
    reports = {report["time"] - HOUR: report for report in heard.json("grid/home")[1:]}
    assert list(reports) == [n / 2 for n in range(8)]
    assert reports[1]["timestamp"] == "2027-01-15T08:00:01.000000Z"
    good, bad = reports[1]["channels"][1], reports[2]["channels"][1]
    assert (good["channel"], good["unit"], good["valid"]) == ("VB", "V", True)
    assert good["angle_deg"] == pytest.approx(-120 + 360 * 0.02 * 1.1, abs=0.05)
    assert reports[1]["sets"][0]["positive"] == pytest.approx(230, abs=0.1)
    assert abs(good["frequency_hz"] - 50.02) < 3 * good["frequency_uncertainty_hz"] < 0.05
    assert (bad["valid"], bad["magnitude"], bad["frequency_hz"]) == (False, None, None)


def test_the_newest_reports_wait_for_a_dead_broker_within_the_buffer(tmp_path):
    with Broker(tmp_path) as broker, Subscriber(broker.port) as heard:
        with started(Mqtt(MqttSettings(port=broker.port, topic="t", buffer_size="100 kB"))) as mqtt:
            wait_for(lambda: heard.texts("t/status"))
            broker.stop()
            wait_for(lambda: mqtt.health.problem)
            feed(mqtt, tone(50))
            wait_for(lambda: mqtt.health.counts["lost_seconds"])
            broker.start()
            wait_for(lambda: any(report["time"] > HOUR + 49.85 for report in heard.json("t")))
            assert (mqtt.health.problem, mqtt.health.counts["failures"]) == (None, 1)
        times = np.unique([report["time"] - HOUR for report in heard.json("t")])
    np.testing.assert_allclose(np.diff(times), 0.1, atol=1e-5)
    assert times[0] == pytest.approx(mqtt.health.counts["lost_seconds"], abs=0.11)
    assert 99_000 < sum(map(len, set(heard.texts("t")))) <= 100_000


@pytest.fixture
def secure_broker(tmp_path):
    request = "openssl req -x509 -newkey ec -pkeyopt ec_paramgen_curve:prime256v1 -nodes -days 2"
    subject = "-subj /CN=broker -addext subjectAltName=IP:127.0.0.1 -keyout key.pem -out cert.pem"
    for command in (f"{request} {subject}", "mosquitto_passwd -b -c users pmu 0123"):
        subprocess.run(command.split(), cwd=tmp_path, check=True, capture_output=True)
    files = {"certfile": "cert.pem", "keyfile": "key.pem", "password_file": "users"}
    with Broker(tmp_path, "\n".join(f"{k} {tmp_path / v}" for k, v in files.items())) as broker:
        yield broker


def test_tls_and_credentials_from_the_file_and_the_last_will(tmp_path, secure_broker):
    def log_in(client):
        client.tls_set(str(tmp_path / "cert.pem"))
        client.username_pw_set("pmu", "0123")

    text = f"""
        source: {{device: demo}}
        web: {{port: 0}}
        mqtt: {{port: {secure_broker.port}, topic: t, username: pmu, password: 0123,
                ca_file: cert.pem}}
    """
    with Subscriber(secure_broker.port, log_in) as heard, Running(tmp_path, text) as station:
        wait_for(lambda: heard.json("t") and heard.json("t/health"))
        assert heard.json("t/health")[0]["mqtt"]["ok"]
        station.process.kill()
        wait_for(lambda: heard.texts("t/status") == ["online", "offline"])


@pytest.mark.parametrize(
    ("trusted", "tls", "cause"),
    [(True, True, "(?i)not authori"), (False, True, "certificate"), (False, False, "TLS")],
)
def test_a_refusal_names_its_cause(tmp_path, secure_broker, trusted, tls, cause):
    ca_file = tmp_path / "cert.pem" if trusted else None
    settings = MqttSettings(
        port=secure_broker.port, username="pmu", password="wrong", tls=tls, ca_file=ca_file
    )
    with started(Mqtt(settings)) as mqtt:
        assert re.search(cause, wait_for(lambda: mqtt.health.problem))
    assert "wrong" not in repr(settings)
