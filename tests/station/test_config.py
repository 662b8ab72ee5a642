# SPDX-License-Identifier: GPL-3.0-or-later
"""The station file: each mistake gets its line and its fix."""

import random
import re
import sys
from pathlib import Path

import pytest

from kalmanpmu.cli.main import main
from kalmanpmu.errors import UsageError
from kalmanpmu.station import load
from kalmanpmu.station.config import OUTPUTS
from kalmanpmu.station.sources import SourceSettings

ROOT = Path(__file__).resolve().parents[2]
EXAMPLE = (ROOT / "examples/station.yaml").read_text(encoding="utf-8")
DEMO, LOG = "source: {device: demo}\n", "log: {folder: log}\n"


def give_up_after(rounds):
    """A station that accepts a mistake would run for ever."""
    left = iter(range(rounds))
    return lambda _: next(left)


@pytest.fixture
def path(tmp_path):
    return tmp_path / "station.yaml"


@pytest.mark.parametrize(
    ("text", "line", "fix"),
    [
        ("", 1, "add a line such as source"),
        (DEMO, 1, "add a line such as log"),
        (DEMO + "logs: {folder: x}", 2, "did you mean log"),
        (DEMO + "log:\nfolder: x", 3, "indented, under log or events"),
        (DEMO + "log:\n  folder: x\n  web: {}", 4, "do not indent"),
        (DEMO + "log:\n  folder: x\n  qouta: 1 GB", 4, "did you mean quota"),
        (DEMO + "log:\n  folder: x\n  quota: 5", 4, "such as 500 MB"),
        (DEMO + "log:\n  folder: x\n  rotate: week", 4, "hour or day"),
        (DEMO + "log:\n  folder: x\n  sync_interval: 1 s", 4, "with no unit"),
        (DEMO + "log:\n  rotate: day", 2, "needs a folder"),
        (DEMO + "log:\n\tfolder: x", 3, "spaces, not tabs"),
        (DEMO + "log:\n  folder: x\n   quota: 1 GB", 4, "align the keys"),
        (DEMO + "log: {folder: x\nweb: {}", 2, "close the bracket"),
        (DEMO + 'log:\n  folder: "x\nweb: {}', 3, "close the quotes"),
        (DEMO + "web: {port:8080}", 2, "space after the colon"),
        (DEMO + "web: 8080", 2, "key: value"),
        (DEMO + "web:\n  port: 80800", 3, "0 to 65535"),
        (DEMO + LOG + LOG, 3, "already set on line 2"),
        (DEMO + "mqtt:\n  host: a\n  topic: grid/#", 4, "without + or #"),
        (DEMO + "mqtt:\n  host: broker:1883", 3, "with no port"),
        (DEMO + "mqtt:\n  password: secret", 3, "needs a username"),
        (DEMO + "mqtt:\n  username: a\n  password: *secret", 4, "in quotes"),
        (DEMO + "mqtt:\n  ca_file: absent.pem", 3, "a file that exists"),
        (DEMO + "events:\n  folder: x\n  dip: 90", 4, "below 1"),
        (DEMO + LOG + "measure:\n  ppm: 1\n  profile: Q", 5, "one of P, M"),
        (DEMO + LOG + "measure:\n  ppm: 1\n  gain: [a]", 5, "one number or several"),
        (LOG + "source:\n  device: mains.wav", 3, "a recording goes under file"),
        (LOG + "source:\n  file: absent.wav", 3, "a recording that exists"),
        (LOG + "source: &a\n  device: demo\n  names: &b [*b]", 4, "must be one value"),
        # These come to light when the source or the PMU is made.
        (LOG + "source:\n  device: zmq:tcp://127.0.0.1:1", 2, "rate is needed"),
        (LOG + "source:\n  device: demo\n  names: [A, B]", 4, "must be 6"),
        (DEMO + LOG + "measure:\n  ppm: 1\n  report_rate: 7.5", 5, "report_rate = 7.5"),
        (DEMO + LOG + "measure:\n  ppm: 1\n  channel: VX", 5, "VA"),
        (DEMO + "c37118:\n  port: 0\n  max_clients: 0", 4, "at least 1"),
    ],
)
def test_a_mistake_gets_its_line_and_its_fix(path, capsys, monkeypatch, text, line, fix):
    monkeypatch.setattr("kalmanpmu.station.station.notify", give_up_after(100))
    path.write_text(text)
    assert main(["run", str(path)]) == 2
    said = capsys.readouterr().err.splitlines()[-1]
    assert said.startswith(f"gr-kalmanpmu: {path}:{line}: ") and fix in said
    assert "secret" not in said.removeprefix(f"gr-kalmanpmu: {path}") and "--" not in said


@pytest.mark.parametrize("encoding", ["utf-8", "utf-8-sig", "utf-16"])
def test_values_stay_as_they_are_typed(path, encoding):
    text = """name: Süd 1.10
source: {device: "audio:hw:1,0", rate: 48e3, names: [NO, 010, 1:30]}
measure: {report-rate: 10, three_phase: yes, gain: 2}
mqtt: {username: on, password: 0123}
log: {folder: data}
web:
"""
    path.write_text(text, encoding, newline="\r\n")
    config = load(path)
    assert (config.name, config.source.names) == ("Süd 1.10", ["NO", "010", "1:30"])
    assert (config.measure.rate, config.measure.inputs, config.measure.report_rate) == (48e3, 3, 10)
    assert (config.measure.named_sets, config.measure.numbers("gain")) == ([["1", "2", "3"]], [2])
    assert (config.outputs["mqtt"].username, config.outputs["mqtt"].password) == ("on", "0123")
    assert config.outputs["log"].folder == path.parent / "data"
    assert config.outputs["web"].host == "127.0.0.1"


def test_any_damage_to_the_example_is_accepted_or_located(path):
    chance, refused = random.Random(0), 0
    plain = re.sub(r" *#.*\n(?: *#.*\n)*", "\n", EXAMPLE)
    for _ in range(150):
        at = chance.randrange(len(plain))
        junk = chance.choice([*"\0\t\n :-[]{}*&!%'\"9x", "", "nan", "[[1]]", "{a: 1}", "9" * 400])
        path.write_text(plain[:at] + junk + plain[at + chance.randrange(4) :])
        try:
            load(path)
        except UsageError as error:
            refused += 1
            assert re.fullmatch(rf"{path}:\d+: .+", str(error))
    assert refused > 50


@pytest.mark.parametrize(
    ("module", "section", "package"),
    [
        ("paho.mqtt.client", "mqtt: {port: 1}", "paho-mqtt"),
        ("waitress", "web: {port: 0}", "waitress"),
    ],
)
def test_a_missing_package_is_named(path, capsys, monkeypatch, module, section, package):
    monkeypatch.setitem(sys.modules, module, None)
    path.write_text(DEMO + section)
    assert main(["run", str(path)]) == 1
    assert re.search(f"install .*{package}", capsys.readouterr().err)


def test_the_manual_has_every_key():
    manual = (ROOT / "docs/station.md").read_text(encoding="utf-8")
    keys = {
        key for kind in (SourceSettings, *OUTPUTS.values()) for key in kind.__dataclass_fields__
    }
    assert {key for key in keys if f"`{key}`" not in manual} == set()
