// SPDX-License-Identifier: GPL-3.0-or-later
#include "estimator/acquisition.hpp"

#include <array>

#include "estimator/trust.hpp"

namespace kalmanpmu {

namespace {

/// The instants of the fits, in cycles after the restart.
constexpr std::array<double, 10> kFitCycles{0.125, 0.25, 0.375, 0.5, 0.625,
                                            0.75,  1,    1.25,  1.5, Record::kCycles};
constexpr std::size_t kFirstGatedFit = 3;
constexpr std::size_t kFirstFreeFit = 6;
constexpr std::size_t kSearchStride = 3;
static_assert((kFitCycles.size() - 1) % kSearchStride == 0);

/// A short fit hides part of its misfit in its estimate, so it gets a share of the limits on trust.
constexpr std::array<double, kFitCycles.size() - kFirstFreeFit> kFitShares{0.2, 0.3, 0.45, 0.7};
constexpr double kFreedomToJudge = 6;

constexpr double kMostDisagreement = 0.03;  // of the amplitude

}  // namespace

void Acquisition::begin(const LeastSquares::Prior& prior, bool frequency_known, bool searching) {
    record_.clear();
    prior_ = prior;
    frequency_known_ = frequency_known;
    next_ = 0;
    stride_ = searching ? kSearchStride : 1;
    free_offset_ = prior.offset;
}

std::size_t Acquisition::until_fit(const Mains& mains) const {
    return std::max(mains.samples(kFitCycles.at(next_)), record_.length() + 1) - record_.length();
}

Acquisition::Outcome Acquisition::fit(const EstimatorModel& model, LeastSquares& solver,
                                      FilterView filter) {
    Outcome outcome;
    Misfit& misfit = outcome.misfit;
    outcome.last = next_ + 1 == kFitCycles.size();
    outcome.can_gate = next_ >= kFirstGatedFit;
    misfit = solver.fit_held(model, record_, prior_);
    if (misfit.scale > 0) {
        solver.write(model, filter);
    }
    if (next_ >= kFirstFreeFit) {
        outcome.silent = misfit.scale == 0;
        if (!outcome.silent && weigh_free_fit(model, solver, filter, outcome)) {
            outcome.trusted =
                misfit.freedom >= kFreedomToJudge &&
                plausible(model, filter, square(kFitShares.at(next_ - kFirstFreeFit)));
        }
    }
    // At low rates two of the instants can fall on one sample.
    while (!outcome.last && model.mains.samples(kFitCycles.at(next_)) <= record_.length()) {
        next_ += stride_;
    }
    return outcome;
}

/// A fault does not move the frequency, and holding it is what makes the fit quick. So it is
/// freed only when it is unknown, or when that explains the record far better.
bool Acquisition::weigh_free_fit(const EstimatorModel& model, LeastSquares& solver,
                                 FilterView filter, Outcome& outcome) {
    const Misfit free = solver.fit_free(model, record_, prior_, free_offset_);
    const double move = std::abs(solver.offset() - free_offset_);
    free_offset_ = std::abs(solver.offset()) < model.mains.range ? solver.offset() : prior_.offset;
    const double gain = outcome.misfit.variance / free.variance;
    // A chi-squared test holds only for a white residual.
    const bool significant = outcome.last && free.colour < 1.5 && (gain - 1) * free.freedom > 40;
    if (frequency_known_ && !(free.freedom >= kFreedomToJudge && (gain > 4 || significant))) {
        // Until the record settles the question, trust only what both fits agree on.
        const Pair<double> other = solver.fundamental();
        const Pair<double> apart{other.re - filter.x(kFundamental),
                                 other.im - filter.x(kFundamental + 1)};
        return gain <= 1.3 || power(apart) <= square(kMostDisagreement) * filter.tone_power(0);
    }
    solver.write(model, filter);
    outcome.misfit = free;
    outcome.frequency_held = false;
    // A short record can take a beat for a frequency, but not for the same one twice.
    return move <= kMostFrequencyUncertainty * model.mains.step;
}

}  // namespace kalmanpmu
