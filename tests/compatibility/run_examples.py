# SPDX-License-Identifier: GPL-3.0-or-later
"""Run the compiled flowgraphs in the working directory together, until data has passed through.

The examples that talk to each other are paired, on loopback. Arguments: the names of the scripts.
"""

import importlib
import inspect
import os
import socket
import sys
import time
from pathlib import Path

import numpy as np
import soundfile
from PyQt5 import Qt

ITEMS = 20

application = Qt.QApplication([])
sys.path.insert(0, ".")
soundfile.write("mains.wav", 0.5 * np.cos(2 * np.pi * 50 * np.arange(4000) / 4000), 4000)
# Bound but not listening, this keeps the port free until the server takes it.
reserved = socket.socket()
reserved.setsockopt(socket.SOL_SOCKET, socket.SO_REUSEADDR, 1)
reserved.bind(("127.0.0.1", 0))
parameters = {"port": reserved.getsockname()[1], "address": f"ipc://{Path.cwd()}/link"}

flowgraphs, ours = [], {}
for name in sys.argv[1:]:
    module = importlib.import_module(name)
    kind = getattr(module, name)
    top = kind(**{k: v for k, v in parameters.items() if k in inspect.signature(kind).parameters})
    getattr(module, "snippets_main_after_init", id)(top)
    flowgraphs.append(top)
    for key, block in vars(top).items():
        if type(block).__module__.startswith("kalmanpmu") and block.input_signature().min_streams():
            ours[f"{name}.{key}"] = block
for top in flowgraphs:
    top.start()

deadline = time.monotonic() + 120
while waiting := [name for name, block in ours.items() if block.nitems_read(0) < ITEMS]:
    assert time.monotonic() < deadline, f"no data reached {waiting}"
    application.processEvents()
    time.sleep(0.02)
for top in flowgraphs:
    top.stop()
    top.wait()
print(*ours, flush=True)
# GNU Radio 3.10's Qt sinks read their freed widgets at a normal exit, and now and then crash.
os._exit(0)
