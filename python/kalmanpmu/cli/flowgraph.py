# SPDX-License-Identifier: GPL-3.0-or-later
"""The flowgraph of the commands: a file or a live source, then `pmu` blocks, then a listener."""

from __future__ import annotations

import argparse
import dataclasses
import functools
import threading
from collections.abc import Callable
from typing import Any

import numpy as np
from gnuradio import blocks as stock
from gnuradio import gr

from kalmanpmu import blocks
from kalmanpmu.cli import frontends, reading
from kalmanpmu.cli.plan import Plan, Say, make_plan, plan_recording
from kalmanpmu.errors import UsageError
from kalmanpmu.formats.output.report_csv import ReportTable, tabulate
from kalmanpmu.formats.recording import Channel
from kalmanpmu.pmu import Reports
from kalmanpmu.timing.clock import Clock

LIVE_LOOK = 0.5  # s of a live signal that tell 50 Hz from 60

Listener = Callable[[ReportTable, Clock], None]


def open_input(
    name: str, args: argparse.Namespace, say: Say, repeat: bool = False
) -> tuple[list[Any], Plan]:
    """Blocks to connect in a row, the last of which gives the plan's channels; and the plan."""
    if frontends.is_live(name):
        live = frontends.open_live(name, args)

        def head(columns: list[int]) -> Any:
            if not args.nominal_freq:
                yield live.peek(LIVE_LOOK)[:, columns]

        plan = make_plan([Channel(name) for name in live.names], live.samp_rate, head, args, say)
        return [live.select(plan.columns)], plan
    recording = reading.open_recording(name, args)
    plan = plan_recording(recording, args, say)
    numbers = [column + 1 for column in plan.columns]
    pulses = [] if args.pps_channel is None else [args.pps_channel]
    source = blocks.recording_source(recording, numbers + pulses, repeat=repeat)
    chain = [source]
    if args.duration is not None:
        frontends.check_duration(args.duration)
        count = min(round(args.duration * plan.samp_rate), 1 << 62)
        chain.append(stock.head(gr.sizeof_float * source.vlen, count))
    if pulses:
        chain.append(blocks.pps_clock(plan.samp_rate, source.vlen, source.vlen))
    return chain, plan


def connect_pmus(top_block: Any, chain: list[Any], plan: Plan, listener: Listener) -> list[Any]:
    """Connect `chain` to a `pmu` block for the three-phase sets and one for the other channels.

    `listener` gets every batch of reports, joined, in order and from one thread at a time.
    """
    if len(chain) > 1:
        top_block.connect(*chain)
    width = len(plan.channels)
    joiner = _Joiner([positions for positions, _ in plan.groups], listener)
    pmus = []
    for index, (positions, three_phase) in enumerate(plan.groups):
        try:
            pmu = blocks.pmu(vlen=len(positions), **plan.pmu_settings(positions, three_phase))
        except ValueError as error:
            if plan.recording and str(error).startswith("samp_rate"):
                raise plan.recording.error(str(error)) from None
            raise UsageError(str(error)) from None
        pmu.add_listener(functools.partial(joiner.add, index))
        picker = []
        if positions != list(range(width)):
            mapping = [[[0, position] for position in positions]]
            picker = [stock.vector_map(gr.sizeof_float, [width], mapping)]
        top_block.connect(chain[-1], *picker, pmu)
        pmus.append(pmu)
    return pmus


class _Joiner:
    """Pairs the reports of blocks that read one stream, and so report at the same instants.

    The stream's buffer keeps the blocks close together, so little ever waits here.
    """

    def __init__(self, groups: list[list[int]], listener: Listener) -> None:
        self._groups, self._listener = groups, listener
        self._waiting: list[list[Reports]] = [[] for _ in groups]
        self._lock = threading.Lock()

    def add(self, group: int, reports: Reports, clock: Clock) -> None:
        with self._lock:
            if len(reports.second):
                self._waiting[group].append(reports)
            while all(self._waiting):
                count = min(len(queue[0].second) for queue in self._waiting)
                batches = [_take(queue, count) for queue in self._waiting]
                self._listener(tabulate(list(zip(batches, self._groups, strict=True))), clock)


def _take(queue: list[Reports], count: int) -> Reports:
    """Remove `count` reports from the first batch."""
    batch = queue.pop(0)
    if len(batch.second) == count:
        return batch
    arrays = {name: field for name, field in vars(batch).items() if isinstance(field, np.ndarray)}
    queue.insert(0, dataclasses.replace(batch, **{n: a[count:] for n, a in arrays.items()}))
    return dataclasses.replace(batch, **{n: a[:count] for n, a in arrays.items()})
