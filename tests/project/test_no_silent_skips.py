# SPDX-License-Identifier: GPL-3.0-or-later
import pytest

from support import no_silent_skips

IN_A_TEST = "def test(): pytest.importorskip('forgotten')"
WHOLE_MODULE = "pytest.importorskip('forgotten')\ndef test(): pass"
MARKED = "@pytest.mark.skipif(True, reason='no tshark')\ndef test(): pass"
EXCUSED = "def test(): pytest.skip('this CPU has no AVX-512')"


@pytest.mark.parametrize(
    ("source", "ci", "outcome"),
    [
        (IN_A_TEST, "true", "failed"),
        (WHOLE_MODULE, "true", "errors"),
        (MARKED, "true", "errors"),
        (EXCUSED, "true", "skipped"),
        (IN_A_TEST, "", "skipped"),
    ],
)
def test_only_an_excused_skip_passes_in_ci(pytester, monkeypatch, source, ci, outcome):
    monkeypatch.setenv("CI", ci)
    monkeypatch.setenv("PYTEST_DISABLE_PLUGIN_AUTOLOAD", "1")
    pytester.makepyfile(f"import pytest\n{source}")
    pytester.runpytest_inprocess(plugins=[no_silent_skips]).assert_outcomes(**{outcome: 1})
