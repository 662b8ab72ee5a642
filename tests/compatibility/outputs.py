# SPDX-License-Identifier: GPL-3.0-or-later
"""Run each command and the `pmu` block on a small clean input, and keep a sample of the output.

The inputs are steady, so any correct version gives the same numbers to within `TOLERANCE`.
"""

import contextlib
import csv
import io
import json
import math
import subprocess
import sys

import numpy as np
import pmt
from gnuradio import blocks, gr
from gnuradio import kalmanpmu as ours

import kalmanpmu
from kalmanpmu.cli.main import main

TOLERANCE = {"rel_tol": 1e-3, "abs_tol": 0.02}
RATE = 1600
ANY = "(any value)"  # in place of a figure that a later version may improve, or a date


def differences(released, current, where=""):
    """Return a line for each recorded value that `current` lacks. It may hold more."""
    if isinstance(released, dict) and isinstance(current, dict):
        pairs = [(key, value, current.get(key, KeyError)) for key, value in released.items()]
    elif isinstance(released, list) and isinstance(current, list):
        padded = [*current, *[KeyError] * len(released)]
        pairs = zip(range(len(released)), released, padded, strict=False)
    elif current is KeyError:
        return [f"{where} is gone"]
    else:
        numbers = {type(released), type(current)} <= {int, float}
        same = math.isclose(released, current, **TOLERANCE) if numbers else released == current
        return [] if same or released == ANY else [f"{where} was {released!r}, is {current!r}"]
    return [line for key, old, new in pairs for line in differences(old, new, f"{where}/{key}")]


def volts(freq, seconds=2):
    """Three unbalanced phases."""
    time = np.arange(seconds * RATE)[:, None] / RATE
    return [325, 300, 280] * np.cos(2 * np.pi * freq * time + [0.5, -1.5, 2.5]) + [2, 0, -1]


def waveform_file(folder, freq=50.0, seconds=2):
    path = folder / "bus.csv"
    table = np.column_stack([np.arange(seconds * RATE) / RATE, volts(freq, seconds)])
    np.savetxt(path, table, "%.7f", ",", header="Time,Va (V),Vb (V),Vc (V)", comments="")
    return path


def printed(*args):
    with contextlib.redirect_stdout(io.StringIO()) as text:
        assert main(list(map(str, args))) == 0
    return text.getvalue()


def cell(text):
    try:
        return float(text)
    except ValueError:
        return text


def table(text, at):
    """The header, and the rows whose first cell is `at`."""
    header, *rows = ([cell(item) for item in row] for row in csv.reader(text.splitlines()))
    return {"columns": header, "rows": [row for row in rows if row[0] == at]}


def measure(folder):
    path = folder / "out.csv"
    printed("measure", waveform_file(folder, 50.2), "--start-time", "2024-05-01T12:00Z", "-o", path)
    return table(path.read_text(encoding="utf-8"), 1.5)


def clean(folder):
    time = np.arange(500) / 50
    columns = [time, 230 + 0.01 * np.sin(99 * time), (36 * time + 180) % 360 - 180]
    path, header = folder / "archive.csv", "Time,Va Magnitude,Va Angle (deg)"
    np.savetxt(path, np.transpose(columns), "%.6f", ",", header=header, comments="")
    printed("clean", path, "-o", folder / "out.csv")
    return table((folder / "out.csv").read_text(encoding="utf-8"), 8)


def demo(folder):
    printed("demo", "-o", folder / "out.csv", "--plot", folder / "out.svg")
    return {"columns": table((folder / "out.csv").read_text(encoding="utf-8"), None)["columns"]}


def info(folder):
    words = printed("info", waveform_file(folder)).replace(",", " ").split()
    return {word: word in words for word in ("1600", "Va", "Vb", "Vc", "V")}


def calibrate(folder):
    return float(printed("calibrate", waveform_file(folder, 49.995, 10), "--reference", 50))


def compliance(folder):
    quick = ["--profile", "P", "--test", "ramp", "--rate", RATE, "--three-phase"]
    report = json.loads(printed("compliance", *quick, "--json", "-")) | {"version": ANY}
    for run in (report["runs"][0], *report["runs"][0]["baselines"]):
        for row in run["rows"]:
            row |= {key: ANY for key in ("value", "share", "where") if key in row}
    return report


def serve_and_listen(folder):
    command = [sys.executable, "-m", "kalmanpmu", "serve", waveform_file(folder), "--port", "0"]
    command += ["--wait", "--recorded-time", "--start-time", "2024-05-01T12:00Z", "--loop"]
    with subprocess.Popen(command, stderr=subprocess.PIPE, text=True) as server:
        try:
            line = next(line for line in server.stderr if line.startswith("listening on"))
            printed("listen", line.split()[2], "--duration", 1, "-o", folder / "out.csv")
        finally:
            server.kill()
    header, *rows = csv.reader((folder / "out.csv").read_text(encoding="utf-8").splitlines())
    varying = [name.startswith("time") for name in header]
    last = [ANY if skip else cell(text) for skip, text in zip(varying, rows[-1], strict=True)]
    return {"columns": header, "rows": [last]}


def items(dictionary):
    keys = pmt.dict_keys(dictionary)
    keys = [pmt.nth(index, keys) for index in range(pmt.length(keys))]
    return {str(key): pmt.dict_ref(dictionary, key, pmt.PMT_NIL) for key in keys}


def field(message, name):
    """Read a vector without our own reader. `pmt.to_python` lacks some of these types."""
    vector = items(message)[name]
    kind = next(k for k in ("f64", "c64", "s64", "u8") if getattr(pmt, f"is_{k}vector")(vector))
    return getattr(pmt, f"{kind}vector_elements")(vector)


def reports_message(folder):
    top, store = gr.top_block(), blocks.message_debug()
    pmu = ours.pmu(RATE, three_phase=True)
    top.connect(blocks.vector_source_f(volts(50.2).ravel().tolist(), False, 3), pmu)
    top.msg_connect(pmu, "reports", store, "store")
    top.run()
    messages = range(store.num_messages())
    message = items(store.get_message(0))
    described = {key: dict.fromkeys(items(message[key]), ANY) for key in ("clock", "pmu")}
    for name, shape in items(message["shapes"]).items():
        values = np.concatenate([field(store.get_message(i), name) for i in messages])
        row = values.reshape(-1, *pmt.s64vector_elements(shape)[1:])[75]
        described[name] = [row.dtype.kind, np.real(row).tolist(), np.imag(row).tolist()]
    described["sample"][1] = ANY
    return described


def recording(folder):
    opened = kalmanpmu.read(waveform_file(folder), start_time="2024-05-01T12:00:00.25Z")
    members = "samp_rate length duration start_time utc_offset nominal_freq holds_phasors"
    chunk, rows = next(iter(opened.chunks("Vb"))), next(iter(opened.rows(1)))
    channel = opened.channels[1]
    found = {name: getattr(opened, name) for name in [*members.split(), "notes", "text_columns"]}
    found["channel"] = [channel.name, channel.unit, channel.phase, channel.circuit, channel.skew]
    found["samples"] = opened.samples()[7].tolist()
    found["chunk"] = [chunk.time, chunk.samples[7].tolist(), chunk.gap]
    found["rows"] = [float(rows.time[800]), rows.values[7].tolist(), len(rows.text)]
    return json.loads(json.dumps(found))


OUTPUTS = {
    make.__name__: make
    for make in (
        *(measure, clean, demo, info, calibrate, compliance),
        *(serve_and_listen, reports_message, recording),
    )
}
