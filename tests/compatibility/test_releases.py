# SPDX-License-Identifier: GPL-3.0-or-later
"""What worked with a release still works. `record.py` makes the folder of each release."""

import json
import os
import shutil
import subprocess
import sys
from pathlib import Path

import pytest
import yaml

from compatibility import interface
from compatibility.interface import broken_promises
from compatibility.outputs import OUTPUTS, differences
from support.flowgraphs import ROOT, compile_examples

HERE = Path(__file__).parent
RELEASES = sorted(path.parent for path in HERE.glob("*/python.json"))
NEEDS_HARDWARE = {"usrp_pmu"}
each_release = pytest.mark.parametrize("release", RELEASES, ids=lambda path: path.name)


def recorded(name, release=RELEASES[0]):
    return json.loads((release / f"{name}.json").read_text(encoding="utf-8"))


def broken_in_grc(folder, release=RELEASES[0]):
    current = interface.describe_grc(interface.companion(folder), recorded("grc_fields", release))
    return broken_promises(recorded("grc", release), current)


@each_release
def test_names_arguments_defaults_and_fields(release):
    released = recorded("python", release)
    names = [
        name for name in released if " " not in name and name.rpartition(".")[0] not in released
    ]
    assert broken_promises(released, interface.describe_python(names)) == []


@each_release
def test_commands_and_flags(release):
    assert broken_promises(recorded("commands", release), interface.describe_commands()) == []


@each_release
def test_block_ids_parameters_and_ports(release):
    assert broken_in_grc(ROOT / "grc", release) == []


@each_release
@pytest.mark.parametrize("name", OUTPUTS)
def test_outputs(release, name, tmp_path):
    assert differences(recorded("outputs", release)[name], OUTPUTS[name](tmp_path), name) == []


@each_release
def test_its_flowgraphs_compile_and_run(release, tmp_path_factory):
    folder = tmp_path_factory.mktemp("grc")  # short, for the path of a socket
    scripts = compile_examples(sorted(release.glob("*.grc")), folder)
    names = [script.stem for script in scripts if script.stem not in NEEDS_HARDWARE]
    done = subprocess.run(
        [sys.executable, HERE / "run_examples.py", *names],
        env=os.environ | {"QT_QPA_PLATFORM": "offscreen", "HOME": str(folder)},
        cwd=folder,
        capture_output=True,
        text=True,
        timeout=300,
    )
    assert done.returncode == 0, done.stderr
    reached = {name.partition(".")[0] for name in done.stdout.splitlines()[-1].split()}
    assert reached == set(names)


def test_a_removed_flag_is_noticed():
    parser = interface.parser_of("measure")
    parser._actions = [action for action in parser._actions if "--ppm" not in action.option_strings]
    current = interface.describe_commands() | {"command measure": interface.describe_flags(parser)}
    assert broken_promises(recorded("commands"), current) == ["command measure lost --ppm VALUE"]


def test_a_removed_port_is_noticed(tmp_path):
    path = Path(shutil.copytree(ROOT / "grc", tmp_path / "grc"), "kalmanpmu_pmu.block.yml")
    block = yaml.safe_load(path.read_text(encoding="utf-8"))
    block["outputs"] = [port for port in block["outputs"] if port.get("label") != "rocof"]
    path.write_text(yaml.safe_dump(block), encoding="utf-8")
    assert "GRC kalmanpmu_pmu outputs lost port 2 (rocof, float x 1)" in broken_in_grc(path.parent)


@pytest.mark.parametrize(
    ("later", "breaks"),
    [
        (lambda x, rate=50.0, new=None, *, newer=1, gain=1: 0, False),
        (lambda x=None, rate=50, gain=1: 0, False),
        (lambda x, new=None, rate=50, *, gain=1: 0, True),
        (lambda x, rate=60, *, gain=1: 0, True),
        (lambda x, rate=50, *, gain=1, new: 0, True),
        (lambda x, rate=50: 0, True),
    ],
)
def test_a_function_may_only_gain_optional_arguments_at_the_end(later, breaks):
    released = {"f": interface.describe_call(lambda x, rate=50, *, gain=1: 0)}
    assert bool(broken_promises(released, {"f": interface.describe_call(later)})) == breaks


@pytest.mark.parametrize(
    ("columns", "row", "breaks"),
    [
        (["time", "hz", "new"], [1, 50.001, 7], False),
        (["time", "new", "hz"], [1, 7, 50], True),
        (["time"], [1], True),
        (["time", "hz"], [1, 50_000], True),
    ],
)
def test_a_table_may_only_gain_columns_at_the_end(columns, row, breaks):
    released = {"columns": ["time", "hz"], "rows": [[1, 50]]}
    assert bool(differences(released, {"columns": columns, "rows": [row]})) == breaks
