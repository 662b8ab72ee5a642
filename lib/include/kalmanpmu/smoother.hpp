// SPDX-License-Identifier: GPL-3.0-or-later
#pragma once

#include <cstddef>
#include <memory>
#include <optional>

#include "kalmanpmu/unwrapper.hpp"

namespace kalmanpmu {

struct SmootherSettings {
    double samp_rate = 0;            ///< frames a second
    double window = 0.5;             ///< s over which R is measured; at least 10 frames are used
    std::optional<AngleUnit> angle;  ///< set for an angle
    /// Seconds that a departure must last to be a step and not a disturbance. The filter's other
    /// time constants are in proportion.
    double hold = 1.5;

    // Expert overrides, in the input's unit squared. Unset means self-tuned.
    std::optional<double> q;      ///< process noise a frame (of the step, for an angle)
    std::optional<double> r_min;  ///< floor of R

    /// The plain filter of Mahmood, Hooshyar and Vanfretti.
    bool paper = false;

    /// The input is a continuous angle, and so is the value. Its unit is `angle`, or else radians.
    bool unwrapped = false;
};

/// One item a sample and channel; null outputs are skipped.
struct SmootherOutputs {
    double* value = nullptr;  ///< the steady value; a wrapped angle is within half a turn of zero
    double* r = nullptr;      ///< the measurement variance R, in the input's unit squared
    bool* valid = nullptr;
};

/// Extracts the steady value of a PMU quantity from noise, oscillations, outliers and gaps.
///
/// A Kalman filter models a random walk, or for an angle a ramp whose slope is a random walk. R is
/// the variance of the innovation over a rolling window, so a varying input gets less weight. The
/// value lags a drifting magnitude by about a second, and does not lag a ramping angle. Non-finite
/// input, and input beyond 1e100, is missing. `valid` is false while the filter settles, where the
/// input is missing, frozen or an outlier, and while the value trails a ramp.
class AdaptiveSmoother {
public:
    /// Throws std::invalid_argument for a bad setting.
    AdaptiveSmoother(const SmootherSettings& settings, std::size_t channels);
    AdaptiveSmoother(AdaptiveSmoother&& other) noexcept;
    AdaptiveSmoother& operator=(AdaptiveSmoother&& other) noexcept;
    AdaptiveSmoother(const AdaptiveSmoother&) = delete;
    AdaptiveSmoother& operator=(const AdaptiveSmoother&) = delete;
    ~AdaptiveSmoother();

    /// `x` holds `rows` rows of one sample a channel. Allocates nothing.
    void process(const double* x, std::size_t rows, const SmootherOutputs& out);
    void reset();
    /// Keeps the estimate, unless `samp_rate`, `angle`, `unwrapped` or `paper` changes.
    void retune(const SmootherSettings& settings);
    [[nodiscard]] std::size_t channels() const;
    [[nodiscard]] std::size_t state_bytes() const;

private:
    struct State;
    std::unique_ptr<State> state_;
};

}  // namespace kalmanpmu
