# SPDX-License-Identifier: GPL-3.0-or-later
"""Run compiled Qt examples side by side, and print what their blocks put out, as JSON.

Arguments: the folder of the scripts, then EXAMPLE:BLOCK:PORT:ITEMS for each.
"""

import importlib
import json
import os
import sys

import numpy as np
from PyQt5 import Qt

from support.flowgraphs import Capture, wait_until

application = Qt.QApplication([])
sys.path.insert(0, sys.argv[1])
running = {}
for name, block, port, items in (argument.split(":") for argument in sys.argv[2:]):
    module = importlib.import_module(name)
    window = getattr(module, name)()
    getattr(module, "snippets_main_after_init", id)(window)
    running[name] = (
        window,
        Capture(window, getattr(window, block), int(port)),
        getattr(window, block),
        int(items),
    )
for window, *_ in running.values():
    window.start()
    window.show()


def finished():
    application.processEvents()
    return all(block.nitems_written(0) > 1.1 * items for _, _, block, items in running.values())


wait_until(finished, 200)
results = {}
for name, (window, capture, _, items) in running.items():
    output = np.abs(capture.data) if np.iscomplexobj(capture.data) else capture.data
    labels = [label.text() for label in window.findChildren(Qt.QLabel)]
    for table in window.findChildren(Qt.QTableWidget):
        labels += [table.item(r, c).text() for r in range(table.rowCount()) for c in range(3)]
    results[name] = {"output": output[:items].tolist(), "labels": labels}
for window, *_ in running.values():
    window.close()
print(json.dumps(results), flush=True)
# GNU Radio 3.10's Qt sinks read their freed widgets at a normal exit, and now and then crash.
os._exit(0)
