# SPDX-License-Identifier: GPL-3.0-or-later
"""Small recordings of known signals, written without the package's help."""

import json
import os
import struct
import wave

import numpy as np

CASES = int(os.environ.get("KALMANPMU_FUZZ_CASES", 60))
BINARY_CODES = {"BINARY": "h", "BINARY32": "i", "FLOAT32": "f"}


def mains(time, freq=50.0, rms=100.0, angle=0.0):
    return rms * np.sqrt(2) * np.cos(2 * np.pi * freq * np.asarray(time) + np.radians(angle))


def three_phase(time, freq=50.0, rms=100.0, angle=0.0):
    return np.stack([mains(time, freq, rms, angle - 120 * k) for k in range(3)], axis=1)


def write_wav(path, samples, rate):
    """16-bit PCM of `samples`, whose full scale is 1."""
    codes = np.rint(np.asarray(samples) * 32768).astype("<i2")
    with wave.open(str(path), "wb") as file:
        file.setparams((codes[0].size, 2, rate, 0, "NONE", ""))
        file.writeframes(codes.tobytes())
    return path


def write_table(path, header, time, values, time_format="%.9f"):
    rows = [
        ",".join([time_format % t, *(f"{value:.6f}" for value in np.atleast_1d(row))])
        for t, row in zip(time, values, strict=True)
    ]
    path.write_text("\n".join([header, *rows] if header else rows) + "\n", encoding="utf-8")
    return path


def write_sigmf(path, data, captures=({"core:sample_start": 0},), **fields):
    fields = {"datatype": "rf32_le", "sample_rate": 1000, "version": "1.0.0"} | fields
    meta = {"global": {f"core:{k}": v for k, v in fields.items()}, "captures": list(captures)}
    path.with_suffix(".sigmf-data").write_bytes(data)
    path.with_suffix(".sigmf-meta").write_text(json.dumps(meta))
    return path.with_suffix(".sigmf-meta")


def write_comtrade(
    path,
    codes,
    rates=((1000, None),),
    *,
    data_type="ASCII",
    revision="1999",
    names=None,
    units=None,
    scale=0.01,
    skews=None,
    status=2,
    stamps=None,
    numbers=None,
    line_freq=50,
    start="31/01/2024,12:00:00.000000",
    tail=("1",),
    encoding="utf-8",
):
    """`path` ends in .cfg or .cff. A rate's last sample of None is the end of `codes`."""
    codes = np.asarray(codes).reshape(len(codes), -1)
    count, width = codes.shape
    names = names or [f"V{i + 1}x{i}" for i in range(width)]
    config = [
        "Station,Relay" + ("" if revision == "1991" else f",{revision}"),
        f"{width + status},{width}A,{status}D",
        *(
            f"{i + 1},{names[i]},,,{units[i] if units else 'V'},{scale},0,"
            f"{skews[i] if skews else 0},-32767,32767" + ("" if revision == "1991" else ",200,5,S")
            for i in range(width)
        ),
        *(
            f"{i + 1},trip{i},0" if revision == "1991" else f"{i + 1},trip{i},,,0"
            for i in range(status)
        ),
        str(line_freq),
        str(len(rates) if rates[0][0] else 0),
        *(f"{rate},{count if last is None else last}" for rate, last in rates),
        start,
        start,
        data_type,
        *(() if revision == "1991" else tail),
    ]
    stamps = np.arange(count) * 1e6 / rates[0][0] if stamps is None else stamps
    numbers = range(1, count + 1) if numbers is None else numbers
    rows = list(zip(numbers, np.rint(stamps).astype(int).tolist(), codes.tolist(), strict=True))
    if data_type == "ASCII":
        lines = [[n, t, *map(round, row), *[0] * status] for n, t, row in rows]
        data = "".join(",".join(map(str, line)) + "\r\n" for line in lines).encode()
    else:
        code = BINARY_CODES[data_type]
        record = struct.Struct(f"<II{width}{code}{2 * -(-status // 16)}x")
        convert = float if code == "f" else round
        data = b"".join(record.pack(n, t, *map(convert, row)) for n, t, row in rows)
    text = "".join(line + "\r\n" for line in config).encode(encoding)
    if path.suffix == ".cff":
        size = "" if data_type == "ASCII" else f": {len(data)}"
        marker = f"--- file type: HDR ---\r\n--- file type: DAT {data_type}{size} ---\r\n"
        path.write_bytes(b"--- file type: CFG ---\r\n" + text + marker.encode() + data)
    else:
        path.write_bytes(text)
        path.with_suffix(".dat").write_bytes(data)
    return path
