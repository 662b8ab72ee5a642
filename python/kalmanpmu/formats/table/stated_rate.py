# SPDX-License-Identifier: GPL-3.0-or-later
"""The sample rate that an instrument wrote above or beside its table."""

from __future__ import annotations

import itertools
import re
from collections.abc import Callable, Mapping
from decimal import Decimal

from kalmanpmu.formats.timing import round_rate
from kalmanpmu.formats.tone import Tone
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
MAINS_SPREAD = 0.005  # of 50 or 60 Hz: a grid is nearly always within this
# A converter's clock is a product of small primes. These give the cost of each factor.
_FACTOR_COSTS = {2: 0, 5: 0, 3: 1}


def stated_rate(
    settings: Mapping[str, str], tone: Tone | None, note: Callable[[str], None]
) -> float | None:
    """`tone` is that of the first rows, and helps where the stated step is rounded."""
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
        rate = _likeliest_rate(value, rounding, tone if len(digits) > 1 else None)
        if abs(rate * value - 1) > NEGLIGIBLE or (rounding > NEGLIGIBLE and _cost(rate) is None):
            note(
                f"{key} = {text} has only {len(digits)} digits, which allows "
                f"{1 / value / (1 + rounding):.6g} to {1 / value / (1 - rounding):.6g} S/s: "
                f"{rate:.9g} is assumed, and --rate sets another"
            )
        return rate
    return None


def _cost(rate: float) -> int | None:
    """How unusual a rate is; None if it is no product of small primes."""
    if abs(rate - (rest := round(rate))) > 1e-9 * rate or not rest:
        return 0 if rate < 1 else None
    cost = 0
    for factor, each in _FACTOR_COSTS.items():
        while rest % factor == 0:
            rest, cost = rest // factor, cost + each
    return cost if rest == 1 else None


def _likeliest_rate(step: float, rounding: float, tone: Tone | None) -> float:
    """Of the rates whose step rounds to `step`, the one that someone would have set."""
    exact = round_rate(step, 1e-12 * step)
    if rounding > 0.06 or step > 0.01:  # such a step was set, and is not rounded
        usual = [rate for rate in (12, 15, 30, 60) if abs(1 / rate / step - 1) <= rounding < 0.02]
        return float(usual[0]) if usual else exact
    usual = [
        rate
        for twos, threes, fives in itertools.product(range(21), range(3), range(10))
        if abs(1 / (rate := 2**twos * 3**threes * 5**fives) / step - 1) <= rounding
    ]

    def doubt(rate: int) -> tuple[bool, bool, int | None, float]:
        off_mains = tone is not None and not tone.is_mains(rate, MAINS_SPREAD)
        return off_mains, rate != exact, _cost(rate), abs(rate * step - 1)

    return float(min(usual, key=doubt)) if usual else exact
