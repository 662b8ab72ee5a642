# SPDX-License-Identifier: GPL-3.0-or-later
"""Memory, as Linux counts it. Run as a script, it is `gr-kalmanpmu` that then prints its peak."""

import sys
from pathlib import Path


def megabytes(field: str) -> float:
    """This process's resident memory: "VmRSS" now, "VmHWM" at its peak.

    `getrusage` will not do for a child process: its peak starts from its parent's.
    """
    lines = Path("/proc/self/status").read_text().splitlines()
    return next(int(line.split()[1]) for line in lines if line.startswith(field)) * 1024 / 1e6


if __name__ == "__main__":
    from kalmanpmu.cli.main import main

    status = main()
    print(megabytes("VmHWM"))
    sys.exit(status)
