// SPDX-License-Identifier: GPL-3.0-or-later
#include "estimator/tuning.hpp"

namespace kalmanpmu {

namespace {

// Errors below these never restart the filter.
constexpr double kLeastEvent = 0.02;  // of the amplitude
constexpr double kEventOverPeak = 1.6;

// Bandwidths, as shares of the nominal frequency.
constexpr double kWidest = 1;
constexpr double kNarrowest = 0.03;
constexpr double kBandwidthAt60Db = 0.12;
constexpr double kDensityAt60Db = 0.5e-6 / 128;
constexpr double kMostWidening = 10;        // beyond it, a loop would follow interference
constexpr double kFundamentalShare = 0.25;  // of the phase loop's
constexpr double kHarmonicShare = 0.25;
constexpr double kDcWhileDecaying = 0.85;
constexpr double kDcWhileMoving = 0.35;
constexpr double kGrowthShare = 0.4;  // of the amplitude loop's
constexpr double kLeak = 0.02;
constexpr double kNarrowing = 0.93;  // a cycle
constexpr double kPaperBandwidth = 0.7;
constexpr double kSignificantLag = 7;  // against what white noise leaves in the same band
constexpr double kMostRise = 100;      // of P, in one step
constexpr double kLeastNoise = 1e-6;

/// The bandwidth that suits a quiet signal: a third-order loop's optimum goes as the sixth root
/// of the signal-to-noise ratio.
double resting_bandwidth(const Mains& mains, double r, double size) {
    const double density = r / (mains.cycle * size + kTiny);
    return std::clamp(kBandwidthAt60Db * std::cbrt(std::sqrt(kDensityAt60Db / density)), kNarrowest,
                      kWidest);
}

/// Widens a loop whose lag is more than noise, and lets it narrow again otherwise.
double adapt(double bandwidth, double resting, double significance) {
    const double wanted =
        bandwidth * std::min(2.0, std::sqrt(std::sqrt(significance / kSignificantLag)));
    return std::max(
        {std::min({wanted, kWidest, kMostWidening * resting}), resting, kNarrowing * bandwidth});
}

double radians(const EstimatorModel& model, double learned) {
    const EstimatorSettings& settings = model.settings;
    return settings.bandwidth ? model.mains.radians(*settings.bandwidth)
                              : model.mains.step * (settings.paper ? kPaperBandwidth : learned);
}

/// P rises with R, so that the gains do not drop. It does not fall with it: the errors that it
/// stands for are still there.
void set_r(const EstimatorModel& model, FilterView filter, EstimatorControl<double>& s,
           double learned) {
    const std::optional<double> noise = model.settings.noise;
    const double r = std::max(noise ? square(*noise * s.amplitude) : learned,
                              square(kLeastNoise) * filter.signal_power() + kTiny);
    filter.scale_p(std::clamp(r / s.r, 1.0, kMostRise));
    s.r = r;
}

Lag lag_of(const EstimatorModel& model, FilterView filter,
           const EstimatorControl<double>::Sums& sums) {
    double slope_power = kTiny;
    for (std::size_t tone = 0; tone < model.constants.tones; ++tone) {
        slope_power += square(model.constants.order[tone]) * filter.tone_power(tone);
    }
    return {sums.in_phase / (sums.count * std::sqrt(filter.tone_power(0) / 2 + kTiny)),
            sums.quadrature / (sums.count * std::sqrt(slope_power / 2)), sums.error / sums.count};
}

}  // namespace

void SelfTuning::start(const EstimatorModel& model, FilterView filter, Control& s,
                       const Misfit& misfit, bool moving) {
    const double size = square(s.amplitude);
    cycles_ = 0;
    variance_ = misfit.variance;
    white_variance_ = 2 * misfit.variance / (1 + misfit.colour);
    peak_ = misfit.peak;
    recent_peak_.fill(peak_);
    set_r(model, filter, s, s.r);
    in_band_r_ = s.r;
    lag_ = last_lag_ = {};
    const double resting = resting_bandwidth(model.mains, s.r, size);
    // A frequency that has just moved may go on moving, and a decaying offset outruns a narrow
    // loop.
    const bool decaying =
        square(filter.x(kSlope) * model.mains.cycle) + square(filter.x(kSlowDecay)) > 1e-4 * size;
    phase_bandwidth_ = moving ? std::min(kWidest, kMostWidening * resting) : resting;
    amplitude_bandwidth_ = resting;
    dc_bandwidth_ =
        std::max(resting, moving ? kDcWhileMoving
                                 : (decaying && !unrest_.restless() ? kDcWhileDecaying : 0));
    apply(model, s);
}

void SelfTuning::learn(const EstimatorModel& model, FilterView filter, Control& s) {
    const Mains& mains = model.mains;
    const double count = s.sums.count;
    if (count <= 3 || count < mains.cycle / 3) {
        return;
    }
    const Lag now = lag_of(model, filter, s.sums);
    // A part that changes sign from one cycle to the next is a beat, and counts as noise.
    const auto lasting = [](double part, double before) {
        return part * before >= 0 ? part * part : 0;
    };
    const double lag_power = lasting(now.amplitude, last_lag_.amplitude) +
                             lasting(now.phase, last_lag_.phase) + lasting(now.dc, last_lag_.dc);
    last_lag_ = now;
    lag_ = {(lag_.amplitude + now.amplitude) / 2, (lag_.phase + now.phase) / 2,
            (lag_.dc + now.dc) / 2};
    in_band_r_ += 0.3 * (now.tone_power() * count / 2 - in_band_r_);
    const double total = s.sums.error2 / count;
    const double rest = std::max(total - lag_power, 1e-3 * total) * count / (count - 1.5);
    // Average over some 60 samples or more, but drop at once a level that is plainly out of date.
    cycles_ = std::min(cycles_ + 1, 1000);
    unrest_.pass_cycle(square(2 * s.sums.peak) > s.gate);
    const double weight = rest < variance_ / (4 + 4000 / square(count))
                              ? 1
                              : std::max(1.0 / (cycles_ + 1), std::min(0.25, count / 60));
    variance_ += weight * (rest - variance_);
    white_variance_ += weight * (s.sums.step2 / (2 * count) - white_variance_);
    peak_ = recent_peak_.push(s.sums.peak);
    if (model.settings.paper) {
        return;
    }
    // A smooth error, such as a harmonic outside the model, does not average out sample by
    // sample, so it counts for more.
    const double colour = std::clamp(2 * variance_ / (white_variance_ + kTiny) - 1, 1.0,
                                     std::max(1.0, mains.cycle / 12));
    set_r(model, filter, s, variance_ * colour);
    const double resting = resting_bandwidth(mains, s.r, square(s.amplitude));
    // One loop's lag leaks into the others' measures, and must not widen them.
    const double by_chance = s.r / (3 * count) + kLeak * (lag_.tone_power() + square(lag_.dc));
    phase_bandwidth_ = adapt(phase_bandwidth_, resting, square(lag_.phase) / by_chance);
    amplitude_bandwidth_ = adapt(amplitude_bandwidth_, resting, square(lag_.amplitude) / by_chance);
    dc_bandwidth_ = adapt(dc_bandwidth_, resting, square(lag_.dc) / by_chance);
    apply(model, s);
}

double SelfTuning::pessimism(const Control& s) const {
    return std::clamp(s.r / (in_band_r_ + kTiny), 1.0, 30.0);
}

double SelfTuning::phase_bandwidth(const EstimatorModel& model) const {
    return radians(model, phase_bandwidth_);
}

/// A loop of order n and bandwidth b needs Q = R b^(2n); each part of a tone sees twice the noise.
void SelfTuning::apply(const EstimatorModel& model, Control& s) const {
    const double size = square(s.amplitude);
    const double b = phase_bandwidth(model);
    s.q_rate = 2 * s.r / (size + s.r) * square(b * b * b);
    s.q_fundamental = 2 * s.r * square(kFundamentalShare * b);
    s.q_harmonic = 2 * s.r * square(kHarmonicShare * b);
    s.q_slope = s.r * square(square(radians(model, dc_bandwidth_)));
    if (model.settings.paper) {
        s.gate = HUGE_VAL;
        return;
    }
    const double amplitude_b = radians(model, amplitude_bandwidth_);
    s.q_amplitude = 2 * s.r / (size + s.r) * square(amplitude_b);
    s.growth_gain = kGrowthShare * amplitude_b / (size + s.r);
    s.gate = std::max({square(kGateSigmas) * variance_, square(kEventOverPeak * peak_),
                       square(kLeastEvent * unrest_.factor()) * size});
}

}  // namespace kalmanpmu
