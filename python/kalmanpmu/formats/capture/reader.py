# SPDX-License-Identifier: GPL-3.0-or-later
"""Open one stream of a capture file as a recording."""

from __future__ import annotations

from pathlib import Path

from kalmanpmu.c37118.capture import CapturedStream, PhasorCapture, Survey
from kalmanpmu.errors import DataError
from kalmanpmu.formats.capture.choice import choose
from kalmanpmu.formats.capture.link import LinkLayer
from kalmanpmu.formats.capture.pcap import Pcap
from kalmanpmu.formats.options import ReadOptions
from kalmanpmu.formats.output.escape import plain_text
from kalmanpmu.formats.recording import Recording
from kalmanpmu.sampled_values.bus import Bus
from kalmanpmu.sampled_values.capture import WaveformCapture
from kalmanpmu.sampled_values.stream import Stream


def open_stream(path: Path, options: ReadOptions) -> Recording:
    """Read the whole file once, to find its streams and their lengths."""
    try:
        pcap = Pcap.from_file(path)
        link = LinkLayer(pcap.link_type)
        bus, survey = Bus(link, options, keep_samples=False), Survey(link)
        for arrival, packet in pcap.packets():
            if not bus.feed(arrival, packet):
                survey.feed(packet)
        bus.flush()
        streams: list[Stream | CapturedStream] = [*bus.streams(), *survey.streams()]
        if not streams:
            raise DataError(
                bus.trouble or survey.trouble or "has no Sampled Values or C37.118 data"
            )
        chosen = choose(streams, options.stream)
    except DataError as error:
        raise DataError(plain_text(f"{path}: {error}")) from None
    recording: Recording
    if isinstance(chosen, Stream):
        recording = WaveformCapture(path, options, chosen)
        if bus.trouble:
            recording.note(bus.trouble)
    else:
        recording = PhasorCapture(path, options, chosen)
    if pcap.truncated:
        recording.note("the capture ends in the middle of a packet, which is left out")
    return recording
