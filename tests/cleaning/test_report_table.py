# SPDX-License-Identifier: GPL-3.0-or-later
"""`clean` on the table of `measure`, which the station also writes as its log."""

import numpy as np
import pytest

import kalmanpmu
from kalmanpmu.formats import text
from support.pmu_exports import read_table
from support.sample_files import three_phase, write_table


@pytest.fixture(scope="module")
def log(tmp_path_factory):
    folder, time = tmp_path_factory.mktemp("log"), np.arange(3000) / 1000
    signal = np.hstack([three_phase(time, 50.4), three_phase(time, 50.4, 5)])
    signal += np.random.default_rng(0).normal(0, 0.01, signal.shape)
    source = write_table(folder / "w.csv", "t,Va,Vb,Vc,Ia,Ib,Ic", time, signal)
    kalmanpmu.measure_file(source, output=folder / "log.csv", start_time="2024-01-31T12:00:00Z")
    return folder / "log.csv"


def test_every_channel_is_cleaned_or_the_one_chosen(clean, log, monkeypatch):
    monkeypatch.setattr(text, "BLOCK_BYTES", 5000)
    rows, wide = read_table(log), clean(log)
    np.testing.assert_array_equal(wide["Ib_magnitude"], rows["magnitude"][4::6])
    slope = np.diff(wide["Va_angle_deg_unwrapped"][10:]) * 50
    np.testing.assert_allclose(slope, 0.4 * 360, atol=1)
    assert wide["valid"][10:].all()
    assert not [name for name in wide if "uncertainty" in name and name.endswith("_steady")]
    one = clean(log, "--where", "channel=Vb")
    np.testing.assert_array_equal(one["magnitude_steady"], wide["Vb_magnitude_steady"])


def test_a_torn_last_line_costs_only_itself(clean, log):
    *lines, last = log.read_text().splitlines(keepends=True)[: 1 + 6 * 20 + 1]
    for cut in range(1, len(last) - 1, 7):
        (clean.folder / "torn.csv").write_text("".join(lines) + last[:cut])
        out = clean(clean.folder / "torn.csv")
        assert len(out["time"]) in (20, 21), cut
        assert not np.isnan(out["Ic_magnitude"][:20]).any(), cut


def test_a_log_of_one_report(clean, log):
    (clean.folder / "one.csv").write_text("".join(log.read_text().splitlines(keepends=True)[:7]))
    assert len(clean(clean.folder / "one.csv")["time"]) == 1
