# SPDX-License-Identifier: GPL-3.0-or-later
"""The `compliance` command: its table, files, exit status and a user's own estimator."""

import base64
import json
from html.parser import HTMLParser

import pytest

from kalmanpmu.cli.main import main

QUICK = ["compliance", "--rate", "1600", "--dwell", "0.5"]
OWN = """
from kalmanpmu.compliance import Estimates, reference_model

def high(x, samp_rate, **settings):
    print("chatter")
    reports = reference_model(x, samp_rate, **settings)
    return Estimates(reports.time, 1.02 * reports.phasor, reports.frequency, reports.rocof)
"""


class Page(HTMLParser):
    def __init__(self, text):
        super().__init__()
        self.tags, self.links, self.text = set(), [], ""
        self.feed(text)

    def handle_starttag(self, tag, attrs):
        self.tags.add(tag)
        self.links += [value for name, value in attrs if name in ("src", "href")]

    def handle_data(self, data):
        self.text += data


@pytest.fixture(autouse=True)
def _in_a_folder(tmp_path, monkeypatch):
    monkeypatch.chdir(tmp_path)
    monkeypatch.syspath_prepend(tmp_path)


def test_failing_baselines_do_not_fail_our_estimator(capsys):
    assert main([*QUICK, "--test", "ramp"]) == 0
    table = capsys.readouterr().out
    assert "P class, 50 Hz" in table and "M class, 50 Hz" in table
    assert table.count("kalman passes all 3 rows") == 2
    assert table.count("reference FAILS") == table.count("dft FAILS") == 2


def test_the_status_follows_the_estimator_under_test():
    reference = [*QUICK, "--estimator", "reference", "--test", "ramp"]
    assert main([*reference, "--three-phase"]) == 0
    assert main(reference) == 1


def test_all_report_rates_as_json(tmp_path):
    rates = ["--nominal-freq", "60", "--report-rate", "all", "--profile", "P", "--json", "out.json"]
    assert main([*QUICK, "--estimator", "dft", "--test", "ramp", *rates]) == 1
    written = json.loads((tmp_path / "out.json").read_text())
    assert written["passed"] is False
    runs = written["runs"]
    assert [run["conditions"]["report_rate"] for run in runs] == [10, 12, 15, 20, 30, 60, 120]
    assert [baseline["estimator"] for baseline in runs[0]["baselines"]] == ["reference"]


@pytest.mark.parametrize("name", ["own.py:high", "own:high"])
def test_a_users_estimator(name, tmp_path, capsys):
    (tmp_path / "own.py").write_text(OWN)
    arguments = ["--estimator", name, "--test", "magnitude", "--profile", "P", "--json", "-"]
    assert main([*QUICK, *arguments, "--no-baselines"]) == 1
    (run,) = json.loads(capsys.readouterr().out)["runs"]
    assert [row["value"] for row in run["rows"]] == pytest.approx([2, 2])
    assert (run["estimator"], run["baselines"]) == (name, [])


def test_the_page_stands_alone_and_keeps_a_name_as_text(tmp_path):
    name = "<script>$x^$&.py"
    (tmp_path / name).write_text(OWN)
    arguments = ["--estimator", f"{name}:high", "--profile", "P", "--html", "out.html"]
    assert main([*QUICK, *arguments]) == 1
    page = Page((tmp_path / "out.html").read_text())
    assert "script" not in page.tags
    assert f"{name}:high FAILS" in page.text
    images = [link.removeprefix("data:image/png;base64,") for link in page.links if link[0] != "#"]
    assert [base64.b64decode(image)[:4] for image in images] == [b"\x89PNG"] * 19
    assert "ROCOF on a disturbed grid" in page.text


@pytest.mark.parametrize(
    ("arguments", "status", "message"),
    [
        (["--report-rate", "30"], 2, "must be one of 10, 25, 50, 100, all"),
        (["--rate", "1e12"], 2, "must be from 400 to"),
        (["--estimator", "mine"], 2, "FILE.py:FUNCTION"),
        (["--estimator", "own.py:low"], 2, "own.py has no function low"),
        (["--estimator", "absent:high"], 2, "No module named 'absent'"),
        (["--estimator", "absent.py:high"], 1, "absent.py: No such file"),
        (["--estimator", "own.py:high", "--html", "own.py"], 2, "own.py: is an input"),
        (["--json", "absent/out.json"], 1, "folder does not exist"),
        (["--profile", "P", "--test", "out-of-band"], 2, "P has no such test"),
    ],
)
def test_a_mistake_gets_one_line_before_any_work(arguments, status, message, tmp_path, capsys):
    (tmp_path / "own.py").write_text(OWN)
    assert main([*QUICK, *arguments]) == status
    out, err = capsys.readouterr()
    assert (out, err.count("\n")) == ("", 1)
    assert message in err
    assert (tmp_path / "own.py").read_text() == OWN


def test_the_rocof_section_sets_the_status_only_when_it_is_named(capsys):
    compliant = [*QUICK, "--estimator", "reference", "--three-phase", "--profile", "P"]
    assert main([*compliant, "--no-baselines", "--json", "-"]) == 0
    report = json.loads(capsys.readouterr().out)
    assert (report["passed"], len(report["runs"]), report["rocof"]["passed"]) == (True, 1, False)

    assert main([*compliant, "--test", "rocof", "--json", "-"]) == 1
    report = json.loads(capsys.readouterr().out)
    assert (report["passed"], report["runs"]) == (False, [])
    assert [run["estimator"] for run in report["rocof"]["baselines"]] == ["kalman P", "kalman M"]
