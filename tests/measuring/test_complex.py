# SPDX-License-Identifier: GPL-3.0-or-later
import threading

import numpy as np
import pytest
import zmq
from numpy.testing import assert_allclose

from kalmanpmu import measure_file


def baseband(rate, freq, center, mirror=0.0, seconds=2):
    time = np.arange(round(seconds * rate)) / rate
    mains = np.exp(1j * (2 * np.pi * freq * time + 0.5))
    return ((mains + mirror / mains) * np.exp(-2j * np.pi * center * time)).astype(np.complex64)


@pytest.mark.parametrize(
    ("rate", "freq", "center", "mirror"),
    [(3200, 50.2, 0, 0.3), (120, 59.8, 60, 0), (200, 49.9, 50, 0), (200_000, 60.1, 20_000, 1)],
)
def test_a_complex_file_is_one_signal(tmp_path, rate, freq, center, mirror):
    baseband(rate, freq, center, mirror).tofile(tmp_path / "a.cfile")
    result = measure_file(tmp_path / "a.cfile", rate=rate, center_freq=center)
    reports = result.reports.rows(result.reports.valid[:, 0])
    assert (result.channels, result.plan.nominal_freq) == (["ch1"], round(freq, -1))
    assert len(reports.time) > 75
    truth = np.exp(1j * (2 * np.pi * (freq - round(freq, -1)) * reports.time + 0.5)) / 2**0.5
    assert_allclose(reports.phasor[:, 0], truth, rtol=5e-3)
    assert_allclose(reports.frequency, freq, atol=5e-3)


def test_without_a_centre_i_and_q_stay_two_waveforms(tmp_path):
    baseband(3200, 50, 0).tofile(tmp_path / "a.cfile")
    result = measure_file(tmp_path / "a.cfile", rate=3200)
    assert result.channels == ["ch1 I", "ch1 Q"]
    assert "--center-freq" in result.summary


def test_a_wrong_centre_is_named(tmp_path):
    baseband(3200, 50, 0).tofile(tmp_path / "a.cfile")
    with pytest.warns(UserWarning, match=r"near 350\.0 Hz.*--center-freq"):
        measure_file(tmp_path / "a.cfile", rate=3200, center_freq=300)


def test_a_complex_zeromq_stream_is_one_signal():
    done, second = threading.Event(), baseband(1000, 61, 55, seconds=1)

    def stream():
        while not done.wait(0.02):
            sender.send(second)

    with zmq.Context() as context, context.socket(zmq.PUB) as sender:
        name = f"zmq:tcp://127.0.0.1:{sender.bind_to_random_port('tcp://127.0.0.1')}"
        thread = threading.Thread(target=stream)
        thread.start()
        try:
            result = measure_file(name, rate=1000, center_freq=55, duration=2)
        finally:
            done.set()
            thread.join()
    assert result.channels == ["ch1"]
    assert_allclose(result.reports.frequency[20:], 61, atol=5e-3)
