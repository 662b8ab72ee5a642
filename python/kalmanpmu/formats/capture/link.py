# SPDX-License-Identifier: GPL-3.0-or-later
"""Find the payload of a packet behind its link header and tags."""

from __future__ import annotations

from kalmanpmu.errors import DataError

ETHERNET = 1
IPV4, IPV6 = 0x0800, 0x86DD
# For each of libpcap's link types, the offsets of the EtherType and of the payload. Where there
# is no EtherType, the payload is IP.
_LAYOUTS = {
    ETHERNET: (12, 14),
    113: (14, 16),  # Linux "cooked", as from `tcpdump -i any`
    276: (0, 20),  # its second version
    240: (16, 18),  # Hilscher netANALYZER
    **dict.fromkeys((0, 108), (None, 4)),  # the loopback of BSD and Windows
    **dict.fromkeys((12, 228, 229), (None, 0)),  # raw IP, as from a tunnel
}
# The size of each tag, which ends with the next EtherType: VLAN, stacked VLANs, and HSR.
_TAG_SIZES = {0x8100: 4, 0x88A8: 4, 0x9100: 4, 0x892F: 6}


class LinkLayer:
    def __init__(self, link_type: int) -> None:
        if link_type not in _LAYOUTS:
            raise DataError(f"has link type {link_type}: must be Ethernet, Linux cooked or IP")
        self._type_at, self._start = _LAYOUTS[link_type]
        self._is_ethernet = link_type == ETHERNET

    def payload(self, packet: bytes) -> tuple[int, int]:
        """Return the EtherType, 0 for a packet that is too short, and the payload's offset."""
        at, start = self._type_at, self._start
        try:
            if at is None:
                return IPV6 if packet[start] >> 4 == 6 else IPV4, start
            ether_type = packet[at] << 8 | packet[at + 1]
            while ether_type in _TAG_SIZES:
                start += _TAG_SIZES[ether_type]
                ether_type = packet[start - 2] << 8 | packet[start - 1]
        except IndexError:
            return 0, start
        return ether_type, start

    def destination(self, packet: bytes) -> bytes:
        """The destination MAC address; empty unless the link is Ethernet."""
        return packet[:6] if self._is_ethernet else b""
