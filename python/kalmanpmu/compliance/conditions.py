# SPDX-License-Identifier: GPL-3.0-or-later
"""The conditions that one run of the suite is made under."""

from __future__ import annotations

import math
from dataclasses import dataclass

REPORT_RATES = {50: (10, 25, 50, 100), 60: (10, 12, 15, 20, 30, 60, 120)}

# A test signal is held whole; these bounds keep the longest one under about 1 GB.
SAMP_RATES = (400.0, 500e3)
DWELLS = (0.5, 60.0)


@dataclass(frozen=True)
class Conditions:
    """What the estimator is asked for, and how the signals are made.

    `angle_deg` is the fundamental's angle at time 0. `snr_db` adds seeded white noise, which the
    standard does not. `dwell` is the time in seconds that each steady signal is scored for.
    """

    samp_rate: float
    nominal_freq: float
    report_rate: float
    profile: str
    three_phase: bool = False
    angle_deg: float = 0.0
    snr_db: float | None = None
    dwell: float = 5.0

    def __post_init__(self) -> None:
        self._require("nominal_freq", self.nominal_freq in REPORT_RATES, "50 or 60")
        rates = REPORT_RATES[int(self.nominal_freq)]
        self._require("report_rate", self.report_rate in rates, f"one of {rates}")
        self._require("profile", self.profile in ("P", "M"), "'P' or 'M'")
        for name, (low, high) in {"samp_rate": SAMP_RATES, "dwell": DWELLS}.items():
            self._require(name, low <= getattr(self, name) <= high, f"from {low:g} to {high:g}")
        self._require("angle_deg", math.isfinite(self.angle_deg), "finite")
        self._require("snr_db", self.snr_db is None or 0 <= self.snr_db <= 300, "from 0 to 300")

    def __str__(self) -> str:
        return ", ".join([f"{self.profile} class", *self.details()])

    def details(self) -> list[str]:
        """The conditions other than the class, in words."""
        parts = [
            f"{self.nominal_freq:g} Hz",
            f"{self.report_rate:g} frames/s",
            f"{self.samp_rate:.10g} S/s",
            "three phases" if self.three_phase else "one phase",
        ]
        if self.angle_deg:
            parts.append(f"starting at {self.angle_deg:g} degrees")
        if self.snr_db is not None:
            parts.append(f"{self.snr_db:g} dB SNR")
        return parts

    @property
    def settling(self) -> float:
        """Whole seconds that a signal runs before it is scored: two of the annex's windows."""
        return float(math.ceil(20 / self.report_rate)) if self.profile == "M" else 1.0

    def _require(self, name: str, holds: bool, rule: str) -> None:
        if not holds:
            raise ValueError(f"{name} = {getattr(self, name)!r}: must be {rule}")
