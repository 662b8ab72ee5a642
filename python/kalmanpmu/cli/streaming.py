# SPDX-License-Identifier: GPL-3.0-or-later
"""What `serve` and `listen` share."""

from __future__ import annotations

import argparse
import logging
import sys
from collections.abc import Iterator
from contextlib import contextmanager, suppress

from kalmanpmu.c37118.address import DEFAULT_PORTS
from kalmanpmu.errors import UsageError


def add_arguments(group: argparse._ArgumentGroup) -> None:
    group.add_argument(
        "--transport",
        choices=list(DEFAULT_PORTS),
        default="tcp",
        help="udp-push: the PMU sends to the receiver's address, without commands; "
        "tcp-udp: commands over TCP, data over UDP (default: tcp)",
    )
    group.add_argument(
        "--data-port", type=int, metavar="N", help="tcp-udp: the receiver's UDP port (4713)"
    )
    group.add_argument(
        "--idcode", type=int, default=1, metavar="N", help="the PMU's number (default: 1)"
    )


def say(text: str) -> None:
    with suppress(OSError):  # a live run outlasts a closed terminal
        print(text, file=sys.stderr, flush=True)


@contextmanager
def events_shown(level: int) -> Iterator[None]:
    """Write the protocol's log to standard error."""
    log, handler = logging.getLogger("kalmanpmu.c37118"), logging.StreamHandler()
    usual = log.level
    log.addHandler(handler)
    log.setLevel(level)
    try:
        yield
    finally:
        log.removeHandler(handler)
        log.setLevel(usual)


@contextmanager
def as_usage() -> Iterator[None]:
    """Turn a ValueError about a setting into a usage error."""
    try:
        yield
    except ValueError as error:
        raise UsageError(str(error)) from None
