// SPDX-License-Identifier: GPL-3.0-or-later
// The smoother's Kalman filter. Equation numbers are those of F. Mahmood, H. Hooshyar and
// L. Vanfretti, "A Method for Extracting Steady State Components from Synchrophasor Data using
// Kalman Filters".
//
//     model        x(k) = A x(k-1) + w,   z(k) = H x(k) + v                                (1)
//     prediction   x = A x,   P = A P A' + Q                                               (3)
//     correction   K = P H' / (H P H' + R),   x += K e,   P = (I - K H) P                  (4)
//     R            the variance of e over a rolling window                            (6), (7)
//
// For a level, A = H = 1. For an angle, x = [angle, step], A = [[1, 1], [0, 1]] and H = [1, 0].
// Here e is the innovation z - H x; the paper's (5) takes the residue after the correction.
//
// The paper gives no Q. Here it is in proportion to the power, the mean square of the accepted
// innovations. So a lasting offset, which adds to the power and not to R, widens the filter, and a
// burst, which reaches the window first, narrows it.
#pragma once

#include <algorithm>
#include <cstddef>
#include <optional>

#include "common/ramp_filter.hpp"
#include "common/turns.hpp"
#include "kalmanpmu/smoother.hpp"
#include "smoother/tuning.hpp"

namespace kalmanpmu {

/// The smoother's settings, checked, in frames; an angle is in radians.
struct SmootherParameters {
    explicit SmootherParameters(const SmootherSettings& settings);

    bool ramp;                ///< the input is an angle
    double most_innovation2;  ///< beyond it an angle is an outlier, however noisy
    double angle_lag;         ///< beyond it the output is pulled along
    double lag_weight;        ///< of a frame in the mean lag
    std::size_t window;
    std::optional<double> q;
    double r_min;
    double hold;              ///< frames
    std::size_t longest_run;  ///< the same, as a count
    std::size_t stride;       ///< frames between two recent samples
    std::size_t kept;         ///< recent samples
    std::size_t settling;     ///< recent samples that the first fit needs
    double freeze_changes;    ///< for the FreezeDetector
    double power_weight;      ///< of a frame in the power
    double q_per_power;       ///< sets the bandwidth in white noise
    double r_per_power;       ///< floor of R: sets the widest bandwidth
    double refining;          ///< frames for which a fit is refined as a mean
    double release;           ///< share of a correction that each output lag passes on a frame
};

/// What a smoother makes of one sample.
struct Smoothed {
    double value = 0;
    double r = 0;
    bool valid = false;
};

/// `Ramp` is `params.ramp` throughout.
struct SmootherFilter {
    RampFilter kalman;
    double first_lag = 0;  ///< corrections that have not reached the output yet
    double second_lag = 0;
    double r = square(smoother_tuning::kSmallestValue);
    double power = 0;
    double mean_lag = 0;  ///< of the lags' output behind an angle
    double catch_up = 0;  ///< the part of that which is too much, and is added to the output

    template <bool Ramp>
    void predict(const SmootherParameters& params) {
        const double q = params.q ? *params.q : params.q_per_power * power;
        if constexpr (Ramp) {
            // A ramp's bandwidth is only the fourth root of Q / R, so an offset counts twice.
            kalman.predict(
                0, params.q ? q : q * std::clamp(power / r, 1.0, smoother_tuning::kMostQBoost));
        } else {
            kalman.p00 += q;
        }
    }

    /// R comes from the frames before: outliers never get here, and the division need not wait for
    /// the window.
    template <bool Ramp>
    void correct(double e, const SmootherParameters& params) {
        double correction = 0;
        if constexpr (Ramp) {
            correction = kalman.correct(e, r);
        } else {
            const double k = kalman.p00 / (kalman.p00 + r);
            correction = k * e;
            kalman.x += correction;
            kalman.p00 = k * r;
        }
        // A correction reaches the output through two lags, which take out what is left of an
        // oscillation without slowing the filter itself.
        const double keep = 1 - params.release;
        const double first = first_lag + correction;
        first_lag = keep * first;
        second_lag = keep * (second_lag + params.release * first);
        if constexpr (Ramp) {
            const double lag = e - correction + first_lag + second_lag;
            mean_lag += params.lag_weight * (lag - mean_lag);
            catch_up = 0;
            const double allowed2 =
                square(params.angle_lag) + square(smoother_tuning::kAngleLagSigmas) * r;
            if (square(mean_lag) > allowed2) {
                catch_up = mean_lag - std::copysign(std::sqrt(allowed2), mean_lag);
            }
        }
    }

    /// Sets R from the window's variance, with a floor of `share` of the power.
    void set_r(double variance, double share, const SmootherParameters& params) {
        if (params.ramp) {
            // Averaged like the power, or the ratio of the two would make the lag oscillate.
            variance = r + params.power_weight * (variance - r);
        }
        const double next = std::max(variance, std::max(share * power, params.r_min));
        if (params.ramp && !params.q) {
            // A growing lag raises R. If P stayed, the gain would fall and the lag would grow
            // further; so only the ratio Q / R moves the gain.
            kalman.scale_covariance(next / r);
        }
        r = next;
    }

    /// The squared innovation beyond which a sample is an outlier.
    template <bool Ramp>
    [[nodiscard]] double gate(const SmootherParameters& params) const {
        const double gate = square(smoother_tuning::kOutlierSigmas) * (power + kalman.p00);
        return Ramp ? std::min(gate, params.most_innovation2) : gate;
    }

    [[nodiscard]] double value() const { return kalman.x - (first_lag + second_lag) + catch_up; }

    void clear_lags() { first_lag = second_lag = mean_lag = catch_up = 0; }
};

}  // namespace kalmanpmu
