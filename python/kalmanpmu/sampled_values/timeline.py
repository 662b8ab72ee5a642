# SPDX-License-Identifier: GPL-3.0-or-later
"""Give each sample its time. smpCnt is the time within a second; the second must be found."""

from __future__ import annotations

import math
from collections.abc import Callable
from statistics import median

from kalmanpmu.sampled_values.frame import GLOBAL_CLOCK, Asdu
from kalmanpmu.sampled_values.rate import Rate
from kalmanpmu.sampled_values.reorder import Counts, Placed, Reorderer

Note = Callable[[str, str], None]
"""Takes a text and its kind. Only the first text of each kind need be shown."""

_WINDOW = 0.04  # s of samples that an early one waits for; half as long if each comes twice
_PAUSE = 0.25  # s between arrivals that ends a run: under the half second that smpCnt can resolve
_JITTER = 0.05  # s within which two clocks agree
_MAX_STEP = 1.5  # s by which arrivals may step without changing the time of an unbroken count
_MAX_HOLD = 10  # s of samples that wait for a backlog to clear
_MAX_OVERLAP = 2.5  # s; a leap second repeats one
_EARLIEST_REFRESH = 946_684_800  # the year 2000; an earlier refrTm counts from power-on
_REFRESH_UNUSABLE = 0x60  # its quality bits "clock failure" and "not synchronised"


