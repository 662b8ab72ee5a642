# SPDX-License-Identifier: GPL-3.0-or-later
import argparse
import csv
import os

import distributed
import numpy as np
import pytest

from kalmanpmu.cli import batch, reading
from kalmanpmu.cli.main import main
from support.sample_files import mains, write_comtrade, write_wav

TIME = np.arange(1000) / 1000


@pytest.fixture
def files(tmp_path, monkeypatch):
    """Two good files of one name, a broken one, and both halves of a record."""
    monkeypatch.chdir(tmp_path)
    (tmp_path / "other").mkdir()
    write_wav(tmp_path / "a.wav", mains(TIME, 50.1, 0.5), 1000)
    write_wav(tmp_path / "other/a.wav", mains(TIME, 59.9, 0.5), 1000)
    (tmp_path / "bad.wav").write_text("not audio")
    write_comtrade(tmp_path / "r.cfg", mains(TIME, 49.8, 9000))
    return ["a.wav", "bad.wav", "other/a.wav", "r.cfg", "r.dat"]


def mean_frequency(rows):
    return round(np.mean([float(r["frequency_hz"]) for r in rows if r["valid"] == "1"]), 2)


def check_folder(folder, errors):
    found = {
        path.name: mean_frequency(csv.DictReader(path.read_text().splitlines()))
        for path in folder.iterdir()
    }
    assert found == {"a.csv": 50.1, "a-2.csv": 59.9, "r.csv": 49.8}
    assert "bad.wav: its audio header is broken" in errors
    assert "3 of 4 files done" in errors


@pytest.mark.parametrize("jobs", ["1", "2"])
def test_one_bad_file_does_not_stop_the_rest(files, tmp_path, capsys, jobs):
    assert main(["measure", *files, "-o", "out", "--jobs", jobs]) == 1
    check_folder(tmp_path / "out", capsys.readouterr().err)


def test_many_files_make_one_table(files, capsys):
    assert main(["measure", "a.wav", "r.cfg"]) == 0
    rows = list(csv.DictReader(capsys.readouterr().out.splitlines()))
    for name, freq, dated in (("a.wav", 50.1, False), ("r.cfg", 49.8, True)):
        mine = [row for row in rows if row["file"] == name]
        assert (mean_frequency(mine), bool(mine[0]["timestamp"])) == (freq, dated)


def test_no_output_replaces_another_jobs_input(files, tmp_path, capsys):
    (tmp_path / "other/a.csv").write_text("t,v\n0,1\n")
    assert main(["measure", "a.wav", "other/a.csv", "-o", "other"]) == 2
    assert "is an input" in capsys.readouterr().err


def test_a_cluster_of_two_workers(files, tmp_path, capsys):
    with distributed.LocalCluster(
        n_workers=2,
        threads_per_worker=1,
        host="127.0.0.1",
        scheduler_port=0,
        dashboard_address="127.0.0.1:0",
        worker_dashboard_address="127.0.0.1:0",
        local_directory=str(tmp_path / "dask"),
    ) as cluster:
        os.chdir("other")  # the workers' folder is not the caller's
        paths = [f"../{name}" for name in files]
        assert main(["measure", *paths, "-o", "out", "--scheduler", cluster.scheduler_address]) == 1
        assert cluster.scheduler.n_tasks == 4
    check_folder(tmp_path / "other/out", capsys.readouterr().err)


def test_a_process_that_dies_costs_only_its_own_file(tmp_path, monkeypatch, capsys):
    (tmp_path / "fragile.py").write_text(
        "import os\n"
        "def work(args, job):\n"
        "    if job.path.name == 'fatal':\n"
        "        os._exit(9)\n"
        "    job.output.write_text('done')\n"
    )
    monkeypatch.syspath_prepend(tmp_path)
    parser = argparse.ArgumentParser()
    batch.add_arguments(parser)
    reading.add_arguments(parser)
    args = parser.parse_args(["-o", f"{tmp_path}/out/", "--jobs", "2"])
    assert batch.run(__import__("fragile").work, args, ["fatal", "b"]) == 1
    assert [path.name for path in (tmp_path / "out").iterdir()] == ["b.csv"]
    assert "fatal: the process that was reading it died" in capsys.readouterr().err


@pytest.mark.parametrize("names", [["a.wav", "r.cfg"], ["r.cfg", "a.wav"]])
def test_newer_columns_follow_the_released_ones(files, capsys, names):
    assert main(["measure", *names]) == 0
    header, *rows = csv.reader(capsys.readouterr().out.splitlines())
    assert header[7:11] == ["valid", "timestamp", "file", "phasor_uncertainty"]
    assert {row[9] for row in rows} == set(names)
    assert all(len(row) == len(header) and float(row[-1]) >= 0 for row in rows)
