# SPDX-License-Identifier: GPL-3.0-or-later
"""The driver for "audio:", "iio:" and "zmq:": a GNU Radio source block, read as a `LiveSource`."""

from __future__ import annotations

import itertools
import queue
import re
import time
from typing import Any

import numpy as np
import pmt
from gnuradio import gr

from kalmanpmu.blocks import devices, supervision, tags
from kalmanpmu.blocks.base import Block, Buffers, port
from kalmanpmu.errors import UsageError, require
from kalmanpmu.formats.recording import Channel, Samples
from kalmanpmu.measuring.options import MeasureOptions
from kalmanpmu.measuring.source import POLL, LiveSource, Say
from kalmanpmu.timing import Instant
from kalmanpmu.timing.piece import Piece
from kalmanpmu.timing.pps import MAX_RATE, MIN_RATE

AUDIO_RATE = 48000.0
MIN_COMPLEX_RATE = 50.0  # one sample a cycle
MAX_INPUTS = 256
MAX_PPM = 1000.0
QUEUED_BUFFERS = 512  # beyond this the device waits, as it would behind any slow block
# Anything vaguer than these makes libiio search the network and take the first device it finds.
IIO_URI = re.compile(r"local:|(ip|usb|serial):.+")


def open_device(name: str, options: MeasureOptions, say: Say) -> LiveSource:
    kind, _, address = name.partition(":")
    samp_rate, names = _rate(kind, options), _channel_names(kind, options)
    require(abs(options.ppm) <= MAX_PPM, "--ppm", options.ppm, f"within {MAX_PPM:g} of 0")
    if kind != "iio" and options.center_for(None) is not None:
        names = [f"{name} {part}" for name in names for part in "IQ"]
    top_block, channels = gr.top_block(), [Channel(n) for n in names]
    if kind == "audio":
        device = devices.open_audio(top_block, address, samp_rate, len(names))
    elif kind == "iio":
        require(IIO_URI.fullmatch(address), "URI", repr(address), "local:, ip:HOST or usb:ADDRESS")
        converter = options.iio_device or "iio:device0"
        device = devices.open_iio(top_block, address, samp_rate, converter, names)
    else:
        subscriber = devices.open_zmq(top_block, address, len(names))
        return SocketSource(subscriber, name, channels, samp_rate, say)
    return FlowgraphSource(top_block, device, name, channels, samp_rate, say)


class SocketSource(LiveSource):
    """A `ZmqSource`, read with no flowgraph: the socket has a queue, and two threads are saved."""

    def __init__(
        self, block: Any, name: str, channels: list[Channel], samp_rate: float, say: Say
    ) -> None:
        super().__init__(name, channels, samp_rate, say)
        self._block = block

    def receive(self, timeout: float) -> tuple[Piece, float] | None:
        block = self._block
        if not len(block.pending.samples):
            block.wait(timeout)
        samples, found = block.pending
        if not len(samples):
            return None
        piece, arrival = _first_piece(samples, found, self.samp_rate)
        stop = len(piece.samples)
        later = [(index - stop, key, value) for index, key, value in found if index >= stop]
        block.pending = block.pending._replace(samples=samples[stop:], tags=later)
        return piece, arrival

    def close(self) -> None:
        self._block.on_stop()


class FlowgraphSource(LiveSource):
    """The output of `block`, a float32 vector of the channels, with its time tags."""

    def __init__(
        self,
        top_block: Any,
        block: Any,
        name: str,
        channels: list[Channel],
        samp_rate: float,
        say: Say,
    ) -> None:
        super().__init__(name, channels, samp_rate, say)
        self._top_block, self._sink = top_block, _QueueSink(name, len(channels), samp_rate)
        top_block.connect(block, self._sink)
        supervision.reported_by_caller.add(top_block)
        top_block.start()

    def receive(self, timeout: float) -> tuple[Piece, float] | None:
        ended = self._sink.ended
        try:
            return self._sink.queue.get(timeout=timeout)
        except queue.Empty:
            if ended:
                self.close()
                raise EOFError from None
            return None

    def close(self) -> None:
        """Stop the device, and raise the error of any block behind it."""
        top_block, self._top_block = self._top_block, None
        if top_block is not None:
            top_block.stop()
            try:
                top_block.wait()
            finally:
                supervision.reported_by_caller.discard(top_block)


