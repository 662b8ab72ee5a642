# SPDX-License-Identifier: GPL-3.0-or-later
"""Complex input, against analytic truth: an SDR's baseband, and a three-phase space vector."""

import numpy as np
import pytest
from scipy.signal import resample_poly

import kalmanpmu
from kalmanpmu import FrequencyTracker, PhasorEstimator, Pmu, estimate_phasor, measure
from support.cutting import assert_same, in_pieces
from support.usual_waveform import usual_waveform

PHASES = 2 * np.pi / 3 * np.arange(3)
# sample rate, nominal frequency, centre frequency
RATES = [
    (6400, 50, 0),
    (1e6, 60, 60),
    (250e3, 50, -1e5),
    (400, 60, 60),
    (200, 60, 0),
    (100, 50, 50),
]


def angle(time, nominal):
    return 2 * np.pi * (nominal + 0.4) * time + 0.7


def baseband(rate, nominal, centre, mirror=0.0, seconds=1.2, first=0):
    """Mains of 1 RMS, 0.4 Hz above nominal, with its mirror image."""
    time = (first + np.arange(round(seconds * rate))) / rate
    tone = np.sqrt(2) * np.exp(1j * angle(time, nominal))
    noise = np.random.default_rng(0).normal(0, 3e-5, (len(time), 2)) @ [1, 1j]
    return (tone + mirror * tone.conj()) * np.exp(-2j * np.pi * centre * time) + noise


def total_vector_error(result, rate, nominal, first=0):
    time = getattr(result, "time", (first + np.arange(len(result.valid))) / rate)
    if hasattr(result, "amplitude"):
        return abs(
            result.amplitude * np.exp(1j * (result.phase - angle(time, nominal))) / 2**0.5 - 1
        )
    return abs(result.phasor - np.exp(1j * angle(time, 0)))


