# SPDX-License-Identifier: GPL-3.0-or-later
"""What the unwrapper and the smoother share as streams."""

import dataclasses
from functools import partial

import numpy as np
import pytest

from kalmanpmu import AdaptiveSmoother, AngleUnwrapper
from support.frame_twins import wrap

STREAMS = {
    "unwrapper": AngleUnwrapper,
    "published unwrapper": partial(AngleUnwrapper, paper=True),
    "smoother": AdaptiveSmoother,
    "angle smoother": partial(AdaptiveSmoother, angle="rad"),
    "published smoother": partial(AdaptiveSmoother, paper=True),
    "published angle smoother": partial(AdaptiveSmoother, angle="deg", paper=True),
}
every_stream = pytest.mark.parametrize("make", STREAMS.values(), ids=STREAMS)


def eventful(seed=0, frames=4000, channels=3):
    """Stretches of every kind of input, good and bad."""
    rng = np.random.default_rng(seed)
    x = wrap(0.02 * np.arange(frames)[:, None] + 1e-3 * rng.standard_normal((frames, channels)))
    for _ in range(10 * channels):
        start, channel = rng.integers(frames), rng.integers(channels)
        part = x[start : start + rng.choice([1, 3, 40, 200]), channel]
        noise = 10.0 ** rng.choice([-300, -2, 0, 8, 30, 99]) * rng.standard_normal(len(part))
        part[:] = [noise, part + 1, part[0], 0, np.nan, np.inf, 1e308, 5e-324][rng.integers(8)]
    return x


def table(result):
    return np.stack(dataclasses.astuple(result), axis=-1)


@every_stream
def test_any_cutting_gives_the_same_numbers(make):
    x = eventful()
    cuts = np.sort(np.random.default_rng(0).integers(0, len(x), 1500))
    stream = make(50)
    pieces = [table(stream.process(piece)) for piece in np.split(x, cuts)]
    np.testing.assert_array_equal(np.concatenate(pieces), table(make(50).process(x)))


@every_stream
def test_channels_are_independent(make):
    x = eventful()
    together = table(make(50).process(x))
    for channel in range(x.shape[1]):
        np.testing.assert_array_equal(table(make(50).process(x[:, channel])), together[:, channel])


@every_stream
@pytest.mark.parametrize("rate", [1e-3, 1, 50, 192_000])
def test_no_input_makes_a_result_that_is_not_finite(make, rate):
    x = eventful(1, channels=60)
    result = make(rate).process(x)
    assert np.isfinite(table(result)).all()
    assert not result.valid[~np.isfinite(x)].any()


@every_stream
def test_reset_forgets_everything(make):
    stream = make(50)
    first = table(stream.process(eventful()))
    stream.reset()
    np.testing.assert_array_equal(table(stream.process(eventful())), first)


@every_stream
def test_outputs_can_be_skipped(make):
    result = make(50).process(eventful(), outputs=[])
    assert dataclasses.astuple(result)[0].size == 0
    np.testing.assert_array_equal(result.valid, make(50).process(eventful()).valid)


@pytest.mark.parametrize(
    ("make", "change"),
    [
        (AngleUnwrapper, {"wander": 0.2}),
        (AdaptiveSmoother, {"window": 3, "hold": 0.3}),
        (STREAMS["angle smoother"], {"window": 0.2, "hold": 5}),
        (STREAMS["published smoother"], {"window": 2}),
    ],
)
def test_retuning_keeps_the_estimate_unless_the_rate_changes(make, change):
    x = 1 + 1e-3 * np.random.default_rng(0).standard_normal(1500)
    stream = make(50)
    stream.process(x[:500])
    stream.retune(**change)
    assert stream.process(x[500:1000]).valid.all()
    stream.retune(samp_rate=25)
    assert not stream.process(x[1000:]).valid[0]


@pytest.mark.parametrize(
    ("make", "name", "value"),
    [
        *((make, "samp_rate", v) for make in (AngleUnwrapper, AdaptiveSmoother) for v in (0, "x")),
        (AngleUnwrapper, "samp_rate", float("nan")),
        (AngleUnwrapper, "unit", "grad"),
        (AngleUnwrapper, "unit", None),
        (AngleUnwrapper, "wander", -1),
        (AngleUnwrapper, "q_step", float("inf")),
        (AngleUnwrapper, "r", 0),
        (AngleUnwrapper, "alpha", 2),
        (AngleUnwrapper, "kappa", -2),
        (AdaptiveSmoother, "window", 0),
        (AdaptiveSmoother, "window", 1000000),
        (AdaptiveSmoother, "angle", True),
        (AdaptiveSmoother, "hold", 0),
        (AdaptiveSmoother, "q", -1),
        (AdaptiveSmoother, "r_min", float("nan")),
    ],
)
def test_a_bad_parameter_is_named_with_its_value_and_rule(make, name, value):
    with pytest.raises(ValueError, match=f"^{name} = {value!r}: must be "):
        make(**{"samp_rate": 50, name: value})
    stream = make(50)
    with pytest.raises(ValueError, match=f"^{name} = "):
        stream.retune(**{name: value})
    assert stream.settings == make(50).settings
