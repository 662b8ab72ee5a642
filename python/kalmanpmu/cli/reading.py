# SPDX-License-Identifier: GPL-3.0-or-later
"""The flags that settle how a file is read, shared by every command that reads one."""

from __future__ import annotations

import argparse
from pathlib import Path

from kalmanpmu.formats import opening
from kalmanpmu.formats.options import CHOICES, ReadOptions
from kalmanpmu.formats.recording import Recording


def add_arguments(parser: argparse.ArgumentParser) -> None:
    group = parser.add_argument_group("reading (needed only where the file does not say)")
    add = group.add_argument
    add("--rate", type=float, metavar="HZ", help="samples or frames a second")
    add("--start-time", metavar="ISO", help="time of the first sample, as 2024-01-31T12:00:00Z")
    add("--encoding", metavar="NAME", help="of the text, such as cp1251 or gbk")
    add("--date-order", choices=CHOICES["date_order"], help="of day, month and year")
    add("--decimal", choices=CHOICES["decimal"], metavar="MARK", help="decimal mark: . or ,")
    add("--time-column", metavar="NAME_OR_NUMBER", help="the table's column of times")
    add("--time-unit", choices=CHOICES["time_unit"], help="of that column")
    add("--values", choices=CHOICES["values"], help="COMTRADE: side of the transformers")
    add("--sample-format", choices=CHOICES["sample_format"], help="of a raw file")
    add("--channel-count", type=int, metavar="N", help="channels interleaved in a raw file")
    add(
        "--part", metavar="NAME_OR_NUMBER", help="the sheet, member, variable, group or run to read"
    )
    add("--stream", metavar="NAME_OR_NUMBER", help="of a capture or interface that has several")
    add("--sv-channels", metavar="Ia,Ib,...", help="Sampled Values: names, unless they are 9-2LE")
    add("--sv-test", action="store_const", const=True, help="Sampled Values: accept test quality")


def options_from(args: argparse.Namespace) -> ReadOptions:
    return opening.read_options(vars(args))


def open_recording(path: Path | str, args: argparse.Namespace) -> Recording:
    return opening.open_recording(path, options_from(args))
