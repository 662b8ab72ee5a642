# SPDX-License-Identifier: GPL-3.0-or-later
"""Run the event detector on an array."""

from kalmanpmu.events import Detector, Thresholds


def detect(samples, samp_rate, channels, nominal_freq=50, **thresholds):
    detector = Detector(samp_rate, nominal_freq, channels, thresholds=Thresholds(**thresholds))
    return detector.process(samples) + detector.flush()


def seconds(event):
    return event.start.second + event.start.fraction
