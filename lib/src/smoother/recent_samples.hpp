// SPDX-License-Identifier: GPL-3.0-or-later
#pragma once

#include <array>
#include <cstddef>

namespace kalmanpmu {

/// A line through samples, at the present frame.
struct Line {
    double level = 0;
    double slope = 0;    ///< a frame
    double scatter = 0;  ///< variance of the samples about the line
    bool sloped = false;
};

/// A few evenly spaced samples of the recent past, from which the smoother starts afresh.
class RecentSamples {
public:
    static constexpr std::size_t kCapacity = 40;

    /// Keeps the last `length` samples. Returns true once every `length` calls.
    bool push(double frame, double value, std::size_t length) {
        frames_[next_] = frame;
        values_[next_] = value;
        size_ += size_ < length ? 1 : 0;
        next_ = next_ + 1 < length ? next_ + 1 : 0;
        return next_ == 0;
    }

    void clear() { size_ = next_ = 0; }
    [[nodiscard]] std::size_t size() const { return size_; }

    /// Whether `value` is farther from the samples than `margin` plus their own range.
    [[nodiscard]] bool far_from(double value, double margin) const;

    /// A fit that ignores outliers. It keeps the slope `expected` unless another is clearly
    /// better, or `free_slope` is set. Needs two samples.
    [[nodiscard]] Line fit(double now, double expected, bool free_slope) const;

private:
    using Values = std::array<double, kCapacity>;

    [[nodiscard]] double median_slope() const;
    [[nodiscard]] Line fit_level(double now, double slope) const;

    Values frames_{};
    Values values_{};
    std::size_t size_ = 0;
    std::size_t next_ = 0;
};

}  // namespace kalmanpmu
