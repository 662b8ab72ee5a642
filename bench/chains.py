# SPDX-License-Identifier: GPL-3.0-or-later
"""Work that runs under GNU Radio's scheduler: our blocks, and the stock ones to compare with."""

from __future__ import annotations

import math
from collections.abc import Callable
from typing import Any

import numpy as np
from gnuradio import analog, blocks, filter, gr
from numpy.typing import NDArray

from kalmanpmu.blocks import base
from kalmanpmu.compliance.baselines import reference_weights


def _source(top: Any, period: NDArray[Any], count: int) -> Any:
    """Repeat `period` for `count` items; return the block that gives them."""
    kind = blocks.vector_source_c if np.iscomplexobj(period) else blocks.vector_source_f
    source = kind(period.tolist(), True)
    head = blocks.head(source.output_signature().sizeof_stream_item(0), count)
    top.connect(source, head)
    return head


def through(block: Any, period: NDArray[Any], count: int, outputs: int) -> Callable[[], object]:
    """Build source -> block -> null sinks, and return the call that runs it."""
    top = gr.top_block()
    top.connect(_source(top, period, count), block)
    for port in range(outputs):
        size = block.output_signature().sizeof_stream_item(port)
        top.connect((block, port), blocks.null_sink(size))
    return lambda: base.run(top)


def copy(period: NDArray[Any], count: int) -> Callable[[], object]:
    return through(blocks.copy(gr.sizeof_float), period, count, 1)


def pll(samp_rate: float, nominal_freq: float, count: int) -> Callable[[], object]:
    """The stock PLL, locked to a complex tone. It is spared making that from a real signal."""
    step = 2 * math.pi * nominal_freq / samp_rate
    block = analog.pll_freqdet_cf(step / 5, 1.2 * step, 0.8 * step)
    return through(block, np.exp(1j * step * np.arange(samp_rate)), count, 1)


def reference_model(
    profile: str, samp_rate: float, nominal_freq: int, period: NDArray[Any], count: int
) -> Callable[[], object]:
    """The annex's model from stock blocks, differenced at its own 16 samples a cycle."""
    inner_rate = 16 * nominal_freq
    taps = math.sqrt(2) * reference_weights(samp_rate, nominal_freq, nominal_freq, profile)
    phasor = filter.freq_xlating_fir_filter_fcf(
        round(samp_rate / inner_rate), taps.tolist(), nominal_freq, samp_rate
    )
    deviation = analog.quadrature_demod_cf(inner_rate / (2 * math.pi))
    top = gr.top_block()
    top.connect(_source(top, period, count), phasor, deviation)
    size = gr.sizeof_gr_complex
    top.connect(phasor, blocks.keep_one_in_n(size, 16), blocks.null_sink(size))
    for weights in ([0.5, 0.5], [inner_rate, -inner_rate]):  # frequency, then ROCOF
        top.connect(
            deviation, filter.fir_filter_fff(16, weights), blocks.null_sink(gr.sizeof_float)
        )
    return lambda: base.run(top)
