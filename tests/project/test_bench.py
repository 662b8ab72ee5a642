# SPDX-License-Identifier: GPL-3.0-or-later
"""The scripts in bench/: a short soak, and that the others still run. Nothing here is timed."""

import json
import re
import subprocess
import sys
from pathlib import Path

import pytest

ROOT = Path(__file__).resolve().parents[2]


def bench(*arguments):
    return subprocess.run(
        [sys.executable, *arguments], cwd=ROOT / "bench", capture_output=True, text=True
    )


def places(page):
    return set(re.findall(r"<!-- ([\w-]+) -->", (ROOT / "docs" / page).read_text("utf-8")))


def test_a_short_soak_of_every_kernel_now_and_ten_years_on():
    done = bench("soak.py", "--samples", "2e6")
    assert done.returncode == 0, done.stdout + done.stderr
    assert "Every check holds" in done.stdout


@pytest.mark.parametrize(
    ("defect", "complaint"),
    [
        ("out.phasor[:] *= np.exp(1e-5j * len(kept))", "phase drifts"),
        ("out.frequency[0] += np.nan if len(kept) == 9 else 0", "frequency is off"),
        ("out.valid[0] = len(kept) != 9", "1 estimates not valid"),
        ("kept[-1] = np.ones(1 << 16)", "memory grows"),
        ("out.phasor[:] *= 1.001 if self.settings.get('first_sample') else 1", "ten years on"),
    ],
)
def test_the_soak_sees_a_planted_defect(defect, complaint):
    program = f"""
import sys, numpy as np, kalmanpmu
kept = []
class Defective(kalmanpmu.PhasorEstimator):
    def process(self, *arguments):
        out = super().process(*arguments)
        kept.append(None)
        {defect}
        return out
kalmanpmu.PhasorEstimator = Defective
import soak
sys.exit(soak.main())
"""
    done = bench("-c", program, "--samples", "1e6", "--only", "estimator")
    assert done.returncode == 1
    assert complaint in done.stdout, done.stdout + done.stderr


def test_the_benchmark_makes_every_table_of_its_page(tmp_path):
    done = bench("speed.py", "--scale", "0.001", "--rounds", "1", "--json", tmp_path / "out.json")
    assert done.returncode == 0, done.stderr
    tables = json.loads((tmp_path / "out.json").read_text())
    assert set(tables) == places("performance.md") - {"end", "network", "worst-cycle"}
    assert all(row["Time ratio"] > 0 for row in tables["targets"])


def test_the_accuracy_page_has_a_place_for_every_table():
    done = bench("-c", "import accuracy; print(*accuracy.TABLES)")
    assert set(done.stdout.split()) == places("accuracy.md") - {"end", "soak"}, done.stderr


def test_rewriting_a_page_changes_only_the_marked_place(tmp_path):
    page = tmp_path / "page.md"
    page.write_text("a\n<!-- x -->old<!-- end -->\nb\n<!-- y -->kept<!-- end -->\n")
    program = "import sys, pathlib, tables; tables.rewrite(pathlib.Path(sys.argv[1]), {'x': 'new'})"
    assert bench("-c", program, page).returncode == 0
    assert (
        page.read_text() == "a\n<!-- x -->\n\nnew\n\n<!-- end -->\nb\n<!-- y -->kept<!-- end -->\n"
    )
