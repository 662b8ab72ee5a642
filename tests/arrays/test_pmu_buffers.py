# SPDX-License-Identifier: GPL-3.0-or-later
"""A `Pmu` that is fed as a live source feeds it: most buffers complete no report."""

import numpy as np
import pytest

from kalmanpmu import Pmu


def three_phases(rate, seconds=0.6):
    t = np.arange(round(seconds * rate))[:, None] / rate
    return np.exp(2j * np.pi * (50.2 * t - np.arange(3) / 3))


@pytest.mark.parametrize(
    ("rate", "options"),
    [
        (4800, {"three_phase": True}),
        (4410, {"profile": "M", "report_rate": 10}),
        (4800, {"profile": "grid", "report_rate": 25}),
        (4800, {"nominal_freq": None}),
        (4800, {"center_freq": 0}),
        (200, {"center_freq": 0}),
    ],
)
def test_no_report_comes_before_samples_to_report_and_none_changes(rate, options):
    x = three_phases(rate)
    x = x if "center_freq" in options else x.real.astype(np.float32)
    pmu, done, batches, calls = Pmu(rate, **options), 0, [], 0
    while done < len(x):
        early = max(pmu.samples_to_report - 1, 0)
        assert not len(pmu.process(x[done : done + early]).time)
        batches.append(pmu.process(x[done + early : done + early + 1]))
        done, calls = done + early + 1, calls + (pmu.nominal_freq is not None)
    whole = Pmu(rate, **options).process(x)
    assert 0 < calls <= 3 * len(whole.time) + 3
    for name in ("sample", "phasor", "frequency", "valid"):
        pieces = np.concatenate([getattr(reports, name) for reports in batches])
        np.testing.assert_allclose(pieces, getattr(whole, name), rtol=1e-9 * np.iscomplexobj(x))


def test_a_buffer_without_reports_is_checked_and_shaped_like_any_other():
    pmu, x = Pmu(4800), three_phases(4800).real
    pmu.warn = False
    for _ in range(2):
        assert pmu.process(x[:1]).frequency.shape == (0, 3)
    with pytest.raises(ValueError, match="must have 3, as before"):
        pmu.process(x[:1, :2])
    with pytest.raises(ValueError, match="must hold real numbers, as before"):
        pmu.process(x[:1] + 0j)
    pmu.retune(three_phase=True)
    assert pmu.process(x[:1]).positive.shape == (0,)
    pmu.reset()
    assert pmu.process(np.hstack([x, x])[:1]).positive.shape == (0, 2)
