# SPDX-License-Identifier: GPL-3.0-or-later
"""The advice of docs/sdr.md on where to tune, with GNU Radio's own high-pass filter."""

import numpy as np
import pytest
from gnuradio import blocks, gr
from gnuradio import filter as filters
from gnuradio import kalmanpmu as ours

RATE = 1e6


def worst_tve(path, center_freq, notch):
    top, batches = gr.top_block(), []
    pmu = ours.pmu(RATE, profile="M", input_type="complex", center_freq=center_freq)
    pmu.add_listener(lambda reports, _: batches.append(reports))
    high_pass = filters.iir_filter_ccd([1, -1], [1, -np.exp(-2 * np.pi * 20 / RATE)], False)
    top.connect(blocks.file_source(gr.sizeof_gr_complex, str(path)), *[high_pass] * notch, pmu)
    top.run()
    time, phasor = (np.concatenate([getattr(r, f) for r in batches]) for f in ("time", "phasor"))
    truth = 0.1 / np.sqrt(2) * np.exp(2j * np.pi * 0.02 * time)
    return np.abs(phasor / truth - 1)[time > 0.5].max()


@pytest.mark.parametrize(
    ("center_freq", "usable"), [(0, [True, False]), (45, [False, False]), (10e3, [True, True])]
)
def test_offset_and_notch(center_freq, usable, tmp_path):
    t = np.arange(RATE) / RATE
    baseband = 0.2 * np.cos(2 * np.pi * 50.02 * t) * np.exp(-2j * np.pi * center_freq * t) + 0.02
    baseband.astype(np.complex64).tofile(tmp_path / "iq")
    errors = [worst_tve(tmp_path / "iq", center_freq, notch) for notch in (False, True)]
    print(f"tuned to {center_freq:g} Hz: {errors[0]:.3%} with the offset, {errors[1]:.3%} notched")
    assert [error < 0.01 for error in errors] == usable
