# SPDX-License-Identifier: GPL-3.0-or-later
"""Decide what each column of a PMU export holds, from its name, its unit and its values."""

from __future__ import annotations

import dataclasses
from collections.abc import Mapping, Sequence

import numpy as np

from kalmanpmu.cleaning.columns import MEASURED, Column, positions
from kalmanpmu.cleaning.evidence import Evidence
from kalmanpmu.cleaning.names import (
    SameDevice,
    named_role,
    paired_angles,
    stated_unit,
    suggests_power,
)
from kalmanpmu.errors import DataError
from kalmanpmu.formats.recording import Channel, Rows
from kalmanpmu.stream import Floats
from kalmanpmu.unwrapper import TURN

NOMINAL_FREQUENCIES = (50.0, 60.0, 50 / 3, 25.0, 400.0)
LEAST_WRAPS_AGAINST_NAME = 3  # that make an angle of a column named like a power
_UNIT_NAMES = {"deg": "degrees", "rad": "radians"}


def outline(
    channels: Sequence[Channel],
    evidence: Evidence,
    chosen: Mapping[int, str],
    stated_freq: float | None,
) -> list[Column]:
    """The columns with their roles and companions, before the angles' units are settled."""
    roles = _roles(channels, evidence, chosen)
    columns = [
        _describe(channel, roles[index], evidence, index, stated_freq)
        for index, channel in enumerate(channels)
    ]
    return _with_companions(columns, SameDevice(channels))


def decide(
    channels: Sequence[Channel],
    evidence: Evidence,
    head: Rows,
    chosen: Mapping[int, str],
    angle_units: Mapping[int, str],
    stated_freq: float | None = None,
) -> list[Column]:
    """`head` holds the first rows; `chosen` and `angle_units` what is settled already."""
    columns = outline(channels, evidence, chosen, stated_freq)
    angles = positions(columns, "angle")
    units = {i: _angle_unit(columns, i, evidence, head, angle_units.get(i)) for i in angles}
    agreed = {unit for unit in units.values() if unit}
    for index, unit in units.items():
        if not unit and len(agreed) != 1 and evidence.nonzero[index]:
            raise DataError(
                f"nothing shows whether the angle {columns[index].name!r} is in degrees or "
                "radians: give --angle-unit deg or --angle-unit rad"
            )
        unit = unit or min(agreed, default="deg")
        columns[index] = dataclasses.replace(
            columns[index],
            unit=unit,
            wrapped=evidence.fits(index, unit),
            counts=bool(evidence.nonzero[index]) and not evidence.is_noise(index, unit),
        )
    return columns


def _roles(channels: Sequence[Channel], evidence: Evidence, chosen: Mapping[int, str]) -> list[str]:
    paired = paired_angles(channels)
    roles = [chosen.get(index) or named_role(channel) for index, channel in enumerate(channels)]
    powers = {index for index, channel in enumerate(channels) if suggests_power(channel)}
    unnamed = [i for i, role in enumerate(roles) if role is None and i not in powers]
    wrapping = {}
    for index, channel in enumerate(channels):
        unit = evidence.wrapping_unit(index)
        if index in paired and index not in chosen and not channel.unit:
            roles[index] = "angle" if evidence.fits(index, "deg") else roles[index]
        elif roles[index] is None and not channel.unit:
            least = LEAST_WRAPS_AGAINST_NAME if index in powers else 1
            if unit and evidence.wraps[unit][index] >= least and not evidence.is_noise(index, unit):
                roles[index], wrapping[index] = "angle", unit
            elif _looks_like_mains(evidence.sample(index)):
                roles[index] = "frequency"
    # Where most nameless columns wrap, the others that could are angles that happen not to.
    if len(units := set(wrapping.values())) == 1 and len(wrapping) > len(unnamed) / 2:
        for index in unnamed:
            if roles[index] is None and evidence.fits(index, min(units)):
                roles[index] = "angle"
    return [role or "quantity" for role in roles]


