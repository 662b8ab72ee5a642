# SPDX-License-Identifier: GPL-3.0-or-later
"""What the tracker, the estimator and the PMU all promise."""

import os
import subprocess
import sys
from dataclasses import asdict
from functools import partial

import numpy as np
import pytest

from kalmanpmu import FrequencyTracker, PhasorEstimator, Pmu, measure

KERNELS = {
    "tracker": FrequencyTracker,
    "estimator": PhasorEstimator,
    "P": partial(Pmu, profile="P"),
    "M": partial(Pmu, profile="M"),
    "fault": partial(Pmu, profile="fault"),
    "grid": partial(Pmu, profile="grid"),
}
PAPERS = {
    "paper tracker": partial(FrequencyTracker, paper=True),
    "paper estimator": partial(PhasorEstimator, paper=True),
}
every_kernel = pytest.mark.parametrize("kernel", KERNELS.values(), ids=KERNELS)
with_papers = pytest.mark.parametrize("kernel", (KERNELS | PAPERS).values(), ids=KERNELS | PAPERS)


def mains(samp_rate, frequency, seconds, channels, seed=0):
    rng = np.random.default_rng(seed)
    t = np.arange(round(seconds * samp_rate))[:, None] / samp_rate
    angle = 2 * np.pi * frequency * t + rng.uniform(0, 2 * np.pi, channels)
    return t, np.cos(angle) + 0.02 * np.cos(3 * angle) + rng.normal(0, 7e-4, angle.shape)


def eventful(channels):
    """Each channel has a step, a gap and a silence at times of its own."""
    _, x = mains(6400, 50.3, 1.5, channels)
    for column, at in zip(x.T, range(1500, 9000, 97), strict=False):
        column[at:] *= 1.5
        column[at + 1500 : at + 1510] = np.nan
        column[at + 3000 : at + 3500] = 0
    return x


def run(kernel, x, samp_rate, nominal_freq=50):
    """Return time (as a column), peak amplitude, frequency and validity."""
    result = kernel(samp_rate, nominal_freq).process(x)
    assert all(np.isfinite(field).all() for field in fields(result).values())
    time = getattr(result, "time", np.arange(len(x)) / samp_rate)[:, None]
    peak = result.amplitude if hasattr(result, "amplitude") else abs(result.phasor) * np.sqrt(2)
    return time, peak, result.frequency, result.valid


def fields(result):
    return {name: field for name, field in asdict(result).items() if field is not None}


@every_kernel
@pytest.mark.parametrize("nominal_freq", [50, 60])
@pytest.mark.parametrize("samp_rate", [400, 1000, 6400, 30707.244, 192000])
def test_defaults_work_at_any_rate_scale_and_offset(kernel, samp_rate, nominal_freq):
    _, x = mains(samp_rate, nominal_freq - 0.7, 0.8, 4)
    scale = np.array([1e-9, 1, 4e5, 1500])
    time, peak, frequency, valid = run(kernel, x * scale + [0, 0, 0, 2048], samp_rate, nominal_freq)
    late = time[:, 0] > 0.4
    assert valid[late].all()
    assert abs(peak[late] / scale - 1).max() < 0.01
    assert abs(frequency[late] - (nominal_freq - 0.7)).max() < 0.06
    assert not valid[0].any()


@with_papers
def test_any_cutting_gives_the_same_numbers(kernel):
    x = eventful(9)
    stream = kernel(6400)
    whole = fields(stream.process(x))
    stream.reset()
    cuts = np.sort(np.r_[np.random.default_rng(1).integers(0, len(x), 300), 0, 1, 2, 3, 3])
    parts = [fields(stream.process(part)) for part in np.split(x, cuts)]
    for name, expected in whole.items():
        np.testing.assert_array_equal(np.concatenate([part[name] for part in parts]), expected)


@with_papers
def test_channels_side_by_side_equal_channels_alone(kernel):
    x = eventful(15)
    _, peak, frequency, valid = run(kernel, x, 6400)
    for channel in range(x.shape[1]):
        _, *alone = run(kernel, x[:, channel], 6400)
        trusted = valid[:, channel]
        np.testing.assert_array_equal(alone[2], trusted)
        np.testing.assert_allclose(alone[0][trusted], peak[trusted, channel], rtol=1e-7)
        np.testing.assert_allclose(alone[1][trusted], frequency[trusted, channel], rtol=1e-7)


