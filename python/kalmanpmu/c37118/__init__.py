# SPDX-License-Identifier: GPL-3.0-or-later
"""IEEE C37.118.2, the protocol between PMUs and data concentrators. It needs no GNU Radio."""

from kalmanpmu.c37118.client import Client
from kalmanpmu.c37118.config import Analog, Component, Config, Digital, Format, Phasor, Station
from kalmanpmu.c37118.data import Data, Reading
from kalmanpmu.c37118.decoder import Decoder
from kalmanpmu.c37118.server import Server

__all__ = [
    "Analog",
    "Client",
    "Component",
    "Config",
    "Data",
    "Decoder",
    "Digital",
    "Format",
    "Phasor",
    "Reading",
    "Server",
    "Station",
]
