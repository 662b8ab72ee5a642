# SPDX-License-Identifier: GPL-3.0-or-later
"""The web output: its API, its metrics under promtool, and its page in Chromium."""

import json
import socket
import subprocess
import urllib.request
from contextlib import ExitStack
from urllib.error import HTTPError

import comtrade
import pytest
from prometheus_client.parser import text_string_to_metric_families
from selenium.webdriver.common.by import By

from kalmanpmu.outputs import web as module
from kalmanpmu.outputs.health import Health
from kalmanpmu.outputs.recorder import Recorder, RecorderSettings
from kalmanpmu.outputs.web import Web, WebSettings
from kalmanpmu.timing import Clock
from support.browser import chromium, set_screen
from support.outputs import RATE, feed, started, tone
from support.station import fetch, wait_for

NAMES = ["<img src=x onerror=alert(1)>", 'V"\\\n</script>', "Фаза" * 20]


@pytest.fixture
def disk():
    return Health("log", {"failures": "Failures"})


@pytest.fixture
def web(tmp_path, disk, monkeypatch):
    monkeypatch.setattr(module, "STALE", 1000)
    samples = tone(8, 3)
    samples[3 * RATE :][:160, 0] *= 0.5
    with started(Recorder(RecorderSettings(folder=tmp_path / "events"), "")) as recorder:
        feed(recorder, samples, names=NAMES)
    web = Web(WebSettings(port=0), "<b>Bay</b>", lambda: [disk, web.health], lambda: recorder.files)
    with started(web):
        feed(web, samples, names=NAMES, clock=Clock(True, 2e-6, 0))
        wait_for(lambda: (web.latest()["time"] or 0) % 10 > 7.8)
        yield web


def metrics(web):
    text = fetch(f"{web}metrics")
    checked = subprocess.run(["promtool", "check", "metrics"], input=text, capture_output=True)
    assert checked.returncode == 0, checked.stdout + checked.stderr
    families = text_string_to_metric_families(text.decode())
    return {(s.name, s.labels.get("channel")): s.value for f in families for s in f.samples}


def test_the_api_and_the_metrics_give_the_latest_report_until_it_is_stale(web, disk, monkeypatch):
    disk.fail("failures", "No space left on device")
    latest, found = json.loads(fetch(f"{web}api/latest")), metrics(web)
    assert web.address.host == "127.0.0.1"
    assert [channel["channel"] for channel in latest["channels"]] == NAMES
    assert latest["channels"][1]["frequency_hz"] == pytest.approx(50.02, abs=0.005)
    assert found["kalmanpmu_magnitude", NAMES[1]] == pytest.approx(230, abs=0.1)
    assert found["kalmanpmu_time_locked", None] == found["kalmanpmu_log_failures_total", None] == 1
    assert found["kalmanpmu_log_up", None] == 0
    monkeypatch.setattr(module, "STALE", -1)
    latest, found = json.loads(fetch(f"{web}api/latest")), metrics(web)
    assert (latest["stale"], latest["channels"][1]["frequency_hz"]) == (True, None)
    assert found["kalmanpmu_valid", NAMES[1]] == 0
    assert ("kalmanpmu_magnitude", NAMES[1]) not in found


def test_only_records_can_be_downloaded_and_nothing_can_be_changed(web, tmp_path):
    [event] = web.latest()["events"]
    for name in event["files"]:
        (tmp_path / name).write_bytes(fetch(f"{web}events/{name}"))
    assert comtrade.load(str(tmp_path / event["files"][0])).total_samples == 2.5 * RATE
    (tmp_path / "events" / "notes.txt").touch()
    for request, status in [
        (f"{web}events/notes.txt", 404),
        (f"{web}events/..%2F{event['files'][0]}", 404),
        (f"{web}events/{event['files'][0].replace('2027', '2026')}", 404),
        (f"{web}api/trend?channel=9", 400),
        (urllib.request.Request(f"{web}api/latest", b"{}"), 405),
    ]:
        with pytest.raises(HTTPError) as refusal:
            fetch(request)
        assert refusal.value.code == status


def test_stalled_browsers_hold_up_nobody_and_are_cut_off(web, monkeypatch):
    monkeypatch.setattr(module, "PATIENCE", 1000)
    unread = b"GET /uPlot.iife.min.js HTTP/1.1\r\nHost: x\r\n\r\n" * 10
    with ExitStack() as sockets:
        for request in [b"GET / HT", unread] * 6:
            client = sockets.enter_context(socket.socket())
            client.setsockopt(socket.SOL_SOCKET, socket.SO_RCVBUF, 1024)
            client.connect(("127.0.0.1", web.address.port))
            client.sendall(request)
        assert json.loads(fetch(f"{web}api/latest"))["channels"]
        monkeypatch.setattr(module, "PATIENCE", 0.3)
        wait_for(lambda: web.health.counts["stalled_clients"] == 12)


def test_the_page_in_chromium(web, disk, tmp_path):
    with chromium(tmp_path) as browser:

        def text(name):
            return browser.find_element(By.ID, name).text

        browser.get(str(web))
        wait_for(lambda: browser.execute_script("return trend.length") >= 79)
        assert float(text("frequency").removesuffix(" Hz")) == pytest.approx(50.02, abs=0.005)
        assert all(text(f"{name}-bound").startswith("± 0.") for name in ("frequency", "rocof"))
        assert (text("signal"), text("lock")) == ("Signal valid", "Time locked, ± 2 µs")
        assert text("name") == browser.title == "<b>Bay</b>"
        assert NAMES[0] in text("channels") and NAMES[0] in text("events")
        assert browser.find_elements(By.CSS_SELECTOR, "img, h1 b") == []
        assert len(browser.find_elements(By.CSS_SELECTOR, "#arrows path")) == 3
        assert fetch(browser.find_element(By.LINK_TEXT, ".dat").get_attribute("href"))

        for width in (1200, 360):
            set_screen(browser, width, 800)
            fits = f"return document.documentElement.scrollWidth <= {width}"
            wait_for(lambda fits=fits: browser.execute_script(fits))
        loaded = browser.execute_script("return performance.getEntriesByType('resource')")
        assert loaded and all(entry["name"].startswith(str(web)) for entry in loaded)
        assert [entry for entry in browser.get_log("browser") if entry["level"] == "SEVERE"] == []

        disk.fail("failures", "No space left on device")
        wait_for(lambda: text("problems") == "log: No space left on device")
        disk.recover()
        wait_for(lambda: not text("problems"))
        assert "failures 1" in text("health") and "No space left" in text("health")
        web.close()
        wait_for(lambda: text("signal") == "No connection")
        assert not any(map(str.isdigit, text("frequency") + text("channels")))
