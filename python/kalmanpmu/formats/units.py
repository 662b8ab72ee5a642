# SPDX-License-Identifier: GPL-3.0-or-later
"""Units as they are written in a table's header and inside its cells."""

from __future__ import annotations

import re
import unicodedata

PREFIXES = {"": 1.0, "k": 1e3, "K": 1e3, "M": 1e6, "G": 1e9, "m": 1e-3, "n": 1e-9}
PREFIXES |= dict.fromkeys("uµμ", 1e-6)
_PREFIX = f"[{''.join(PREFIXES)}]?"
UNIT = re.compile(
    r"(?:[kmuµμn]|kilo|milli|micro|nano)?(?:v|a|w|va|var|hz|s)"
    r"(?:olts?|mps?|mperes?|atts?|ecs?|econds?|rms|ac|dc)?|hertz|hz/s(?:ec)?|rad/s|"
    r"deg(?:rees?)?|rad(?:ians?)?|°|%|p\.?u\.?|min|h|rpm|counts?|-|units?|value|none|utc|sequence",
    re.IGNORECASE,
)
IN_CELL = rf"{_PREFIX}(?:VAr|VA|var|V|A|W|Hz|s)(?:rms|ac|dc|AC|DC)?|Hz/s|deg|rad|°|%|pu"
IN_CELL += r"|(?i:(?:milli|kilo)?(?:volt|amp|ampere|watt)s?|hertz|degrees)"
_SYMBOLS = {"volt": "V", "amp": "A", "ampere": "A", "watt": "W", "second": "s", "hertz": "Hz"}
_SPELT_PREFIXES = {"": "", "kilo": "k", "milli": "m", "micro": "u", "nano": "n"}
_SPELT = re.compile(f"({'|'.join(_SPELT_PREFIXES)})({'|'.join(_SYMBOLS)})s?")
_AFTER_NAME = re.compile(
    r"[(\[]\s*(?:in )?([^()\[\]]{1,12}?)\s*[)\]]$|(?:^| )(?-i:in) ([\w/°%]{1,12})$|"
    r"(?<!hz)(?<!rad)(?<!deg)(?<!\b[mv]) ?/ ?(\w{1,12})$",
    re.IGNORECASE,
)


def symbol(unit: str) -> str:
    """ "Volts" gives V and "(ms)" gives ms. A word that stands for no unit gives nothing."""
    unit = unit.strip("()[] ")
    if match := _SPELT.fullmatch(unit.lower()):
        return _SPELT_PREFIXES[match[1]] + _SYMBOLS[match[2]]
    return "" if unit.lower() in ("-", "value") else unit


def unit_in_name(name: str) -> str:
    """The unit in "Va (kV)", "C1 in V" or "U / V", and that of a SPICE trace such as I(R1)."""
    match = _AFTER_NAME.search(unicodedata.normalize("NFKC", name[-200:]))
    if match and UNIT.fullmatch(unit := match[1] or match[2] or match[3]):
        return symbol(unit)
    return {"V": "V", "I": "A"}[name[0]] if re.fullmatch(r"[VI]\([\w,:]+\)", name) else ""


def split_prefix(unit: str) -> tuple[float, str]:
    """ "mV" gives 0.001 and V."""
    match = re.fullmatch(f"({_PREFIX})((?:V|A|W|Hz|s|var).*)", unit)
    return (PREFIXES[match[1]], match[2]) if match else (1.0, unit)
