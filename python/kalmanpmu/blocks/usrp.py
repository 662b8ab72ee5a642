# SPDX-License-Identifier: GPL-3.0-or-later
"""Pass the state of a USRP's GPS-disciplined oscillator on to a `pmu` block."""

from __future__ import annotations

import threading
import time
import weakref
from typing import Any

POLL = 1.0  # s


def follow_gps_lock(usrp: Any, pmu: Any, time_error: float = 1e-6) -> None:
    """Keep `pmu` locked, to within `time_error` seconds, only while `usrp` keeps GPS time.

    A thread reads the sensors once a second, for as long as `pmu` exists.
    """
    reference = weakref.ref(pmu)

    def follow() -> None:
        known: str | None = None
        while (block := reference()) is not None:
            problem = _lock_problem(usrp, time_error)
            if problem != known:
                block.retune(time_error=None if problem else time_error)
                if problem:
                    block.warn(f"time is not locked: {problem}")
            known = problem
            del block
            time.sleep(POLL)

    threading.Thread(target=follow, name="gps lock", daemon=True).start()


def _lock_problem(usrp: Any, time_error: float) -> str:
    """Why the USRP's time cannot be taken for UTC; empty if it can."""
    try:
        if not usrp.get_mboard_sensor("gps_locked").to_bool():
            return "the GPSDO has no lock"
        # A time that was set before the GPSDO locked stays wrong afterwards. Tried twice,
        # because a pulse can fall between the two readings.
        for _ in range(2):
            second, pulse = usrp.get_mboard_sensor("gps_time").to_int(), usrp.get_time_last_pps()
            if abs(pulse.get_full_secs() - second + pulse.get_frac_secs()) <= time_error:
                return ""
    except (RuntimeError, LookupError, ValueError) as error:
        return f"the GPSDO cannot be read ({error})"
    return "the USRP's time differs from the GPSDO's; restart the flowgraph to set it again"
