// SPDX-License-Identifier: GPL-3.0-or-later
#include "tracker/supervisor.hpp"

#include <cmath>

#include "common/require.hpp"

namespace kalmanpmu {

namespace {

// Tuned on the step tests of Dash et al.; times are in cycles, so every rate behaves alike.
constexpr double kDefaultDrift = 0.7;     // Hz over a second
constexpr double kAmplitudeDrift = 5e-5;  // variance a cycle
constexpr double kMeanErrorCycles = 0.15;
constexpr double kResetGapCycles = 0.75;
constexpr double kResetDelayCycles = 0.28;
constexpr double kResetSpread = 0.06;  // of the nominal frequency
constexpr double kResetAmplitudeVariance = 0.04;
constexpr double kResetUVariance = 0.001;
constexpr double kBandSigmas = 4.2;
constexpr double kBandOverPeak = 1.3;
constexpr double kLeastBand = 0.05;
constexpr double kMostBand = 0.3;     // that unrest alone can bring about
constexpr double kStartSpread = 0.1;  // of the nominal frequency

/// R is never below that of 10 % noise at 128 samples a cycle: this caps the bandwidth, which
/// would otherwise grow on a clean signal until every harmonic passed.
constexpr double kLeastNoiseDensity = 0.01 / 128;

constexpr double kLockedErrorPower = 0.15;  // against 0.5 for the signal: an SNR of 5 dB
constexpr double kMostLevelError = 0.02;
constexpr double kRestingMove = 0.005;  // of the nominal frequency, in a cycle
constexpr int kCyclesToTrust = 3;
constexpr int kCyclesToGiveUp = 3;
constexpr int kSettlingCycles = 4;
constexpr int kMemoryCycles = 10;

/// Changes the unit of the state to `factor` times the old one.
void rescale(TrackerState<double>& s, double factor) {
    const double shrink = 1 / factor;
    s.scale *= factor;
    for (double* value : {&s.u.re, &s.u.im, &s.p_wr, &s.p_wi, &s.mean_error, &s.previous_error,
                          &s.sums.error, &s.sums.peak, &s.sums.input}) {
        *value *= shrink;
    }
    for (double* value : {&s.p_rr, &s.p_ri, &s.p_ii, &s.sums.error2, &s.sums.step2}) {
        *value *= shrink * shrink;
    }
}

}  // namespace

TrackerTuning::TrackerTuning(const TrackerSettings& chosen)
    : settings(chosen),
      mains(chosen.samp_rate, chosen.nominal_freq, chosen.freq_range),
      constants{{std::cos(mains.step), std::sin(mains.step)},
                mains.nominal_freq,
                1 / mains.radians(1),
                mains.range,
                -std::expm1(-1 / (kMeanErrorCycles * mains.cycle)),
                kResetGapCycles * mains.cycle,
                square(kResetSpread * mains.step),
                kResetAmplitudeVariance,
                kResetUVariance,
                kResetDelayCycles * mains.cycle,
                guard_limits(mains.cycle)} {
    require_between("freq_drift", chosen.freq_drift.value_or(0), 0, 1000);
    require_positive("reset_threshold", chosen.reset_threshold);
    require_between("noise", chosen.noise.value_or(1), 1e-6, 100);
}

void TrackerSupervisor::reset(const TrackerTuning& tuning, Lane lane) {
    State s{};
    s.guard = fresh_guard();
    survey(s);
    lane.write(s);
    until_due_ = tuning.mains.samples(1);
}

void TrackerSupervisor::review(const TrackerTuning& tuning, Lane lane) {
    auto s = lane.read<State>();
    if (s.sums.count < (cycles_ == 0 ? 0.85 : 0.4) * tuning.mains.cycle) {
        survey(s);
    } else if (cycles_ == 0) {
        start(tuning, s);
    } else {
        judge(tuning, s);
    }
    s.sums = {};
    relax(s.guard);
    lane.write(s);
    until_due_ = tuning.mains.samples(1);
}

/// Spends a cycle on the signal's level and size. With the frequency held the filter is linear,
/// so it needs no scale yet.
void TrackerSupervisor::survey(State& s) {
    const InputGuard<double> guard = s.guard;
    s = {};
    s.guard = guard;
    s.scale = s.r = 1;
    s.p_rr = s.p_ii = 100;
    s.upper = HUGE_VAL;
    cycles_ = good_cycles_ = bad_cycles_ = 0;
    unrest_ = {};
}

void TrackerSupervisor::start(const TrackerTuning& tuning, State& s) {
    const double mean = s.sums.input / s.sums.count;
    const double variance = s.sums.input2 / s.sums.count - mean * mean;
    if (!(variance > 1e-13 * mean * mean + square(1 / kLargestSample))) {
        survey(s);
        return;
    }
    s.level = mean;
    rescale(s, std::sqrt(2 * variance));
    s.p_rr = s.p_ii = 0.1;
    s.p_ri = s.mean_error = s.previous_error = s.guard.hold = 0;
    s.p_ww = square(kStartSpread * tuning.mains.step);
    s.age = tuning.mains.cycle;
    cycles_ = 1;
    error_power_ = white_power_ = 0;
    tune(tuning, s);
}

void TrackerSupervisor::judge(const TrackerTuning& tuning, State& s) {
    // Past a fourfold change the gains were wrong for a whole cycle; starting again is quicker.
    const double size = std::sqrt(power(s.u));
    if (!(size > 0.25 && size < 4)) {
        survey(s);
        return;
    }
    rescale(s, size);
    const bool level_off = follow_level(tuning, s);
    const bool good = s.sums.error2 < kLockedErrorPower * s.sums.count &&
                      std::abs(s.offset) < 0.99 * tuning.mains.range;
    good_cycles_ = good ? std::min(good_cycles_ + 1, kCyclesToTrust) : 0;
    bad_cycles_ = good ? 0 : bad_cycles_ + 1;
    if (bad_cycles_ == kCyclesToGiveUp) {
        survey(s);
        return;
    }
    const bool at_rest =
        s.trusted > 0 || std::abs(s.offset - last_offset_) < kRestingMove * tuning.mains.step;
    last_offset_ = s.offset;
    s.trusted =
        good_cycles_ == kCyclesToTrust && at_rest && !level_off && s.age > tuning.mains.cycle ? 1
                                                                                              : 0;
    if (s.age < tuning.mains.cycle) {
        unrest_.note_event();
    }
    unrest_.pass_cycle(2 * s.sums.peak > s.upper);
    learn(s);
    cycles_ = std::min(cycles_ + 1, kMemoryCycles + kSettlingCycles);
    tune(tuning, s);
}

/// The model has no DC, so a level is taken off beforehand. Returns whether it was plainly wrong.
bool TrackerSupervisor::follow_level(const TrackerTuning& tuning, State& s) {
    // The input's mean, less the share of the sinusoid, which is 0 only at the nominal frequency.
    // The mean error would not do: the filter absorbs part of an offset, or amplifies it.
    const double n = s.sums.count;
    double excess = s.sums.error / n;
    if (n == static_cast<double>(tuning.mains.samples(1))) {
        const double half_step = (tuning.mains.step + s.offset) / 2;
        const double back = (n + 1) * half_step;
        excess = (s.sums.input - (s.u.re * std::cos(back) + s.u.im * std::sin(back)) *
                                     std::sin(n * half_step) / std::sin(half_step)) /
                 n;
    }
    // A step of the sinusoid shows in one cycle's mean; an offset lasts.
    const double lasting = cycles_ <= kSettlingCycles ? excess : recent_excess_.push(excess);
    const bool level_off = square(lasting) > square(kMostLevelError) + 9 * white_power_ / n;
    s.level += s.scale * (level_off || cycles_ <= kSettlingCycles ? excess : 0.2 * lasting);
    if (level_off) {
        // What the filter learned on the wrong level is wrong too.
        s.p_ww += square(std::min(std::abs(excess), 0.2) * tuning.mains.step / 2);
        s.p_rr += square(excess);
        s.p_ii += square(excess);
    }
    if (level_off || cycles_ <= kSettlingCycles) {
        recent_excess_.fill(0);
    }
    return level_off;
}

void TrackerSupervisor::learn(State& s) {
    const double total = s.sums.error2 / s.sums.count - square(s.sums.error / s.sums.count);
    const double white = s.sums.step2 / (2 * s.sums.count);
    if (cycles_ <= 2) {
        recent_power_.fill(total);
        recent_white_.fill(white);
        recent_peak_.fill(s.sums.peak);
    }
    // Errors that have fallen tenfold were the filter's own, from settling.
    if (total < error_power_ / 10 && s.sums.count > 4) {
        cycles_ = std::min(cycles_, kSettlingCycles);
    }
    const double weight = 1.0 / std::max(1, cycles_ - 3);
    error_power_ += weight * (recent_power_.push(total) - error_power_);
    white_power_ += weight * (recent_white_.push(white) - white_power_);
    peak_ = recent_peak_.push(s.sums.peak);
}

void TrackerSupervisor::tune(const TrackerTuning& tuning, State& s) const {
    const TrackerSettings& settings = tuning.settings;
    const Mains& mains = tuning.mains;
    s.r = settings.noise ? square(*settings.noise)
                         : std::max(error_power_, kLeastNoiseDensity * mains.cycle);
    s.q_offset =
        square(mains.radians(settings.freq_drift.value_or(kDefaultDrift))) / mains.samp_rate;
    s.q_u = kAmplitudeDrift / mains.cycle;
    if (cycles_ > 1) {
        // The band clears both the tail of the noise and the crest of the harmonics.
        const double smoothing = tuning.constants.smoothing;
        const double sigma = std::sqrt(white_power_ * smoothing / (2 - smoothing));
        s.upper = settings.reset_threshold.value_or(
            std::max({kBandSigmas * sigma, kBandOverPeak * peak_,
                      std::min(kLeastBand * unrest_.factor(), kMostBand)}));
        s.lower = s.upper / 2;
    }
}

}  // namespace kalmanpmu
