# SPDX-License-Identifier: GPL-3.0-or-later
import csv
import io
import os
import subprocess
import sys

import numpy as np
import pytest

from kalmanpmu.errors import UsageError
from kalmanpmu.formats.dates import iso_timestamps
from kalmanpmu.formats.output import text_output
from kalmanpmu.formats.output.escape import csv_cell, plot_text
from kalmanpmu.formats.output.merge import merge_tables
from kalmanpmu.formats.phases import find_sets
from kalmanpmu.formats.recording import Channel
from kalmanpmu.plots.figure import MAX_POINTS, Envelope, finish, time_axes


def test_an_output_appears_only_when_whole(tmp_path):
    path = tmp_path / "out.csv"
    path.write_text("old")
    with pytest.raises(KeyboardInterrupt), text_output(path) as out:
        out.write("half")
        raise KeyboardInterrupt
    assert (path.read_text(), list(tmp_path.iterdir())) == ("old", [path])
    with text_output(path) as out:
        out.write("new")
        assert path.read_text() == "old"
    assert (path.read_text(), list(tmp_path.iterdir())) == ("new", [path])


@pytest.mark.parametrize("link", [os.link, os.symlink])
def test_an_input_is_not_replaced_under_another_name(tmp_path, link):
    source = tmp_path / "in.csv"
    source.write_text("data")
    link(source, tmp_path / "out.csv")
    with (
        pytest.raises(UsageError, match="is an input"),
        text_output(tmp_path / "out.csv", [source]),
    ):
        pass
    assert source.read_text() == "data"


def test_a_pipe_is_written_in_place(tmp_path):
    os.mkfifo(tmp_path / "pipe")
    reader = os.open(tmp_path / "pipe", os.O_RDONLY | os.O_NONBLOCK)
    with text_output(tmp_path / "pipe") as out:
        out.write("row")
    assert (os.read(reader, 9), (tmp_path / "pipe").is_fifo()) == (b"row", True)
    os.close(reader)


@pytest.mark.parametrize("name", ["=1+1", "+A", "-B", "@C", "\t=D", 'a,"b"\n=E', "a;=F", 'a;"=G'])
@pytest.mark.parametrize("delimiter", ",;")
def test_no_cell_becomes_a_formula(name, delimiter):
    (row,) = csv.reader(io.StringIO(f"0,{csv_cell(name)},1\n"), delimiter=delimiter)
    assert not any(cell.lstrip(' "').startswith(tuple("=+-@")) for cell in row)
    assert delimiter == ";" or len(row) == 3


def test_a_name_stays_text_in_a_plot(tmp_path):
    figure, (axis,) = time_axes(1, r"$\broken{$ 母线", tmp_path / "a.png")
    axis.plot([0, 1], label=plot_text(r"_x $\frac$"))
    assert len(axis.legend().texts) == 1
    finish(figure, tmp_path / "a.png")
    assert (tmp_path / "a.png").read_bytes().startswith(b"\x89PNG")


def test_an_envelope_is_bounded_and_keeps_peaks_and_gaps():
    envelope = Envelope()
    for start in [*range(0, 200_000, 1000), 300_000]:
        time = np.arange(start, start + 1000.0)
        envelope.add(time, (time == 123_457)[:, None] * 9.0)
    time, values = envelope.trace()
    assert len(time) <= 2 * MAX_POINTS + 1
    assert time[np.nanargmax(values)] == pytest.approx(123_457, abs=200)
    assert np.isnan(time).sum() == 1


def test_timestamps_round_and_carry_their_zone():
    assert iso_timestamps([59], [0.9999999], None) == ["1970-01-01T00:01:00.000000"]
    assert iso_timestamps(86400, 0.25, -19800) == ["1970-01-01T18:30:00.250000-05:30"]
    assert iso_timestamps(0, 0, 0) == ["1970-01-01T00:00:00.000000Z"]


def test_tables_merge_by_column_name(tmp_path):
    (tmp_path / "a").write_text("t,x\n0,1\n")
    (tmp_path / "b").write_text('t,y,x\n0,"p,q",3\n')
    out = io.StringIO()
    merge_tables([("=a", tmp_path / "a"), ("b", tmp_path / "b")], out, "file")
    assert out.getvalue() == 't,x,y,file\n0,1,,\'=a\n0,3,"p,q",b\n'


@pytest.mark.parametrize(
    ("names", "sets"),
    [
        ("Va Vb Vc Vn Ia Ib Ic", [(0, 1, 2), (4, 5, 6)]),
        ("Va Ia Vb Ib Vc Ic", [(0, 2, 4), (1, 3, 5)]),
        ("UL3 UL1 UL2", [(1, 2, 0)]),
        ("IR IS IT", [(0, 1, 2)]),
        ("VR VY VB", [(0, 1, 2)]),
        ("VAB VBC VCA", [(0, 1, 2)]),
        ("2-VGERA 3-VGERB 4-VGERC", [(0, 1, 2)]),
        ("ch1 ch2 ch3", []),
        ("VDC1 VDC2 VDC3", []),
        ("Va Vb Ic", []),
    ],
)
def test_three_phase_sets_by_name(names, sets):
    assert find_sets([Channel(name) for name in names.split()]) == sets


def test_three_phase_sets_by_phase_field():
    fields = zip(("one", "two", "three", "four"), "NABC", strict=True)
    assert find_sets([Channel(name, "V", phase) for name, phase in fields]) == [(1, 2, 3)]


def test_a_live_output_keeps_its_whole_rows_when_the_disk_fills(tmp_path):
    program = (
        "import resource, signal, sys; from kalmanpmu.formats.output import LiveOutput\n"
        "signal.signal(signal.SIGXFSZ, signal.SIG_IGN)\n"
        "resource.setrlimit(resource.RLIMIT_FSIZE, (1000, 1000))\n"
        "with LiveOutput(sys.argv[1]) as out:\n"
        "    while True: out.write('123456\\n' * 10)"
    )
    done = subprocess.run([sys.executable, "-c", program, tmp_path / "log"], capture_output=True)
    assert b"File too large" in done.stderr
    assert (tmp_path / "log").read_text() == "123456\n" * 142
