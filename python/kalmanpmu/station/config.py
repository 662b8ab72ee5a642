# SPDX-License-Identifier: GPL-3.0-or-later
"""The station file: its sections and their keys."""

from __future__ import annotations

from dataclasses import dataclass
from pathlib import Path
from typing import Any, get_type_hints

from kalmanpmu.errors import UsageError
from kalmanpmu.formats.options import ReadOptions
from kalmanpmu.formats.output import PathLike
from kalmanpmu.measuring import MeasureOptions
from kalmanpmu.outputs.c37118 import C37118Settings
from kalmanpmu.outputs.log import LogSettings
from kalmanpmu.outputs.mqtt import MqttSettings
from kalmanpmu.outputs.recorder import RecorderSettings
from kalmanpmu.outputs.web import WebSettings
from kalmanpmu.station.document import TRUTH, Section, flags_as_keys
from kalmanpmu.station.sources import SourceSettings

OUTPUTS: dict[str, type] = {
    "log": LogSettings,
    "events": RecorderSettings,
    "c37118": C37118Settings,
    "mqtt": MqttSettings,
    "web": WebSettings,
}


@dataclass(frozen=True)
class StationConfig:
    name: str
    source: SourceSettings
    measure: MeasureOptions
    outputs: dict[str, Any]  # the settings of each section of `OUTPUTS` that is present
    sections: dict[str, Section]

    def locate(self, error: Exception) -> UsageError:
        """A setting that the source or the PMU refused, with its line."""
        measure, message = self.sections["measure"], str(error)
        section = measure if measure.key_in(message) else self.sections["source"]
        return section.error(flags_as_keys(message), section.key_in(message))


def load(path: PathLike) -> StationConfig:
    """Read a station file. A mistake raises a `UsageError` that gives its line and the fix."""
    hints = get_type_hints(MeasureOptions) | get_type_hints(ReadOptions) | {"rate": float}
    flags = {name: hints[name] for name in MeasureOptions.flags()}
    # A flag such as `rate` describes the source, so it may stand in either section.
    keys = {"source": [*get_type_hints(SourceSettings), *flags], "measure": [*flags]}
    keys |= {name: [*get_type_hints(kind)] for name, kind in OUTPUTS.items()}

    top = Section.read(Path(path))
    top.allow(["name", *keys], keys)
    sections = {name: top.section(name) for name in keys}
    for name, section in sections.items():
        section.allow(keys[name], keys)
    if "source" not in top.nodes:
        raise top.error("there is no source; add a line such as source: {device: demo}")
    if not OUTPUTS.keys() & top.nodes.keys():
        raise top.error("there is no output; add a line such as log: {folder: data}")

    source = sections["source"].settings(SourceSettings)
    given, measure = sections["source"].values(flags), sections["measure"]
    for key in given.keys() & measure.nodes.keys():
        raise measure.error(f"{key} is already set under source; remove one", key)
    given |= measure.values(flags)
    if source.names and source.file is None and "center_freq" not in given:
        given.setdefault("inputs", len(source.names))
    if (truth := TRUTH.get(str(given.get("three_phase")).lower())) is not None:
        numbers = range(1, given.get("inputs", 0) - 1, 3) if truth else ()
        given["three_phase"] = [[n, n + 1, n + 2] for n in numbers]
    outputs: dict[str, Any] = {
        n: sections[n].settings(kind) for n, kind in OUTPUTS.items() if n in top.nodes
    }
    name = top.values({"name": str}).get("name", "gr-kalmanpmu")
    try:
        return StationConfig(name, source, MeasureOptions.of(**given), outputs, sections)
    except ValueError as error:
        raise StationConfig(name, source, MeasureOptions(), {}, sections).locate(error) from None
