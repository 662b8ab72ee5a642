# SPDX-License-Identifier: GPL-3.0-or-later
"""The published ranges and limits of IEC/IEEE 60255-118-1:2018, for one class and report rate."""

from __future__ import annotations

import math
from dataclasses import dataclass

from kalmanpmu.compliance.conditions import Conditions

# The most that each of TVE (%), FE (Hz) and RFE (Hz/s) may reach. One that is absent is free.
ErrorLimits = dict[str, float]
ERROR_UNITS = {"TVE": "%", "FE": "Hz", "RFE": "Hz/s"}


@dataclass(frozen=True)
class Limits:
    """Frequencies are in Hz, times in seconds, levels in per unit."""

    frequency_span: float
    steady: ErrorLimits
    lowest_voltage: float
    harmonic_level: float
    harmonics: ErrorLimits
    out_of_band: ErrorLimits
    top_modulation: float
    modulation: ErrorLimits
    ramp: ErrorLimits
    ramp_exclusion: float
    response_times: dict[str, float]
    delay: float
    overshoot_percent: float
    latency: float


def limits_for(conditions: Conditions) -> Limits:
    rate = conditions.report_rate
    cycle = 1 / conditions.nominal_freq
    period = max(1 / rate, cycle)
    if conditions.profile == "P":
        top = min(rate / 10, 2)
        return Limits(
            frequency_span=2,
            steady={"TVE": 1, "FE": 0.005, "RFE": 0.4},
            lowest_voltage=0.8,
            harmonic_level=0.01,
            harmonics={"TVE": 1, "FE": 0.005, "RFE": 0.4},
            out_of_band={},
            top_modulation=top,
            modulation=_modulation_limits(top, 0.03),
            ramp={"TVE": 1, "FE": 0.01, "RFE": 0.4},
            ramp_exclusion=2 * period,
            response_times={"TVE": 2 * cycle, "FE": 4.5 * cycle, "RFE": 6 * cycle},
            delay=1 / (4 * rate),
            overshoot_percent=5,
            latency=2 / rate,
        )
    top = min(rate / 5, 5)
    return Limits(
        frequency_span=top,
        steady={"TVE": 1, "FE": 0.005, "RFE": 0.1},
        lowest_voltage=0.1,
        harmonic_level=0.1,
        harmonics={"TVE": 1, "FE": 0.025 if rate > 20 else 0.005},
        out_of_band={"TVE": 1.3, "FE": 0.01},
        top_modulation=top,
        modulation=_modulation_limits(top, 0.06),
        ramp={"TVE": 1, "FE": 0.01, "RFE": 0.2},
        ramp_exclusion=7 * period,
        response_times={"TVE": 7 * period, "FE": 14 * period, "RFE": 14 * period},
        delay=1 / (4 * rate),
        overshoot_percent=10,
        latency=7 / rate,
    )


def _modulation_limits(top: float, fe_share: float) -> ErrorLimits:
    # The rounded values of the published table govern. Implementations round to two figures, or
    # to these decimals as NIST's PMUCalPostProcessing does; the stricter of the two is taken.
    decimals = {"TVE": 0, "FE": 2, "RFE": 1}
    formulas = {"TVE": 3, "FE": fe_share * top, "RFE": 0.18 * math.pi * top**2}
    return {
        metric: min(float(f"{value:.2g}"), round(value + 1e-9, decimals[metric]))
        for metric, value in formulas.items()
    }
