# SPDX-License-Identifier: GPL-3.0-or-later
"""The fast formatter against Python's own."""

import numpy as np
import pytest

from kalmanpmu.formats.output.csv_rows import CALL_CELLS, COLUMN_CELLS, format_rows

ROWS = CALL_CELLS + COLUMN_CELLS  # with fewer, Python would be compared with itself
FIELDS = [f"%.{digits}{kind}" for kind in "fg" for digits in range(18)]


def hard_numbers(seed):
    """Every scale, ties, powers of ten, numbers that round up to one, and their neighbours."""
    rng = np.random.default_rng(seed)
    tens = 10.0 ** np.arange(-20, 21)
    edges = np.concatenate(
        [
            np.outer(tens, 1 - 0.5 * 10.0 ** -np.arange(1, 19, 2)).ravel(),
            (rng.integers(0, 10 ** rng.integers(1, 15, 500)) + 0.5) / rng.choice(tens[20:32], 500),
            rng.integers(0, 4096, 200) / 256,
            [*tens, 0, 5e-324, 1e-81, 1e-80, 1e80, 1e81, 1e100, 2.0**53, 1e308],
        ]
    )
    numbers = np.concatenate(
        [
            *(edges, np.nextafter(edges, 0), np.nextafter(edges, np.inf), [np.inf, np.nan]),
            10 ** rng.uniform(-9, 16, 1000),
            np.frombuffer(rng.bytes(800)),
        ]
    )
    return np.copysign(numbers, rng.choice([-1, 1], len(numbers)))


def check(template, *columns):
    assert len(columns[0]) >= ROWS
    rows = zip(*(np.asarray(column).tolist() for column in columns), strict=True)
    assert format_rows(template, columns).splitlines(True) == [template % row for row in rows]


@pytest.mark.parametrize("field", FIELDS)
def test_numbers_are_written_as_python_writes_them(field):
    numbers = hard_numbers(FIELDS.index(field))
    check(f"{field}\n", numbers)
    # The widest number of a column sets its layout.
    for scale in (0, 1e-7, 1e-3, 1, 1e3, 1e7):
        check(f"{field}\n", (scale * np.sin(np.arange(ROWS))).astype(np.float32))


def test_integers_flags_and_text():
    count = np.arange(ROWS) - 500
    texts = ["Фаза %s"[: n % 8] for n in count]
    columns = [count**5, texts, count % 3 == 0, count / 7, count * np.nan, texts[::-1]]
    check("%d,%s,100%% Ω,%d%d,%%s,%.3g,%s\n", *columns)
