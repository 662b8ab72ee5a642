# SPDX-License-Identifier: GPL-3.0-or-later
"""The stream ports of a measuring block: one vector of channels, or one port for each."""

from __future__ import annotations

from collections.abc import Mapping, Sequence
from typing import Any, NamedTuple

import numpy as np
from numpy.typing import DTypeLike, NDArray

from kalmanpmu.blocks.base import Block, Buffers, port, store
from kalmanpmu.blocks.tags import ValidityTagger

INPUT_TYPES = {"float": np.float32, "complex": np.complex64, "short": np.int16}
INVALID_MODES = ("keep", "nan", "hold")
MAX_INPUTS = 64  # each port has a buffer, and a system allows only some thousands


class InputPorts:
    """`num_inputs` ports of one channel, or one port of `vlen` channels."""

    def __init__(self, input_type: str, vlen: int, num_inputs: int) -> None:
        if input_type not in INPUT_TYPES:
            raise ValueError(f"input_type = {input_type!r}: must be 'float', 'complex' or 'short'")
        if not isinstance(num_inputs, int | np.integer) or not 1 <= num_inputs <= MAX_INPUTS:
            raise ValueError(
                f"num_inputs = {num_inputs!r}: must be a whole number from 1 to {MAX_INPUTS}"
            )
        self.items = [port(INPUT_TYPES[input_type], vlen)] * num_inputs
        if num_inputs > 1 and vlen > 1:
            raise ValueError(f"vlen = {vlen}: must be 1 with several inputs, one for each channel")
        self.channels, self.split = int(vlen * num_inputs), num_inputs > 1

    def read(self, buffers: Buffers, count: int) -> NDArray[Any]:
        """The next samples, of shape (count,) for one channel and else (count, channels)."""
        samples = np.column_stack([b[:count] for b in buffers]) if self.split else buffers[0]
        return samples[:count].astype(np.float32) if samples.dtype == np.int16 else samples[:count]


class Output(NamedTuple):
    """A field of a result, as one port or as one port for each channel."""

    field: str
    dtype: DTypeLike = np.float32
    depth: int = 1  # values a channel
    per_set: bool = False  # one value for each three-phase set in place of each channel


class _Port(NamedTuple):
    output: Output
    columns: slice  # its channels or sets


class OutputPorts:
    """Writes results to the connected ports, with `valid` tags and the `invalid` rule."""

    def __init__(self, outputs: Sequence[Output], inputs: InputPorts, invalid: str) -> None:
        if invalid not in INVALID_MODES:
            raise ValueError(f"invalid = {invalid!r}: must be 'keep', 'nan' or 'hold'")
        self._invalid, self._split = invalid, inputs.split
        self._ports: list[_Port] = []
        self.items: list[np.dtype[Any]] = []
        for output in outputs:
            columns = inputs.channels // 3 if output.per_set else inputs.channels
            width = 1 if inputs.split else columns
            for first in range(0, columns, width):
                self._ports.append(_Port(output, slice(first, first + width)))
                self.items.append(port(output.dtype, width * output.depth))
        self._held: dict[int, NDArray[Any]] = {}
        self.start([])

    def start(self, wired: Sequence[int]) -> None:
        """Begin a run in which the ports `wired` are read."""
        self._wired = {index: self._ports[index] for index in wired}
        self.fields = list(dict.fromkeys(port.output.field for port in self._wired.values()))
        # A vector port is tagged with the flags of all channels, a split one with its own.
        groups: dict[tuple[bool, int | None], list[int]] = {}
        for index, (output, columns) in self._wired.items():
            key = (output.per_set, columns.start) if self._split else (False, None)
            groups.setdefault(key, []).append(index)
        self._taggers = [(key, ValidityTagger(), ports) for key, ports in groups.items()]

    def of_input(self, number: int) -> list[int]:
        """The connected ports that carry the channels of one input."""
        return [index for index, port in self._wired.items() if port.columns.start == number]

    def write(
        self, block: Block, buffers: Buffers, first: int, values: Mapping[str, NDArray[Any] | None]
    ) -> None:
        """Write the rows of `values`, from item `first` of the coming output.

        `values` holds `valid`, and `set_valid` with sets. What it lacks is written as NaN.
        """
        valid = np.asarray(values["valid"])
        count = len(valid)
        flags = {False: valid.reshape(count, -1)}
        if (set_valid := values.get("set_valid")) is not None:
            flags[True] = set_valid.reshape(count, -1)
        for index, (output, columns) in self._wired.items():
            good = flags[output.per_set]
            rows = _rows(values.get(output.field), (*good.shape, output.depth))[:, columns]
            if self._invalid != "keep" and output.field != "valid":
                rows = self._mask(index, rows, good[:, columns, None])
            store(buffers[index][first : first + count], rows)
        for (per_set, column), tagger, ports in self._taggers:
            good = flags[per_set] if column is None else flags[per_set][:, column]
            tagger.write(block, good, ports, first)

    def _mask(self, index: int, rows: NDArray[Any], good: NDArray[np.bool_]) -> NDArray[Any]:
        whole = rows.dtype.kind == "i"  # has no NaN, so it is held
        missing = 0 if whole else complex(np.nan, np.nan) if rows.dtype.kind == "c" else np.nan
        # The error bar of an earlier estimate says nothing about a value that is held.
        is_error_bar = self._ports[index].output.field.endswith("_uncertainty")
        if (self._invalid == "nan" and not whole) or is_error_bar:
            return np.where(good, rows, missing)
        if not good.all():
            before = self._held.get(index, np.full_like(rows[:1], missing))
            latest = np.maximum.accumulate(good * np.arange(1, len(rows) + 1)[:, None, None])
            rows = np.take_along_axis(np.concatenate([before, rows]), latest, axis=0)
        self._held[index] = rows[-1:].copy()
        return rows


def _rows(values: NDArray[Any] | None, shape: tuple[int, ...]) -> NDArray[Any]:
    """`values` as (items, columns, depth). Harmonics above half the rate are absent, so NaN."""
    if values is None or not values.size:
        return np.full(shape, np.nan)
    rows = values.reshape(*shape[:2], -1)
    if absent := shape[2] - rows.shape[2]:
        return np.pad(rows, ((0, 0), (0, 0), (0, absent)), constant_values=np.nan)
    return rows
