# SPDX-License-Identifier: GPL-3.0-or-later
"""Decide what to measure: the channels, their three-phase sets and the nominal frequency."""

from __future__ import annotations

import argparse
import math
from collections.abc import Callable, Sequence
from dataclasses import dataclass, replace
from typing import Any

from kalmanpmu.cli.mains import STANDARD_FREQS, Look, look_at, named_as_measurement
from kalmanpmu.errors import DataError, UsageError
from kalmanpmu.formats.phases import PhaseSet, find_sets
from kalmanpmu.formats.recording import Channel, Recording, find_channel

Say = Callable[[str], None]
WRONG_HEADER_MARGIN = 1.5  # Hz: a tone this near the other standard overrules the file's header
LISTED_NAMES = 12
SHORT_CYCLES = 6  # a P report is valid after about 3 cycles, and needs more than one after it
LEAST_CYCLES = 1.25
SHORT_REPORTS = 4  # a cycle
SHORT_HARMONICS = range(3, 20, 2)  # with no time to average them out, they must be modelled


@dataclass(frozen=True)
class Plan:
    samp_rate: float
    columns: list[int]  # of the input's channels, from 0, in the order of the output
    channels: list[Channel]  # those channels
    sets: list[PhaseSet]  # positions in `channels` of phases A, B and C
    nominal_freq: float
    tone: float | None  # Hz, roughly, of the strongest tone near mains
    profile: str
    report_rate: float | None
    harmonics: list[float] | None
    gain: list[float]  # one for each of `channels`
    angle_deg: list[float]
    clock_ppm: float
    recording: Recording | None  # None for a live source

    @property
    def groups(self) -> list[tuple[list[int], bool]]:
        """The positions in `channels` for each `pmu` block, and whether they are sets."""
        phases = [position for three in self.sets for position in three]
        singles = sorted(set(range(len(self.channels))) - set(phases))
        return [group for group in ((phases, True), (singles, False)) if group[0]]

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
        }


def number_list(text: str) -> list[float]:
    try:
        if all(map(math.isfinite, numbers := [float(part) for part in text.split(",")])):
            return numbers
    except ValueError:
        pass
    raise argparse.ArgumentTypeError(f"{text!r}: must be numbers, separated by commas")


def positive_number(text: str) -> float:
    if len(numbers := number_list(text)) != 1 or numbers[0] <= 0:
        raise argparse.ArgumentTypeError(f"{text!r}: must be one number above 0")
    return numbers[0]


def add_arguments(parser: argparse.ArgumentParser) -> None:
    add = parser.add_argument_group("measuring").add_argument
    add(
        "-c",
        "--channel",
        action="append",
        metavar="NAME_OR_NUMBER",
        help="may be repeated, or a list like 1,2,3 (default: every waveform)",
    )
    add("--profile", choices=("P", "M", "fault"), help="fast, smooth or unfiltered (default: P)")
    add("--nominal-freq", type=positive_number, metavar="HZ", help="default: 50 or 60, as detected")
    add("--report-rate", type=positive_number, metavar="N", help="a second (default: one a cycle)")
    add(
        "--three-phase",
        action="append",
        metavar="A,B,C",
        help="channels of a set; may be repeated (default: recognised from phases and names)",
    )
    add("--single-phase", action="store_true", help="measure every channel on its own")
    add("--harmonics", type=number_list, metavar="N[,N...]", help="orders to model, if distorted")
    add("--gain", type=number_list, metavar="G[,G...]", help="multiplies all channels, or each")
    add("--angle", type=number_list, metavar="DEG[,DEG...]", help="is added to all angles, or each")


def _select(channels: Sequence[Channel], words: Sequence[str]) -> list[int]:
    names = {channel.name for channel in channels}
    parts = [part for word in words for part in ([word] if word in names else word.split(","))]
    return [find_channel(channels, part) for part in parts]


