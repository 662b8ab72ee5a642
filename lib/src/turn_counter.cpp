// SPDX-License-Identifier: GPL-3.0-or-later
#include "frames/turn_counter.hpp"

#include <algorithm>
#include <cmath>

#include "common/require.hpp"
#include "frames/turns.hpp"

namespace kalmanpmu::frames {
namespace {

constexpr double kPaperQAngle = 0.001;
constexpr double kPaperQStep = 0.01;
constexpr double kPaperR = 0.1;

constexpr double kLargestInput = 1e9;  // rad; a double still resolves 1e-7 rad there
constexpr int kSettlingSamples = 8;
constexpr double kSettlingR = 0.05;        // any value gives the same least-squares line
constexpr double kNoiseWeight = 1.0 / 16;  // of a frame in the roughness
constexpr double kRoughnessPerR = 6;       // 1 + 4 + 1: white noise through a second difference
constexpr double kLeastRoughness = 1e-18;  // keeps R positive and clear of denormals
constexpr double kExactBend = 1e-5;        // below it the input is computed, not measured
constexpr double kBackgroundRise = 1.03;   // a frame: too slow for a jump or the onset of a burst
constexpr double kSurprise = 4;            // standard deviations
constexpr int kJumpSamples = 4;            // surprises in a row that make a jump
constexpr double kStraight = 0.5;          // rad of second difference within a smooth run
constexpr double kSharpestBend = 1.2;      // rad: a 60 degree jump within one
constexpr double kWideSpread = 0.25;       // rad^2; sigma points then near the sine's crest
constexpr double kNoisy = 0.03;            // rad^2; above it a jump can hide in the noise
constexpr double kQuietRoughness = 1e-3;   // 0.013 rad of noise
constexpr double kDinRoughness = 0.9;      // 0.4 rad of noise, which can pass for a jump
constexpr double kLocked = 0.35;  // mean cosine: 0.6 at 1 rad of noise, 0 +- 0.09 with no signal
constexpr double kFarOff = 2.5;   // rad of innovation at which the other turn is about as likely

}  // namespace

TurnTuning::TurnTuning(const UnwrapperSettings& settings) : paper(settings.paper), r(settings.r) {
    require_positive("samp_rate", settings.samp_rate);
    require_between("samp_rate", settings.samp_rate, 1e-6, 1e9);
    require_between("wander", settings.wander, 1e-6, 1e3);
    require_between("q_angle", settings.q_angle.value_or(0), 0, 1e6);
    require_between("q_step", settings.q_step.value_or(0), 0, 1e6);
    require_positive("r", settings.r);
    require_between("alpha", settings.alpha, 1e-4, 1);
    require_between("kappa", settings.kappa, -1, 10);

    const double rate = settings.samp_rate;
    q_angle = settings.q_angle.value_or(paper ? kPaperQAngle : 0);
    // The frequency's variance grows by wander^2 / rate a frame, and 1 Hz is kTurn / rate a frame.
    q_step = settings.q_step.value_or(paper ? kPaperQStep
                                            : square(settings.wander * kTurn / rate) / rate);
    reach = settings.alpha * std::sqrt(2 + settings.kappa);
    drift_weight = 1 / std::max(0.5 * rate, 2.0);
    lock_weight = 1 / std::max(0.5 * rate, 30.0);
    doubt_frames = std::max(std::round(0.2 * rate), 2.0);
    patience = std::max(2 * rate, 60.0);
}

Unwrapped TurnCounter::update(double z, const TurnTuning& tuning) {
    const bool present = std::abs(z) <= kLargestInput;
    if (seen_ == 0) {
        if (present) {
            start(z, tuning);
        }
        return {0, filter_.x, 0, present, false};
    }
    keep_near_origin();
    const RampFilter posterior = filter_;
    filter_.predict(tuning.q_angle, tuning.q_step);
    if (!present) {
        coast(false, tuning);
        return {origin_, filter_.x, whole_turns(filter_.x), false, false};
    }
    const double held = freeze_.last();
    bool valid = false;
    if (tuning.paper) {
        valid = follow_as_published(z, posterior, tuning);
    } else if (freeze_.update(z) && (!exact() || missed_ < tuning.patience)) {
        coast(true, tuning);
    } else {
        if (frozen_) {
            thaw(z, held);
        }
        valid = follow(z, tuning);
    }
    return {origin_, filter_.x, whole_turns(angle_ - z), true, valid};
}

void TurnCounter::keep_near_origin() {
    if (std::abs(filter_.x) > kTurn) {
        const double turns = whole_turns(filter_.x);
        origin_ += turns;
        filter_.x -= turns * kTurn;
        angle_ -= turns * kTurn;
        jump_start_ -= turns * kTurn;
    }
}

void TurnCounter::start(double z, const TurnTuning& tuning) {
    // Next to nothing is known of the step, so the second sample sets it.
    filter_ =
        tuning.paper ? RampFilter{z, 0, kPaperR, 0, kPaperR} : RampFilter{z, 0, kSettlingR, 0, 1e6};
    angle_ = jump_start_ = z;
    rotation_ = 1;
    freeze_.update(z);
    seen_ = 1;
}

// As RampFilter::correct_on_circle, but the paper measures the sigma points of the last posterior,
// carried through the transition, so both pairs move the angle and neither holds Q.
bool TurnCounter::follow_as_published(double z, const RampFilter& posterior,
                                      const TurnTuning& tuning) {
    const bool sure = filter_.p00 < 1;
    const double l00 = std::sqrt(posterior.p00);
    const double l10 = posterior.p01 / l00;
    const double l11 = std::sqrt(std::max(posterior.p11 - square(l10), 0.0));
    const double first = std::sin(tuning.reach * (l00 + l10)) / tuning.reach;
    const double second = std::sin(tuning.reach * l11) / tuning.reach;
    const double s = square(first) + square(second) + tuning.r.value_or(kPaperR);
    const double k0 = ((l00 + l10) * first + l11 * second) / s;
    const double k1 = (l10 * first + l11 * second) / s;
    const double e = std::sin(z - filter_.x);
    filter_ = {filter_.x + k0 * e, filter_.step + k1 * e,
               std::max(filter_.p00 - k0 * s * k0, kLeastRoughness), filter_.p01 - k0 * s * k1,
               std::max(filter_.p11 - k1 * s * k1, 0.0)};
    angle_ = filter_.x + wrap(z - filter_.x);
    seen_ = std::min(seen_ + 1, kSettlingSamples);
    return sure && seen_ == kSettlingSamples;
}

void TurnCounter::coast(bool frozen, const TurnTuning& tuning) {
    const bool begins = missed_ == 0 && seen_ == kSettlingSamples && !tuning.paper;
    // The mean step lags a real change of frequency, so it stands in only for a noisy step, or
    // for one that the first repeats of a frozen input have bent.
    if (begins && (frozen || square(filter_.step - drift_) < 9 * filter_.p11)) {
        filter_.step = drift_;
    }
    if (frozen && !frozen_) {
        frozen_ = true;
        roughness_ = background_;
        surprises_ = 0;
    }
    missed_ += 1;
}

// A computed signal can truly stand still. It did, unless it comes back where it was predicted.
void TurnCounter::thaw(double z, double held) {
    frozen_ = false;
    const bool predicted = z != held && std::abs(wrap(z - filter_.x)) < 0.02;
    if (exact() && !predicted) {
        filter_ = {angle_, 0};
        filter_.trust_as_fit(kJumpSamples, noise());
        drift_ = slope_ = missed_ = 0;
        freeze_ = {};
    }
}

bool TurnCounter::follow(double z, const TurnTuning& tuning) {
    const bool resumes = missed_ > 0;
    jump_age_ += missed_ + 1;
    const double bend = measure_noise(z);
    double e = wrap(z - filter_.x);
    // A sample that is back on the prediction after one surprise ends a spike.
    const double allowed = std::min(std::abs(e) + (surprises_ > 1 ? 0.1 : -0.1), kSharpestBend);
    if (surprises_ > 0 && std::abs(bend) < allowed && !resumes) {
        // The samples run on smoothly where the filter has not followed: count along them.
        e += kTurn * whole_turns(angle_ + slope_ - filter_.x - e);
    }
    angle_ = filter_.x + e;
    missed_ = 0;
    if (seen_ < kSettlingSamples) {
        settle(e, bend);
        return false;
    }

    if (resumes && (filter_.p00 > 1 || std::abs(e) > kTurn / 4)) {
        doubt_ = tuning.doubt_frames;
    }
    const double r = tuning.r.value_or(noise());
    if (square(e) > square(kSurprise) * (filter_.p00 + r) &&
        (surprises_ > 0 || roughness_ < kDinRoughness)) {
        weigh_jump(e, bend);
    } else {
        surprises_ = 0;
        background_ = std::min(roughness_, background_ * kBackgroundRise);
        // The present bend counts in full, so the first samples of a burst do not tilt the step.
        const double r_now = tuning.r.value_or(std::max(r, square(bend) / kRoughnessPerR));
        if (resumes || filter_.p00 > kWideSpread) {
            filter_.correct(e, r_now);
        } else {
            filter_.correct_on_circle(e, r_now, tuning.reach);
        }
        if (std::abs(filter_.step) > kTurn / 2) {
            drift_ = filter_.step = wrap(filter_.step);
        }
        drift_ += tuning.drift_weight * (filter_.step - drift_);
    }
    const bool doubted = doubt_ > 0;
    doubt_ -= doubted ? 1 : 0;
    return locked(e, tuning) && !doubted && (surprises_ > 1 || std::abs(e) < kFarOff);
}

// Noise is read from the second difference, which no error of the filter can inflate.
double TurnCounter::measure_noise(double z) {
    const double span = missed_ + 1;
    const double slope = missed_ == 0
                             ? wrap(z - angle_)
                             : filter_.step + wrap(z - angle_ - span * filter_.step) / span;
    const double bend = wrap(slope - slope_) * std::min(span, slope_span_);
    slope_ = slope;
    slope_span_ = span;
    if (seen_ >= 2) {
        const double weight = seen_ < kSettlingSamples ? 1.0 / (seen_ - 1) : kNoiseWeight;
        roughness_ = std::max(roughness_ + weight * (square(bend) - roughness_), kLeastRoughness);
        exactness_ += weight * ((std::abs(bend) < kExactBend ? 1 : kLeastRoughness) - exactness_);
    }
    return bend;
}

void TurnCounter::settle(double e, double bend) {
    filter_.correct(e, kSettlingR);
    rotation_ += std::polar(1.0, angle_ - jump_start_);
    surprises_at_start_ += seen_ >= 2 && std::abs(bend) > kStraight ? 1 : 0;
    if (++seen_ < kSettlingSamples) {
        return;
    }
    filter_.trust_as_fit(kSettlingSamples, noise());
    if (roughness_ > kDinRoughness && surprises_at_start_ >= 3) {
        // So few samples show no slope in such noise, and a grid is near its nominal frequency.
        filter_ = {jump_start_ + std::arg(rotation_), 0, filter_.p00 / 2, 0, filter_.p11 / 30};
        angle_ = filter_.x + wrap(angle_ - filter_.x);
    }
    drift_ = filter_.step;
    background_ = roughness_;
}

// The filter coasts over a surprise. Several in a straight row are a jump of angle or of frequency.
void TurnCounter::weigh_jump(double e, double bend) {
    // A jump bends its first two samples only; noise bends them all.
    if (surprises_ >= 2 && square(bend) > square(e / 10) + 9 * background_) {
        surprises_ = 0;
    }
    if (surprises_++ == 0) {
        jump_start_ = angle_;
        jump_age_ = 0;
    }
    // Noise makes the test of straightness a loose one, so it is put more often.
    if (surprises_ < (background_ < kQuietRoughness ? kJumpSamples : 2 * kJumpSamples)) {
        return;
    }
    surprises_ = 0;
    roughness_ = background_;
    filter_.x += e;
    const double change = wrap((angle_ - jump_start_) / jump_age_ - filter_.step);
    if (square(change * jump_age_) > 9 * 2 * noise()) {
        drift_ = filter_.step += change;
    }
    filter_.trust_as_fit(kJumpSamples, noise());
}

// In heavy noise a wrong step brings no surprise, so the lock is measured, and sought again.
bool TurnCounter::locked(double e, const TurnTuning& tuning) {
    if (noise() < kNoisy) {
        // Start from nothing in the next noise, unless this lull is a brief one.
        lock_ = lock_ > 1e-3 ? lock_ * (1 - tuning.lock_weight) : 0;
        unlocked_ = 0;
        return true;
    }
    lock_ += tuning.lock_weight * (std::cos(e) - lock_);
    if (lock_ > kLocked) {
        unlocked_ = 0;
        return true;
    }
    rotation_ = (unlocked_ == 0 ? 0 : rotation_) + std::polar(1.0, slope_);
    unlocked_ += 1;
    if (unlocked_ >= tuning.patience) {
        // Pure noise sums to a squared length of about one a frame.
        if (std::norm(rotation_) > 6 * unlocked_) {
            drift_ = filter_.step = std::arg(rotation_);
            filter_.trust_as_fit(kSettlingSamples, noise());
        }
        unlocked_ = 0;
    }
    return false;
}

double TurnCounter::noise() const { return roughness_ * (1 / kRoughnessPerR); }

}  // namespace kalmanpmu::frames
