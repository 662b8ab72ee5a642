# SPDX-License-Identifier: GPL-3.0-or-later
"""Describe a measurement to an IEEE C37.118.2 server."""

from __future__ import annotations

import re
from dataclasses import replace

from kalmanpmu.c37118 import layout as frames
from kalmanpmu.c37118.publisher import Publisher
from kalmanpmu.c37118.server import Server
from kalmanpmu.formats.recording import Channel
from kalmanpmu.measuring.measurement import Measurement


def publisher_for(
    measurement: Measurement, server: Server, layout: frames.Layout, redate: bool = False
) -> Publisher:
    """A publisher for the measurement's tables. Names and units default to its channels'."""
    plan = measurement.plan
    names = layout.names or [_without_unit(channel) for channel in plan.channels]
    units = layout.units or [channel.unit for channel in plan.channels]
    publisher = Publisher(server, replace(layout, names=names, units=units), redate)
    publisher.describe(
        frames.Measurement(
            len(plan.channels),
            tuple(plan.sets),
            float(plan.nominal_freq),
            measurement.report_rate,
            plan.profile,
            measurement.latency,
        )
    )
    return publisher


def _without_unit(channel: Channel) -> str:
    """A channel called "VA (kV)" travels in volts, so its name must not say kV."""
    unit = re.escape(channel.unit)
    return re.sub(rf"(?<=\S)( ?[(\[]{unit}[)\]]|_{unit})$", "", channel.name)
