# SPDX-License-Identifier: GPL-3.0-or-later
"""Run PyPI's `synchrophasor` as a PMU on a free loopback port, until standard input closes.

It prints the port, and sends the standard's example frame to each client.
"""

import collections.abc
import logging
import os
import threading
import time

collections.Sequence = collections.abc.Sequence  # the package predates Python 3.10

from synchrophasor.pmu import Pmu  # noqa: E402


def feed(pmu):
    served = 0
    while True:
        if len(pmu.client_buffers) > served:
            served += 1
            for _ in range(10):
                pmu.send(pmu.ieee_data_sample)
        time.sleep(0.02)


if __name__ == "__main__":
    Pmu.logger.setLevel(logging.CRITICAL)
    pmu = Pmu(ip="127.0.0.1", port=0)
    pmu.run()
    print(pmu.socket.getsockname()[1], flush=True)
    threading.Thread(target=feed, args=(pmu,), daemon=True).start()
    os.read(0, 1)  # sys.stdin would hold a lock that the forked handler needs
