# SPDX-License-Identifier: GPL-3.0-or-later
"""Open a sound card, an IIO converter or a ZeroMQ stream with GNU Radio's own source blocks.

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

BUFFER_TIME = 0.01  # s of samples that a converter gathers before handing them over
SILENCE = 5.0  # s without a sample before the user is told
ZMQ_TIMEOUT = 50  # ms between chances to stop
ZMQ_TAG_MARK = b"\xf0\x5f\x01"  # how a message starts when its sink passes tags
ZMQ_TAG_COUNT = slice(11, 19)  # where it then counts them; with none, the samples follow


@contextlib.contextmanager
def _opening(name: str) -> Iterator[Callable[[], str]]:
    """Catch what a driver prints: that, and not its exception, says what is wrong."""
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
        except (RuntimeError, ValueError) as error:
            last = printed().rpartition("\n")[2].rpartition(":error: ")[2]
            raise DataError(f"{name}: cannot be opened: {last or error}") from None
        finally:
            for stream, copy in usual.items():
                os.dup2(copy, stream)
                os.close(copy)


def _bundle(top_block: Any, ports: Sequence[Any]) -> Any:
    bundle = blocks.streams_to_vector(gr.sizeof_float, len(ports))
    for index, source in enumerate(ports):
        top_block.connect(source, (bundle, index))
    return bundle


def open_audio(top_block: Any, device: str, samp_rate: float, channels: int) -> Any:
    from gnuradio import audio

    name = f"audio:{device}"
    with _opening(name) as printed:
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
    return _bundle(top_block, [(card, index) for index in range(channels)])


def open_iio(
    top_block: Any, uri: str, samp_rate: float, device: str, channels: Sequence[str]
) -> Any:
    """The converter runs at the rate that it is set to; gr-iio reads 16-bit counts only."""
    from gnuradio import iio

    with _opening(f"iio:{uri}"):
        size = max(round(samp_rate * BUFFER_TIME), 16)
        converter = iio.device_source(uri, device, list(channels), device, [], size, 0)
        # Tried here because a flowgraph hangs when a block fails to start.
        converter.start()
        converter.stop()
    floats = [blocks.short_to_float() for _ in channels]
    for index, to_float in enumerate(floats):
        top_block.connect((converter, index), to_float)
    return _bundle(top_block, floats)


def open_zmq(top_block: Any, address: str, channels: int, warn: Callable[[str], None]) -> Any:
    """Subscribe to a ZMQ PUB Sink. Waits for its first message, to see whether it passes tags."""
    import zmq
    from gnuradio import zeromq

    name = f"zmq:{address}"
    with _opening(name):
        # Both subscribe now, so that the one we keep has missed nothing.
        sources = {
            tagged: zeromq.sub_source(gr.sizeof_float, channels, address, ZMQ_TIMEOUT, tagged)
            for tagged in (False, True)
        }
    with zmq.Context() as context, context.socket(zmq.SUB) as probe:
        probe.linger = 0
        probe.subscribe(b"")
        probe.connect(address)
        if not probe.poll(round(SILENCE * 1000)):
            warn(f"no samples from {name} yet; still waiting")
        message = probe.recv_multipart()[-1]
    tagged = message.startswith(ZMQ_TAG_MARK)
    # GNU Radio's source hangs on a message that is not whole items.
    if not tagged or message[ZMQ_TAG_COUNT] == bytes(8):
        size = len(message) - (ZMQ_TAG_COUNT.stop if tagged else 0)
        if size % (gr.sizeof_float * channels):
            raise DataError(
                f"{name}: a message of {size} bytes is not float32 vectors of {channels}: "
                "give the sender's vector length with --inputs"
            )
    return sources[tagged]
