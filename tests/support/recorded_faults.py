# SPDX-License-Identifier: GPL-3.0-or-later
"""Recorded faults with a hindsight reference, the relay methods, and how each is scored."""

import csv
from dataclasses import dataclass
from pathlib import Path
from types import SimpleNamespace

import numpy as np

import kalmanpmu


@dataclass(frozen=True)
class Event:
    """`reference` is the RMS phasor of each sample from `onset` up to `end`."""

    x: np.ndarray
    samp_rate: float
    nominal_freq: float
    onset: int
    end: int
    reference: np.ndarray
    held_out: bool

    @property
    def cycle(self):
        return self.samp_rate / self.nominal_freq


def load(root):
    """The events of each folder. Every third record, by source and name, took no part in tuning."""
    rows = {}
    for name in ("clear", "hard"):
        with Path(root, name, "index.tsv").open(encoding="utf-8", newline="") as index:
            rows[name] = list(csv.DictReader(index, delimiter="\t"))
    records = sorted({(row["source"], row["group"]) for part in rows.values() for row in part})
    held_out = {group for _, group in records[1::3]}

    def event(name, row):
        with np.load(Path(root, name, f"{row['event']}.npz")) as file:
            rate, nominal, onset, end = (
                file[key].item() for key in ("samp_rate", "nominal_freq", "onset", "end")
            )
            x, reference = file["x"].astype(float), file["reference"][onset:end]
        return Event(x, rate, nominal, onset, end, reference, row["group"] in held_out)

    return {name: [event(name, row) for row in part] for name, part in rows.items()}


def _last_cycle(values, cycle):
    """The running mean over `cycle` samples, which may end in a part of one."""
    weights = np.clip(cycle - np.arange(np.ceil(cycle)), 0, 1) / cycle
    return np.convolve(values, weights)[: len(values)]


def _ago(values, samples):
    return np.r_[np.zeros(samples), values[:-samples]]


def _mixer(x, cycle):
    return np.sqrt(2) * np.exp(-2j * np.pi * np.arange(len(x)) / cycle)


def dft(x, samp_rate, nominal_freq):
    cycle = samp_rate / nominal_freq
    return SimpleNamespace(phasor=_last_cycle(x * _mixer(x, cycle), cycle))


def mimic_dft(x, samp_rate, nominal_freq):
    """The DFT behind a high-pass that cancels an offset with a time constant of two cycles."""
    cycle = samp_rate / nominal_freq
    span = max(round(cycle / 16), 1)
    left = np.exp(-span / (2 * cycle))
    response = 1 - left * np.exp(-2j * np.pi * span / cycle)
    filtered = dft(x - left * _ago(x, span), samp_rate, nominal_freq)
    return SimpleNamespace(phasor=filtered.phasor / response)


def dc_compensated_dft(x, samp_rate, nominal_freq):
    """The DFT less what an exponential adds to it. Two cycle means give its size and decay."""
    cycle = samp_rate / nominal_freq
    span = max(round(cycle / 16), 1)
    mean = _last_cycle(x, cycle)
    fall = np.divide(_ago(mean, span), mean, out=np.ones_like(mean), where=mean != 0)
    # Into the past the offset grows by this much a sample; its time constant is 0.3 cycle or more.
    growth = np.minimum(np.maximum(fall, 1) ** (1 / span), np.exp(1 / (0.3 * cycle)))
    added = mean * (growth - 1) / (growth * np.exp(2j * np.pi / cycle) - 1) * _mixer(x, cycle)
    return SimpleNamespace(phasor=dft(x, samp_rate, nominal_freq).phasor - added)


METHODS = {
    "estimate_phasor": kalmanpmu.estimate_phasor,
    "DC-compensated DFT": dc_compensated_dft,
    "one-cycle DFT": dft,
    "mimic DFT": mimic_dft,
}


def score(event, method):
    """Times are cycles from the onset. A result counts once it has held for a quarter cycle."""
    result = method(event.x, event.samp_rate, event.nominal_freq)
    during = slice(event.onset, event.end)
    size, phasor = abs(event.reference), result.phasor[during]
    age = np.arange(len(size)) / event.cycle
    tve = abs(phasor - event.reference) / size
    settled = (np.flatnonzero(tve >= 0.05).max(initial=-1) + 1) / event.cycle
    # Overreach is above the reference in a rise, and below it in a sag.
    before = abs(dft(event.x, event.samp_rate, event.nominal_freq).phasor[event.onset - 1])
    beyond = (abs(phasor) / size - 1) * np.sign(size[round(event.cycle)] - before)
    scores = {
        "settling": settled if len(size) / event.cycle - settled >= 0.25 else np.inf,
        "overreach": beyond[age < 2].max(initial=0),
    }
    if hasattr(result, "valid"):
        valid, bar = result.valid[during] & (age >= 0.25), result.phasor_uncertainty[during] / size
        scores |= {
            "first valid": age[valid].min(initial=np.inf),
            "worst valid": tve[valid].max(initial=0),
            # The reference has an error of its own, of about 1 %.
            "coverage": np.mean((tve <= bar + 0.01)[age >= 0.5]),
            "bar": np.median(bar[age >= 2]),
        }
    return scores


def score_all(events, method):
    scores = [score(event, method) for event in events]
    return {name: np.array([one[name] for one in scores]) for name in scores[0]}


def percentile(values, percent):
    """One of the values, so that infinite ones do no harm."""
    return np.percentile(values, percent, method="inverted_cdf")
