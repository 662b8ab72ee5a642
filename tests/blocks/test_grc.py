# SPDX-License-Identifier: GPL-3.0-or-later
"""Every GRC entry, as Companion itself loads it, is in step with its block's constructor."""

import ast
import inspect
import re

import numpy as np
import pytest
import yaml
from gnuradio import gr
from gnuradio import kalmanpmu as ours
from gnuradio.grc.core.platform import Platform

import kalmanpmu
from kalmanpmu.outputs.recorder import RecorderSettings
from support.flowgraphs import ROOT
from support.sample_files import write_wav

BLOCKS = [name for name in ours.__all__ if inspect.isclass(getattr(ours, name))]
# The class that receives a block's further keywords.
FORWARDS_TO = {
    "frequency_tracker": kalmanpmu.FrequencyTracker,
    "phasor_estimator": kalmanpmu.PhasorEstimator,
    "angle_unwrapper": kalmanpmu.AngleUnwrapper,
    "adaptive_smoother": kalmanpmu.AdaptiveSmoother,
    "pmu": kalmanpmu.Pmu,
    "event_recorder": RecorderSettings,
}
COMPANION_ONLY = {"gui_hint", "show_uncertainty"}
each_block = pytest.mark.parametrize("name", BLOCKS)


def entry(name):
    path = ROOT / "grc" / f"kalmanpmu_{name}.block.yml"
    return yaml.safe_load(path.read_text(encoding="utf-8"))


def constructor(name):
    parameters = {}
    for owner in filter(None, [FORWARDS_TO.get(name), getattr(ours, name)]):
        parameters |= inspect.signature(owner).parameters
    return {key: p.default for key, p in parameters.items() if p.kind != p.VAR_KEYWORD}


@pytest.fixture(scope="module")
def place(tmp_path_factory):
    """Put a block in a flowgraph, with some of its fields filled in."""
    with pytest.MonkeyPatch.context() as patch:
        patch.setenv("HOME", str(tmp_path_factory.mktemp("home")))
        patch.setenv("GRC_BLOCKS_PATH", str(ROOT / "grc"))
        platform = Platform(
            version=gr.version(), prefs=gr.prefs(), version_parts=gr.version().split(".")[:3]
        )
        platform.build_library()

    def place(name, **fields):
        flowgraph = platform.make_flow_graph()
        block = flowgraph.new_block(f"kalmanpmu_{name}")
        if "samp_rate" in block.params and block.params["samp_rate"].value == "samp_rate":
            fields = {"samp_rate": 4800} | fields
        for key, value in {"id": "it", **fields}.items():
            block.params[key].set_value(str(value))
        flowgraph.rewrite()
        block.validate()
        return block

    return place


def arguments(block):
    call = ast.parse(block.templates.render("make")).body[0].value
    assert (ast.unparse(call.func), call.args) == (block.key.replace("_", ".", 1), [])
    return {keyword.arg: eval(ast.unparse(keyword.value)) for keyword in call.keywords}


def test_blocks_and_entries_are_the_same_set():
    files = {path.name for path in (ROOT / "grc").glob("*.block.yml")}
    assert files == {f"kalmanpmu_{name}.block.yml" for name in BLOCKS}


@each_block
def test_an_entry_has_the_constructor_s_parameters_and_defaults(place, name):
    expected, passed = constructor(name), arguments(place(name))
    fields = {field["id"] for field in entry(name)["parameters"]}
    assert set(passed) == set(expected) == fields - COMPANION_ONLY
    defaults = {
        key: value for key, value in expected.items() if value is not inspect.Parameter.empty
    }
    if "nominal_freq" in defaults:  # Python's is 50, as released
        defaults["nominal_freq"] = None
    if name == "c37118_sink":  # Python's is volts, as released
        defaults["units"] = ()
    assert {key: passed[key] for key in defaults} == defaults


@each_block
def test_an_entry_is_documented_and_passes_each_field_under_its_own_name(name):
    description = entry(name)
    assert description["category"] == "[Kalman PMU]"
    assert description["templates"]["imports"] == "from gnuradio import kalmanpmu"
    assert len(description["documentation"]) > 100
    callbacks = "\n".join(description["templates"].get("callbacks", []))
    assert not re.search(r"\w=", callbacks), "GRC rewrites a keyword that is also a variable"
    code = description["templates"]["make"] + callbacks
    for keyword, field in re.findall(r'(\w+)(?:=|":)\$\{ ?(\w+) ?\}', code):
        assert keyword == field


