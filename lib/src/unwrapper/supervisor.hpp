// SPDX-License-Identifier: GPL-3.0-or-later
#pragma once

#include <complex>
#include <cstdint>

#include "common/freeze_detector.hpp"
#include "unwrapper/filter.hpp"

namespace kalmanpmu {

/// Runs one channel's filter: measures R, follows jumps, crosses gaps and decides what is valid.
///
///     kWaiting --(a sample)--> kSettling --(kSettlingSamples)--> kTracking
///     kTracking --(the input freezes)--> kFrozen --(it moves again)--> kTracking
///
/// A missing sample changes no state: the filter predicts over it.
class UnwrapperSupervisor {
public:
    /// Takes the next wrapped angle, in radians.
    Unwrapped update(double z, const UnwrapperParameters& params);

private:
    enum class State : std::uint8_t {
        kWaiting,   ///< for the first sample
        kSettling,  ///< fits a line to the first samples
        kTracking,  ///< runs the UKF, and watches for jumps and for loss of lock
        kFrozen,    ///< predicts, and ignores the input
    };

    void keep_near_origin();
    void start(double z, const UnwrapperParameters& params);
    void coast(bool frozen);
    void unfreeze(double z, double held);
    bool track(double z, const UnwrapperParameters& params);
    double measure_noise(double z);
    void settle(double e, double curvature);
    void test_for_jump(double e, double curvature);
    bool locked(double e, const UnwrapperParameters& params);
    [[nodiscard]] double noise() const;
    [[nodiscard]] bool noiseless() const { return noiseless_share_ > 0.5; }

    State state_ = State::kWaiting;
    RampFilter filter_;
    FreezeDetector freeze_;
    double origin_ = 0;     // whole turns taken out of the filter's angle
    double angle_ = 0;      // the last sample that was used, unwrapped, from the origin
    double mean_step_ = 0;  // the mean step, steadier than the filter's for crossing a gap

    double slope_ = 0;            // change a frame between the last two samples
    double slope_span_ = 1;       // frames between them
    double curvature_power_ = 0;  // mean square of the second difference
    double noise_floor_ = 0;      // its lower envelope
    double noiseless_share_ = 0;  // share of second differences that are only rounding

    double jump_start_ = 0;   // the first angle of a run of outliers
    double jump_age_ = 0;     // frames since then
    int outliers_ = 0;        // consecutive
    int noisy_at_start_ = 0;  // large second differences while settling

    double lock_ = 0;                // mean cosine of the innovation, in noise
    std::complex<double> rotation_;  // mean of exp(j slope), in noise
    double unlocked_ = 0;            // frames

    int seen_ = 0;           // samples, counted until settled
    double missed_ = 0;      // frames since the last sample that was used
    double guess_left_ = 0;  // frames still to flag
};

}  // namespace kalmanpmu