@pytest.mark.parametrize("name", ["track_frequency", "estimate_phasor", "measure"])
@pytest.mark.parametrize(("rate", "nominal", "centre"), RATES)
def test_the_mirror_image_leaves_no_ripple(name, rate, nominal, centre):
    # At 100 S/s a receiver has had to filter the image out. -1 leaves one axis empty.
    for mirror in [0] if rate == 100 else [1] if rate > 1e5 else [0.3j, 1, -1]:
        z = baseband(rate, nominal, centre, mirror).astype(np.complex64)
        result = getattr(kalmanpmu, name)(z, rate, None, center_freq=centre)
        settled = slice(len(result.valid) * 2 // 3, None)
        assert result.valid[settled].all()
        assert total_vector_error(result, rate, nominal)[settled].max() < 1e-3
        assert abs(result.frequency[settled] - nominal - 0.4).max() < 3e-3


def test_a_space_vector_gives_the_positive_sequence_of_its_phases():
    time = np.arange(9600)[:, None] / 6400
    phases = usual_waveform(6400, angle(time, 50) - PHASES) * [1, 0.5, 0.8] + [0.1, 0, -0.1]
    three = measure(phases, 6400, three_phase=True)
    one = measure(2 / 3 * phases @ np.exp(1j * PHASES), 6400)
    assert one.valid[10:].all()
    assert abs(one.phasor - three.positive)[10:].max() < 1e-4
    assert abs(one.frequency[10:] - 50.4).max() < 5e-3
    assert one.dc[10:].mean() == pytest.approx(0.1, abs=2e-3)


@pytest.mark.parametrize("scale", [[1, 0.5, 0.8], [1, 0, 1]])
def test_three_complex_channels_are_a_set_with_its_calibration(scale):
    time = np.arange(3200)[:, None] / 3200
    wave = scale * np.cos(angle(time, 50) - PHASES)
    options = {"three_phase": True, "gain": [1, 2, 3], "angle_deg": [0, 5, 0]}
    real = measure(wave, 3200, **options)
    shifted = measure(wave * np.exp(-2j * np.pi * 50 * time), 3200, center_freq=50, **options)
    assert shifted.set_valid[10:].all()
    for name in ("positive", "negative", "zero", "frequency"):
        np.testing.assert_allclose(
            getattr(shifted, name)[10:],
            getattr(real, name)[10:] * (1 if name == "frequency" else 0.5),
            atol=1e-4,
        )


@pytest.mark.parametrize("kind", [FrequencyTracker, PhasorEstimator, Pmu])
@pytest.mark.parametrize("rate", [250, 3200, 48_000])
def test_the_cut_of_the_input_does_not_matter(kind, rate):
    z = baseband(rate, 60, 55, 0.2, 0.8)[:, None] * [1, 2j]
    whole = kind(rate, None, center_freq=55).process(z)
    assert whole.valid[-1].all()
    assert_same(in_pieces(kind(rate, None, center_freq=55), z), whole, atol=1e-6)


@pytest.mark.parametrize("rate", [250, 48_000])
@pytest.mark.parametrize("run", [estimate_phasor, measure])
def test_a_stream_that_began_earlier_keeps_its_angle(run, rate):
    first = 86_400 * rate + 7
    result = run(baseband(rate, 50, 33, first=first), rate, center_freq=33, first_sample=first)
    assert total_vector_error(result, rate, 50, first)[-1] < 1e-3


def test_time_and_latency_allow_for_the_interpolation():
    pmu, z = Pmu(200, center_freq=50), baseband(200, 50, 50, seconds=2)
    pmu.set_time(1000)
    pmu.process(z[:100])
    assert not pmu.set_time(1000, 0.5)
    reports = pmu.process(z[100:])
    assert total_vector_error(reports, 200, 50)[-1] < 1e-3
    assert (reports.sample / 200 - reports.time).max() <= pmu.latency < 0.08
    needed = reports.sample[-1]
    counts = [len(measure(z[:n], 200, center_freq=50).time) for n in (needed, needed + 1)]
    assert counts[1] == counts[0] + 1


@pytest.mark.parametrize("run", [kalmanpmu.track_frequency, estimate_phasor, measure])
@pytest.mark.parametrize("rate", [250, 3200])
def test_noise_a_gap_and_a_reversed_rotation_are_not_valid(run, rate):
    z = baseband(rate, 50, 0, seconds=3)
    noise = np.random.default_rng(1).normal(size=(len(z), 2)) @ [1, 1j]
    # The interpolator removes a reversed rotation, and so leaves only noise.
    assert run(z.conj(), rate).valid.mean() <= (0.02 if rate == 250 else 0)
    assert run(noise, rate).valid.mean() < 0.02
    z[rate : 2 * rate] = [np.nan, np.inf * 1j] * (rate // 2)
    valid = run(z, rate).valid
    assert not valid[int(0.36 * len(valid)) : int(0.66 * len(valid))].any()
    assert valid[-1]


@pytest.mark.parametrize(
    ("x", "rate", "options", "message"),
    [
        (np.ones(900), 800, {"center_freq": 50}, "needs complex input"),
        (np.ones(900, complex), 800, {"center_freq": 1e6}, "not in the band"),
        (np.ones(900, complex), 80, {}, "not in the band"),
        (np.ones(900, complex), 10, {"center_freq": 50}, "complex samples a cycle"),
        (np.ones(900, complex), 800, {"three_phase": True}, "space vector is one channel"),
    ],
)
def test_a_mistake_is_named(x, rate, options, message):
    with pytest.raises(ValueError, match=message):
        measure(x, rate, **options)


def test_a_running_stream_keeps_its_tuning_and_its_type_until_a_reset():
    pmu, z = Pmu(800, center_freq=50), baseband(800, 50, 50)
    pmu.process(z[:0])
    pmu.retune(gain=2)
    with pytest.raises(ValueError, match="must not change"):
        pmu.retune(center_freq=0)
    with pytest.raises(ValueError, match="must hold complex"):
        pmu.process(z.real)
    assert abs(pmu.process(z).phasor[-1]) == pytest.approx(2, abs=1e-3)
    pmu.reset()
    pmu.retune(center_freq=None)
    assert abs(pmu.process(baseband(800, 50, 0).real).phasor[-1]) == pytest.approx(2, abs=1e-3)


@pytest.mark.parametrize("rate", [200, 250, 300])
def test_an_aliased_third_harmonic_does_not_beat_with_the_mirror_image(rate):
    time = np.arange(2 * rate) / rate
    third = 0.05 * np.exp(3j * angle(time, 60) - 2j * np.pi * 60 * time)
    reports = measure(baseband(rate, 60, 60, 1, 2) + third, rate, 60, center_freq=60)
    assert reports.valid[30:].all()
    assert abs(reports.frequency[30:] - 60.4).max() < 3e-3
    assert np.isnan(reports.dc).all()  # filtered out, so not measured


@pytest.mark.parametrize("down", [2, 4, 5, 10])
def test_real_mains_through_a_receiver_reads_as_it_does_directly(recordings, down):
    recording = kalmanpmu.read(recordings / "wav" / "spcup_A_P4.wav")
    x, rate = recording.samples()[:60_000, 0], recording.samp_rate
    mixed = 2 * x * np.exp(-2j * np.pi * 60 * np.arange(len(x)) / rate)
    z, low = resample_poly(mixed, 1, down, window=("kaiser", 9)), rate / down
    middle = slice(60, 3500)
    direct = measure(x, rate, 60, profile="M")
    received = measure(z, low, 60, profile="M", center_freq=60)
    ours = np.std(received.frequency[middle] - direct.frequency[middle])
    print(f"{low:g} S/s: {1e3 * ours:.2f} mHz rms")
    assert received.valid[middle].all()
    assert ours < 1e-3


@pytest.mark.parametrize("run", [estimate_phasor, measure])
@pytest.mark.parametrize("down", [1, 32])
def test_the_error_bars_cover_a_ramp_without_being_far_too_wide(run, down):
    time = np.arange(4 * 6400) / 6400
    x = usual_waveform(6400, np.pi * time * (100 + time), snr_db=50)
    z = resample_poly(2 * x * np.exp(-2j * np.pi * 50 * time), 1, down, window=("kaiser", 9))
    table = run(z, 6400 / down, center_freq=50).to_pandas().query("1.5 < time < 3.5")
    assert table.valid.all()
    phasor = table.magnitude * np.exp(1j * np.radians(table.angle_deg))
    errors = {
        "phasor_uncertainty": phasor - np.exp(1j * np.pi * table.time**2) / 2**0.5,
        "frequency_uncertainty_hz": table.frequency_hz - 50 - table.time,
        "rocof_uncertainty_hz_s": table.rocof_hz_s - 1,
    }
    for bar, error in errors.items():
        assert np.mean(abs(error) <= table[bar]) >= 0.9
        assert table[bar].median() < 4 * abs(error).quantile(0.95)
