# SPDX-License-Identifier: GPL-3.0-or-later
"""`measure_file` and `clean_file` are the commands."""

import argparse
import io
import subprocess
import sys

import numpy as np
import pandas as pd
import pytest

import kalmanpmu
from kalmanpmu.cleaning.result import clean_file
from kalmanpmu.cli import clean, measure
from kalmanpmu.cli.main import main
from kalmanpmu.measuring import measure_file
from support.sample_files import mains, three_phase, write_table, write_wav

TIME = np.arange(2400) / 2400


@pytest.fixture
def bay(tmp_path):
    waves = np.column_stack([three_phase(TIME), mains(TIME, rms=7)])
    return write_table(tmp_path / "bay.csv", "t,p,q,w,NA", TIME, waves)


def command_table(capsys, *args):
    assert main([str(arg) for arg in args]) == 0
    return pd.read_csv(io.StringIO(capsys.readouterr().out))


@pytest.mark.parametrize(
    ("function", "name"),
    [
        (measure_file, "comtrade/rpv310_500kV_fault.cfg"),
        (measure_file, "comtrade/cn220kV_xtz_multirate.cfg"),
        (measure_file, "waveform_csv/tek_rect_rc_current.CSV"),
        (clean_file, "pmu_csv/oge_rectangular_short.csv"),
        (clean_file, "comtrade/rpv310_500kV_phasors.cfg"),
    ],
)
@pytest.mark.filterwarnings("ignore::UserWarning")
def test_the_table_is_the_commands(capsys, recordings, function, name):
    expected = command_table(capsys, function.__name__.removesuffix("_file"), recordings / name)
    pd.testing.assert_frame_equal(function(recordings / name).to_pandas(), expected)


@pytest.mark.parametrize("phases", ["p,q,w", ["p", "q", "w"], [[1, 2, 3]], ["1,2,3"]])
def test_options_are_the_flags(capsys, bay, phases):
    flags = "--three-phase", "p,q,w", "--channel", 1, "--gain", 2, "--report-rate", 25
    result = measure_file(
        kalmanpmu.read(bay), three_phase=phases, channel=1, gain=2, report_rate=25
    )
    pd.testing.assert_frame_equal(result.to_pandas(), command_table(capsys, "measure", bay, *flags))
    assert abs(result.reports.sequences[-1, 0, 0]) == pytest.approx(200, rel=1e-4)


@pytest.mark.parametrize(("function", "command"), [(measure_file, measure), (clean_file, clean)])
def test_help_explains_every_flag(function, command):
    parser = argparse.ArgumentParser()
    command.add_arguments(parser)
    flags = set(vars(parser.parse_args(["file"]))) - {"files", "jobs", "scheduler"}
    text = function.__doc__
    assert [flag for flag in flags if f" {flag}: " not in text and f"`{flag}`" not in text] == []


def test_a_result_describes_draws_and_saves_itself(bay, tmp_path):
    result = measure_file(bay, output=tmp_path / "out.csv", plot=tmp_path / "out.png")
    assert "4 channels, 50 Hz, profile P" in repr(result)
    assert set(result.to_pandas()["channel"]) == {"p", "q", "w", "NA"}
    assert (tmp_path / "out.csv").read_text().count("\n") == 1 + result.reports.valid.size
    assert (tmp_path / "out.png").read_bytes().startswith(b"\x89PNG")
    with pytest.raises(ValueError, match="is an input"):
        result.to_csv(bay)


def test_a_wrong_rate_is_a_python_warning(bay):
    with pytest.warns(UserWarning, match="sample rate") as caught:
        measure_file(bay, rate=2200)
    assert len(caught) == 1


@pytest.mark.parametrize(
    ("options", "message"),
    [
        ({"chanel": 1}, "did you mean channel"),
        ({"profile": "Q"}, "profile = Q"),
        ({"gain": "much"}, "gain = much"),
        ({"duration": "1"}, "duration = 1"),
    ],
)
def test_a_bad_option_is_named(bay, options, message):
    with pytest.raises(ValueError, match=message):
        measure_file(bay, **options)


def test_a_file_is_measured_without_gnu_radio(tmp_path):
    path = write_wav(tmp_path / "a.wav", mains(TIME, 59.9, 0.5), 2400)
    program = (
        "import sys; sys.modules.update(gnuradio=None, pmt=None, pandas=None, matplotlib=None); "
        "from kalmanpmu.measuring import measure_file; "
        "print(measure_file(sys.argv[1]).reports.frequency[-1, 0])"
    )
    printed = subprocess.check_output([sys.executable, "-c", program, path])
    assert float(printed) == pytest.approx(59.9, abs=0.01)
