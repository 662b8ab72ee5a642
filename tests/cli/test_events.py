# SPDX-License-Identifier: GPL-3.0-or-later
import io

import numpy as np
import pandas
import pytest
from matplotlib.text import Text

import kalmanpmu
from kalmanpmu.cli.main import main
from support.faulted_line import faulted_line
from support.sample_files import write_comtrade, write_table, write_wav

COLUMNS = (
    "event,start,duration,kind,phases,channel,before,during,angle_jump_deg,dc_peak,dc_time_constant"
)
TIME = np.arange(20_000) / 1000


@pytest.fixture
def fault(tmp_path):
    truth, path = faulted_line("CAG", 1000, trips=True), tmp_path / "fault.cfg"
    names = ["VA", "VB", "VC", "=IA", "=IB", "=IC"]
    write_comtrade(
        path, np.rint(truth.samples / 4).astype(int), names=names, units="VVVAAA", scale=4
    )
    rows = path.with_suffix(".dat").read_text().splitlines()
    rows[340:420] = [row[:-1] + "1" for row in rows[340:420]]  # the second status channel
    path.with_suffix(".dat").write_text("\n".join(rows) + "\n")
    return path, truth


def texts(figure):
    return "\n".join(text.get_text() for text in figure.findobj(Text))


def test_the_command_and_the_function_give_one_table(fault, capsys):
    path, truth = fault
    assert main(["events", str(path)]) == 0
    out, err = capsys.readouterr()
    assert out.startswith(COLUMNS) and "fault CAG for 1" in err
    table = kalmanpmu.find_events(path).to_pandas()
    pandas.testing.assert_frame_equal(table, pandas.read_csv(io.StringIO(out)))
    row = table.set_index(["event", "channel"]).loc[1, "'=IA"]
    assert (row.kind, row.phases, row.unit) == ("fault", "CAG", "A")
    assert row.start == pytest.approx(0.3, abs=0.001)
    assert row.during == pytest.approx(truth.during[3], rel=0.01)
    assert row.timestamp.startswith("2024-01-31T12:00:00.")


def test_the_plot_shows_the_offset_and_the_status_channels(fault, tmp_path):
    figure = kalmanpmu.find_events(fault[0]).plot(tmp_path / "events.png")
    assert (tmp_path / "events.png").read_bytes().startswith(b"\x89PNG")
    shown = texts(figure)
    assert "1. fault CAG" in shown and "2. interruption ABC" in shown and ", 40 ms" in shown
    assert "trip1" in shown and "trip0" not in shown


def test_the_plot_of_many_events_shows_the_most_severe(tmp_path):
    dips = np.where((TIME % 1 > 0.5) & (TIME % 1 < 0.6) & (TIME < 8), 0.5, 1)
    turns = np.cumsum(50 - np.clip(TIME - 17, 0, 1)) / 1000 + 0.03 * np.clip(TIME // 2 - 5, 0, 2)
    write_wav(tmp_path / "mains.wav", 0.5 * dips * np.cos(2 * np.pi * turns), 1000)
    shown = texts(kalmanpmu.find_events(tmp_path / "mains.wav").plot(tmp_path / "events.svg"))
    assert "11 events, of which the 9 most severe" in shown and "phase jump" in shown


def test_a_quiet_file_gives_the_header_and_a_plot(tmp_path, capsys):
    write_wav(tmp_path / "mains.wav", 0.5 * np.cos(2 * np.pi * 60 * TIME), 1000)
    assert main(["events", str(tmp_path / "mains.wav"), "--plot", str(tmp_path / "a.png")]) == 0
    out, err = capsys.readouterr()
    assert out.count("\n") == 1 and "no events" in err and (tmp_path / "a.png").exists()


def test_a_table_without_units_or_phase_names(tmp_path):
    truth, path = faulted_line("BC", 1000), tmp_path / "scope.csv"
    write_table(path, "time,ch1,ch2,ch3,ch4,ch5,ch6", TIME[:800], truth.samples)
    (event,) = kalmanpmu.find_events(path, three_phase=["1,2,3", "4,5,6"], gain=2).events
    assert (event.kind, event.phases) == ("fault", "BC")
    assert event.main.during == pytest.approx(2 * truth.during[event.main.position], rel=0.01)


def test_complex_samples(tmp_path):
    level = np.where((TIME > 5) & (TIME < 5.2), 0.5, 1)
    (level * np.exp(0.2j * TIME)).astype(np.complex64).tofile(tmp_path / "iq.cfile")
    (event,) = kalmanpmu.find_events(tmp_path / "iq.cfile", rate=1000, center_freq=50).events
    assert (event.kind, event.duration) == ("dip", pytest.approx(0.2, abs=0.003))


def test_a_file_without_mains_is_not_passed_as_quiet(tmp_path):
    write_wav(tmp_path / "noise.wav", np.random.default_rng(0).normal(0, 0.1, 5000), 1000)
    with pytest.warns(UserWarning, match="no channel has a clear mains"):
        assert kalmanpmu.find_events(tmp_path / "noise.wav").events == []


def test_bad_usage(fault, capsys):
    assert main(["events", str(fault[0]), "--dip", "90"]) == 2
    assert "dip = 90.0: must be above 0 and below 1" in capsys.readouterr().err
    with pytest.raises((TypeError, ValueError), match="report_rate"):
        kalmanpmu.find_events(fault[0], report_rate=10)
