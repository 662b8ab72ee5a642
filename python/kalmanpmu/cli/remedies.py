# SPDX-License-Identifier: GPL-3.0-or-later
"""What to tell a user whose interpreter lacks something."""

from __future__ import annotations

import shlex
import sys

# The names on PyPI and in Debian, where they differ from the module's.
PACKAGE_NAMES = {
    "yaml": ("PyYAML", "yaml"),
    "paho": ("paho-mqtt", "paho-mqtt"),
    "prometheus_client": ("prometheus-client", "prometheus-client"),
    "zmq": ("pyzmq", "zmq"),
    "iio": ("pylibiio", "libiio"),
}


def pip_install(*requirements: str) -> str:
    return shlex.join([sys.executable, "-m", "pip", "install", *requirements])


def install_command(package: str) -> str:
    """How to get a Python package without replacing the NumPy that GNU Radio was built for."""
    package, debian = PACKAGE_NAMES.get(package, (package, package))
    if sys.prefix == "/usr":  # the system's interpreter, into which pip refuses to install
        return f"sudo apt install python3-{debian}"
    import numpy as np  # not before `main` has set it up

    return pip_install(package, f"numpy=={np.__version__}")


def explain(error: ImportError) -> str:
    """One line for a command that could not import what it needs."""
    package = (error.name or "").partition(".")[0]
    if package in ("gnuradio", "pmt"):
        return (
            f"this command needs GNU Radio, which {sys.executable} cannot import; "
            "`gr-kalmanpmu doctor` gives the fix"
        )
    if isinstance(error, ModuleNotFoundError) and package not in ("", "kalmanpmu"):
        return f"this command needs the Python package {package}: {install_command(package)}"
    cause = str(error).strip().partition("\n")[0]
    return f"an import failed ({cause}); `gr-kalmanpmu doctor` checks the installation"
