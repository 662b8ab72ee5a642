# SPDX-License-Identifier: GPL-3.0-or-later
"""Argument types that the commands share."""

from __future__ import annotations

import argparse
import math


def number_list(text: str) -> list[float]:
    try:
        if all(map(math.isfinite, numbers := [float(part) for part in text.split(",")])):
            return numbers
    except ValueError:
        pass
    raise argparse.ArgumentTypeError(f"{text!r}: must be numbers, separated by commas")


def positive_number(text: str) -> float:
    if len(numbers := number_list(text)) != 1 or numbers[0] <= 0:
        raise argparse.ArgumentTypeError(f"{text!r}: must be one number above 0")
    return numbers[0]
