# SPDX-License-Identifier: GPL-3.0-or-later
"""The latency test: how much signal past its time stamp a report needs.

It is found from outside, by cutting the input short, so it takes no estimator's word. Time spent
computing and sending comes on top, and depends on the machine.
"""

from __future__ import annotations

import bisect
import math
from dataclasses import replace
from functools import partial

import numpy as np

from kalmanpmu.compliance.conditions import Conditions
from kalmanpmu.compliance.limits import limits_for
from kalmanpmu.compliance.results import Row
from kalmanpmu.compliance.signals import Steady
from kalmanpmu.compliance.trial import Estimator, overrun, reports_on_grid, waveform
from kalmanpmu.stream import Complexes

# Enough for the reports to fall at many places between samples, and within a decimator's cycle.
FRAMES = 24


def latency(estimator: Estimator, conditions: Conditions) -> list[Row]:
    rate = conditions.samp_rate
    frames = round(conditions.settling * conditions.report_rate) + np.arange(FRAMES)
    spare = overrun(conditions)
    # With noise, no report can be right before its last sample has come.
    noisy = replace(conditions, snr_db=60)
    x = waveform(Steady(0.3), noisy, frames[-1] / conditions.report_rate + spare)

    def reported(count: int) -> Complexes:
        reports = reports_on_grid(estimator, conditions, x[:count].copy(), frames)
        return np.column_stack([reports.phasor, reports.frequency, reports.rocof])

    final = reported(len(x))

    def is_final(index: int, last_sample: int) -> bool:
        return bool(np.allclose(reported(last_sample + 1)[index], final[index], 1e-10, 1e-7))

    worst = 0.0
    for index, time in enumerate(frames / conditions.report_rate):
        enough = math.floor((time + worst) * rate + 1e-6)
        if is_final(index, enough):
            continue
        later = range(enough + 1, math.floor((time + spare) * rate))
        found = bisect.bisect_left(later, True, key=partial(is_final, index))
        if found == len(later):
            worst = math.inf
            break
        worst = float(later[found] / rate - time)
    return [Row("reporting", "latency", "ms", 1e3 * worst, 1e3 * limits_for(conditions).latency)]
