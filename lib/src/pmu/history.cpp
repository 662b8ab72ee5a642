// SPDX-License-Identifier: GPL-3.0-or-later
#include "pmu/history.hpp"

#include <algorithm>
#include <cmath>
#include <limits>

#include "pmu/tuning.hpp"

namespace kalmanpmu {

History::History(std::size_t length, double nominal_period)
    : nominal_period_(nominal_period),
      period_weight_(1 / (pmu_tuning::kPeriodSmoothingCycles * nominal_period)) {
    std::size_t size = 1;
    while (size < length) {
        size *= 2;
    }
    items_.resize(size);
    reset();
}

void History::reset() {
    constexpr double kMissing = std::numeric_limits<double>::quiet_NaN();
    std::fill(items_.begin(), items_.end(), Item{kMissing, kMissing, 0, false});
    period_ = nominal_period_;
    last_trusted_ = INT64_MIN / 2;
    newest_ = last_spoiled_ = last_untrusted_ = -1;
}

void History::push(double sample, double period, double dc, bool trusted, Shape shape) {
    ++newest_;
    if (trusted) {
        // Smoothed, since the estimator follows a beat that is no change of period.
        period_ += (period - period_) * (long_untrusted() ? 1 : period_weight_);
        last_trusted_ = newest_;
    } else {
        last_untrusted_ = newest_;
    }
    // Cubic interpolation at t samples before item i.
    const auto whole = static_cast<std::int64_t>(period_);
    const double t = period_ - static_cast<double>(whole);
    const std::int64_t i = newest_ - whole;
    const History& at = *this;
    const double before =
        t * (t - 1) * ((t + 1) * at[i - 2].sample - (t - 2) * at[i + 1].sample) * (1.0 / 6) +
        (t + 1) * (t - 2) * ((t - 1) * at[i].sample - t * at[i - 1].sample) / 2;
    const bool level = shape != Shape::kOrdinary;
    items_[static_cast<std::size_t>(newest_) & (items_.size() - 1)] = {sample, sample - before, dc,
                                                                       level};
    if (std::isnan(sample) || shape == Shape::kClipped ||
        (shape == Shape::kFlat &&
         !(at[i + 1].level || at[i].level || at[i - 1].level || at[i - 2].level))) {
        last_spoiled_ = newest_;
    }
}

void History::suggest(double period) {
    if (long_untrusted()) {
        period_ = period;
    }
}

/// Until then the last period is kept, since a report that straddles an event has a wrong one.
bool History::long_untrusted() const {
    return static_cast<double>(newest_ - last_trusted_) >
           pmu_tuning::kLongUnlockedCycles * nominal_period_;
}

double History::power_about(double level) const {
    double sum = 0;
    for (std::int64_t i = newest_ - static_cast<std::int64_t>(period_); i < newest_; ++i) {
        const double sample = (*this)[i + 1].sample - level;
        sum += std::isnan(sample) ? 0 : sample * sample;
    }
    return sum / period_;
}

double History::mean(double Item::*field, double samples, std::int64_t skip) const {
    double sum = 0;
    double count = 0;
    for (std::int64_t age = 0; static_cast<double>(age) < samples; ++age) {
        if (const double value = (*this)[newest_ - skip - age].*field; !std::isnan(value)) {
            const double weight = std::min(1.0, samples - static_cast<double>(age));
            sum += weight * value;
            count += weight;
        }
    }
    return count > 0 ? sum / count : 0;
}

}  // namespace kalmanpmu
