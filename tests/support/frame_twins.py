# SPDX-License-Identifier: GPL-3.0-or-later
"""The unwrapper and the smoother as their papers give them, on FilterPy's filters."""

from collections import deque

import numpy as np
from filterpy.kalman import KalmanFilter, MerweScaledSigmaPoints, UnscentedKalmanFilter


def wrap(angle, turn=2 * np.pi):
    return (angle + turn / 2) % turn - turn / 2


def unwrapper_twin(x, q=(0.001, 0.01), r=0.1, alpha=1.0, beta=0.0, kappa=1.0):
    """Mishra, Vanfretti and Jones. Returns the exact and the denoised angle."""
    ukf = UnscentedKalmanFilter(
        dim_x=2,
        dim_z=2,
        dt=1,
        fx=lambda state, _: np.array([state[0] + state[1], state[1]]),
        hx=lambda state: np.array([np.cos(state[0]), np.sin(state[0])]),
        points=MerweScaledSigmaPoints(2, alpha, beta, kappa),
    )
    ukf.x, ukf.P, ukf.Q, ukf.R = np.array([x[0], 0]), 0.1 * np.eye(2), np.diag(q), r * np.eye(2)
    denoised = [x[0]]
    for z in x[1:]:
        # The paper measures the sigma points that went through the transition. Some releases of
        # FilterPy draw new ones instead, into a new array.
        carried = ukf.sigmas_f
        ukf.predict()
        ukf.sigmas_f = carried
        ukf.update(None if np.isnan(z) else np.array([np.cos(z), np.sin(z)]))
        denoised.append(ukf.x[0])
    denoised = np.array(denoised)
    return x + 2 * np.pi * np.round((denoised - x) / (2 * np.pi)), denoised


def smoother_twin(x, window, q=None):
    """Mahmood, Hooshyar and Vanfretti; `window` is in frames. Returns the value and R."""
    noise = np.mean(np.diff(x[:window]) ** 2) / 2
    kf = KalmanFilter(dim_x=1, dim_z=1)
    kf.x[0], kf.H[0], kf.P[0], kf.R[0] = x[window - 1], 1, noise, noise
    kf.Q[0] = noise / 100 if q is None else q
    residues = deque(maxlen=window)
    value, r = np.array(x), np.full(len(x), noise)
    for k in range(window, len(x)):
        kf.predict()
        if not np.isnan(x[k]):
            kf.update(x[k])
            residues.append(kf.x[0, 0] - x[k])
            if len(residues) == window:
                kf.R[0] = np.var(residues)
        value[k], r[k] = kf.x[0, 0], kf.R[0, 0]
    return value, r
