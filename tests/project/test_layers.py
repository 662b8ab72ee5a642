# SPDX-License-Identifier: GPL-3.0-or-later
"""Imports point one way: cli -> station -> blocks -> the services -> array API -> kernels."""

import ast
import subprocess
import sys
from importlib.util import resolve_name
from pathlib import Path

import pytest

SOURCES = Path(__file__).resolve().parents[2] / "python"
ARRAY_API, MIDDLE, BLOCKS, STATION, CLI = range(5)
LAYERS = {
    "kalmanpmu.formats": MIDDLE,
    "kalmanpmu.c37118": MIDDLE,
    "kalmanpmu.cleaning": MIDDLE,
    "kalmanpmu.compliance": MIDDLE,
    "kalmanpmu.events": MIDDLE,
    "kalmanpmu.measuring": MIDDLE,
    "kalmanpmu.outputs": MIDDLE,
    "kalmanpmu.plots": MIDDLE,
    "kalmanpmu.sampled_values": MIDDLE,
    "kalmanpmu.blocks": BLOCKS,
    "gnuradio": BLOCKS,
    "pmt": BLOCKS,
    "kalmanpmu.station": STATION,
    "kalmanpmu.cli": CLI,
    "kalmanpmu.__main__": CLI,
}
# These offer a higher layer to the user, and import it on first use.
EXCEPTIONS = {
    "kalmanpmu.__init__": MIDDLE,
    "kalmanpmu.results": MIDDLE,  # .plot()
    "kalmanpmu.pmu": BLOCKS,  # which shares its name with a block
}


def within(name, package):
    return f"{name}.".startswith(f"{package}.")


def layer(name):
    return next((rank for package, rank in LAYERS.items() if within(name, package)), ARRAY_API)


def imports(module, source):
    """Every name that the source imports, inside functions too."""
    for node in ast.walk(ast.parse(source)):
        if isinstance(node, ast.Import):
            yield from (alias.name for alias in node.names)
        elif isinstance(node, ast.ImportFrom):
            base = resolve_name("." * node.level + (node.module or ""), module.rpartition(".")[0])
            yield from (f"{base}.{alias.name}" for alias in node.names)


def wrong_way(module, source):
    return [
        name
        for name in imports(module, source)
        if (layer(name) > layer(module) and layer(name) != EXCEPTIONS.get(module))
        or (within(name, "kalmanpmu._kernels") and layer(module) != ARRAY_API)
    ]


def test_imports_point_one_way():
    modules = {
        ".".join(path.relative_to(SOURCES).with_suffix("").parts): path.read_text(encoding="utf-8")
        for path in SOURCES.rglob("*.py")
    }
    assert "kalmanpmu.cli.main" in modules
    assert [(name, bad) for name in modules for bad in wrong_way(name, modules[name])] == []


@pytest.mark.parametrize(
    ("module", "source"),
    [
        ("kalmanpmu.tracker", "from kalmanpmu import formats"),
        ("kalmanpmu.formats.csv", "def late():\n    from ..blocks import base"),
        ("kalmanpmu.c37118.server", "import pmt"),
        ("kalmanpmu.blocks.pmu", "from kalmanpmu._kernels import Pmu"),
    ],
)
def test_an_import_the_wrong_way_is_seen(module, source):
    assert len(wrong_way(module, source)) == 1


def test_the_array_api_loads_nothing_but_numpy():
    probe = (
        "import sys, numpy; before = set(sys.modules); import kalmanpmu; "
        "from kalmanpmu import estimate_phasor, measure, smooth, track_frequency, unwrap_angle; "
        "print(*set(sys.modules) - before)"
    )
    loaded = subprocess.check_output([sys.executable, "-c", probe], text=True).split()
    packages = {name.partition(".")[0] for name in loaded}
    assert packages - sys.stdlib_module_names - {"numpy"} == {"kalmanpmu"}
    assert [name for name in loaded if layer(name) != ARRAY_API] == []
