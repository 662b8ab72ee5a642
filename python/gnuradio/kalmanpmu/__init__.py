# SPDX-License-Identifier: GPL-3.0-or-later
"""Kalman filter blocks that measure the power grid: `from gnuradio import kalmanpmu`."""

# The folder above has no __init__.py on purpose: one there would hide GNU Radio itself.
import kalmanpmu as _package
from kalmanpmu import __version__ as __version__
from kalmanpmu.blocks import *  # noqa: F403
from kalmanpmu.blocks import __all__ as __all__


def __getattr__(name: str) -> object:
    """Give everything else that `import kalmanpmu` gives."""
    if name.startswith("_"):
        raise AttributeError(f"module {__name__!r} has no attribute {name!r}")
    return getattr(_package, name)


def __dir__() -> list[str]:
    return sorted({*globals(), *_package.__all__})