@pytest.mark.parametrize("cap", ["baseline", "avx2"])
def test_every_instruction_set_gives_the_same_numbers(cap, tmp_path):
    x = eventful(7)
    np.save(tmp_path / "x.npy", x)
    script = """import numpy as np, kalmanpmu as k
x = np.load("x.npy")
np.save("y.npy", [k.track_frequency(x, 6400).frequency, k.estimate_phasor(x, 6400).frequency])
np.save("p.npy", k.measure(x, 6400).frequency)
np.save("grid.npy", k.measure(x, 6400, profile="grid").frequency)
print(k.instruction_set())"""
    used = subprocess.check_output(
        [sys.executable, "-c", script],
        cwd=tmp_path,
        env=os.environ | {"KALMANPMU_ISA": cap},
        text=True,
    )
    assert used.strip() in (cap, "baseline")
    for kernel, theirs in zip(
        (FrequencyTracker, PhasorEstimator), np.load(tmp_path / "y.npy"), strict=True
    ):
        *_, frequency, valid = run(kernel, x, 6400)
        np.testing.assert_allclose(theirs[valid], frequency[valid], rtol=1e-7)
    for profile in ("P", "grid"):
        ours = measure(x, 6400, profile=profile)
        theirs = np.load(tmp_path / f"{profile.lower()}.npy")
        assert ours.valid.any()
        np.testing.assert_allclose(theirs[ours.valid], ours.frequency[ours.valid], rtol=1e-9)


def noise(x):
    return np.random.default_rng(5).normal(0, 0.7, x.shape)


RUBBISH = {
    "NaN": lambda x: np.nan,
    "infinity": lambda x: -np.inf,
    "zeros": lambda x: 0,
    "stuck": lambda x: x[0],
    "1e30": lambda x: 1e30,
    "1e300": lambda x: 1e300 * noise(x),
    "noise": noise,
    "faint noise": lambda x: 1e-3 * noise(x),
    "huge noise": lambda x: 1e30 * noise(x),
    "clipping": lambda x: np.clip(x, -0.7, 0.7),
    "80 Hz": lambda x: mains(6400, 80, 1, x.shape[1])[1],
}


@every_kernel
@pytest.mark.parametrize("rubbish", RUBBISH.values(), ids=RUBBISH)
def test_a_second_of_rubbish_is_flagged_and_survived(kernel, rubbish):
    _, x = mains(6400, 50.4, 2.2, 16)
    x[3230:9630] = rubbish(x[3230:9630])
    time, peak, frequency, valid = run(kernel, x, 6400)
    time = time[:, 0] - 3230 / 6400
    # Clipping shows only at the next crest, which may be half a cycle away.
    assert not valid[(time > 0.011) & (time < 1)].any()
    assert valid[time > 1.3].all()
    assert abs(frequency[time > 1.3] - 50.4).max() < 0.1
    assert abs(peak[time > 1.3] - 1).max() < 0.01


@pytest.mark.parametrize("kernel", PAPERS.values(), ids=PAPERS)
@pytest.mark.parametrize("name", ["NaN", "infinity", "1e30", "1e300"])
def test_paper_settings_are_not_poisoned(kernel, name):
    _, x = mains(6400, 50.4, 2.5, 4)
    x[3230:9630] = RUBBISH[name](x[3230:9630])
    time, peak, _, valid = run(kernel, x, 6400)
    assert not valid[3240:9630].any()
    assert valid[-1].all()
    assert abs(peak[time[:, 0] > 2.4] - 1).max() < 0.1


# The grid profile is made to stay valid through these; test_grid_profile.py covers it.
@pytest.mark.parametrize("name", ["tracker", "estimator", "P", "M", "fault"])
@pytest.mark.parametrize("event", ["x1000", "/1000", "1 ms of zeros", "1 ms lost"])
def test_a_sudden_event_is_flagged_and_survived(name, event):
    kernel = KERNELS[name]
    _, x = mains(8000, 50.4, 1.2, 16)
    if event == "1 ms lost":
        x = np.delete(x, slice(4100, 4108), axis=0)
    elif event == "1 ms of zeros":
        x[4100:4108] = 0
    scale = {"x1000": 1e3, "/1000": 1e-3}.get(event, 1)
    x[4100:] *= scale
    time, peak, frequency, valid = run(kernel, x, 8000)
    time = time[:, 0] - 4100 / 8000
    wrong = (abs(frequency - 50.4) > 0.5) | (abs(peak / scale - 1) > 0.05)
    assert not (valid & wrong)[time > 0.006].any()
    # A zero crossing can hide a millisecond of zeros from a per-sample filter.
    assert (~valid[abs(time) < 0.03]).any(axis=0).mean() >= (0.7 if "zeros" in event else 1)
    assert (valid & ~wrong)[time > 0.3].all()


@every_kernel
@pytest.mark.parametrize("samp_rate", [400, 1000, 12800])
def test_noise_alone_is_never_valid(kernel, samp_rate):
    x = np.random.default_rng(6).normal(size=(20000, 8))
    assert not run(kernel, x, samp_rate)[3].any()


@every_kernel
def test_coarse_steps_are_not_taken_for_clipping(kernel):
    _, x = mains(50000, 50.1, 0.8, 4)
    time, *_, valid = run(kernel, np.round(40 * x), 50000)
    assert valid[time[:, 0] > 0.3].all()


