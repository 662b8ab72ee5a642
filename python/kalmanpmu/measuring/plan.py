# SPDX-License-Identifier: GPL-3.0-or-later
"""Decide what to measure: the channels, their three-phase sets and the nominal frequency."""

from __future__ import annotations

import math
import re
from collections.abc import Sequence
from dataclasses import dataclass, replace
from typing import Any

from kalmanpmu.errors import DataError, UsageError
from kalmanpmu.formats.phases import PhaseSet, find_sets
from kalmanpmu.formats.recording import MAX_FRAME_RATE, Channel, Recording, find_channel
from kalmanpmu.mains import STANDARD_FREQS, look_at, nearest_standard
from kalmanpmu.measuring.hum import default_latency
from kalmanpmu.measuring.options import MeasureOptions
from kalmanpmu.measuring.source import Say, Source
from kalmanpmu.measuring.spectrum import GOOD_FUNDAMENTAL, Hum, survey

CLEAR_MARGIN = 1.5  # Hz: a tone this near 50 or 60 Hz is that grid, whatever a header says
SHORT_RECORD = 0.5  # s: too short for a spectrum to be a second opinion
LEAST_STANDARD_RATE = 10  # reports a second; slower P reports would only sample its noise
LISTED_NAMES = 12
SHORT_CYCLES = 6  # a P report is valid after about 3 cycles, and needs more than one after it
LEAST_CYCLES = 1.25
SHORT_REPORTS = 4  # a cycle
SHORT_HARMONICS = range(3, 20, 2)  # with no time to average them out, they must be modelled

_OTHER_UNITS = re.compile(
    r"deg\w*|°\w?|rad(/s|ians?)?|[mk]?hz(/s)?|%|perc\w*|[km]?(w|var|va|wh)|rpm|[mu]?s(ec)?|ohms?|Ω",
    re.IGNORECASE,
)
_OTHER_NAMES = re.compile(r"\b(mag|magnitude|angle|ang|phi|freq|frequency|rocof)\b", re.IGNORECASE)


@dataclass(frozen=True)
class Plan:
    samp_rate: float
    columns: list[int]  # of the input's channels, from 0, in the order of the output
    channels: list[Channel]  # those channels
    sets: list[PhaseSet]  # positions in `channels` of phases A, B and C
    nominal_freq: float
    tone: float | None  # Hz, roughly, of the tone that dominates the signal
    hum: Hum | None  # where the mains does not dominate, but stands out in the spectrum
    profile: str
    report_rate: float | None
    harmonics: list[float] | None
    gain: list[float]  # one for each of `channels`
    angle_deg: list[float]
    clock_ppm: float
    center_freq: float | None  # None for real samples
    latency: float | None
    phasors: bool  # False if only the frequency of `hum` can be measured
    recording: Recording | None  # None for a live source

    @property
    def groups(self) -> list[tuple[list[int], bool]]:
        """The positions in `channels` for each PMU, and whether they are sets."""
        phases = [position for three in self.sets for position in three]
        singles = sorted(set(range(len(self.channels))) - set(phases))
        return [group for group in ((phases, True), (singles, False)) if group[0]]

    def rates_for(self, tone: float) -> str:
        """The sample rates at which a tone, now seen at so many Hz, would be the mains."""
        grids = STANDARD_FREQS if self.nominal_freq in STANDARD_FREQS else [self.nominal_freq]
        return " or ".join(f"{self.samp_rate * f / tone:.0f} S/s at {f:g} Hz" for f in grids)

    def pmu_settings(self, positions: Sequence[int], three_phase: bool) -> dict[str, Any]:
        return {
            "samp_rate": self.samp_rate,
            "nominal_freq": self.nominal_freq,
            "report_rate": self.report_rate,
            "profile": self.profile,
            "three_phase": three_phase,
            "harmonics": self.harmonics,
            "gain": [self.gain[position] for position in positions],
            "angle_deg": [self.angle_deg[position] for position in positions],
            "clock_ppm": self.clock_ppm,
            "center_freq": self.center_freq,
            "latency": self.latency,
        }


def _named_as_measurement(channel: Channel) -> bool:
    """Whether its unit or name says that a channel is a relay's own measurement."""
    name = channel.name.replace("_", " ")
    return bool(_OTHER_UNITS.fullmatch(channel.unit) or _OTHER_NAMES.search(name))


def _select(channels: Sequence[Channel], words: Sequence[str]) -> list[int]:
    names = {channel.name for channel in channels}
    parts = [part for word in words for part in ([word] if word in names else word.split(","))]
    return [find_channel(channels, part) for part in parts]


