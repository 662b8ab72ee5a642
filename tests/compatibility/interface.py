# SPDX-License-Identifier: GPL-3.0-or-later
"""Describe the public interface, and compare it with that of a release.

A description maps a name to up to three lists. In a later version, `ordered` may grow at its end,
`has` may grow anywhere, and `needs` (what the user must supply) may only shrink.
"""

import argparse
import contextlib
import dataclasses
import enum
import inspect
import pkgutil
import tempfile
from unittest import mock

from gnuradio import gr
from gnuradio.grc.core.platform import Platform

from kalmanpmu.cli.main import COMMANDS, main

PUBLIC_MODULES = ("kalmanpmu", "gnuradio.kalmanpmu", "kalmanpmu.c37118", "kalmanpmu.compliance")
# Named by the manual, or returned or raised by something public.
OTHER_NAMES = (
    "kalmanpmu.blocks.messages.reports_from_pmt",
    "kalmanpmu.errors.DataError",
    "kalmanpmu.errors.UsageError",
    "kalmanpmu.estimator.FilterState",
)
# A block is placed with its defaults, and again with each of these settings that it has.
PORT_SETTINGS = ({"vlen": "6"}, {"vlen": "6", "three_phase": "True"})


def broken_promises(released, current):
    """Return a line for each thing that worked with `released` and fails with `current`."""
    lines = []
    for name, old in released.items():
        if (new := current.get(name)) is None:
            lines.append(f"{name} is gone")
            continue
        order = old.get("ordered", [])
        if new.get("ordered", [])[: len(order)] != order:
            lines.append(f"{name} must begin with {order}, and has {new.get('ordered')}")
        lines += [f"{name} lost {x}" for x in old.get("has", []) if x not in new.get("has", [])]
        needed = old.get("needs", [])
        lines += [f"{name} now needs {x}" for x in new.get("needs", []) if x not in needed]
    return lines


def entry(**lists):
    return {key: items for key, items in lists.items() if items}


def python_names():
    names = list(OTHER_NAMES)
    for module in PUBLIC_MODULES:
        names += [f"{module}.{name}" for name in pkgutil.resolve_name(module).__all__]
    return names


def describe_python(names):
    described = {}
    for name in names:
        with contextlib.suppress(ImportError, AttributeError):
            described |= describe_object(name, pkgutil.resolve_name(name))
    return described


def describe_object(name, thing):
    # The constructor of an enumeration belongs to Python, and differs between its versions.
    described = {name: {} if isinstance(thing, enum.EnumMeta) else describe_call(thing)}
    if inspect.isclass(thing):
        # A block's other methods are there for GNU Radio and for subclasses.
        block_methods = {"retune", "reset", "settings", "status", "add_listener"}
        members = {
            member
            for base in thing.__mro__
            if base.__module__.startswith("kalmanpmu")
            for member in vars(base)
            if member[0] != "_"
            and (member in block_methods or not hasattr(thing, "to_basic_block"))
        }
        if dataclasses.is_dataclass(thing):
            members |= {field.name for field in dataclasses.fields(thing)}
        described[f"{name} members"] = entry(has=sorted(members))
        for member in sorted(members):
            if inspect.isfunction(method := getattr(thing, member, None)):
                described[f"{name}.{member}"] = describe_call(method)
    return described


def describe_call(function):
    try:
        parameters = inspect.signature(function).parameters.values()
    except (TypeError, ValueError):  # a constant, or compiled code
        return {}
    named = [p for p in parameters if p.kind not in (p.VAR_POSITIONAL, p.VAR_KEYWORD)]
    return entry(
        ordered=[p.name for p in named if p.kind != p.KEYWORD_ONLY],
        has=[p.name for p in named if p.kind == p.KEYWORD_ONLY and p.default is p.empty]
        + [f"{p.name}={plain(p.default)}" for p in named if p.default is not p.empty]
        + ["**" for p in parameters if p.kind == p.VAR_KEYWORD],
        needs=[p.name for p in named if p.default is p.empty],
    )


def plain(default):
    """A default as text, the same for 50 and 50.0; only the type of anything but a literal."""
    if type(default) in (int, float):
        return f"{default:.15g}"
    literal = default is None or type(default) in (bool, str, tuple)
    return repr(default) if literal else type(default).__name__


def parser_of(command):
    with (
        mock.patch.object(argparse.ArgumentParser, "print_help", autospec=True) as shown,
        contextlib.suppress(SystemExit),
    ):
        main([command, "--help"])
    return shown.call_args.args[0]


def describe_flags(parser):
    has, needs = [], []
    for place, action in enumerate(a for a in parser._actions if not a.option_strings):
        has += [f"argument {place}"] + [f"argument {place} ..."] * (action.nargs in ("+", "*"))
        needs += [f"argument {place}"] * (action.nargs in (None, "+"))
    for action in parser._actions:
        for flag in action.option_strings:
            has.append(flag if action.nargs == 0 else f"{flag} VALUE")
            has += [f"{flag} {choice}" for choice in action.choices or ()]
            needs += [flag] * action.required
    return entry(has=has, needs=needs)


def describe_commands():
    return {f"command {name}": describe_flags(parser_of(name)) for name in COMMANDS}


def companion(folder):
    """Companion's own model of the blocks in `folder`."""
    with tempfile.TemporaryDirectory() as home, mock.patch.dict("os.environ", HOME=home):
        version = gr.version()
        platform = Platform(version=version, prefs=gr.prefs(), version_parts=version.split(".")[:3])
        platform.build_library([*platform.config.block_paths, str(folder)])
    return platform


def grc_defaults(platform):
    """What Companion saves for each of our blocks when no field is touched."""
    skipped = {"id", "alias", "affinity", "comment", "minoutbuf", "maxoutbuf"}
    defaults = {}
    for name in sorted(name for name in platform.blocks if name.startswith("kalmanpmu_")):
        fields = platform.make_flow_graph().new_block(name).params
        defaults[name] = {
            key: str(p.get_value()) for key, p in fields.items() if key not in skipped
        }
    return defaults


def describe_grc(platform, saved):
    """Describe each block as it opens from a flowgraph that holds the fields `saved`."""
    described = {}
    for name in sorted(set(saved) & set(platform.blocks)):
        fields = platform.make_flow_graph().new_block(name).params
        choices = [f"{k}={o}" for k, p in fields.items() if p.is_enum() for o in p.options]
        described[f"GRC {name}"] = entry(has=[*(k for k in saved[name] if k in fields), *choices])
        for settings in ({}, *(s for s in PORT_SETTINGS if s.keys() <= saved[name].keys())):
            label = " ".join([f"GRC {name}", *(f"{key}={settings[key]}" for key in settings)])
            block = place(platform, name, saved[name] | {"samp_rate": "4800"} | settings)
            described[f"{label} inputs"] = describe_ports(block.sinks)
            described[f"{label} outputs"] = describe_ports(block.sources)
    return described


def place(platform, name, fields):
    flowgraph = platform.make_flow_graph()
    block = flowgraph.new_block(name)
    for key in fields.keys() & block.params.keys():
        block.params[key].set_value(fields[key])
    flowgraph.rewrite()
    return block


def describe_ports(ports):
    """A saved connection names a stream port by its number, and a message port by its id."""
    shown = [port for port in ports if not port.hidden]
    return entry(
        has=[
            f"port {port.key}" + f" ({port.name}, {port.dtype} x {port.vlen})" * port.key.isdigit()
            for port in shown
        ],
        needs=[f"port {port.key}" for port in shown if not port.optional],
    )
