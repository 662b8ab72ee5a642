# SPDX-License-Identifier: GPL-3.0-or-later
"""Plain textbook versions of the tracker and the estimator, as oracles and baselines."""

import numpy as np
from filterpy.kalman import MerweScaledSigmaPoints, UnscentedKalmanFilter


def complex_ekf(y, samp_rate, nominal_freq=50):
    """Dash's filter, in full complex matrices. Returns frequency, amplitude and phase."""
    to_radians = 2 * np.pi / samp_rate
    low, high = (nominal_freq - 10) * to_radians, (nominal_freq + 10) * to_radians
    fresh = np.diag([(2 * to_radians) ** 2, 0.06, 0.06]).astype(complex) / 0.01
    x = np.array([np.exp(1j * nominal_freq * to_radians), 0, 0])
    p = np.diag([fresh[0, 0], 100, 100])
    h = np.array([0, 0.5, 0.5])
    flag = False
    out = []
    for sample in y:
        error = sample - h @ x
        flag = abs(error) > (0.2 if flag else 0.3)
        k = p @ h / (h @ p @ h + 1)
        x = x + k * error
        p = p - np.outer(k, h @ p)
        if flag and abs(k[1]) < 0.05:
            p, flag = fresh, False
        if not low <= np.angle(x[0]) <= high:
            x[0] = np.exp(1j * np.clip(np.angle(x[0]), low, high))
        out.append((np.angle(x[0]) / to_radians, abs(x[1]), np.angle(x[1])))
        f = np.array([[1, 0, 0], [x[1], x[0], 0], [-x[2] / x[0] ** 2, 0, 1 / x[0]]])
        x = np.array([x[0], x[0] * x[1], x[2] / x[0]])
        p = f @ p @ f.conj().T
    return np.array(out).T


def real_ekf(y, samp_rate, nominal_freq=50):
    """The baseline of Dash's appendix, on each column of `y`. Returns amplitude and frequency.

    The states are amplitude, angular frequency and phase; P starts and resets at the identity.
    """
    runs = y.shape[1]
    x = np.tile([1, 2 * np.pi * nominal_freq, 0.0], (runs, 1))
    p = np.tile(np.eye(3), (runs, 1, 1))
    flag = np.zeros(runs, bool)
    states = []
    for n, samples in enumerate(y):
        t = n / samp_rate
        angle = x[:, 1] * t + x[:, 2]
        slope = x[:, 0] * np.cos(angle)
        h = np.stack([np.sin(angle), t * slope, slope], axis=1)
        error = samples - x[:, 0] * np.sin(angle)
        flag = abs(error) > np.where(flag, 0.2, 0.3)
        p_h = np.einsum("rij,rj->ri", p, h)
        k = p_h / (np.sum(h * p_h, axis=1, keepdims=True) + 1)
        x = x + k * error[:, None]
        p = p - k[:, :, None] * p_h[:, None, :]
        reset = flag & (np.linalg.norm(k, axis=1) < 0.05)
        p[reset], flag[reset] = np.eye(3), False
        states.append(x)
    states = np.array(states)
    return abs(states[..., 0]), states[..., 1] / (2 * np.pi)


def _cholesky_rows(p):
    """As SciPy's upper factor, but a state of no variance gets a row of zeros."""
    live = np.diag(p) > 0
    factor = np.zeros_like(p)
    factor[np.ix_(live, live)] = np.linalg.cholesky(p[np.ix_(live, live)]).T
    return factor


def filterpy_estimator(estimator):
    """FilterPy's UKF, with the model, state, Q and R that `estimator` has now."""
    settings, state = estimator.settings, estimator.state()
    cycle = settings["samp_rate"] / settings["nominal_freq"]
    orders = np.array([1, *sorted(estimator.orders)])
    decay = np.exp(-1 / (np.array([0.55, 1.5]) * cycle))
    growth = np.where(orders == 1, 1 + state.growth, 1)
    n = len(state.x)

    def transition(x, dt):
        tones = (x[6::2] + 1j * x[7::2]) * growth * np.exp(1j * orders * (2 * np.pi / cycle + x[0]))
        return np.concatenate(
            [[x[0] + x[1], x[1], x[2] + x[3], x[3]], x[4:6] * decay, tones.view(float)]
        )

    def measurement(x):
        return np.array([x[2] + x[4] + x[5] + x[6::2].sum()])

    kappa = 3 - n if settings["kappa"] is None else settings["kappa"]
    points = MerweScaledSigmaPoints(n, settings["alpha"], settings["beta"], kappa, _cholesky_rows)
    ukf = UnscentedKalmanFilter(n, 1, 1, measurement, transition, points)
    ukf.x, ukf.P, ukf.Q, ukf.R = state.x, state.p, state.q, np.array([[state.r]])
    return ukf


def run_estimator_twin(estimator, y):
    """Return FilterPy's corrected state after each sample of `y`, going on from `estimator`."""
    ukf = filterpy_estimator(estimator)
    states = []
    for sample in y:
        # The paper draws new points after the prediction; FilterPy would reuse those without Q.
        ukf.sigmas_f = ukf.points_fn.sigma_points(ukf.x, ukf.P)
        ukf.update(np.array([sample]))
        states.append(ukf.x.copy())
        ukf.predict()
    return np.array(states), ukf
