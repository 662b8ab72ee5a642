# SPDX-License-Identifier: GPL-3.0-or-later
"""Which column holds what, and in which unit."""

import numpy as np
import pytest

import kalmanpmu
from kalmanpmu.cleaning.names import named_role, rectangular_pairs
from kalmanpmu.formats.recording import Channel
from support.frame_twins import wrap
from support.pmu_exports import export, write

NAMES = {
    "angle": "VoltageAng|CURRENTANG|vaangle|V1ANG|Voltage Phase|SHELBY-VA:VPHA"
    "|phi_a|U1 (deg)|angle_rad|Winkel|相角"
    "|L1ANG|C3ANG|VABANG|Power factor angle"
    "|Bus 7 voltage angle|I_angle|Phase A Angle|Tempe angle|PhaseAngle1",
    "magnitude": "VoltageMag|L1PhaseVoltage|Phase A current|SHELBY:VPHM|Los Angeles VM"
    "|Angle Lake Mag|Bus F IM",
    "frequency": "F|Freq|SHELBY:FREQ|VFRQ|f_Hz|Frequenz|Fréquence|frequency deviation|STATION A:FQ",
    "quantity": "DFDT|dF/dt|ROCOF|rocof_hz_s|Frequency rate (Hz/s)|temperature (deg)|DFREQ"
    "|Latitude (deg)|Cos Phi AN Avg|PF total",
    "status": "STAT|Status|PMU1:FLAG|quality|StatusWord",
    "label": "TERMID|time|Timecode|Digitals|IDCODE|frequency_uncertainty_hz|phasor_uncertainty",
    None: "VA|source0|Real Power|Grade|Phase 1|Pyongyang",
}


@pytest.mark.parametrize("role", NAMES)
def test_names_give_roles(role):
    names = NAMES[role].split("|")
    assert {name: named_role(Channel(name)) for name in names} == dict.fromkeys(names, role)


@pytest.mark.parametrize(
    ("real", "imaginary", "name"),
    [
        ("Real Voltage", "Imag. Voltage", "Voltage"),
        ("V1_re", "V1_im", "V1"),
        ("Bus2 VR", "Bus2 VI", "Bus2 V"),
        ("IR", "II", "I"),
        ("I_r", "I_i", "I"),
        ("VaReal", "VaImag", "Va"),
        ("Re(V)", "Im(V)", "V"),
        ("real", "imag", "phasor"),
    ],
)
def test_parts_of_a_phasor_are_paired(real, imaginary, name):
    channels = [Channel(text) for text in ("Real Power", imaginary, "VM", real)]
    assert rectangular_pairs(channels) == [(name, 3, 1)]


def test_magnitudes_of_phases_r_s_t_are_no_parts():
    assert not rectangular_pairs([Channel(name) for name in ("IR", "IS", "IT", "IM", "IA")])


def test_a_rectangular_phasor_gives_magnitude_and_angle(clean):
    columns, truth = export()
    phasor = columns.pop("VMag") * np.exp(1j * np.radians(columns.pop("VAng")))
    out = clean({**columns, "V_re": phasor.real, "V_im": phasor.imag}, "--angle-unit", "rad")
    np.testing.assert_allclose(out["V_angle_unwrapped"], truth, atol=0.05, rtol=0)
    np.testing.assert_allclose(out["V_magnitude_steady"][60:], 230, atol=0.02)


@pytest.mark.parametrize("turn", [360, 2 * np.pi])
@pytest.mark.parametrize("positive", [False, True])
def test_a_nameless_angle_is_known_by_its_wraps(clean, turn, positive):
    columns, truth = export()
    angle = columns.pop("VAng") * turn / 360
    out = clean({**columns, "x7": angle % turn if positive else angle})
    np.testing.assert_allclose(out["x7_unwrapped"] * 360 / turn, truth, atol=0.05, rtol=0)


def test_va_is_an_angle_only_beside_vm(clean):
    columns, _ = export(offset=0.001)
    time, magnitude, angle = columns["time"], columns["VMag"], columns["VAng"]
    assert "VA_unwrapped" in clean({"time": time, "VM": magnitude, "VA": angle})
    assert "VA_unwrapped" not in clean({"time": time, "VB": magnitude, "VA": magnitude})


@pytest.mark.parametrize(("unit", "turn"), [("degrees", 360), ("radians", 2 * np.pi)])
def test_the_frequency_tells_the_unit_of_a_small_angle(clean, unit, turn):
    columns, truth = export(1, offset=0.01)
    clean({**columns, "VAng": (truth - 41) * turn / 360})
    assert f"angles in {unit}: VAng" in clean.said


