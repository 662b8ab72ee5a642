// SPDX-License-Identifier: GPL-3.0-or-later
#pragma once

#include <algorithm>
#include <cmath>

namespace kalmanpmu::frames {

/// sin(d) / d, given the square of d.
inline double sinc_of_root(double d2) {
    // Below this the series is exact to rounding, and spares a root and a sine.
    constexpr double kSeriesLimit = 0.01;
    if (d2 < kSeriesLimit) {
        const double d4 = d2 * d2;
        return (1 - d2 * (1.0 / 6)) + d4 * ((1.0 / 120 - d2 * (1.0 / 5040)) + d4 * (1.0 / 362880));
    }
    const double d = std::sqrt(d2);
    return std::sin(d) / d;
}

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

    /// The unscented correction by the measurement [cos z, sin z] with the covariance r * I, where
    /// e = z - x and the sigma points lie `reach` standard deviations out.
    ///
    /// Turned by -x, the measurement has a radial part that is even in the sigma points and a
    /// tangential part, sin(e), that is odd. Only the odd part correlates with the state, and only
    /// the pair of points at +-d moves the angle, so the sums collapse to a scalar update whose
    /// slope is sin(d) / d. The centre's weight, and with it beta, drops out.
    void correct_on_circle(double e, double r, double reach) {
        correct(e * sinc_of_root(e * e), r, sinc_of_root(reach * reach * p00));
    }

    void scale_covariance(double factor) {
        p00 *= factor;
        p01 *= factor;
        p11 *= factor;
    }

    /// Sets the covariance of a line fitted to n >= 2 samples of the variance r, at its last one.
    void trust_as_fit(double n, double r) {
        p00 = r * (4 * n - 2) / (n * (n + 1));
        p01 = r * 6 / (n * (n + 1));
        p11 = r * 12 / (n * (n * n - 1));
    }
};

}  // namespace kalmanpmu::frames