class _QueueSink(Block):
    """Passes samples to another thread, cut where tags change the time, with their arrival."""

    def __init__(self, name: str, vlen: int, samp_rate: float) -> None:
        super().__init__(name, [port(np.float32, vlen)])
        self.queue: queue.Queue[tuple[Piece, float]] = queue.Queue(QUEUED_BUFFERS)
        self.ended = False
        self._samp_rate = samp_rate

    def general_work(self, inputs: Buffers, outputs: Buffers) -> int:
        found = [(index, tag.key, tag.value) for index, tag in self.input_tags(len(inputs[0]))]
        piece, arrival = _first_piece(inputs[0], found, self._samp_rate)
        try:
            self.queue.put((piece._replace(samples=piece.samples.copy()), arrival), timeout=POLL)
        except queue.Full:
            return 0
        self.consume_each(len(piece.samples))
        return 0

    def on_stop(self) -> None:
        self.ended = True


def _first_piece(
    samples: Samples, found: list[tuple[int, Any, Any]], samp_rate: float
) -> tuple[Piece, float]:
    """Samples that have just come, up to the next tag that changes the time, and their arrival."""
    arrival, count = time.monotonic(), len(samples)
    found = [tag for tag in found if any(pmt.eq(tag[1], key) for key in tags.TIME_KEYS)]
    stop = min((index for index, _, _ in found if 0 < index < count), default=count)
    piece = Piece(samples[:stop].reshape(stop, -1))
    for _, key, value in (tag for tag in found if tag[0] == 0):
        if pmt.eq(key, tags.RX_TIME):
            piece = piece._replace(time=Instant(*tags.time_from_pmt(value)))
        elif pmt.eq(key, tags.CLOCK):
            piece = piece._replace(clock=tags.clock_from_pmt(value))
        else:
            piece = piece._replace(ppm=pmt.to_python(value))
    return piece, arrival - (count - stop) / samp_rate


def _rate(kind: str, options: MeasureOptions) -> float:
    rate, least = options.rate, MIN_RATE if options.center_for(None) is None else MIN_COMPLEX_RATE
    if rate is None:
        if kind != "audio":
            raise UsageError(f"--rate is needed: {kind} does not tell its sample rate")
        return AUDIO_RATE
    require(least <= rate <= MAX_RATE, "--rate", rate, f"from {least:g} to {MAX_RATE:g}")
    require(kind != "audio" or rate == round(rate), "--rate", rate, "whole for a sound card")
    return rate


def _channel_names(kind: str, options: MeasureOptions) -> list[str]:
    """One name for each input, the pulse channel included."""
    named = options.iio_channels if kind == "iio" and options.iio_channels else []
    named = named.split(",") if isinstance(named, str) else list(named)
    asked = ",".join(itertools.chain(options.named_channels, *options.named_sets)).split(",")
    highest = max((int(word) for word in asked if word.strip().isdecimal()), default=1)
    pulses = options.pps_channel
    count = options.inputs or len(named) or (max(highest + 1, pulses) if pulses else highest)
    require(1 <= count <= MAX_INPUTS, "--inputs", count, f"from 1 to {MAX_INPUTS}")
    require(len(named) in (0, count), "--inputs", count, "the number of --iio-channels")
    if pulses:
        require(count > 1, "--inputs", count, "at least 2, for a signal and the pulses")
        require(pulses <= count, "--pps-channel", pulses, f"from 1 to {count}")
    return named or [f"voltage{i}" if kind == "iio" else f"ch{i + 1}" for i in range(count)]
