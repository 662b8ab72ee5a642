# SPDX-License-Identifier: GPL-3.0-or-later
"""The array API as a new user meets it: tables, plots, help, and the usual mistakes."""

import copy
import dataclasses
import inspect
import pickle
import re

import numpy as np
import pytest

import kalmanpmu
from kalmanpmu import AdaptiveSmoother, AngleUnwrapper, measure
from support.cutting import assert_same

pytestmark = pytest.mark.filterwarnings("error::UserWarning")
RATE = 1600
TIME = np.arange(RATE)[:, None] / RATE
VOLTS = [300, 310, 320] * np.cos(2 * np.pi * (50.2 * TIME - np.arange(3) / 3))
RAMP = np.angle(np.exp(1j * np.arange(400)[:, None] * [0.01, 0.02, 0.03]))
# function: its class, an input, its rate, and one of its fields
CALLS = {
    "track_frequency": ("FrequencyTracker", VOLTS, RATE, "frequency"),
    "estimate_phasor": ("PhasorEstimator", VOLTS, RATE, "phasor"),
    "measure": ("Pmu", VOLTS, RATE, "rocof"),
    "unwrap_angle": ("AngleUnwrapper", RAMP, 50, "turns"),
    "smooth": ("AdaptiveSmoother", np.random.default_rng(0).normal(230, 1, (400, 3)), 50, "value"),
}
each_call = pytest.mark.parametrize("name", CALLS)


def call(name, channels=slice(None), **options):
    _, x, rate, _ = CALLS[name]
    return getattr(kalmanpmu, name)(x[:, channels], rate, **options)


@each_call
def test_outputs_gives_only_those_fields_with_the_same_numbers(name):
    field = CALLS[name][3]
    whole, part = call(name), call(name, outputs=(field,))
    filled = {key for key, array in vars(part).items() if array is not None and len(array)}
    assert filled - {"time"} == {field, "valid"}
    np.testing.assert_array_equal(getattr(part, field), getattr(whole, field))
    with pytest.raises(ValueError, match="must be among"):
        call(name, outputs=["freq"])


@each_call
def test_help_names_every_argument_and_field(name):
    function, kind = getattr(kalmanpmu, name), getattr(kalmanpmu, CALLS[name][0])
    parameters = {**inspect.signature(function).parameters, **inspect.signature(kind).parameters}
    arguments = {key for key, p in parameters.items() if p.kind != p.VAR_KEYWORD}

    def explained(thing):
        heads = re.findall(r"^    (\w[\w, ]*):", inspect.getdoc(thing), re.MULTILINE)
        return {word for head in heads for word in head.split(", ")}

    assert explained(function) == arguments
    result = call(name)
    assert explained(result) == {field.name for field in dataclasses.fields(result)}


@each_call
def test_a_result_is_short_to_print_and_survives_a_pickle(name):
    result = call(name)
    assert re.fullmatch(r"<\w+: shape \(\d+, 3\), [\d.]+ % valid; fields .{,250}>", repr(result))
    for other in (pickle.loads(pickle.dumps(result)), copy.deepcopy(result)):
        assert_same(other, result)
        assert other.to_pandas().equals(result.to_pandas())


@each_call
@pytest.mark.parametrize("channels", [0, slice(None)])
def test_a_table_has_a_row_for_each_item_and_channel(name, channels):
    result = call(name, channels)
    table = result.to_pandas()
    assert ("channel" in table) == (channels != 0)
    np.testing.assert_array_equal(table.valid, result.valid.ravel())
    assert table.time.iloc[-1] == pytest.approx(len(CALLS[name][1]) / CALLS[name][2], abs=0.05)


def test_the_table_of_a_set_has_the_commands_columns():
    last = measure(VOLTS, RATE, three_phase=True).to_pandas().query("time == 0.5")
    assert list(last)[:8] == (
        ["time", "channel", "magnitude", "angle_deg", "frequency_hz", "rocof_hz_s", "dc", "valid"]
    )
    assert list(last.magnitude * 2**0.5) == pytest.approx([300, 310, 320], abs=0.01)
    assert list(last.angle_deg) == pytest.approx([36, -84, 156], abs=0.01)
    assert list(last.positive * 2**0.5) == pytest.approx([310] * 3, abs=0.01)


