# SPDX-License-Identifier: GPL-3.0-or-later
"""Read YAML into typed settings, so that every mistake is reported with its line.

Values are converted from their text by the type that the setting has. YAML's own guesses would
read a channel called NO as false, and the password 0123 as 83.
"""

from __future__ import annotations

import dataclasses
import difflib
import math
import os
import re
import types
import typing
from collections.abc import Collection, Iterator, Mapping
from contextlib import contextmanager
from pathlib import Path
from typing import Any, TypeVar

import yaml

from kalmanpmu.errors import UsageError
from kalmanpmu.formats.output.escape import plain_text

Settings = TypeVar("Settings")

MAX_SIZE = 1 << 16  # bytes
TRUTH = {"true": True, "yes": True, "on": True, "false": False, "no": False, "off": False}
_EXPECTED = {int: "a whole number", float: "a number, with no unit", bool: "true or false"}
_SYNTAX_FIXES = {
    "'\\t'": "indent with spaces, not tabs",
    "mapping values": "align the keys of a section, and quote a value that has ': ' in it",
    "block end": "align the keys of a section",
    "expected ':'": "write key: value, with a space after the colon",
    "expected ',' or": "close the bracket, and put commas between its items",
    "end of stream": "close the quotes",
    "escape": "use single quotes around a value with a backslash",
}


class Section:
    """One mapping of the file, and the line of each of its keys."""

    def __init__(self, path: Path, name: str, line: int, node: Any) -> None:
        self.path, self.name, self.line = path, name, line
        self.nodes: dict[str, Any] = {}
        self.lines: dict[str, int] = {}
        if _is_empty(node):
            return
        if not isinstance(node, yaml.MappingNode):
            raise self.error("must hold lines of key: value, with a space after each colon")
        for key_node, value in node.value:
            key = str(key_node.value).replace("-", "_") if key_node.id == "scalar" else "?"
            earlier, self.lines[key] = self.lines.get(key), key_node.start_mark.line + 1
            if earlier:
                raise self.error(f"{key} is already set on line {earlier}; remove one", key)
            self.nodes[key] = value

    @classmethod
    def read(cls, path: Path) -> Section:
        with path.open("rb") as file:
            data = file.read(MAX_SIZE + 1)
        if len(data) > MAX_SIZE:
            raise UsageError(f"{path}: is over {MAX_SIZE >> 10} kB, so it is no station file")
        try:
            return cls(path, "", 1, yaml.compose(data, yaml.SafeLoader))
        except yaml.MarkedYAMLError as error:
            # The line itself is not shown, since it may hold a password.
            problem = error.problem or ""
            fixes = (fix for cue, fix in _SYNTAX_FIXES.items() if cue in problem)
            unclosed = re.search("flow|quoted|simple key", error.context or "")
            mark = error.context_mark if unclosed else error.problem_mark
            problem = re.sub(r"(alias|handle) '.*", r"\1", problem)
            raise UsageError(
                f"{path}:{mark.line + 1 if mark else 1}: {problem}; "
                + next(fixes, "put the value in quotes")
            ) from None
        except yaml.reader.ReaderError as error:
            line = data[: error.position].count(b"\n") + 1
            raise UsageError(f"{path}:{line}: is not plain text; save it as UTF-8") from None
        except RecursionError:
            raise UsageError(f"{path}:1: its brackets are nested too deeply") from None

    def error(self, problem: str, key: str | None = None) -> UsageError:
        line = self.lines.get(key or "", self.line)
        return UsageError(
            plain_text(f"{self.path}:{line}: {self.name and f'{self.name}: '}{problem}")
        )

    def section(self, key: str) -> Section:
        return Section(self.path, key, self.lines.get(key, self.line), self.nodes.get(key))

    def allow(self, known: Collection[str], homes: Mapping[str, Collection[str]]) -> None:
        """Refuse any other key. `homes` has the keys of each section, to say where one belongs."""
        for key in self.nodes:
            if key not in known:
                home = " or ".join(name for name, keys in homes.items() if key in keys)
                close = difflib.get_close_matches(key.lower(), known, 1, 0.7)
                fix = (
                    "put a space after the colon" if ":" in key
                    else "it is a section, so do not indent it" if key in homes
                    else f"did you mean {close[0]}?" if close and not (home and not self.name)
                    else f"it belongs, indented, under {home}" if home
                    else f"choose from {', '.join(known)}"
                )  # fmt: skip
                raise self.error(f"there is no key {key.partition(':')[0]!r}; {fix}", key)

    def values(self, hints: Mapping[str, Any]) -> dict[str, Any]:
        """The keys among `hints` that have a value, each converted to its type."""
        given = (key for key in self.nodes if key in hints and not _is_empty(self.nodes[key]))
        return {key: self._convert(key, self.nodes[key], hints[key]) for key in given}

    def settings(self, kind: type[Settings]) -> Settings:
        """Fill a dataclass."""
        values = self.values(typing.get_type_hints(kind))
        for field in dataclasses.fields(kind):  # type: ignore[arg-type]
            if field.default is dataclasses.MISSING and field.name not in values:
                raise self.error(f"needs a {field.name}; add a line such as {field.name}: NAME")
        with self.blamed():
            return kind(**values)

    def key_in(self, message: str) -> str | None:
        """The first of this section's keys that a message names."""
        words = re.findall(r"\w+", flags_as_keys(message))
        return next((word for word in words if word in self.lines), None)

    @contextmanager
    def blamed(self) -> Iterator[None]:
        """Give a refused setting its line."""
        try:
            yield
        except ValueError as error:
            raise self.error(flags_as_keys(str(error)), self.key_in(str(error))) from None

    def _convert(self, key: str, node: Any, hint: Any, depth: int = 0) -> Any:
        union = typing.get_origin(hint) in (types.UnionType, typing.Union)
        kinds = [k for k in (typing.get_args(hint) if union else [hint]) if k is not type(None)]
        kind = kinds[0] if len(kinds) == 1 else Any  # text, or lists of it, for its owner to read
        is_list = typing.get_origin(kind) is list
        if isinstance(node, yaml.SequenceNode) and (is_list or kind is Any) and depth < 2:
            item = typing.get_args(kind)[0] if is_list else Any
            return [self._convert(key, part, item, depth + 1) for part in node.value]
        if not isinstance(node, yaml.ScalarNode):
            raise self.error(f"{key}: must be one value; quote it if it has brackets", key)
        if is_list:
            item = typing.get_args(kind)[0]
            return [self._scalar(key, text.strip(), item) for text in node.value.split(",")]
        return self._scalar(key, node.value, kind)

    def _scalar(self, key: str, text: str, kind: Any) -> Any:
        if kind is Path:
            if not text or "\0" in text:
                raise self.error(f"{key}: must be a path", key)
            return self.path.absolute().parent / os.path.expanduser(text)  # noqa: PTH111
        if kind not in _EXPECTED:
            return text
        try:
            value = TRUTH[text.lower()] if kind is bool else kind(text)
            if math.isfinite(value):
                return value
        except (KeyError, ValueError, OverflowError):
            pass
        raise self.error(f"{key} = {text[:40]}: must be {_EXPECTED[kind]}", key)


def flags_as_keys(message: str) -> str:
    """A message that names command-line flags, reworded for the file."""
    message = re.sub(r"(?<![\w-])--([a-z-]+)", lambda flag: flag[1].replace("-", "_"), message)
    return message.replace("samp_rate", "rate")


def _is_empty(node: Any) -> bool:
    return node is None or node.tag.endswith(":null")
