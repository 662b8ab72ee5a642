// SPDX-License-Identifier: GPL-3.0-or-later
#include "estimator/paper.hpp"

namespace kalmanpmu {

namespace {

// Standard deviations, as shares of the amplitude and of the nominal frequency.
constexpr double kMostPhasorSpread = 0.07;
constexpr double kMostFrequencySpread = 0.01;
constexpr double kMostLag = 0.05;  // of the amplitude

/// Whether x and P describe a mains waveform, with the limits on variance scaled by `slack`.
bool plausible(const EstimatorModel& model, FilterView filter, double slack) {
    return filter.holds_mains(model.mains) &&
           filter.phasor_variance() < slack * square(kMostPhasorSpread) * filter.tone_power(0) &&
           filter.p(kOffset, kOffset) < slack * square(kMostFrequencySpread * model.mains.step);
}

}  // namespace

bool PaperEstimator::judge_fit(const EstimatorModel& model, FilterView filter, const Misfit& misfit,
                               double cycles, double move) {
    in_band_r_ = misfit.variance * misfit.colour;
    patience_ = estimator_tuning::kLostCycles;
    // A short fit hides part of its misfit in its estimate, so it gets a share of the limits.
    const double share = 0.2 + 0.5 * (cycles - 1);
    return move <= kMostFrequencySpread * model.mains.step && misfit.freedom >= 6 &&
           plausible(model, filter, square(share));
}

bool PaperEstimator::judge_cycle(const EstimatorModel& model, FilterView filter,
                                 const EstimatorControl<double>& s, const Adaptation& adaptation) {
    const double count = s.sums.count;
    const double size = filter.tone_power(0);
    const double noise = adaptation.variance();
    in_band_r_ += 0.3 * (adaptation.last_lag().tone_power() * count / 2 - in_band_r_);
    // P overstates the error when what R stands for lies far from the fundamental.
    const double slack = std::clamp(s.r / (in_band_r_ + kTiny), 1.0, 30.0);
    // Noise and harmonics take longer to average out than a bad fit takes to show.
    const bool noisy = s.sums.step2 > s.sums.error2 || slack > 2;
    patience_ = noisy && plausible(model, filter, 9 * slack) ? 8 : estimator_tuning::kLostCycles;
    return plausible(model, filter, slack) && noise < size &&
           2 * adaptation.lag().tone_power() < square(kMostLag) * size + 12 * noise / count;
}

}  // namespace kalmanpmu