@pytest.mark.parametrize("kernel", [FrequencyTracker, PhasorEstimator])
def test_results_are_causal_and_outputs_can_be_skipped(kernel):
    x = eventful(1)[:, 0]
    whole = kernel(6400).process(x)
    part = kernel(6400).process(x[:1600], outputs=["frequency"])
    np.testing.assert_array_equal(part.frequency, whole.frequency[:1600])
    assert {name for name, field in fields(part).items() if field.size} == {"frequency", "valid"}


@pytest.mark.parametrize(
    ("kernel", "settings", "message"),
    [
        (FrequencyTracker, {"samp_rate": 0}, "samp_rate = 0: must be finite and above 0"),
        (FrequencyTracker, {"samp_rate": 100}, "samp_rate = 100: must be from 6 .* at 50 Hz"),
        (FrequencyTracker, {"samp_rate": None}, "samp_rate = None: must be a number"),
        (FrequencyTracker, {"nominal_freq": np.nan}, "nominal_freq = nan: must be from 1"),
        (FrequencyTracker, {"freq_drift": -1}, "freq_drift = -1: must be from 0"),
        (FrequencyTracker, {"freq_range": 30}, "freq_range = 30: must be .* half of nominal_freq"),
        (PhasorEstimator, {"harmonics": (1,)}, "harmonics = 1: must be an order from 2 to 50"),
        (PhasorEstimator, {"harmonics": (3, 3)}, "harmonics = 3: must be listed once"),
        (PhasorEstimator, {"harmonics": (2.5,)}, r"harmonics = \(2.5,\): must be whole numbers"),
        (PhasorEstimator, {"alpha": 1e4}, "alpha = 10000: must be from 0.0001 to 1"),
        (PhasorEstimator, {"bandwidth": "wide"}, "bandwidth = 'wide': must be a number"),
        (Pmu, {"profile": "X"}, "profile = 'X': must be 'P', 'M', 'fault' or 'grid'"),
        (Pmu, {"report_rate": 12.5}, "report_rate = 12.5: must be a whole number"),
        (Pmu, {"gain": 0}, "gain = 0: must be other than 0"),
        (Pmu, {"start_time": np.inf}, "start_time = inf: must be seconds"),
    ],
)
def test_a_bad_setting_is_named_with_its_value_and_rule(kernel, settings, message):
    with pytest.raises(ValueError, match=message):
        kernel(**({"samp_rate": 6400} | settings))
    running = kernel(6400)
    running.process(np.zeros(10))
    with pytest.raises(ValueError, match=message):
        running.retune(**settings)
    assert running.settings == kernel(6400).settings


@every_kernel
def test_bad_input_is_refused_and_any_real_type_is_taken(kernel):
    x = np.round(1000 * mains(6400, 50, 0.3, 2)[1])
    expected = kernel(6400).process(x).frequency
    for same in (
        x.astype(np.int16),
        x.astype("f4"),
        x.astype(">f4"),
        np.asfortranarray(x),
        x.tolist(),
    ):
        np.testing.assert_array_equal(kernel(6400).process(same).frequency, expected)
    stream = kernel(6400)
    stream.process(x)
    for bad, message in [(x + 0j, "real numbers"), (x[None], "shape"), (x[:, 0], "must have 2")]:
        with pytest.raises(ValueError, match=message):
            stream.process(bad)


@pytest.mark.parametrize("seed", range(40))
def test_results_stay_finite_on_wild_input_with_wild_settings(seed):
    rng = np.random.default_rng(seed)
    samp_rate = 300 * 40 ** rng.random()
    _, x = mains(samp_rate, rng.uniform(20, 100), 0.5, 3, seed)
    for _ in range(6):
        part = x[slice(*sorted(rng.integers(0, len(x), 2)))]
        size = 10.0 ** rng.integers(-40, 40)
        part[:] = [part * size, np.nan, part + size, noise(part) * size, np.sign(part)][
            rng.integers(5)
        ]
    common = {"freq_range": rng.choice([None, 0.01, 25])}
    expert = {"paper": bool(rng.integers(2)), "noise": rng.choice([None, 1e-6, 100]), **common}
    for kernel in (
        partial(FrequencyTracker, **expert),
        partial(PhasorEstimator, bandwidth=rng.choice([None, 0.2, 50]), **expert),
        partial(
            Pmu,
            profile=rng.choice(["P", "M", "fault"]),
            report_rate=rng.choice([10, 240]),
            **common,
        ),
    ):
        run(kernel, x, samp_rate)


def test_a_transposed_array_gets_a_warning():
    with pytest.warns(UserWarning, match=r"read as \(samples, channels\)"):
        FrequencyTracker(6400).process(np.zeros((3, 2000)))
