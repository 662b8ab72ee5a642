// SPDX-License-Identifier: GPL-3.0-or-later
#include "pmu/history.hpp"

#include <algorithm>
#include <cmath>
#include <limits>

#include "pmu/tuning.hpp"
#include "simd/two.hpp"

namespace kalmanpmu {

History::History(std::size_t length, double nominal_period)
    : nominal_period_(nominal_period),
      period_weight_(1 / (pmu_tuning::kPeriodSmoothingCycles * nominal_period)) {
    std::size_t size = 1;
    while (size < length) {
        size *= 2;
    }
    dc_.resize(size);
    shapes_.resize(size);
    samples_.resize(2 * size);
    changes_.resize(2 * size);
    reset();
}

void History::reset() {
    constexpr double kMissing = std::numeric_limits<double>::quiet_NaN();
    std::fill(dc_.begin(), dc_.end(), 0.0);
    std::fill(shapes_.begin(), shapes_.end(), Shape::kOrdinary);
    std::fill(samples_.begin(), samples_.end(), kMissing);
    std::fill(changes_.begin(), changes_.end(), kMissing);
    period_ = nominal_period_;
    last_trusted_ = INT64_MIN / 2;
    newest_ = last_spoiled_ = last_untrusted_ = -1;
}

void History::push(const Rows& rows, std::size_t channel, double samp_rate) {
    // Copies, since the compiler must assume that a store to a ring can change a member.
    const Rows in = rows;
    const std::size_t size = dc_.size();
    double* samples = samples_.data();
    double* changes = changes_.data();
    double* dc = dc_.data();
    Shape* shapes = shapes_.data();
    const double weight = period_weight_;
    double period = period_;
    std::int64_t now = newest_;
    for (std::size_t at = channel; at < in.count * in.stride; at += in.stride) {
        ++now;
        if (in.valid[at] == 0) {
            last_untrusted_ = now;
        } else {
            // Smoothed, since the estimator follows a beat that is no change of period.
            const double latest = samp_rate / in.frequency[at];
            period = long_untrusted(now) ? latest : (1 - weight) * period + weight * latest;
            last_trusted_ = now;
        }
        // Cubic interpolation at t samples before item 2 of four, in Newton's form.
        const auto whole = static_cast<std::int64_t>(period);
        const double t = period - static_cast<double>(whole);
        const double* four = samples + (static_cast<std::size_t>(now - whole - 2) & (size - 1));
        const double first = four[1] - four[2];
        const double second = first - (four[2] - four[3]);
        const double third = four[0] - four[1] - first - second;
        const double before =
            four[2] + t * (first + (t - 1) / 2 * (second + (t + 1) * (1.0 / 3) * third));
        const double sample = in.samples[at];
        const Shape shape = in.shapes[at];
        const std::size_t to = static_cast<std::size_t>(now) & (size - 1);
        samples[to] = samples[to + size] = sample;
        changes[to] = changes[to + size] = sample - before;
        dc[to] = in.dc[at];
        shapes[to] = shape;
        if (std::isnan(sample) || shape == Shape::kClipped ||
            (shape == Shape::kFlat && !level_about(now - whole))) {
            last_spoiled_ = now;
        }
    }
    period_ = period;
    newest_ = now;
}

bool History::level_about(std::int64_t index) const {
    for (std::int64_t i = index - 2; i <= index + 1; ++i) {
        if (shapes_[slot(i)] != Shape::kOrdinary) {
            return true;
        }
    }
    return false;
}

void History::suggest(double period) {
    if (long_untrusted(newest_)) {
        period_ = period;
    }
}

/// Until then the last period is kept, since a report that straddles an event has a wrong one.
bool History::long_untrusted(std::int64_t index) const {
    return index - last_trusted_ > 1 && static_cast<double>(index - last_trusted_) >
                                            pmu_tuning::kLongUnlockedCycles * nominal_period_;
}

double History::power_about(double level) const {
    const auto count = static_cast<std::int64_t>(period_);
    const double* x = samples(newest_ + 1 - count);
    Two sum = known(square(Two{count % 2 == 1 ? x[0] - level : 0, 0}));
    for (std::int64_t i = count % 2; i < count; i += 2) {
        sum += known(square(two_from(x + i) - level));
    }
    return total(sum) / period_;
}

double History::mean(const std::vector<double>& ring, double period, std::int64_t skip) const {
    const auto whole = static_cast<std::int64_t>(period);
    const double* x = &ring[slot(newest_ - skip - whole)];
    // The oldest item counts in part.
    const Two oldest{x[0], whole % 2 == 1 ? x[1] : NAN};
    const Two weights{period - static_cast<double>(whole), 1};
    Two sum = weights * known(oldest);
    Two count = weights * count_known(oldest);
    for (std::int64_t i = 1 + whole % 2; i < whole; i += 2) {
        sum += known(two_from(x + i));
        count += count_known(two_from(x + i));
    }
    return total(count) > 0 ? total(sum) / total(count) : 0;
}

}  // namespace kalmanpmu