def test_an_angle_that_could_be_either_asks_for_the_unit(clean):
    columns, _ = export(offset=0)
    columns["VAng"] -= 39
    assert "'VAng' is in degrees or radians: give --angle-unit" in clean.refusal(columns)
    clean(columns, "--angle-unit", "rad")
    assert "angles in radians" in clean.said


@pytest.mark.parametrize(("name", "scale"), [("V (rad)", 1), ("V (deg)", np.pi / 180)])
def test_a_label_that_the_values_contradict_is_refused(clean, name, scale):
    columns, _ = export()
    columns[name] = columns.pop("VAng") * scale
    assert "--angle-unit" in clean.refusal(columns)


def test_the_user_can_set_a_role(clean):
    columns, _ = export()
    out = clean(columns, "--column", "VAng=quantity", "--column", "1=label")
    assert [name for name in out if "_" in name] == ["VAng_steady", "Freq_steady"]
    assert "no channel 'x'" in clean.refusal(columns, "--column", "x=angle")


@pytest.mark.parametrize(
    "flags",
    [["--column", "VAng"], ["--where", "x"], ["--hold", "0"], ["--max-gap", "nan"]],
)
def test_bad_flags_are_usage_errors(clean, flags):
    assert clean.status(export()[0], *flags) == 2
    assert flags[0] in clean.said


def test_a_waveform_is_sent_to_measure(clean):
    time = np.arange(2000) / 1000
    assert "measure" in clean.refusal({"time": time, "VA": np.sin(314 * time)})


def test_names_and_text_stay_text_and_distinct(clean):
    columns, _ = export()
    columns |= {"=cmd()": columns["VMag"], "valid": np.ones(600), "site": ["@Fernando 5%s"] * 600}
    columns["$\\frac{$ angle"] = columns["VAng"]
    out = clean(columns, "--plot", clean.folder / "plot.png")
    assert {"'=cmd()", "'=cmd()_steady", "valid_input"} <= set(out)
    assert out["site"][0] == "'@Fernando 5%s"
    assert (clean.folder / "plot.png").read_bytes().startswith(b"\x89PNG")


@pytest.mark.parametrize(
    ("name", "levels"),
    [
        ("LINE1P", (60, 170, -140)),
        ("x7", (60, 170, -140)),
        ("Q_MVAR", (179.9, 179.9, -179.9)),
        ("I1", (0.02, 0.05, 6.2)),
        ("feeder", (3, 3, -3)),
        ("Cos Phi", (0.9, 0.99, -0.99)),
    ],
)
def test_a_quantity_that_jumps_is_no_angle(clean, name, levels):
    columns, _ = export()
    noise = np.random.default_rng(0).normal(0, 1e-3, 600)
    out = clean({"time": columns["time"], name: np.repeat(levels, [200, 1, 399]) + noise})
    assert f"{name}_unwrapped" not in out
    np.testing.assert_allclose(out[f"{name}_steady"][400:], levels[-1], atol=0.01)


@pytest.mark.parametrize("step", [-1.9, 2.5])
def test_an_angle_that_turns_fast_is_no_noise(clean, step):
    truth = step * np.arange(300)
    out = clean({"time": np.arange(300), "V angle": wrap(truth, 2 * np.pi).round(4)})
    np.testing.assert_allclose(out["V angle_unwrapped"], truth, atol=1e-4)


@pytest.mark.parametrize("decimals", [2, 4, 6])
@pytest.mark.parametrize("time_constant", [1, 4, 30])
def test_a_simulated_swing_that_comes_to_rest_is_not_frozen(clean, decimals, time_constant):
    time = np.arange(1800) / 30
    swing = np.where(time > 2, 9 * np.exp(-time / time_constant) * np.sin(4.4 * (time - 2)), 0)
    angles = {"A (deg)": (swing - 17).round(decimals), "B (deg)": (0.4 * swing).round(decimals)}
    clean({"time": time.round(6), **angles})
    assert "frozen" not in clean.said


@pytest.mark.parametrize("rate", [200, 240])
def test_measure_and_clean_never_send_the_user_to_each_other(clean, rate):
    time = np.arange(999) / rate
    power = write(clean.folder / "in.csv", {"time": time, "P (MW)": 80 + np.sin(time)})
    with pytest.raises(ValueError, match="clean"):
        kalmanpmu.measure_file(power)
    assert len(clean(power)["time"]) == 999
    wave = write(
        clean.folder / "in.csv", {"time": time, "U": np.cos(314 * time), "F": 50 + 0 * time}
    )
    assert "measure" in clean.refusal(wave)
    assert kalmanpmu.measure_file(wave).to_pandas().valid.mean() > 0.9