def _choose_channels(
    channels: Sequence[Channel], args: argparse.Namespace, reserved: int | None
) -> tuple[list[int], list[int], list[list[int]]]:
    """The candidate columns, those among them that the user named, and the user's sets."""
    if args.three_phase and args.single_phase:
        raise UsageError("--three-phase and --single-phase exclude each other")
    sets = [_select(channels, [word]) for word in args.three_phase or ()]
    phases = [column for three in sets for column in three]
    if any(len(three) != 3 for three in sets) or len(set(phases)) != len(phases):
        raise UsageError("--three-phase: must list three channels, none of them in another set")
    named = list(dict.fromkeys(_select(channels, args.channel or ()) + phases))
    every = [column for column in range(len(channels)) if column != reserved]
    return named if args.channel else every, named, sets


def _nominal_freq(look: Look, stated: float | None, say: Say) -> float:
    if stated is None:
        if look.likely_freq is None:
            say("note: no mains tone stands out; 50 Hz is assumed (--nominal-freq sets another)")
        return look.likely_freq or STANDARD_FREQS[0]
    other = look.likely_freq
    clear = other and look.tone and abs(look.tone - other) < WRONG_HEADER_MARGIN
    if other and clear and stated in STANDARD_FREQS and other != stated:
        say(f"note: the file says {stated:g} Hz, but its signal is at {other:g} Hz")
        return other
    return stated


def _per_channel(flag: str, values: list[float] | None, default: float, count: int) -> list[float]:
    values = values or [default]
    if len(values) not in (1, count):
        raise UsageError(
            f"{flag} has {len(values)} values: must have 1, or {count} (one a channel)"
        )
    return values * count if len(values) == 1 else values


def make_plan(
    channels: Sequence[Channel],
    samp_rate: float,
    pieces: Callable[[list[int]], Any],
    args: argparse.Namespace,
    say: Say,
    recording: Recording | None = None,
) -> Plan:
    """`pieces(columns)` gives arrays of those channels, from the start of the signal."""
    pulse = args.pps_channel - 1 if recording and args.pps_channel else None
    try:
        columns, named, user_sets = _choose_channels(channels, args, pulse)
    except DataError as error:
        raise recording.error(str(error)) if recording else error from None
    if not columns:
        raise UsageError("--pps-channel: must leave a channel to measure")
    candidates = columns
    columns = [c for c in columns if c in named or not named_as_measurement(channels[c])]
    if not columns:
        cause = "no channel is a voltage or current waveform; --channel picks one all the same"
        raise recording.error(cause) if recording else DataError(cause)
    stated = args.nominal_freq or (recording.nominal_freq if recording else None)
    look = look_at(pieces(columns), samp_rate, len(columns), stated)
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
    return Plan(
        samp_rate=samp_rate,
        columns=columns,
        channels=chosen,
        sets=sets or ([] if args.single_phase else find_sets(chosen)),
        nominal_freq=args.nominal_freq or _nominal_freq(look, stated, say),
        tone=look.tone,
        profile=args.profile or "P",
        report_rate=args.report_rate,
        harmonics=args.harmonics,
        gain=_per_channel("--gain", args.gain, 1.0, len(columns)),
        angle_deg=_per_channel("--angle", args.angle, 0.0, len(columns)),
        clock_ppm=(args.ppm or 0.0) if recording else 0.0,  # a live source tags its own
        recording=recording,
    )


def plan_recording(recording: Recording, args: argparse.Namespace, say: Say) -> Plan:
    rate = recording.require_rate()
    if recording.holds_phasors:
        raise recording.error(
            f"{rate:g} rows a second are phasors or other measurements, not a mains waveform: "
            "use `gr-kalmanpmu clean`"
            + (
                "; if the times are not in seconds, give --time-unit"
                * ("time column" in recording.details)
            )
        )

    def pieces(columns: list[int]) -> Any:
        return (chunk.samples for chunk in recording.chunks([column + 1 for column in columns]))

    plan = make_plan(recording.channels, rate, pieces, args, say, recording)
    cycles = recording.length / rate * plan.nominal_freq
    if cycles < LEAST_CYCLES:
        raise too_short(recording, plan)
    if args.profile or cycles >= SHORT_CYCLES:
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
    return recording.error(
        f"{duration:.3g} s of signal ({duration * plan.nominal_freq:.3g} cycles) is too short "
        f"for a report of profile {plan.profile}"
    )
