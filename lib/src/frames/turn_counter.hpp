// SPDX-License-Identifier: GPL-3.0-or-later
#pragma once

#include <complex>
#include <optional>

#include "freeze_detector.hpp"
#include "kalmanpmu/unwrapper.hpp"
#include "ramp_filter.hpp"

namespace kalmanpmu::frames {

/// The unwrapper's settings, checked, in radians and frames.
struct TurnTuning {
    explicit TurnTuning(const UnwrapperSettings& settings);

    bool paper;
    double q_angle;
    double q_step;
    std::optional<double> r;
    double reach;         ///< of the sigma points, in standard deviations
    double drift_weight;  ///< of a frame in the mean step
    double lock_weight;   ///< of a frame in the lock detector
    double doubt_frames;  ///< flagged after a guess at the turns
    double patience;      ///< frames before a lost lock or a frozen exact input is given up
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

/// One channel of the unwrapper.
class TurnCounter {
public:
    /// Takes the next wrapped angle, in radians.
    Unwrapped update(double z, const TurnTuning& tuning);

private:
    void keep_near_origin();
    void start(double z, const TurnTuning& tuning);
    bool follow_as_published(double z, const RampFilter& posterior, const TurnTuning& tuning);
    void coast(bool frozen, const TurnTuning& tuning);
    void thaw(double z, double held);
    bool follow(double z, const TurnTuning& tuning);
    double measure_noise(double z);
    void settle(double e, double bend);
    void weigh_jump(double e, double bend);
    bool locked(double e, const TurnTuning& tuning);
    [[nodiscard]] double noise() const;
    [[nodiscard]] bool exact() const { return exactness_ > 0.5; }

    RampFilter filter_;
    FreezeDetector freeze_;
    double origin_ = 0;  // whole turns taken out of the filter's angle
    double angle_ = 0;   // the last sample that was used, unwrapped, from the origin
    double drift_ = 0;   // the mean step, steadier than the filter's for crossing a gap

    double slope_ = 0;       // change a frame between the last two samples
    double slope_span_ = 1;  // frames between them
    double roughness_ = 0;   // mean square of the second difference
    double background_ = 0;  // its lower envelope
    double exactness_ = 0;   // share of second differences that are mere rounding

    double jump_start_ = 0;  // the first angle of a run of surprises
    double jump_age_ = 0;    // frames since then
    int surprises_ = 0;
    int surprises_at_start_ = 0;

    double lock_ = 0;                // mean cosine of the innovation, in noise
    std::complex<double> rotation_;  // mean of exp(j slope), in noise
    double unlocked_ = 0;            // frames

    int seen_ = 0;       // samples, counted until settled
    double missed_ = 0;  // frames since the last sample that was used
    double doubt_ = 0;   // frames still to flag
    bool frozen_ = false;
};

}  // namespace kalmanpmu::frames
