# SPDX-License-Identifier: GPL-3.0-or-later
"""The sample rate that an instrument wrote above or beside its table."""

from __future__ import annotations

import itertools
import re
from collections.abc import Callable, Mapping
from decimal import Decimal

from kalmanpmu.formats.timing import round_rate
from kalmanpmu.formats.units import PREFIXES

_RATE_KEY = re.compile(r"(sampl(e|ing)|samp|scan)[ _]?(rate|freq(uency)?)|fs|sr|rate")
_STEP_KEY = re.compile(
    r"(sampl(e|ing)|time)[ _]?(interval|period|step)|(x|wf_)?increment|delta[ _]?[xt]|dt|ts|"
    r"t_?inc|tinterval|hresolution"
)
_VALUE = re.compile(
    r"(?:CH\w+:)?\(?\+?(\d{0,20}[.,]?\d{1,30}(?:[eE][+-]?\d\d?\d?)?) ?([kKMGmuµμn]?)"
    r"(?:Hz|Sa?/s|[sS][pP][sS]|s|sec)?\)?(?: CH.*)?"
)
NEGLIGIBLE = 1e-5  # rounding of a step, relative: a converter's crystal is no better
COARSEST_ROUNDING = 0.05  # a step of one digit was set, and is not rounded


def stated_rate(settings: Mapping[str, str], note: Callable[[str], None]) -> float | None:
    for pattern, (key, text) in itertools.product((_RATE_KEY, _STEP_KEY), settings.items()):
        name, *unit = re.split(r" ?[(\[]", key.rstrip(")]"), maxsplit=1)
        match = _VALUE.fullmatch(" ".join([text, *unit]).replace("hz", "Hz")) or _VALUE.fullmatch(
            text
        )
        if not (match and pattern.fullmatch(name)):
            continue
        grouped = pattern is _RATE_KEY and re.fullmatch(r"\d{1,3},\d{3}", match[1])
        number = Decimal(match[1].replace(",", "" if grouped else "."))
        value = float(number) * PREFIXES[match[2]]
        if not 1e-12 <= value <= 1e12:
            continue
        if pattern is _RATE_KEY:
            return value
        _, digits, exponent = number.as_tuple()
        rounding = 0.5 * 10.0 ** int(exponent) / float(number)
        rate = _likeliest_rate(value, rounding)
        # A zero at the end of 0.000020 shows a fixed count of decimals, and so a rounding.
        padded = re.fullmatch(r"0[.,]0+[1-9]0", match[1])
        if abs(rate * value - 1) > NEGLIGIBLE or (
            rounding > NEGLIGIBLE and (padded or (rate > 1 and rate % 1))
        ):
            note(
                f"{key} = {text} has only {len(digits)} digits, which allows "
                f"{1 / value / (1 + rounding):.6g} to {1 / value / (1 - rounding):.6g} S/s: "
                f"{rate:.9g} is assumed, and --rate sets another"
            )
        return rate
    return None


def _likeliest_rate(step: float, rounding: float) -> float:
    """Of the rates whose step rounds to `step`, the one that someone would have set."""
    exact = round_rate(step, 1e-12 * step)
    if rounding > COARSEST_ROUNDING:
        return exact
    # A converter's clock is a product of small primes, with few threes.
    usual = [
        (rate != exact, threes, abs(rate * step - 1), rate)
        for twos, threes, fives in itertools.product(range(21), range(3), range(10))
        if abs(1 / (rate := 2**twos * 3**threes * 5**fives) / step - 1) <= rounding
    ]
    return float(min(usual)[-1]) if usual else exact