def _choose_channels(
    source: Source, options: MeasureOptions
) -> tuple[list[int], list[int], list[list[int]]]:
    """The candidate columns, those among them that the user named, and the user's sets."""
    every = list(range(len(source.channels)))
    if pulses := options.pps_channel:
        find_channel(source.channels, str(pulses))
        every.remove(pulses - 1)
    if not every:
        raise UsageError("--pps-channel: must leave a channel to measure")
    # A device's channels are counted without the pulse channel, and a file's as `info` shows them.
    counted = list(range(len(source.channels))) if source.recording else every

    def select(words: Sequence[str]) -> list[int]:
        return [counted[i] for i in _select([source.channels[c] for c in counted], words)]

    sets = [select(words) for words in options.named_sets]
    phases = [column for three in sets for column in three]
    if any(len(three) != 3 for three in sets) or len(set(phases)) != len(phases):
        raise UsageError("--three-phase: must list three channels, none of them in another set")
    named = list(dict.fromkeys(select(options.named_channels) + phases))
    return named if options.named_channels else every, named, sets


def _find_mains(
    source: Source, columns: list[int], stated: float | None, first_tone: float | None
) -> tuple[float | None, Hum | None]:
    """The dominant tone, and any hum. `first_tone` dominates a few cycles, near the mains."""
    nominals = [stated] if stated else STANDARD_FREQS
    near = (*nominals, *STANDARD_FREQS)
    if first_tone and any(abs(first_tone - freq) < CLEAR_MARGIN for freq in near):
        if source.nominal_freq:  # a relay or a recorder, whose dead lines may pick up hum
            return first_tone, None
        hum = survey(source.preview(columns), source.preview_rate, nominals).hum
        agrees = hum and abs(hum.freq / hum.order - first_tone) < CLEAR_MARGIN
        return first_tone, hum if agrees else None
    # Rumble or a voice can dominate a few cycles too, so the whole spectrum must agree.
    tone, hum = survey(source.preview(columns), source.preview_rate, nominals)
    short = source.recording and source.recording.length < SHORT_RECORD * source.samp_rate
    return tone or (first_tone if short else None), hum


def _nominal_freq(stated: float | None, tone: float | None, hum: Hum | None, say: Say) -> float:
    found = hum.nominal_freq if hum else nearest_standard(tone) if tone else None
    if stated is None:
        if found is None:
            say("note: no mains tone stands out; 50 Hz is assumed (--nominal-freq sets another)")
        return found or STANDARD_FREQS[0]
    if found and tone and abs(tone - found) < CLEAR_MARGIN and {stated, found} == {*STANDARD_FREQS}:
        say(f"note: the file says {stated:g} Hz, but its signal is at {found:g} Hz")
        return found
    return stated


def _per_channel(flag: str, values: list[float] | None, default: float, count: int) -> list[float]:
    values = values or [default]
    if len(values) not in (1, count):
        raise UsageError(
            f"{flag} has {len(values)} values: must have 1, or {count} (one a channel)"
        )
    return values * count if len(values) == 1 else values


def make_plan(source: Source, options: MeasureOptions, say: Say) -> Plan:
    """Settle what `options` leaves open, from the source's header and the start of its signal."""
    recording = source.recording
    if recording is None:
        return _plan_channels(source, options, say)
    if recording.is_complex and source.center_freq is None:
        if recording.holds_phasors:
            raise recording.error("give --center-freq: the Hz that this baseband has at 0")
        say("note: I and Q are measured apart; --center-freq 0, or the tuning, joins them")
    if recording.holds_phasors and source.center_freq is None:
        raise recording.error(
            f"{source.samp_rate:g} rows a second are phasors or other measurements, not a mains "
            "waveform: use `gr-kalmanpmu clean`"
            + (
                "; if the times are not in seconds, give --time-unit"
                * ("time unit" in recording.details)
            )
        )
    plan = _fit_to_hum(_plan_channels(source, options, say), options, say)
    return _fit_to_length(plan, recording, options, say)


