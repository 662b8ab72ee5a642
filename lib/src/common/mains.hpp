// SPDX-License-Identifier: GPL-3.0-or-later
#pragma once

#include <algorithm>
#include <cmath>
#include <cstddef>
#include <cstdint>
#include <optional>

#include "simd/lanes.hpp"

namespace kalmanpmu {

/// The nominal waveform at one sample rate, checked, in the units of the per-sample loops.
struct Mains {
    /// `freq_range` unset gives 10 Hz, or a fifth of a nominal frequency below 50 Hz.
    Mains(double rate, double nominal, std::optional<double> freq_range);

    /// Radians a sample for a frequency in Hz.
    [[nodiscard]] double radians(double hz) const;

    /// The nearest whole number of samples, at least one, to a number of cycles.
    [[nodiscard]] std::size_t samples(double cycles) const;

    /// Phase in radians, at a sample, of the nominal cosine that peaks at sample 0. It comes from
    /// the count, so it is as exact after years as at the start.
    [[nodiscard]] double phase_at(std::int64_t sample) const;

    /// Samples from `sample` to the next review, which is at least half a cycle away. Reviews
    /// fall on one grid so that channels side by side are interrupted together.
    [[nodiscard]] std::size_t until_review(std::int64_t sample) const;

    double samp_rate;
    double nominal_freq;
    double cycle;  ///< samples in a nominal cycle
    double step;   ///< nominal radians a sample
    double range;  ///< largest offset from `step`
};

/// From 0 up to 1.
inline double fractional(double value) { return value - std::floor(value); }

/// exp(j angle).
inline Pair<double> unit_phasor(double angle) { return {std::cos(angle), std::sin(angle)}; }

void require_channels(std::size_t channels);

/// Median of the last three values: one disturbed cycle does not move it.
class RecentMedian {
public:
    void fill(double value) { older_ = newer_ = value; }

    double push(double value) {
        const double median = std::clamp(value, std::min(older_, newer_), std::max(older_, newer_));
        older_ = newer_;
        newer_ = value;
        return median;
    }

private:
    double older_ = 0;
    double newer_ = 0;
};

}  // namespace kalmanpmu