def test_the_table_of_a_stream_carries_on_in_time_and_names_the_harmonics():
    estimator = kalmanpmu.PhasorEstimator(RATE, harmonics=(3, 7))
    x = VOLTS[:, 0] + 2**0.5 * np.cos(2 * np.pi * 7 * 50.2 * TIME[:, 0])
    estimator.process(x[:800])
    table = estimator.process(x[800:]).to_pandas()
    assert table.time[0] == 0.5
    assert list(table.iloc[-1][["harmonic_3", "harmonic_7"]]) == pytest.approx([0, 1], abs=0.01)


@each_call
def test_a_plot_shows_the_valid_values(name, tmp_path):
    result = call(name)
    figure = result.plot(tmp_path / "out.png")
    assert (tmp_path / "out.png").read_bytes()[:4] == b"\x89PNG"
    top = result.to_pandas().query("valid and channel == 2").iloc[:, 2]
    if name == "track_frequency":
        top = result.amplitude[result.valid[:, 2], 2]
    assert np.nanmax(figure.axes[0].lines[2].get_ydata()) == top.max()


def test_an_empty_result_has_a_repr_and_a_table_but_no_plot():
    result = measure(VOLTS[:0], RATE, three_phase=True)
    assert "shape (0, 3)" in repr(result)
    assert result.to_pandas().empty
    with pytest.raises(ValueError, match="nothing to plot"):
        result.plot()


@each_call
def test_a_transposed_array_is_named(name):
    _, x, rate, _ = CALLS[name]
    with pytest.raises((ValueError, UserWarning), match=r"\(samples, channels\).*x\.T"):
        getattr(kalmanpmu, name)(x.T, rate)


def test_the_mask_of_the_phases_on_a_sets_frequency_is_explained():
    reports = measure(VOLTS, RATE, three_phase=True)
    with pytest.raises(IndexError, match=r"frequency\[reports.set_valid\]"):
        reports.frequency[reports.valid]
    assert reports.frequency[reports.set_valid] == pytest.approx(50.2, abs=1e-3)
    assert type(reports.frequency - 50) is np.ndarray
    assert type(reports.frequency.max()) is type(reports.frequency.mean()) is np.float64


@pytest.mark.parametrize(
    ("make", "advice"),
    [(AngleUnwrapper, 'unit="deg"'), (lambda r: AdaptiveSmoother(r, angle="rad"), 'angle="deg"')],
)
def test_degrees_given_as_radians_get_one_warning_frame_by_frame(make, advice):
    make(50).process(RAMP)
    stream = make(50)
    with pytest.warns(UserWarning, match=advice) as caught:
        for frame in np.degrees(RAMP[:100, :1]):  # which never wraps
            stream.process(frame)
    assert len(caught) == 1


@pytest.mark.parametrize(("angle", "step"), [("unwrapped", 0.1), ("unwrapped_deg", 5)])
def test_a_continuous_angle_stays_continuous(angle, step):
    ramp = step * np.arange(1000)
    assert kalmanpmu.smooth(ramp, 50, angle=angle).value[-1] == pytest.approx(ramp[-1], abs=0.01)


def test_the_error_bars_are_bands_that_do_not_set_the_scale(tmp_path):
    result = kalmanpmu.estimate_phasor(VOLTS, RATE)
    frequency = result.plot(tmp_path / "out.svg").axes[2]
    assert len(frequency.collections) == 3
    band = np.concatenate([path.vertices[:, 1] for path in frequency.collections[0].get_paths()])
    top = (result.frequency + result.frequency_uncertainty)[result.valid[:, 0], 0]
    assert band.max() == top.max()
    assert np.ptp(frequency.get_ylim()) < 1
