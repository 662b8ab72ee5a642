# SPDX-License-Identifier: GPL-3.0-or-later
"""The flowgraph of `demo`: the four filter blocks on one disturbance."""

from __future__ import annotations

from typing import Any

import numpy as np
import pmt
from gnuradio import blocks as stock
from gnuradio import gr

from kalmanpmu import blocks
from kalmanpmu.measuring.demo_signal import FRAME_RATE, SAMP_RATE, STEP, Disturbance
from kalmanpmu.stream import Floats


def run_flowgraph(signal: Disturbance) -> dict[str, Floats]:
    """The waveform feeds tracker and estimator; the estimator's phasor feeds the other two."""
    top_block = gr.top_block()
    connect = top_block.connect
    waveform = stock.vector_source_f(signal.current.tolist())
    tracker = blocks.frequency_tracker(SAMP_RATE)
    estimator = blocks.phasor_estimator(SAMP_RATE)
    unwrapper = blocks.angle_unwrapper(FRAME_RATE, unit="deg")
    smoother = blocks.adaptive_smoother(FRAME_RATE)
    magnitude, stamped = stock.complex_to_mag(), stock.multiply_cc()
    wrapped = stock.multiply_const_ff(180 / np.pi)

    connect(waveform, tracker)
    connect(waveform, estimator, magnitude)
    connect(magnitude, stock.keep_m_in_n(gr.sizeof_float, 1, STEP, 0), smoother)
    connect(estimator, stock.keep_m_in_n(gr.sizeof_gr_complex, 1, STEP, 0), stamped)
    connect(stock.vector_source_c(np.exp(1j * signal.clock_angle).tolist()), (stamped, 1))
    connect(stamped, stock.complex_to_arg(), wrapped, unwrapper)

    outputs: dict[str, Any] = {
        "frequency_hz": tracker,
        "magnitude": magnitude,
        "dc": (estimator, 3),
        "angle_deg": wrapped,
        "angle_unwrapped_deg": unwrapper,
        "angle_denoised_deg": (unwrapper, 1),
        "magnitude_steady": smoother,
    }
    sinks = {name: stock.vector_sink_f() for name in outputs}
    for name, output in outputs.items():
        connect(output, sinks[name])
    if not blocks.run(top_block):
        raise KeyboardInterrupt
    results = {name: np.array(sink.data()) for name, sink in sinks.items()}
    results["frequency_valid"] = np.zeros(len(signal.time))
    for tag in sinks["frequency_hz"].tags():
        results["frequency_valid"][tag.offset :] = pmt.to_bool(tag.value)
    return results
