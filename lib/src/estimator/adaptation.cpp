// SPDX-License-Identifier: GPL-3.0-or-later
#include "estimator/adaptation.hpp"

#include "estimator/paper.hpp"

namespace kalmanpmu {

using namespace estimator_tuning;

namespace {

/// As shares of the nominal frequency.
struct Bandwidths {
    double resting;
    double widest;  ///< beyond it, a loop would follow interference
};

/// A third-order loop's optimum goes as the sixth root of the signal-to-noise ratio. It rests
/// there, but wide enough for a ramp unless its own noise forbids that.
Bandwidths bandwidths(const Mains& mains, double r, double size) {
    const double density = r / (mains.cycle * size + kTiny);
    const double optimum = std::clamp(
        kBandwidthAt60Db * std::cbrt(std::sqrt(kDensityAt60Db / density)), kNarrowest, 1.0);
    const double for_ramp =
        std::min(kRampBandwidth, square(kMostLoopNoise) / (4 * kTurn * density));
    return {std::max(optimum, for_ramp), std::min(kMostWidening * optimum, 1.0)};
}

/// Widens a loop whose lag is more than noise, and lets it narrow again otherwise.
double adapt(double bandwidth, Bandwidths limits, double significance) {
    const double wanted =
        bandwidth * std::min(2.0, std::sqrt(std::sqrt(significance / kSignificantLag)));
    return std::max({std::min(wanted, limits.widest), limits.resting, kNarrowing * bandwidth});
}

double radians(const EstimatorModel& model, double learned) {
    const EstimatorSettings& settings = model.settings;
    return settings.bandwidth
               ? model.mains.radians(*settings.bandwidth)
               : model.mains.step * (settings.paper ? PaperEstimator::kBandwidth : learned);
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

void Adaptation::start(const EstimatorModel& model, FilterView filter, Control& s,
                       const Misfit& misfit, bool moving) {
    const double size = square(s.amplitude);
    cycles_ = 0;
    variance_ = misfit.variance;
    white_variance_ = 2 * misfit.variance / (1 + misfit.colour);
    peak_ = misfit.peak;
    recent_peak_.fill(peak_);
    set_r(model, filter, s, s.r);
    lag_ = last_lag_ = {};
    const auto [resting, widest] = bandwidths(model.mains, s.r, size);
    // A frequency that has just moved may go on moving, and a decaying offset outruns a narrow
    // loop.
    const bool decaying =
        square(filter.x(kSlope) * model.mains.cycle) + square(filter.x(kSlowDecay)) >
        square(kLeastDecay) * size;
    phase_bandwidth_ = moving ? widest : resting;
    amplitude_bandwidth_ = resting;
    dc_bandwidth_ =
        std::max(resting, moving ? kDcWhileMoving
                                 : (decaying && !event_rate_.frequent() ? kDcWhileDecaying : 0));
    set_q(model, s);
    error_bar_squared_ = square(kTrackingCoverage) * filter.phasor_variance() / (2 * misfit.colour);
    set_error_bars(model, filter, s);
    s.error = {};
    s.growth = 0;
    astray_ = false;
    // Until a cycle of innovations has been seen, a smooth misfit may all lie in the phasor.
    s.usual_error = error_bar_squared_ * misfit.colour;
}

void Adaptation::learn(const EstimatorModel& model, FilterView filter, Control& s) {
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
    const double total = s.sums.error2 / count;
    const double rest =
        std::max(total - lag_power, kLeastNoiseShare * total) * count / (count - 1.5);
    cycles_ = std::min(cycles_ + 1, 1000);
    event_rate_.pass_cycle(square(2 * s.sums.peak) > s.gate);
    const double weight =
        rest < variance_ / (kNoiseDrop + kNoiseDropSpread / square(count))
            ? 1
            : std::max(1.0 / (cycles_ + 1),
                       std::min(1 / kNoiseMemoryCycles, count / kNoiseMemorySamples));
    variance_ += weight * (rest - variance_);
    white_variance_ += weight * (s.sums.step2 / (2 * count) - white_variance_);
    peak_ = recent_peak_.push(s.sums.peak);
    error_bar_squared_ +=
        (s.sums.bar2 / count - error_bar_squared_) / std::min(cycles_ + 1.0, kErrorMemoryCycles);
    const double from_noise =
        square(kTrackingCoverage) * (1 - s.error_decay) * s.sums.step2 / (2 * count);
    astray_ = s.sums.bar2 / count >
              square(kMostUncertainty * s.amplitude) / 2 + kSignificantLag * from_noise;
    if (model.settings.paper) {
        set_error_bars(model, filter, s);
        return;
    }
    // A smooth error, such as a harmonic outside the model, does not average out sample by
    // sample, so it counts for more.
    const double colour = std::clamp(2 * variance_ / (white_variance_ + kTiny) - 1, 1.0,
                                     std::max(1.0, mains.cycle / kMostIndependentErrors));
    set_r(model, filter, s, variance_ * colour);
    const Bandwidths limits = bandwidths(mains, s.r, square(s.amplitude));
    // One loop's lag leaks into the others' measures, and must not widen them.
    const double by_chance = s.r / (3 * count) + kLeak * (lag_.tone_power() + square(lag_.dc));
    phase_bandwidth_ = adapt(phase_bandwidth_, limits, square(lag_.phase) / by_chance);
    amplitude_bandwidth_ = adapt(amplitude_bandwidth_, limits, square(lag_.amplitude) / by_chance);
    dc_bandwidth_ = adapt(dc_bandwidth_, limits, square(lag_.dc) / by_chance);
    set_q(model, s);
    set_error_bars(model, filter, s);
}

/// A loop of order n and bandwidth b needs Q = R b^(2n); each part of a tone sees twice the noise.
void Adaptation::set_q(const EstimatorModel& model, Control& s) const {
    const double size = square(s.amplitude);
    const double b = radians(model, phase_bandwidth_);
    s.q_rate = 2 * s.r / (size + s.r) * square(b * b * b);
    s.q_tone = 2 * s.r * square(kToneShare * b);
    s.q_slope = s.r * square(square(radians(model, dc_bandwidth_)));
    if (!model.settings.paper) {
        const double amplitude_b = radians(model, amplitude_bandwidth_);
        s.q_amplitude = 2 * s.r / (size + s.r) * square(amplitude_b);
        s.growth_gain = kGrowthShare * amplitude_b / (size + s.r);
    }
}

void Adaptation::set_error_bars(const EstimatorModel& model, FilterView filter, Control& s) const {
    const double variance = filter.phasor_variance() + kTiny;
    const double gain = std::min(variance / (4 * s.r), 1.0);
    s.error_decay = 1 - gain;
    s.error_gain = gain * kSqrt2 * kTrackingCoverage / (s.amplitude + kTiny);
    s.usual_error = (1 - kPresentShare) * error_bar_squared_;
    const double per_phasor = 2 / std::sqrt(variance);
    s.frequency_per_phasor =
        kFrequencyBar * per_phasor * model.constants.to_hz * std::sqrt(filter.p(kOffset, kOffset));
    s.rocof_per_phasor =
        kRocofBar * per_phasor * model.constants.to_hz_per_s * std::sqrt(filter.p(kRate, kRate));
}

double Adaptation::gate(const Control& s) const {
    return std::max({square(kGateSigmas) * variance_, square(kGateOverPeak * peak_),
                     square(kLeastEvent * event_rate_.factor() * s.amplitude)});
}

}  // namespace kalmanpmu
