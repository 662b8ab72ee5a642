// SPDX-License-Identifier: GPL-3.0-or-later
#include "pmu/history.hpp"

#include <algorithm>
#include <cmath>
#include <limits>

namespace kalmanpmu {

History::History(std::size_t length) {
    std::size_t size = 1;
    while (size < length) {
        size *= 2;
    }
    items_.resize(size);
    reset();
}

void History::reset() {
    constexpr double kMissing = std::numeric_limits<double>::quiet_NaN();
    std::fill(items_.begin(), items_.end(), Item{kMissing, kMissing, 0});
    newest_ = last_spoiled_ = last_untrusted_ = -1;
}

void History::push(double sample, double period, double dc, bool trusted, bool spoiled) {
    ++newest_;
    // Cubic interpolation at t samples before item i.
    const auto whole = static_cast<std::int64_t>(period);
    const double t = period - static_cast<double>(whole);
    const std::int64_t i = newest_ - whole;
    const History& at = *this;
    const double before =
        t * (t - 1) * ((t + 1) * at[i - 2].sample - (t - 2) * at[i + 1].sample) / 6 +
        (t + 1) * (t - 2) * ((t - 1) * at[i].sample - t * at[i - 1].sample) / 2;
    items_[static_cast<std::size_t>(newest_) & (items_.size() - 1)] = {sample, sample - before, dc};
    if (spoiled || std::isnan(sample)) {
        last_spoiled_ = newest_;
    }
    if (!trusted) {
        last_untrusted_ = newest_;
    }
}

double History::mean(double Item::*field, double samples) const {
    double sum = 0;
    double count = 0;
    for (std::int64_t age = 0; static_cast<double>(age) < samples; ++age) {
        if (const double value = (*this)[newest_ - age].*field; !std::isnan(value)) {
            const double weight = std::min(1.0, samples - static_cast<double>(age));
            sum += weight * value;
            count += weight;
        }
    }
    return count > 0 ? sum / count : 0;
}

}  // namespace kalmanpmu
