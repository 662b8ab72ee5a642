// SPDX-License-Identifier: GPL-3.0-or-later
#pragma once

#include <cmath>
#include <vector>

#include "estimator/model.hpp"

namespace kalmanpmu {

/// The samples since a restart, averaged in short runs so that their number is bounded.
class Record {
public:
    struct Point {
        double sum = 0;
        float count = 0;
        float place_sum = 0;  ///< of the samples' places within the run
    };

    explicit Record(const EstimatorModel& model)
        : run_(run_length(model)),
          points_(model.mains.samples(estimator_tuning::kFitCycles) / run_ + 1) {}

    void clear() {
        std::fill(points_.begin(), points_.end(), Point{});
        length_ = 0;
    }

    void append(const double* x, std::size_t stride, std::size_t samples) {
        std::size_t index = length_ / run_;
        std::size_t place = length_ % run_;
        length_ += samples;
        for (std::size_t i = 0; i < samples; ++i) {
            if (const double y = x[i * stride]; std::abs(y) < kLargestSample) {
                Point& point = points_[index];
                point.sum += y;
                point.count += 1;
                point.place_sum += static_cast<float>(place);
            }
            if (++place == run_) {
                place = 0;
                ++index;
            }
        }
    }

    /// Calls visit(age, value, count) for each run that has samples, oldest first. The age is in
    /// samples before the next one.
    template <class Visit>
    void for_each(Visit visit) const {
        for (std::size_t i = 0; i * run_ < length_; ++i) {
            if (const double count = points_[i].count; count > 0) {
                visit(static_cast<double>(length_ - i * run_) - points_[i].place_sum / count,
                      points_[i].sum / count, count);
            }
        }
    }

    [[nodiscard]] std::size_t length() const { return length_; }
    [[nodiscard]] std::size_t capacity() const { return points_.size(); }
    [[nodiscard]] std::size_t run() const { return run_; }
    [[nodiscard]] std::size_t bytes() const { return points_.size() * sizeof(Point); }

private:
    static std::size_t run_length(const EstimatorModel& model) {
        const int highest = model.constants.order[model.constants.tones - 1];
        return static_cast<std::size_t>(
            std::max(1.0, model.mains.cycle / std::max(48, 6 * highest)));
    }

    std::size_t run_;
    std::vector<Point> points_;
    std::size_t length_ = 0;
};

}  // namespace kalmanpmu
