// SPDX-License-Identifier: GPL-3.0-or-later
#pragma once

#include <algorithm>
#include <cmath>

namespace kalmanpmu {

/// A Kalman filter with the state [x, step] and the transition [[1, 1], [0, 1]].
struct RampFilter {
    double x = 0;
    double step = 0;
    double p00 = 0;
    double p01 = 0;
    double p11 = 0;

    void predict(double q_x, double q_step) {
        x += step;
        p00 += 2 * p01 + p11 + q_x;
        p01 += p11;
        p11 += q_step;
    }

    /// Corrects by `e`, the innovation of a measurement h * x with the variance r > 0.
    /// Returns the change of x.
    double correct(double e, double r, double h = 1) {
        const double inverse_s = 1 / (h * h * p00 + r);
        const double k0 = h * p00 * inverse_s;
        const double k1 = h * p01 * inverse_s;
        x += k0 * e;
        step += k1 * e;
        // P - K S K', as products that cannot turn a variance negative.
        p11 = std::max(p11 - k1 * h * p01, p11 * (r * inverse_s));
        p00 *= r * inverse_s;
        p01 *= r * inverse_s;
        return k0 * e;
    }

    void scale_covariance(double factor) {
        p00 *= factor;
        p01 *= factor;
        p11 *= factor;
    }

    /// Sets the covariance of a line fitted to n >= 2 samples of the variance r, at its last one.
    void set_fit_covariance(double n, double r) {
        p00 = r * (4 * n - 2) / (n * (n + 1));
        p01 = r * 6 / (n * (n + 1));
        p11 = r * 12 / (n * (n * n - 1));
    }
};

}  // namespace kalmanpmu
