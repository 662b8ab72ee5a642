// SPDX-License-Identifier: GPL-3.0-or-later
#pragma once

#include <array>

#include "estimator/tuning.hpp"

namespace kalmanpmu {

/// The method of Novanda et al. as published: the UKF of filter.hpp without its decaying DC terms,
/// a least-squares start, then fixed Q and R. It has no event bank and no outlier gate, and starts
/// again only after losing lock. The paper gives no figures, so these are ours.
struct PaperEstimator {
    /// The start is fitted at these instants, in cycles, and each fit is given to the filter.
    static constexpr std::array<double, 10> kFitCycles{
        0.125, 0.25, 0.375, 0.5, 0.625, 0.75, 1, 1.25, 1.5, estimator_tuning::kFitCycles};
    /// Of every loop, as a share of the nominal frequency. It follows the paper's dynamic test.
    static constexpr double kBandwidth = 0.7;
    /// The largest valid error bar, as a share of the phasor. So wide a filter passes more noise.
    static constexpr double kMostUncertainty = 0.18;
};

}  // namespace kalmanpmu
