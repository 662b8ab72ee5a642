# SPDX-License-Identifier: GPL-3.0-or-later
"""A simulated merging unit, whose frames open61850 encodes, and capture files of them.

Run as a module, it publishes in real time: INTERFACE SVID RATE ASDUS SECONDS.
"""

import os
import socket
import struct
import sys
import time

import numpy as np
from open61850 import sv

START = 1_750_000_000
PROFILES = [(4000, 1), (4800, 1), (12800, 8), (15360, 8), (4800, 2), (14400, 6)]
# RMS phasors at the top of the second START: Ia, Ib, Ic, In, Va, Vb, Vc, Vn.
_SET = np.exp(-2j * np.pi * np.arange(3) / 3)
PHASORS = np.array([*(400 * np.exp(-0.5j) * _SET), 20j, *(63500 * np.exp(0.3j) * _SET), 900])
COUNTS_PER_UNIT = np.repeat([1000, 100], 4)


def counts(indices, rate, freq):
    """The integers of the samples that lie `indices` after START."""
    turns = np.exp(2j * np.pi * freq * np.asarray(indices)[:, None] / rate)
    return np.round(np.sqrt(2) * (PHASORS * turns).real * COUNTS_PER_UNIT).astype(int)


def packets(rate=4800, per_frame=1, seconds=1.5, first=0, freq=50.0, change=None, **header):
    """(arrival, frame) pairs from sample `first` after START. `change(index, asdu)` edits each."""
    indices = range(first, first + round(seconds * rate) // per_frame * per_frame)
    pairs = np.zeros((len(indices), 8, 2), ">i4")
    pairs[..., 0], pairs[:, [3, 7], 1] = counts(indices, rate, freq), 0x2000  # derived neutrals
    sv_id = header.pop("sv_id", "MU01")
    asdus = [
        sv.SvAsdu(sv_id, n % rate, 1, 2, row.tobytes())
        for n, row in zip(indices, pairs, strict=True)
    ]
    for index, asdu in zip(indices, asdus, strict=True) if change else ():
        change(index, asdu)
    header = {
        "dst_mac": "01:0c:cd:04:00:01",
        "src_mac": "02:00:00:00:00:01",
        "app_id": 0x4000,
    } | header
    return [
        (
            START + (first + n + per_frame) / rate + 0.001,
            sv.encode_sv_frame(sv.SvPDU(asdus[n : n + per_frame]), **header),
        )
        for n in range(0, len(asdus), per_frame)
    ]


def write_pcap(path, found, link_type=1, order="<"):
    parts = [struct.pack(order + "IHHiIII", 0xA1B2C3D4, 2, 4, 0, 0, 65535, link_type)]
    for arrival, frame in found:
        stamp = divmod(round(arrival * 1e6), 10**6)
        parts.append(struct.pack(order + "4I", *stamp, len(frame), len(frame)) + frame)
    path.write_bytes(b"".join(parts))
    return path


def assert_true(recording, freq, shift=0):
    """Every sample that is not missing has the value for its time. Returns the share present."""
    rate, present, total = round(recording.samp_rate), 0, 0
    origin = recording.start_time.second - START - shift + recording.start_time.fraction
    for offset, samples, gap in recording.chunks():
        first = round((origin + offset) * rate)
        meant = counts(range(first, first + len(samples)), rate, freq) / COUNTS_PER_UNIT
        there = ~np.isnan(samples)
        assert np.array_equal(samples[there], meant[there])
        present, total = present + there.sum() / 8, total + len(samples) + gap * rate
    return present / total


def worst_tve(rows, freq):
    """Over the valid rows of the table of `measure`, against the phasors at their timestamps."""
    rows = rows[rows["valid"] == 1]
    stamps = np.array([stamp.rstrip("Z") for stamp in rows["timestamp"]], "datetime64[us]")
    elapsed = (stamps.astype(np.int64) - START * 10**6) / 1e6
    nominal = 50 if freq < 55 else 60
    own = [["Ia", "Ib", "Ic", "In", "Va", "Vb", "Vc", "Vn"].index(name) for name in rows["channel"]]
    meant = PHASORS[own] * np.exp(2j * np.pi * (freq - nominal) * elapsed)
    return np.abs(rows["magnitude"] * np.exp(1j * np.radians(rows["angle_deg"])) / meant - 1).max()


def report_rows(text):
    return np.genfromtxt(text.splitlines(), delimiter=",", names=True, dtype=None, encoding=None)


def publish(interface, sv_id, rate, per_frame, seconds):
    """Send 50 Hz in step with the system clock, 10 ms at a time."""
    frames = [frame for _, frame in packets(rate, per_frame, 1, sv_id=sv_id, vlan_id=0)]
    # A veth pair keeps frames in order only if one processor sends them.
    os.sched_setaffinity(0, [max(os.sched_getaffinity(0))])
    start, fraction = divmod(time.time(), 1)
    step = len(frames) // 100
    first = int(fraction * 100) * step
    with socket.socket(socket.AF_PACKET, socket.SOCK_RAW) as link:
        link.bind((interface, 0))
        print("sending", flush=True)
        for n in range(first, first + seconds * len(frames), step):
            time.sleep(max(start + (n + step) / len(frames) - time.time(), 0))
            for k in range(n, n + step):
                link.send(frames[k % len(frames)])


if __name__ == "__main__":
    publish(*sys.argv[1:3], *map(int, sys.argv[3:]))