def _looks_like_mains(values: Floats) -> bool:
    return len(values) > 0 and any(
        np.mean(np.abs(values - nominal) < 0.25) > 0.9 for nominal in NOMINAL_FREQUENCIES[:2]
    )


def _describe(
    channel: Channel, role: str, evidence: Evidence, index: int, stated_freq: float | None
) -> Column:
    counts = evidence.present[index] > 0
    column = Column(channel.name, role, stated_unit(channel), wrapped=False, counts=counts)
    if role != "frequency":
        return column
    values = evidence.sample(index)
    if not len(values):
        return dataclasses.replace(column, role="quantity")
    hertz = 1000 if column.unit == "mHz" else 1
    typical = float(np.median(values)) / hertz
    nominal = min(NOMINAL_FREQUENCIES, key=lambda known: abs(known - typical))
    if stated_freq not in (None, nominal) and 0.02 < abs(typical / nominal - 1) < 0.1:
        # Far from any grid's, and not the file's own: a filler, such as an absent PMU's 65.536 Hz.
        return dataclasses.replace(column, nominal=(stated_freq or nominal) * hertz, counts=False)
    if abs(typical / nominal - 1) < 0.1:
        return dataclasses.replace(column, nominal=nominal * hertz)
    # Per unit, or in some unit that is not stated, it can still be smoothed.
    is_deviation = abs(typical) < (5 if column.unit else 0.5)
    return column if is_deviation else dataclasses.replace(column, role="quantity")


def _with_companions(columns: list[Column], same_device: SameDevice) -> list[Column]:
    frequencies, statuses = positions(columns, "frequency"), positions(columns, "status")
    first_phasor = min(positions(columns, "angle", "magnitude"), default=0)
    linked = list(columns)
    for index in positions(columns, *MEASURED):
        frequency, status = (
            same_device.nearest(index, found, leading=min(found, default=0) < first_phasor)
            for found in (frequencies, statuses)
        )
        magnitudes = [
            other
            for other in (index - 1, index + 1)
            if columns[index].role == "angle"
            and same_device.same_phasor(index, other)
            and columns[other].role == "magnitude"
        ]
        linked[index] = dataclasses.replace(
            columns[index],
            frequency=frequency,
            status=status,
            magnitude=min(magnitudes, default=None),
        )
    return linked


def _angle_unit(
    columns: Sequence[Column], index: int, evidence: Evidence, head: Rows, given: str | None
) -> str | None:
    column = columns[index]
    if given:
        return given
    stated = column.unit
    wraps = evidence.wrapping_unit(index)
    if stated in TURN:
        # Small noisy angles in degrees can step by about 6 without wrapping.
        doubtful = wraps == "rad" and evidence.is_noise(index, "rad")
        if wraps and wraps != stated and not doubtful:
            raise DataError(
                f"the angle {column.name!r} is labelled {_UNIT_NAMES[stated]} but wraps as "
                f"{_UNIT_NAMES[wraps]} do: settle it with --angle-unit"
            )
        return stated
    if unit := wraps or _unit_by_frequency(columns, index, head):
        return unit
    # Radians this large would have to be unwrapped already, and would hardly stay under 360.
    return "deg" if evidence.fits(index, "deg") and not evidence.fits(index, "rad") else None


def _unit_by_frequency(columns: Sequence[Column], index: int, head: Rows) -> str | None:
    """An angle runs a turn a second for each hertz off nominal."""
    if (own := columns[index].frequency) is None or len(head.time) < 10:
        return None
    frequency = columns[own]
    deviation = (head.values[1:, own] - frequency.nominal) / (1e3 if frequency.unit == "mHz" else 1)
    with np.errstate(all="ignore"):
        turn = np.diff(head.values[:, index]) / np.diff(head.time) / deviation
    turn = turn[np.isfinite(turn) & (np.abs(deviation) > 0.002) & (np.abs(deviation) < 5)]
    if len(turn) < 9:
        return None
    typical = float(np.median(turn))
    return next((unit for unit, size in TURN.items() if 0.6 < typical / size < 1.6), None)
