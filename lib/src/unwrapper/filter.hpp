// SPDX-License-Identifier: GPL-3.0-or-later
// The unwrapper's unscented Kalman filter. Equation numbers are those of C. Mishra, L. Vanfretti
// and K. D. Jones, "Synchrophasor Phase Angle Data Unwrapping Using an Unscented Kalman Filter".
//
//     state        x = [φ, Δφ], the continuous angle and its step a frame
//     transition   x(k+1) = [[1, 1], [0, 1]] x(k) + w,    Q = diag(q_angle, q_step)       (4)
//     measurement  z(k) = [cos φ, sin φ] + v,             R = r I                         (5)
//     output       φw + 2π round((φ - φw) / 2π), for the wrapped input φw                 (6)
//
// As printed, (4) lacks an entry, and (6) adds the turns to φ instead of φw.
#pragma once

#include <optional>

#include "common/ramp_filter.hpp"
#include "common/turns.hpp"

namespace kalmanpmu {

/// The unwrapper's settings, checked, in radians and frames.
struct UnwrapperParameters {
    explicit UnwrapperParameters(const UnwrapperSettings& settings);

    double q_angle;
    double q_step;
    std::optional<double> r;
    double reach;             ///< of the sigma points, in standard deviations
    double mean_step_weight;  ///< of a frame in the mean step
    double lock_weight;       ///< of a frame in the lock detector
    double guess_frames;      ///< flagged after a guess at the turns
    double freeze_changes;    ///< for the FreezeDetector
    double timeout;           ///< frames
};

/// What the unwrapper makes of one sample. Angles are in radians, less `origin` turns, so that
/// their precision does not depend on how far the angle has run.
struct Unwrapped {
    double origin = 0;
    double denoised = 0;
    double turns = 0;      ///< to add to the input, beyond `origin`
    bool present = false;  ///< the input was a usable number
    bool valid = false;
};

/// sin(d) / d, given the square of d.
inline double sinc_of_root(double d2) {
    // Below this the series is exact to rounding, and spares a root and a sine.
    constexpr double kSeriesLimit = 0.01;
    if (d2 < kSeriesLimit) {
        return sinc_series(d2);
    }
    const double d = std::sqrt(d2);
    return std::sin(d) / d;
}

/// The unscented correction by the measurement (5), where e = φw - φ and the sigma points lie
/// `reach` standard deviations out.
///
/// Turned by -φ, the measurement has a radial part that is even in the sigma points and a
/// tangential part, sin(e), that is odd. Only the odd part correlates with the state, and only the
/// pair of points at ±d moves the angle, so the sums collapse to a scalar update whose slope is
/// sin(d) / d. The centre's weight, and with it β, drops out.
inline void correct_on_circle(RampFilter& filter, double e, double r, double reach) {
    filter.correct(e * sinc_of_root(e * e), r, sinc_of_root(reach * reach * filter.p00));
}

/// Takes whole turns out of the filter's angle once it passes one, and returns them.
inline double remove_turns(RampFilter& filter) {
    if (std::abs(filter.x) <= kTurn) {
        return 0;
    }
    const double turns = whole_turns(filter.x);
    filter.x -= turns * kTurn;
    return turns;
}

}  // namespace kalmanpmu
