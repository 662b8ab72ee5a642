# SPDX-License-Identifier: GPL-3.0-or-later
"""Feed a streaming class in pieces, and compare results."""

import numpy as np


def in_pieces(stream, x, seed=0):
    """The joined results of 40 pieces of random length, some empty and some of one sample."""
    cuts = np.random.default_rng(seed).integers(0, len(x), 36)
    results = [stream.process(piece) for piece in np.split(x, sorted([0, 1, 1, *cuts]))]
    names = [name for name, array in vars(results[0]).items() if array is not None]
    return type(results[0])(**{n: np.concatenate([vars(r)[n] for r in results]) for n in names})


def assert_same(result, expected, atol=0.0):
    for name, array in vars(expected).items():
        if array is not None:
            np.testing.assert_allclose(vars(result)[name], array, rtol=0, atol=atol, err_msg=name)