NEED_MORE = ("recording_source", "c37118_sink", "display")
CASES = [(name, {}) for name in BLOCKS if name not in NEED_MORE] + [
    ("c37118_sink", {"port": 0}),  # the default port may be in use
    ("frequency_tracker", {"vlen": 3}),
    ("phasor_estimator", {"vlen": 2, "harmonics": (3, 5, 7)}),
    ("phasor_estimator", {"samp_rate": 400}),
    ("phasor_estimator", {"harmonics": ()}),
    ("angle_unwrapper", {"vlen": 2, "unit": '"deg"'}),
    ("adaptive_smoother", {"angle": '"deg"', "paper": True}),
    ("pmu", {"three_phase": True}),
    ("pmu", {"three_phase": True, "vlen": 6, "profile": '"M"'}),
    ("pmu", {"vlen": 2}),
    ("pmu", {"profile": '"grid"', "latency": 0.1, "three_phase": True}),
    ("pmu", {"profile": '"M"', "latency": 0.1}),  # left over from the grid profile
    ("pmu", {"three_phase": True, "num_inputs": 6, "input_type": "short"}),
    ("pmu", {"num_inputs": 2, "input_type": "complex", "center_freq": 1e5, "invalid": "hold"}),
    ("phasor_estimator", {"num_inputs": 3, "harmonics": ()}),
    ("frequency_tracker", {"num_inputs": 2, "input_type": "complex"}),
    ("angle_unwrapper", {"num_inputs": 2}),
    ("adaptive_smoother", {"num_inputs": 2, "angle": '"unwrapped"'}),
    ("pps_clock", {"vlen": 4}),
]


@pytest.mark.parametrize(("name", "fields"), CASES)
def test_ports_and_callbacks_fit_the_real_block(place, name, fields, tmp_path, monkeypatch):
    monkeypatch.chdir(tmp_path)
    if any(field["id"] == "show_uncertainty" for field in entry(name)["parameters"]):
        fields = fields | {"show_uncertainty": True}
    block = place(name, **fields)
    assert [m for m in block.iter_error_messages() if "not connected" not in m[1]] == []
    real = getattr(ours, name)(**arguments(block))
    kinds = {"float": "float32", "complex": "complex64", "int": "int32", "short": "int16"}
    for ports, signature, names in [
        (block.sinks, real.in_sig(), real.message_ports_in()),
        (block.sources, real.out_sig(), real.message_ports_out()),
    ]:
        streams = [port for port in ports if port.domain == "stream"]
        assert [int(port.key) for port in streams] == list(range(len(streams)))
        drawn = [(kinds[port.dtype], port.vlen) for port in streams]
        assert drawn == [
            (item.base.name, item.itemsize // item.base.itemsize) for item in signature
        ]
        assert all(port.key in str(names) for port in ports if port.domain == "message")
    for callback in block.templates.render("callbacks"):
        eval(f"real.{callback}")
    real.on_stop()  # a block may hold a socket from construction


@pytest.mark.parametrize(
    ("name", "fields"),
    [
        ("frequency_tracker", {"samp_rate": 100}),
        ("phasor_estimator", {"harmonics": (3, 60), "samp_rate": 4800}),
        ("angle_unwrapper", {"samp_rate": 0}),
        ("adaptive_smoother", {"window": 0}),
        ("pmu", {"three_phase": True, "vlen": 4}),
        ("pmu", {"three_phase": True, "num_inputs": 2}),
        ("frequency_tracker", {"num_inputs": 2, "vlen": 2}),
        ("pmu", {"report_rate": 12.5}),
        ("pps_clock", {"pps_channel": 3}),
    ],
)
def test_companion_refuses_what_the_constructor_refuses(place, name, fields):
    block = place(name, **fields)
    assert any("Assertion" in message for message in block.get_error_messages())
    with pytest.raises(ValueError, match="must be"):
        getattr(ours, name)(**arguments(block))


def test_the_width_of_a_file_reaches_the_pmu_in_one_update(place, tmp_path):
    pmu = place("pmu", three_phase=True)
    flowgraph = pmu.parent_flowgraph
    source = flowgraph.new_block("kalmanpmu_recording_source")
    flowgraph.connect(source.sources[0], pmu.sinks[0])
    flowgraph.rewrite()
    source.params["path"].set_value(write_wav(tmp_path / "six.wav", np.zeros((9, 6)), 1000))
    flowgraph.rewrite()
    assert [port.vlen for port in (source.sources[0], pmu.sinks[0], *pmu.sources[:2])] == [
        6,
        6,
        6,
        2,
    ]
    assert arguments(pmu)["vlen"] == 6
    source.params["channels"].set_value("[1, 2, 5]")
    source.params["split"].set_value("True")
    flowgraph.rewrite()
    assert [port.vlen for port in source.sources] == [1, 1, 1]


@pytest.mark.parametrize("name", ["frequency_tracker", "phasor_estimator", "pmu"])
def test_the_error_bound_ports_of_every_input_appear_and_go(place, name):
    block = place(name, num_inputs=3)
    usual = len(block.active_sources)
    for show, more in [("True", 3 if name == "frequency_tracker" else 9), ("False", 0)]:
        block.params["show_uncertainty"].set_value(show)
        block.parent_flowgraph.rewrite()
        assert len(block.active_sources) == usual + more
