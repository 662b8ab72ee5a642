# SPDX-License-Identifier: GPL-3.0-or-later
"""Open a sound card, an IIO converter or a ZeroMQ stream.

Each function wires its source into `top_block`, and returns the block whose one output carries all
the channels as a float32 vector.
"""

from __future__ import annotations

import contextlib
import os
import re
import sys
import tempfile
from collections.abc import Callable, Iterator, Sequence
from typing import Any

from gnuradio import blocks, gr

from kalmanpmu.errors import DataError

BUFFER_TIME = 0.01  # s of samples that a converter collects before it delivers them
FIRST_WAIT = 0.5  # s for which opening waits for a first message, to refuse a wrong one at once


@contextlib.contextmanager
def _opening(name: str) -> Iterator[Callable[[], str]]:
    """Capture what a driver prints, which names the cause of a failure better than it raises."""
    with tempfile.TemporaryFile() as log:

        def printed() -> str:
            log.seek(0)
            return log.read().decode(errors="replace").strip()

        sys.stdout.flush()
        usual = {stream: os.dup(stream) for stream in (1, 2)}
        try:
            for stream in usual:
                os.dup2(log.fileno(), stream)
            yield printed
        except DataError as error:
            raise DataError(f"{name}: {error}") from None
        except (RuntimeError, ValueError, OSError) as error:
            last = printed().rpartition("\n")[2].rpartition(":error: ")[2]
            raise DataError(f"{name}: cannot be opened: {last or error}") from None
        finally:
            for stream, copy in usual.items():
                os.dup2(copy, stream)
                os.close(copy)


@contextlib.contextmanager
def _logging_info() -> Iterator[None]:
    """Make the blocks constructed in here log at info level, whatever the user's setting."""
    usual = gr.logging().default_level()
    gr.logging().set_default_level(gr.log_levels.info)
    try:
        yield
    finally:
        gr.logging().set_default_level(usual)


def open_audio(top_block: Any, device: str, samp_rate: float, channels: int) -> Any:
    from gnuradio import audio

    name = f"audio:{device}"
    # The driver replaces a rate that the card lacks, and reports that only in its log.
    with _opening(name) as printed, _logging_info():
        card = audio.source(round(samp_rate), device)
        replaced = re.search(r"requested (\d+) instead", printed())
    if replaced:
        raise DataError(f"{name}: cannot run at {samp_rate:g} S/s; it offers --rate {replaced[1]}")
    least, most = card.output_signature().min_streams(), card.output_signature().max_streams()
    if 0 < most < channels:
        raise DataError(f"{name}: has {most} channels, not the {channels} asked for")
    # Asked for one channel, a stereo card gives the mean of both.
    opened = max(channels, 2 if most == 2 else least)
    with _opening(name):
        if not card.check_topology(0, opened):
            raise ValueError(f"it refuses {opened} channels")
    for spare in range(channels, opened):
        top_block.connect((card, spare), blocks.null_sink(gr.sizeof_float))
    vector = blocks.streams_to_vector(gr.sizeof_float, channels)
    for index in range(channels):
        top_block.connect((card, index), (vector, index))
    return vector


def open_iio(
    top_block: Any, uri: str, samp_rate: float, device: str, channels: Sequence[str]
) -> Any:
    """The converter must already run at `samp_rate`. Its samples come as counts."""
    from kalmanpmu.blocks.iio_source import IioSource

    with _opening(f"iio:{uri}"):
        return IioSource(uri, device, channels, max(round(samp_rate * BUFFER_TIME), 16))


def open_zmq(top_block: Any, address: str, channels: int) -> Any:
    """Subscribe to a ZMQ PUB Sink."""
    from kalmanpmu.blocks.zmq_source import ZmqSource

    name = f"zmq:{address}"
    with _opening(name):
        source = ZmqSource(name, address, channels)
    source.wait(FIRST_WAIT)
    return source
