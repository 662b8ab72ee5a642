# SPDX-License-Identifier: GPL-3.0-or-later
"""Errors and error bars on the usual waveform, for the tests and the accuracy page."""

import numpy as np

from kalmanpmu import estimate_phasor, measure
from support.usual_waveform import usual_waveform

RATE = 6400
SIGNALS = {
    "plain": {},
    "35 dB": {"snr_db": 35},
    "heavy": {"heavy": True},
    **{f"tone {offset:+} Hz": {"tone": offset} for offset in (10, -13, 25, 123)},
}


def errors_and_bars(method, x, angle, frequency, rocof, report_rate=None):
    """`angle` and the others are the truth at each sample. Returns the time and three pairs."""
    t = np.arange(len(x)) / RATE
    if method == "estimator":
        result, time = estimate_phasor(x, RATE), t
    else:
        result = measure(x, RATE, 50, report_rate, method)
        time = result.time
    angle, frequency, rocof = (np.interp(time, t, v + 0 * t) for v in (angle, frequency, rocof))
    phasor = np.exp(1j * (angle - 2 * np.pi * 50 * time)) / np.sqrt(2)
    assert result.valid[time > 1].all()
    return time, [
        (abs(result.phasor - phasor), result.phasor_uncertainty),
        (abs(result.frequency - frequency), result.frequency_uncertainty),
        (abs(result.rocof - rocof), result.rocof_uncertainty),
    ]


def steady_bars(method, report_rate=None, tone=None, **waveform):
    """For phasor, frequency and ROCOF: the coverage, and the bar over the 95th-percentile error."""
    t = np.arange(12 * RATE) / RATE
    angle = 2 * np.pi * 50.04 * t
    x = usual_waveform(RATE, angle, 3, **waveform)
    x += 0.02 * np.cos(angle + 2 * np.pi * (tone + 0.17) * t) if tone else 0
    time, pairs = errors_and_bars(method, x, angle, 50.04, 0, report_rate)
    late = [(error[time > 1], bar[time > 1]) for error, bar in pairs]
    return np.array([(np.mean(e <= bar), np.median(bar) / np.percentile(e, 95)) for e, bar in late])


def ramp_errors(seed):
    """The estimator's worst TVE, FE and overshoot of ROCOF, and the least coverage of its bars."""
    t = np.arange(5 * RATE) / RATE
    ramp, late = (-1) ** seed, t > 1
    rocof = ramp * ((t > 1.5 + 0.003 * seed) & (t < 3))
    frequency = 49.97 + np.cumsum(rocof) / RATE
    angle = 2 * np.pi * np.cumsum(frequency) / RATE
    x = usual_waveform(RATE, angle, seed)
    _, pairs = errors_and_bars("estimator", x, angle, frequency, rocof)
    return (
        pairs[0][0][late].max() * np.sqrt(2),
        pairs[1][0][late].max(),
        abs(ramp * estimate_phasor(x, RATE).rocof[late] - 0.5).max() - 0.5,
        min(np.mean((error <= bar)[late]) for error, bar in pairs),
    )
