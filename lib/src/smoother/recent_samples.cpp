// SPDX-License-Identifier: GPL-3.0-or-later
#include "smoother/recent_samples.hpp"

#include <algorithm>
#include <cmath>

#include "simd/lanes.hpp"
#include "smoother/tuning.hpp"

namespace kalmanpmu {
namespace {

/// The item that `share` of the first `size` lie below.
double quantile(std::array<double, RecentSamples::kCapacity> items, std::size_t size,
                double share) {
    double* const first = items.data();
    double* const item = first + static_cast<std::size_t>(share * static_cast<double>(size));
    std::nth_element(first, item, first + size);
    return *item;
}

}  // namespace

bool RecentSamples::far_from(double value, double margin) const {
    double low = values_[0];
    double high = low;
    for (std::size_t i = 1; i < size_; ++i) {
        low = std::min(low, values_[i]);
        high = std::max(high, values_[i]);
    }
    return std::max(low - value, value - high) > high - low + margin;
}

Line RecentSamples::fit(double now, double expected, bool free_slope) const {
    const Line level = fit_level(now, expected);
    Line trend = fit_level(now, median_slope());
    trend.sloped = true;
    return free_slope || trend.scatter < level.scatter / smoother_tuning::kSlopeVarianceRatio
               ? trend
               : level;
}

double RecentSamples::median_slope() const {
    const std::size_t pairs = size_ / 2;
    Values slopes{};
    for (std::size_t i = 0; i < pairs; ++i) {
        const std::size_t j = i + size_ - pairs;
        slopes[i] = (values_[j] - values_[i]) / (frames_[j] - frames_[i]);
    }
    return quantile(slopes, pairs, 0.5);
}

Line RecentSamples::fit_level(double now, double slope) const {
    Values levels{};
    for (std::size_t i = 0; i < size_; ++i) {
        levels[i] = values_[i] + slope * (now - frames_[i]);
    }
    const double median = quantile(levels, size_, 0.5);
    Values distances{};
    for (std::size_t i = 0; i < size_; ++i) {
        distances[i] = std::abs(levels[i] - median);
    }
    const double limit =
        smoother_tuning::kFitLimit * quantile(distances, size_, smoother_tuning::kFitQuantile);
    double count = 0;
    double sum = 0;
    double squares = 0;
    for (std::size_t i = 0; i < size_; ++i) {
        if (distances[i] <= limit) {
            count += 1;
            sum += levels[i] - median;
            squares += square(distances[i]);
        }
    }
    return {median + sum / count, slope, std::max(squares / count - square(sum / count), 0.0)};
}

}  // namespace kalmanpmu
