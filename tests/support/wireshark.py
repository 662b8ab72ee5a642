# SPDX-License-Identifier: GPL-3.0-or-later
"""tshark as the judge of what is on the wire."""

import re
import subprocess
from xml.etree import ElementTree

_NUMBER = re.compile(r"-?\s*(?:\d+\.?\d*(?:e[-+]?\d+)?|nan|inf)")


def tshark(capture, *options):
    command = ["tshark", "-n", "-r", capture, *options]
    return subprocess.run(command, check=True, capture_output=True).stdout


def write_capture(path, packets, transport="tcp"):
    """Wrap payloads as packets from the protocol's usual port."""
    dump = "".join(f"0 {packet.hex(' ')}\n" for packet in packets)
    ports = ["-T", "4712,50000"] if transport == "tcp" else ["-u", "4713,50000"]
    subprocess.run(["text2pcap", "-q", *ports, "-", path], input=dump.encode(), check=True)
    return path


def payloads(capture):
    """What the PMU sent, packet by packet."""
    wanted = "(tcp.srcport==4712 && tcp.len>0 && !tcp.analysis.retransmission) || udp.srcport==4713"
    fields = tshark(capture, "-Y", wanted, "-Tfields", "-e", "tcp.payload", "-e", "udp.payload")
    return [bytes.fromhex(line.decode()) for line in fields.split()]


class Dissected:
    """One frame, as tshark shows it."""

    def __init__(self, element):
        self._fields = {}
        for field in element.iter("field"):
            name = field.get("name").removeprefix("synphasor.")
            self._fields.setdefault(name, []).append(field.attrib)

    def values(self, name):
        return [field["show"] for field in self._fields.get(name, [])]

    def integers(self, name):
        words = {"True": "1", "False": "0"}  # newer versions spell flags out
        return [int(words.get(value, value), 0) for value in self.values(name)]

    def lines(self, name):
        return [field["showname"] for field in self._fields.get(name, [])]

    def numbers(self, name):
        """The numbers in each line of a field, after its label and any quoted name."""
        tails = (line.rpartition('"')[2] if '"' in line else line for line in self.lines(name))
        return [[float(n.replace(" ", "")) for n in _NUMBER.findall(tail)] for tail in tails]

    @property
    def kind(self):
        return self.integers("frtype")[0]

    @property
    def is_sound(self):
        return self.integers("checksum.status") == [1] and "_ws.malformed" not in self._fields

    @property
    def second(self):
        return int(self._fields["soc"][0]["value"], 16)

    @property
    def frequencies(self):
        """In Hz, for each station, whether sent as a float or as a deviation."""
        floats = [float(value) for value in self.values("actual_frequency_value")]
        return floats + [n[-1] for n in self.numbers("frequency_deviation_from_nominal")]


def dissect(capture):
    root = ElementTree.fromstring(tshark(capture, "-Tpdml", "-Y", "synphasor"))
    assert root.find(".//proto[@name='_ws.malformed']") is None
    return [Dissected(proto) for proto in root.iterfind(".//proto[@name='synphasor']")]
