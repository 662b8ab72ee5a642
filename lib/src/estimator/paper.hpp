// SPDX-License-Identifier: GPL-3.0-or-later
#pragma once

#include <array>

#include "estimator/adaptation.hpp"

namespace kalmanpmu {

/// The method of Novanda et al. as published: the UKF of filter.hpp without its decaying DC terms,
/// a least-squares start, then fixed Q and R. It has no event bank and no outlier gate, and starts
/// again only after losing lock, which it judges from P.
///
/// The paper gives no tuning. The figures here define `paper=True`, and must not change.
class PaperEstimator {
public:
    /// The start is fitted at these instants, in cycles, and each fit is given to the filter. A
    /// search for a lost lock takes every third.
    static constexpr std::array<double, 10> kFitCycles{
        0.125, 0.25, 0.375, 0.5, 0.625, 0.75, 1, 1.25, 1.5, estimator_tuning::kFitCycles};
    /// Of every loop, as a share of the nominal frequency.
    static constexpr double kBandwidth = 0.7;

    /// Whether a fit of a cycle or more is valid. `move` is how far it took the frequency.
    bool judge_fit(const EstimatorModel& model, FilterView filter, const Misfit& misfit,
                   double cycles, double move);

    /// Whether the cycle that `adaptation` has just learned from is valid.
    bool judge_cycle(const EstimatorModel& model, FilterView filter,
                     const EstimatorControl<double>& s, const Adaptation& adaptation);

    /// Cycles in a row that may be invalid before a search.
    [[nodiscard]] int patience() const { return patience_; }

private:
    double in_band_r_ = 0;  ///< the R that the innovations near the fundamental would imply
    int patience_ = 0;
};

}  // namespace kalmanpmu
