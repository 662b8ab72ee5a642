# SPDX-License-Identifier: GPL-3.0-or-later
"""Use an installed copy, for check-installs: use_install.py PREFIX [REPORTS.csv].

With the reports of a 50 Hz recording, it checks those and the blocks as well as the array API.
"""

import csv
import sys
from pathlib import Path

import numpy as np
from numpy.testing import assert_allclose

import kalmanpmu

SAMP_RATE, FREQUENCY = 6400, 50.2
PHASE = 2 * np.pi * FREQUENCY * np.arange(SAMP_RATE) / SAMP_RATE
TONE = 230 * np.sqrt(2) * np.cos(PHASE)


def check_arrays() -> None:
    # Whole stretches are compared: an extension at odds with NumPy can repeat a single item.
    tracked = kalmanpmu.track_frequency(TONE, SAMP_RATE)
    assert_allclose((tracked.amplitude * np.cos(tracked.phase))[-500:], TONE[-500:], atol=1)
    assert_allclose(abs(kalmanpmu.estimate_phasor(TONE, SAMP_RATE).phasor[-500:]), 230, rtol=1e-3)
    assert_allclose(kalmanpmu.measure(TONE, SAMP_RATE).frequency[-20:], FREQUENCY, atol=0.005)
    ramp = 0.1 * np.arange(500)
    assert_allclose(kalmanpmu.unwrap_angle(np.angle(np.exp(1j * ramp)), 50).angle, ramp, atol=1e-9)
    assert_allclose(kalmanpmu.smooth(np.full(500, 230.0), 50).value[-100:], 230)


def check_blocks() -> None:
    from gnuradio import blocks, gr
    from gnuradio import kalmanpmu as pmu_blocks

    flowgraph, sink = gr.top_block(), blocks.vector_sink_f()
    flowgraph.connect(blocks.vector_source_f(TONE), pmu_blocks.frequency_tracker(SAMP_RATE), sink)
    flowgraph.run()
    assert_allclose(sink.data()[-500:], FREQUENCY, atol=0.01)


def check_reports(path: Path) -> None:
    with path.open(newline="") as file:
        rows = list(csv.DictReader(file))
    valid = [float(row["frequency_hz"]) for row in rows if row["valid"] == "1"]
    assert len(valid) > 0.95 * len(rows), f"{len(valid)} of {len(rows)} reports are valid"
    assert_allclose(np.median(valid), 50, atol=0.05)


if __name__ == "__main__":
    assert Path(kalmanpmu.__file__).is_relative_to(sys.argv[1]), kalmanpmu.__file__
    check_arrays()
    if len(sys.argv) > 2:
        check_blocks()
        check_reports(Path(sys.argv[2]))
    print(f"{kalmanpmu.__file__} works under NumPy {np.__version__}")
