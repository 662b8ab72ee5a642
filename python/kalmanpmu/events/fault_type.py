# SPDX-License-Identifier: GPL-3.0-or-later
"""Name the faulted phases from the change in three currents, as a relay's phase selector does.

The change is the fault's own current, free of the load. Its phase-to-phase differences are free
of the zero sequence too, whose share at one end of a line depends on the earthing. The smallest
difference is 0 of the largest for one phase to ground, 0.5 for two phases, a little more for two
phases to ground, and 1 for three phases. Neither the phase rotation nor the polarity matters.
"""

from __future__ import annotations

import numpy as np

from kalmanpmu.stream import Complexes

PAIRS = ("AB", "BC", "CA")
SINGLE_PHASE_BELOW = 0.28
THREE_PHASE_ABOVE = 0.75
GROUND_SHARE = 0.1  # residual current over the largest phase's; mismatched CTs give some per cent


def fault_type(before: Complexes, during: Complexes) -> str:
    """One of AG, BG, CG, AB, BC, CA, ABG, BCG, CAG and ABC; or "" if the currents cannot tell."""
    change = during - np.nan_to_num(before)
    largest = np.abs(change).max()
    differences = np.abs(change - np.roll(change, -1))
    if not differences.max() > 0.2 * largest:  # zero sequence alone, or a missing channel
        return ""
    ground = min(abs(change.sum()), abs(during.sum())) > GROUND_SHARE * largest
    ratio = differences.min() / differences.max()
    if ratio < SINGLE_PHASE_BELOW:
        return "CAB"[differences.argmin()] + "G" * int(ground)
    if ratio > THREE_PHASE_ABOVE and np.abs(change).min() > 0.6 * largest:
        return "ABC"
    pair = int(differences.argmax())
    # If all that leaves by one phase returns by the other, the residual is the third one's load.
    ground &= abs(during[pair] + during[(pair + 1) % 3]) > GROUND_SHARE / 3 * largest
    return PAIRS[pair] + "G" * int(ground)
