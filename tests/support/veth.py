# SPDX-License-Identifier: GPL-3.0-or-later
"""A veth pair, `mu` and `bay`, in a network namespace that has no other link to anywhere."""

import os
import subprocess
import sys
from contextlib import ExitStack, contextmanager
from pathlib import Path

_SETUP = """
ip link add name mu type veth peer name bay
for link in lo mu bay; do ip link set dev $link up; done
echo ready; exec cat
"""


@contextmanager
def namespace():
    """Yield a function that starts Python in the namespace. OSError if the kernel allows none."""
    pipes = {"stdout": subprocess.PIPE, "stderr": subprocess.PIPE, "text": True}
    as_root = [] if os.geteuid() == 0 else ["--map-root-user"]
    with ExitStack() as stack:
        command = ["unshare", "--net", *as_root, "sh", "-ec", _SETUP]
        holder = stack.enter_context(subprocess.Popen(command, stdin=subprocess.PIPE, **pipes))
        if holder.stdout.readline() != "ready\n":
            raise OSError(f"no network namespace: {holder.stderr.read()}")
        enter = ["nsenter", f"--target={holder.pid}", "--net"]
        enter += ["--user", "--preserve-credentials"] * bool(as_root)

        def start(*args, prefix=()):
            line = [*enter, *prefix, sys.executable, *map(str, args)]
            process = subprocess.Popen(line, cwd=Path(__file__).parents[1], **pipes)
            stack.enter_context(process)
            stack.callback(process.kill)
            return process

        yield start
