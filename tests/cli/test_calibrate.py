# SPDX-License-Identifier: GPL-3.0-or-later
"""Find a simulated converter's clock error."""

import numpy as np
import pytest
import soundfile

from kalmanpmu.cli.main import main
from kalmanpmu.errors import DataError
from kalmanpmu.timing.calibration import against_pulses, against_tone
from support.converter import mains, pulses, true_time
from support.devices import command, sound_card

RATE = 8000


def steady_time(ppm, seconds=20):
    return true_time(RATE, seconds, ppm, drift=0, swing=0)


def tone(time, frequency):
    noise = np.random.default_rng(0).normal(0, 0.003, len(time))
    phase = 2 * np.pi * frequency * time
    return 0.1 + 0.3 * np.cos(phase) + 0.02 * np.cos(3 * phase) + noise


@pytest.mark.parametrize(("frequency", "ppm"), [(50, 80), (60, -35), (997, 900), (3000, 0)])
def test_a_tone_gives_the_error(frequency, ppm):
    pieces = np.array_split(tone(steady_time(ppm), frequency), 37)
    error = against_tone(pieces, RATE, frequency)
    assert error.ppm == pytest.approx(ppm, abs=0.1)
    assert error.uncertainty < 0.5


def test_pulses_give_the_error():
    error = against_pulses([pulses(steady_time(-61), RATE)], RATE)
    assert error.ppm == pytest.approx(-61, abs=0.3)


@pytest.mark.parametrize(
    ("make", "message"),
    [
        (lambda t: tone(t, 60), "no tone"),
        (lambda t: 0 * t, "no tone"),
        (lambda t: tone(t + 1e-4 * np.sin(t / 3), 50), "not steady"),
        (lambda t: np.delete(tone(t, 50), slice(80_000, 80_008)), "samples were lost"),
        (lambda t: tone(t[:RATE], 50), "too short"),
        (lambda t: tone(t, 50.2), "check the sample rate"),
    ],
)
def test_a_bad_reference_is_refused(make, message):
    with pytest.raises(DataError, match=message):
        against_tone([make(steady_time(80))], RATE, 50)


def test_the_command_reads_a_file(tmp_path, capsys):
    time, path = steady_time(80), str(tmp_path / "reference.wav")
    soundfile.write(path, np.column_stack([tone(time, 1000), pulses(time, RATE)]), RATE)
    for flags in (["--reference", "1000"], ["--pps-channel", "2", "--duration", "18"]):
        assert main(["calibrate", path, *flags]) == 0
        assert float(capsys.readouterr().out) == pytest.approx(80, abs=0.3)
    assert main(["calibrate", path]) == 2
    assert main(["calibrate", path, "--reference", "5000"]) == 2
    assert main(["calibrate", path, "--pps-channel", "1"]) == 1
    assert "reference.wav, channel 1: holds no pulse-per-second" in capsys.readouterr().err


def test_the_command_listens_to_a_sound_card(tmp_path):
    time = steady_time(80)
    env = sound_card(tmp_path, np.column_stack([mains(time), pulses(time, RATE)]))
    flags = ["--rate", RATE, "--pps-channel", 2, "--duration", 19]
    done = command("calibrate", "audio:card", *flags, env=env)
    assert float(done.stdout) == pytest.approx(80, abs=0.3), done.stderr
