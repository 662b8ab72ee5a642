// SPDX-License-Identifier: GPL-3.0-or-later
#include "unwrapper/supervisor.hpp"

#include <algorithm>
#include <cmath>

#include "unwrapper/tuning.hpp"

namespace kalmanpmu {

Unwrapped UnwrapperSupervisor::update(double z, const UnwrapperParameters& params) {
    const bool present = std::abs(z) <= unwrapper_tuning::kLargestAngle;
    if (state_ == State::kWaiting) {
        if (present) {
            start(z, params);
        }
        return {0, filter_.x, 0, present, false};
    }
    keep_near_origin();
    filter_.predict(params.q_angle, params.q_step);
    if (!present) {
        coast(false);
        return {origin_, filter_.x, whole_turns(filter_.x), false, false};
    }
    const double held = freeze_.last();
    bool valid = false;
    if (freeze_.update(z, params.freeze_changes) && (!noiseless() || missed_ < params.timeout)) {
        coast(true);
    } else {
        if (state_ == State::kFrozen) {
            unfreeze(z, held);
        }
        valid = track(z, params);
    }
    return {origin_, filter_.x, whole_turns(angle_ - z), true, valid};
}

void UnwrapperSupervisor::keep_near_origin() {
    if (const double turns = remove_turns(filter_); turns != 0) {
        origin_ += turns;
        angle_ -= turns * kTurn;
        jump_start_ -= turns * kTurn;
    }
}

void UnwrapperSupervisor::start(double z, const UnwrapperParameters& params) {
    // Almost nothing is known of the step, so the second sample sets it.
    filter_ = {z, 0, unwrapper_tuning::kSettlingR, 0, 1e6};
    angle_ = jump_start_ = z;
    rotation_ = 1;
    freeze_.update(z, params.freeze_changes);
    seen_ = 1;
    state_ = State::kSettling;
}

void UnwrapperSupervisor::coast(bool frozen) {
    const bool begins = missed_ == 0 && state_ != State::kSettling;
    // The mean step lags a real change of frequency, so it stands in only for a noisy step, or
    // for one that the first repeats of a frozen input have biased.
    if (begins && (frozen || square(filter_.step - mean_step_) <
                                 square(unwrapper_tuning::kSignificantSigmas) * filter_.p11)) {
        filter_.step = mean_step_;
    }
    if (frozen && state_ != State::kFrozen) {
        state_ = State::kFrozen;
        curvature_power_ = noise_floor_;
        outliers_ = 0;
    }
    missed_ += 1;
}

// A noiseless signal can really stand still. It was frozen only if it resumes on the prediction.
void UnwrapperSupervisor::unfreeze(double z, double held) {
    state_ = State::kTracking;
    const bool predicted =
        z != held && std::abs(wrap(z - filter_.x)) < unwrapper_tuning::kResumeTolerance;
    if (noiseless() && !predicted) {
        filter_ = {angle_, 0};
        filter_.set_fit_covariance(unwrapper_tuning::kJumpSamples, noise());
        mean_step_ = slope_ = missed_ = 0;
        freeze_ = {};
    }
}

bool UnwrapperSupervisor::track(double z, const UnwrapperParameters& params) {
    const bool resumes = missed_ > 0;
    jump_age_ += missed_ + 1;
    const double curvature = measure_noise(z);
    double e = wrap(z - filter_.x);
    // A sample that is back on the prediction after one outlier ends a spike.
    const double allowed = std::min(std::abs(e) + (outliers_ > 1 ? unwrapper_tuning::kSpikeMargin
                                                                 : -unwrapper_tuning::kSpikeMargin),
                                    unwrapper_tuning::kMostJumpCurvature);
    if (outliers_ > 0 && std::abs(curvature) < allowed && !resumes) {
        // The samples run on smoothly where the filter has not followed: count along them.
        e += kTurn * whole_turns(angle_ + slope_ - filter_.x - e);
    }
    angle_ = filter_.x + e;
    missed_ = 0;
    if (state_ == State::kSettling) {
        settle(e, curvature);
        return false;
    }

    if (resumes &&
        (filter_.p00 > unwrapper_tuning::kAmbiguousVariance || std::abs(e) > kTurn / 4)) {
        guess_left_ = params.guess_frames;
    }
    const double r = params.r.value_or(noise());
    if (square(e) > square(unwrapper_tuning::kOutlierSigmas) * (filter_.p00 + r) &&
        (outliers_ > 0 || curvature_power_ < unwrapper_tuning::kHeavyNoiseCurvature)) {
        test_for_jump(e, curvature);
    } else {
        outliers_ = 0;
        noise_floor_ = std::min(curvature_power_, noise_floor_ * unwrapper_tuning::kNoiseFloorRise);
        // The present curvature counts in full, so the first samples of a burst do not tilt the
        // step.
        const double r_now =
            params.r.value_or(std::max(r, square(curvature) / unwrapper_tuning::kCurvaturePerR));
        if (resumes || filter_.p00 > unwrapper_tuning::kMostUnscentedVariance) {
            filter_.correct(e, r_now);
        } else {
            correct_on_circle(filter_, e, r_now, params.reach);
        }
        if (std::abs(filter_.step) > kTurn / 2) {
            mean_step_ = filter_.step = wrap(filter_.step);
        }
        mean_step_ += params.mean_step_weight * (filter_.step - mean_step_);
    }
    const bool guessed = guess_left_ > 0;
    guess_left_ -= guessed ? 1 : 0;
    return locked(e, params) && !guessed &&
           (outliers_ > 1 || std::abs(e) < unwrapper_tuning::kAmbiguousInnovation);
}

// Noise is read from the second difference, which no error of the filter can inflate.
double UnwrapperSupervisor::measure_noise(double z) {
    const double span = missed_ + 1;
    const double slope = missed_ == 0
                             ? wrap(z - angle_)
                             : filter_.step + wrap(z - angle_ - span * filter_.step) / span;
    const double curvature = wrap(slope - slope_) * std::min(span, slope_span_);
    slope_ = slope;
    slope_span_ = span;
    if (seen_ >= 2) {
        const double weight =
            state_ == State::kSettling ? 1.0 / (seen_ - 1) : unwrapper_tuning::kNoiseWeight;
        curvature_power_ =
            std::max(curvature_power_ + weight * (square(curvature) - curvature_power_),
                     unwrapper_tuning::kLeastVariance);
        noiseless_share_ += weight * ((std::abs(curvature) < unwrapper_tuning::kNoiselessCurvature
                                           ? 1
                                           : unwrapper_tuning::kLeastVariance) -
                                      noiseless_share_);
    }
    return curvature;
}

void UnwrapperSupervisor::settle(double e, double curvature) {
    filter_.correct(e, unwrapper_tuning::kSettlingR);
    rotation_ += std::polar(1.0, angle_ - jump_start_);
    noisy_at_start_ +=
        seen_ >= 2 && std::abs(curvature) > unwrapper_tuning::kNoisyStartCurvature ? 1 : 0;
    if (++seen_ < unwrapper_tuning::kSettlingSamples) {
        return;
    }
    state_ = State::kTracking;
    filter_.set_fit_covariance(unwrapper_tuning::kSettlingSamples, noise());
    if (curvature_power_ > unwrapper_tuning::kHeavyNoiseCurvature &&
        noisy_at_start_ >= unwrapper_tuning::kNoisyStartSamples) {
        // So few samples show no slope in such noise, and a grid is near its nominal frequency.
        filter_ = {jump_start_ + std::arg(rotation_), 0,
                   filter_.p00 / unwrapper_tuning::kNoisyStartAngleDivisor, 0,
                   filter_.p11 / unwrapper_tuning::kNoisyStartStepDivisor};
        angle_ = filter_.x + wrap(angle_ - filter_.x);
    }
    mean_step_ = filter_.step;
    noise_floor_ = curvature_power_;
}

// The filter ignores an outlier. Consecutive ones that lie on a line are a jump of angle or
// frequency.
void UnwrapperSupervisor::test_for_jump(double e, double curvature) {
    // A jump shows in the curvature of its first two samples only, and noise in that of all.
    if (outliers_ >= 2 &&
        square(curvature) > square(e / unwrapper_tuning::kLineDivisor) +
                                square(unwrapper_tuning::kSignificantSigmas) * noise_floor_) {
        outliers_ = 0;
    }
    if (outliers_++ == 0) {
        jump_start_ = angle_;
        jump_age_ = 0;
    }
    // Noise makes that test loose, so more samples must pass it.
    if (outliers_ < (noise_floor_ < unwrapper_tuning::kLowNoiseCurvature
                         ? unwrapper_tuning::kJumpSamples
                         : 2 * unwrapper_tuning::kJumpSamples)) {
        return;
    }
    outliers_ = 0;
    curvature_power_ = noise_floor_;
    filter_.x += e;
    const double change = wrap((angle_ - jump_start_) / jump_age_ - filter_.step);
    if (square(change * jump_age_) > square(unwrapper_tuning::kSignificantSigmas) * 2 * noise()) {
        mean_step_ = filter_.step += change;
    }
    filter_.set_fit_covariance(unwrapper_tuning::kJumpSamples, noise());
}

// In heavy noise a wrong step makes no outlier, so the lock is measured, and sought again.
bool UnwrapperSupervisor::locked(double e, const UnwrapperParameters& params) {
    if (noise() < unwrapper_tuning::kLockTestVariance) {
        // The detector decays, so it starts from zero unless the noise returns soon.
        lock_ = lock_ > 1e-3 ? lock_ * (1 - params.lock_weight) : 0;
        unlocked_ = 0;
        return true;
    }
    lock_ += params.lock_weight * (std::cos(e) - lock_);
    if (lock_ > unwrapper_tuning::kLockedCosine) {
        unlocked_ = 0;
        return true;
    }
    rotation_ = (unlocked_ == 0 ? 0 : rotation_) + std::polar(1.0, slope_);
    unlocked_ += 1;
    if (unlocked_ >= params.timeout) {
        // Pure noise sums to a squared length of about one a frame.
        if (std::norm(rotation_) > unwrapper_tuning::kSearchThreshold * unlocked_) {
            mean_step_ = filter_.step = std::arg(rotation_);
            filter_.set_fit_covariance(unwrapper_tuning::kSettlingSamples, noise());
        }
        unlocked_ = 0;
    }
    return false;
}

double UnwrapperSupervisor::noise() const {
    return curvature_power_ * (1 / unwrapper_tuning::kCurvaturePerR);
}

}  // namespace kalmanpmu