class Timeline:
    """Turns the ASDUs of one stream into samples whose index is their time times the rate.

    Within a run, time is counted, so the capture's clock may drift or jitter. A pause in the
    arrivals, or a counter that is set back, starts a new run. That is held until any backlog
    has cleared, and then dated. Indices only rise.
    """

    def __init__(self, rate: Rate, counts: Counts, note: Note) -> None:
        self._ready: list[Placed] = []
        self.doubted_from: float = -math.inf if rate.modulus != rate.per_second else math.inf
        """The index from which times may not be UTC, whatever smpSynch says."""
        self._rate, self._modulus = rate.per_second, rate.modulus
        self._window = max(round(_WINDOW * self._rate), 16)
        self._counts, self._note = counts, note
        self._run: Reorderer | None = None
        self._ordered: list[Placed] = []  # by the run's own indices
        self._offset: int | None = None  # from those to the final ones, once the run is dated
        self._checked = (0.0, 0)  # the arrival, and how many samples were held then
        self._arrival = 0.0
        self._next: int | None = None
        self._lag = 0.0  # s from the time of the latest sample to its arrival
        self._was_locked = False
        self._shift = 0  # samples added to keep time from going back

    def push(self, asdu: Asdu) -> None:
        if asdu.number >= self._modulus:
            self._counts.discarded += 1
            return
        if self._run is None or self._run.is_behind or abs(asdu.arrival - self._arrival) > _PAUSE:
            self.flush(final=False)
            self._run = Reorderer(self._modulus, self._window, asdu.number, self._counts)
            self._checked = asdu.arrival, 0
        self._arrival = asdu.arrival
        self._run.push(asdu, self._ordered)
        if self._offset is None and self._is_steady():
            self._offset = self._date()

    def take(self) -> list[Placed]:
        """The samples that have their time."""
        self._release()
        ready, self._ready = self._ready, []
        return ready

    def flush(self, final: bool = True) -> None:
        """End the run."""
        if self._run is not None:
            self._run.flush(self._ordered)
        alone = final and self._next is None  # a capture of a few frames
        brief = self._offset is None and not alone and len(self._ordered) < self._window
        if self._offset is None and self._ordered:
            self._offset = self._date(brief)
        self._release(keep_lag=brief)
        self._counts.discarded += len(self._ordered)
        self._run, self._ordered, self._offset = None, [], None

    def _is_steady(self) -> bool:
        """Whether the held samples have come at no more than about their own pace."""
        (since, before), held = self._checked, len(self._ordered)
        if held > _MAX_HOLD * self._rate:
            return True
        if self._arrival - since < _PAUSE or held < self._window:
            return False
        self._checked = self._arrival, held
        return held - before < 1.5 * self._rate * (self._arrival - since)

    def _release(self, keep_lag: bool = False) -> None:
        if self._offset is None or not self._ordered:
            return
        offset, first = self._offset, -math.inf if self._next is None else self._next
        placed = [(i + offset, asdu) for i, asdu in self._ordered if i + offset >= first]
        self._counts.discarded += len(self._ordered) - len(placed)
        index, asdu = self._ordered[-1]
        if not keep_lag:
            self._was_locked = asdu.synch_state == GLOBAL_CLOCK
            self._lag = asdu.arrival - (index + offset - self._shift) / self._rate
        self._ordered = []
        if placed:
            self._next = placed[-1][0] + 1
            self._ready += placed

    def _date(self, brief: bool = False) -> int | None:
        """The offset of the held run. A `brief` one cannot move time: it continues, or is lost."""
        rate, first = self._rate, self._ordered[0][0]
        # Samples can be late but not early, so after a pause the last ones show the clock best.
        some = (
            self._ordered[: self._window] if self._next is None else self._ordered[-self._window :]
        )
        by_arrival = median(asdu.arrival - index / rate for index, asdu in some)
        unit = rate if self._modulus == rate else 1
        offset = round(by_arrival * rate / unit) * unit
        if (stated := self._stated_second()) is not None:
            offset = stated * rate
        if self._next is None:
            if brief:
                return None
            self._check_clock(by_arrival - offset / rate, stated is not None)
            return offset

        unbroken = round((self._next - first) / self._modulus) * self._modulus
        continues = abs(first + unbroken - self._next) <= self._window
        by_lag = by_arrival - self._lag
        step = by_lag - (unbroken - self._shift) / rate  # of the arrivals against the count
        delayed = self._was_locked and abs(step) < 0.5  # a locked counter does not jump
        if stated is None and unit == rate and abs(by_lag - round(by_lag)) < _JITTER:
            offset = round(by_lag) * rate  # the capture's clock is as far off as it was before
        elif stated is None and (delayed or (continues and step < _MAX_STEP)):
            offset = unbroken - self._shift  # the sender or the capture stalled, or a clock stepped
        if brief:
            return unbroken if continues and offset + self._shift == unbroken else None
        if stated is None and offset + self._shift == unbroken and step < -_MAX_STEP:
            self._doubt(self._next, -step)
        back = self._next - (first + offset + self._shift)
        if back > _MAX_OVERLAP * rate:
            self._doubt(self._next, back / rate)
            self._shift += (back // rate + 1) * rate
        if back > self._window:
            self._next += self._window  # a gap, so that no report joins the two runs
        return offset + self._shift

    def _stated_second(self) -> int | None:
        """The second of index 0 by refrTm, if that is sent and agrees with smpCnt."""
        times = [
            int.from_bytes(stamp[:7], "big") / 2**24 - index / self._rate
            for index, asdu in self._ordered
            if len(stamp := asdu.refresh_time) == 8 and not stamp[7] & _REFRESH_UNUSABLE
        ]
        if not times or self._modulus != self._rate:
            return None
        second = round(median(times))
        agree = sum(abs(time - second) < _JITTER for time in times) > 0.9 * len(self._ordered)
        return second if agree and second > _EARLIEST_REFRESH else None

    def _check_clock(self, lag: float, stated: bool) -> None:
        if stated and abs(lag) > 0.5:
            self._note(f"times follow refrTm, which is {-lag:+.3f} s from the capturing clock", "")
        elif not stated and abs(lag) > 2 * _JITTER:
            self._note(
                f"smpCnt is {-lag:+.3f} s from the capturing clock, which supplies the whole "
                "second, so that may be wrong",
                "",
            )

    def _doubt(self, index: int, seconds: float) -> None:
        self.doubted_from = min(self.doubted_from, index)
        self._note(
            f"the time went back by {seconds:.0f} s; timestamps run on, and no longer claim UTC",
            "back",
        )
