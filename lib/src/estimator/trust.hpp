// SPDX-License-Identifier: GPL-3.0-or-later
// Whether x and P can be believed.
#pragma once

#include <cmath>

#include "estimator/model.hpp"

namespace kalmanpmu {

// Standard deviations, as shares of the amplitude and of the nominal frequency.
constexpr double kMostUncertainty = 0.07;
constexpr double kMostFrequencyUncertainty = 0.01;

inline double phasor_variance(FilterView filter) {
    return filter.p(kFundamental, kFundamental) + filter.p(kFundamental + 1, kFundamental + 1);
}

/// Whether they describe a mains waveform, with the limits on variance scaled by `slack`.
inline bool plausible(const EstimatorModel& model, FilterView filter, double slack) {
    constexpr double kLeastFundamental = 0.1;  // against all the tones
    const double size = filter.tone_power(0);
    return phasor_variance(filter) < slack * square(kMostUncertainty) * size &&
           size > square(kLeastFundamental) * filter.signal_power() &&
           std::abs(filter.x(kOffset)) < 0.99 * model.mains.range &&
           filter.p(kOffset, kOffset) <
               slack * square(kMostFrequencyUncertainty * model.mains.step);
}

inline bool covariance_holds(const EstimatorModel& model, FilterView filter) {
    for (std::size_t i = 0; i < model.states; ++i) {
        // The exponentials' variances decay into rounding, which may have either sign.
        const double least = i / 2 == kDecayPair ? -1e-6 * phasor_variance(filter) : 0;
        if (!(filter.p(i, i) >= least && filter.p(i, i) < HUGE_VAL && std::isfinite(filter.x(i)))) {
            return false;
        }
    }
    return true;
}

}  // namespace kalmanpmu
