# SPDX-License-Identifier: GPL-3.0-or-later
"""Reports as GNU Radio messages: one dict a batch, in double precision.

Each field of `Reports` is a uniform vector under its own name, row after row. `shapes` holds the
shape of each, `clock` the state of the time base, `pmu` what made the reports, and `source`
the channels' names and units.

Making a message, waking its reader and reading it cost more than the report itself. So a sink that
never blocks can ask to be called in the sender's thread instead: see `direct_readers`.
"""

from __future__ import annotations

import dataclasses
import functools
from collections.abc import Callable
from typing import Any

import numpy as np
import pmt

from kalmanpmu.blocks.tags import (
    CLOCK,
    SOURCE,
    SourceInfo,
    clock_from_pmt,
    clock_to_pmt,
    source_from_pmt,
    source_to_pmt,
)
from kalmanpmu.errors import DataError
from kalmanpmu.pmu import Reports
from kalmanpmu.timing import Clock

PORT = "reports"
_SHAPES = pmt.intern("shapes")
_PMU = pmt.intern("pmu")
_KEYS = {field.name: pmt.intern(field.name) for field in dataclasses.fields(Reports)}

# NumPy type: (make, test, read)
_VECTORS = {
    np.dtype(np.float64): (pmt.init_f64vector, pmt.is_f64vector, pmt.f64vector_elements),
    np.dtype(np.complex128): (pmt.init_c64vector, pmt.is_c64vector, pmt.c64vector_elements),
    np.dtype(np.int64): (pmt.init_s64vector, pmt.is_s64vector, pmt.s64vector_elements),
    np.dtype(np.bool_): (pmt.init_u8vector, pmt.is_u8vector, pmt.u8vector_elements),
}


@dataclasses.dataclass(frozen=True)
class PmuInfo:
    """What a sink must know of a PMU to describe its stream."""

    nominal_freq: float  # Hz
    report_rate: float  # reports a second
    profile: str
    latency: float  # s from a report's time to the last sample that it needs


Reader = Callable[[Reports, Clock, PmuInfo, SourceInfo], None]
direct_readers: dict[str, Reader] = {}
"""Running sinks, by alias. If a port has no other kind of reader, it sends no message."""


def direct_readers_of(subscribers: Any) -> list[Reader] | None:
    """The functions that stand for a port's `message_subscribers`; None if one needs messages."""
    aliases = [
        str(pmt.car(pmt.nth(index, subscribers))) for index in range(pmt.length(subscribers))
    ]
    try:
        return [direct_readers[alias] for alias in aliases]
    except KeyError:
        return None


def info_from_pmt(message: Any) -> PmuInfo:
    try:
        return PmuInfo(**_as_python(pmt.dict_ref(message, _PMU, pmt.PMT_NIL)))
    except (TypeError, ValueError, RuntimeError):
        raise DataError("a message does not describe the pmu block that made it") from None


def source_of(message: Any) -> SourceInfo:
    """The names and units of a message's channels; empty if its source gave none."""
    return source_from_pmt(pmt.dict_ref(message, SOURCE, pmt.PMT_NIL)) or SourceInfo()


def reports_to_pmt(
    reports: Reports, clock: Clock, info: PmuInfo | None = None, source: SourceInfo | None = None
) -> Any:
    arrays = {name: array for name in _KEYS if (array := getattr(reports, name)) is not None}
    shapes = tuple((name, array.shape) for name, array in arrays.items())
    message = _description(shapes, clock, info, source)
    for name, array in arrays.items():
        vector = _VECTORS[array.dtype][0](array.size, array.ravel().tolist())
        message = pmt.dict_add(message, _KEYS[name], vector)
    return message


@functools.lru_cache(maxsize=16)
def _description(
    shapes: tuple[tuple[str, tuple[int, ...]], ...],
    clock: Clock,
    info: PmuInfo | None,
    source: SourceInfo | None,
) -> Any:
    """The entries that seldom change. `dict_add` makes a new dict, so messages can share them."""
    message, sizes = pmt.make_dict(), pmt.make_dict()
    if source and any(source):
        message = pmt.dict_add(message, SOURCE, source_to_pmt(source))
    if info is not None:
        message = pmt.dict_add(message, _PMU, pmt.to_pmt(dataclasses.asdict(info)))
    for name, shape in shapes:
        sizes = pmt.dict_add(sizes, _KEYS[name], pmt.init_s64vector(len(shape), shape))
    return pmt.dict_add(pmt.dict_add(message, _SHAPES, sizes), CLOCK, clock_to_pmt(clock))


def reports_from_pmt(message: Any) -> tuple[Reports, Clock]:
    try:
        shapes = pmt.dict_ref(message, _SHAPES, pmt.PMT_NIL)
        fields = {name: _read_field(message, shapes, key) for name, key in _KEYS.items()}
        if fields["time"] is None:
            raise ValueError("it has no time")
        return Reports(**fields), clock_from_pmt(pmt.dict_ref(message, CLOCK, pmt.PMT_NIL))
    except (TypeError, ValueError, RuntimeError) as error:
        raise DataError(f"a message is not the reports of a pmu block: {error}") from None


@functools.lru_cache(maxsize=16)  # by identity: see `_description`
def _as_python(value: Any) -> Any:
    return pmt.to_python(value)


@functools.lru_cache(maxsize=256)
def _shape(shapes: Any, key: Any) -> Any:
    return pmt.s64vector_elements(pmt.dict_ref(shapes, key, pmt.PMT_NIL))


def _read_field(message: Any, shapes: Any, key: Any) -> Any:
    vector = pmt.dict_ref(message, key, pmt.PMT_NIL)
    for dtype, (_, test, read) in _VECTORS.items():
        if test(vector):
            return np.array(read(vector), dtype).reshape(_shape(shapes, key))
    return None