def _plan_channels(source: Source, options: MeasureOptions, say: Say) -> Plan:
    channels, recording, samp_rate = source.channels, source.recording, source.samp_rate
    try:
        candidates, named, user_sets = _choose_channels(source, options)
        columns = [c for c in candidates if c in named or not _named_as_measurement(channels[c])]
        if not columns:
            advice = "--channel picks one all the same"
            if samp_rate <= 2 * MAX_FRAME_RATE:  # the slowest records were doubled
                advice = "for PMU data, use `gr-kalmanpmu clean`"
            raise DataError(f"no channel is a voltage or current waveform; {advice}")
    except DataError as error:
        raise recording.error(str(error)) if recording else error from None
    stated = options.nominal_freq or source.nominal_freq
    look = look_at(source.preview(columns), source.preview_rate, len(columns), stated)
    tone, hum = _find_mains(source, columns, stated, look.tone)
    if recording:  # a live input may be dead only for now
        # A dead phase may show only its converter's offset, and is a waveform all the same.
        in_sets = [columns[i] for three in find_sets([channels[c] for c in columns]) for i in three]
        kept = {*named, *in_sets, *(c for c in columns if channels[c].phase.isalpha())}
        pairs = zip(columns, look.steady, strict=True)
        columns = [column for column, steady in pairs if column in kept or not steady] or columns
    if skipped := [channels[column].name for column in candidates if column not in columns]:
        more = f" and {len(skipped) - LISTED_NAMES} more" if len(skipped) > LISTED_NAMES else ""
        say(f"note: skipped, as no mains waveform: {', '.join(skipped[:LISTED_NAMES])}{more}")
    chosen = [channels[column] for column in columns]
    sets = [(columns.index(a), columns.index(b), columns.index(c)) for a, b, c in user_sets]
    # A record must hold a few windows of profile grid, which span 2.5 report periods.
    slow = 4 / _length(recording, options) < (options.report_rate or math.inf) < LEAST_STANDARD_RATE
    return Plan(
        samp_rate=samp_rate,
        columns=columns,
        channels=chosen,
        sets=sets or ([] if options.single_phase else find_sets(chosen)),
        nominal_freq=options.nominal_freq or _nominal_freq(stated, tone, hum, say),
        tone=tone,
        hum=hum,
        profile=options.profile or ("grid" if slow or options.latency else "P"),
        report_rate=options.report_rate,
        harmonics=options.numbers("harmonics"),
        gain=_per_channel("--gain", options.numbers("gain"), 1.0, len(columns)),
        angle_deg=_per_channel("--angle", options.numbers("angle"), 0.0, len(columns)),
        clock_ppm=options.ppm,
        center_freq=source.center_freq,
        latency=options.latency,
        phasors=True,
        recording=recording,
    )


def _length(recording: Recording | None, options: MeasureOptions) -> float:
    """Seconds of signal that will be measured; infinite if that is not known."""
    return min(
        (recording.duration if recording else None) or math.inf, options.duration or math.inf
    )


def _fit_to_hum(plan: Plan, options: MeasureOptions, say: Say) -> Plan:
    """Hum under noise needs a long window, and may show only in its harmonics."""
    hum = plan.hum
    if hum is None or options.profile not in (None, "grid") or plan.center_freq is not None:
        return plan
    plan = replace(plan, profile="grid", report_rate=plan.report_rate or 1)
    how = f"with profile grid, at {plan.report_rate:g} a second"
    if hum.order == 1 and hum.prominence > GOOD_FUNDAMENTAL:
        say(f"note: the mains is a weak hum, and is measured {how}")
        return plan
    found = f"the mains is a very weak hum: only its frequency is measured, {how}"
    if hum.order > 1:
        found = (
            f"the hum stands out in its harmonics: only the frequency is measured, from harmonic "
            f"{hum.order} at {hum.order * plan.nominal_freq:g} Hz, {how}"
        )
    if plan.tone and abs(plan.tone - plan.nominal_freq) > CLEAR_MARGIN:
        # A clean tone there is as likely to be the mains itself, at a wrong rate.
        rates = plan.rates_for(plan.tone)
        say(f"warning: {found}. If the tone is the mains itself, --rate should be {rates}")
    else:
        say(f"note: {found}")
    latency = plan.latency or default_latency(hum, _length(plan.recording, options))
    return replace(plan, sets=[], tone=None, phasors=False, latency=latency)


def _fit_to_length(plan: Plan, recording: Recording, options: MeasureOptions, say: Say) -> Plan:
    rate = plan.samp_rate
    cycles = recording.length / rate * plan.nominal_freq
    if cycles < LEAST_CYCLES:
        raise too_short(recording, plan)
    if options.profile or plan.profile == "grid" or cycles >= SHORT_CYCLES:
        return plan
    orders = [float(order) for order in SHORT_HARMONICS if order * plan.nominal_freq < 0.4 * rate]
    plan = replace(
        plan,
        profile="fault",
        report_rate=plan.report_rate or round(SHORT_REPORTS * plan.nominal_freq),
        harmonics=plan.harmonics or orders,
    )
    say(
        f"note: {cycles:.1f} cycles are too few for profile P: using profile fault, "
        f"at {plan.report_rate:g} reports a second"
    )
    return plan


def too_short(recording: Recording, plan: Plan, limit: float | None = None) -> DataError:
    duration = min(recording.length / plan.samp_rate, limit or math.inf)
    cycles = duration * plan.nominal_freq
    need = f"for a report of profile {plan.profile}; --profile fault needs the least"
    if cycles < LEAST_CYCLES:
        need = f"to measure: at least {LEAST_CYCLES:g} cycles are needed"
    elif plan.profile == "grid":
        need = "for a report of profile grid: give a shorter --latency, or --profile P"
    elif plan.profile == "fault":
        need = f"for a report at {plan.report_rate or plan.nominal_freq:g} a second (--report-rate)"
    return recording.error(f"{duration:.3g} s of signal ({cycles:.3g} cycles) is too short {need}")
