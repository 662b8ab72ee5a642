# SPDX-License-Identifier: GPL-3.0-or-later
"""What an event is, and the thresholds that define one."""

from __future__ import annotations

import dataclasses
import math
from dataclasses import dataclass
from numbers import Real

from kalmanpmu.errors import require
from kalmanpmu.timing import Instant

# The most severe first.
KINDS = ("fault", "interruption", "dip", "swell", "phase_jump", "frequency", "current_rise")


@dataclass(frozen=True)
class Thresholds:
    """Where an event begins. The first three are the usual ones of power quality monitors."""

    dip: float = 0.9
    """Of the reference voltage."""
    swell: float = 1.1
    """Of the reference voltage."""
    interruption: float = 0.1
    """Of the reference voltage, or of the current just before."""
    overcurrent: float = 1.5
    """Times the current just before."""
    phase_jump: float = 3.0
    """Degrees."""
    frequency: float = 0.2
    """Hz from the mean of about the last minute."""
    rocof: float = 0.5
    """Hz/s."""

    def __post_init__(self) -> None:
        for name, value in dataclasses.asdict(self).items():
            low = 1 if name in ("swell", "overcurrent") else 0
            high = {"dip": 1, "interruption": self.dip}.get(name, math.inf)
            holds = isinstance(value, Real) and low < float(value) < high
            rule = f"above {low}" + f" and below {high}" * (high != math.inf)
            require(holds, name, value, rule)


@dataclass
class ChannelChange:
    """What one channel did in an event. Magnitudes are the fundamental's RMS; NaN is unknown."""

    position: int
    """Among the detector's channels, from 0."""
    name: str
    unit: str
    before: float
    during: float
    angle_jump_deg: float = math.nan
    dc_peak: float = math.nan
    """The decaying offset of a current at the event's start, with its sign."""
    dc_time_constant: float = math.nan
    """Seconds."""


@dataclass
class Event:
    """One event. While it lasts, the detector keeps its fields up to date."""

    kind: str
    """One of `KINDS`."""
    start: Instant
    sample: int
    """The index of its first sample, counted over all the samples given to the detector."""
    phases: str
    """Such as "AG", "CA" or "ABC"; empty where the channels name no phase."""
    channels: list[ChannelChange]
    """The channels that took part."""
    main: ChannelChange
    """The one among them that shows it best."""
    duration: float | None = None
    """Seconds; None while no end has been seen. A phase jump has 0."""
    frequency_before: float = math.nan
    """Hz. This and the next two are set for frequency events only."""
    frequency_during: float = math.nan
    """Hz, the farthest from `frequency_before`."""
    rocof: float = math.nan
    """Hz/s, the steepest."""

    def describe(self) -> str:
        """One line without the time, such as "fault CA for 52 ms: IA from 353 to 9100 A"."""
        main, seconds = self.main, self.duration
        title = f"{self.kind.replace('_', ' ')} {self.phases}".strip()
        if self.kind == "phase_jump":
            return f"{title}: {main.name} by {main.angle_jump_deg:+.1f} degrees"
        if seconds is None:
            title += ", no end seen"
        else:
            title += (
                f" for {_rounded(1e3 * seconds)} ms" if seconds < 1 else f" for {seconds:.2f} s"
            )
        if self.kind == "frequency":
            return (
                f"{title}: from {self.frequency_before:.3f} to {self.frequency_during:.3f} Hz, "
                f"at up to {self.rocof:+.2f} Hz/s"
            )
        least = 1e-4 * max(main.before, main.during)
        before, during = (_rounded(0 if x < least else x) for x in (main.before, main.during))
        change = f"from {before} to {during} {main.unit}"
        return f"{title}: {main.name} {change}".strip()


def _rounded(value: float) -> str:
    return "unknown" if math.isnan(value) else f"{float(f'{value:.3g}'):g}"
