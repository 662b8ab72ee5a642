// SPDX-License-Identifier: GPL-3.0-or-later
#include "tracker/paper.hpp"

#include <cmath>

namespace kalmanpmu {

namespace {

// The paper's example: 10 % noise, and a band from 20 to 30 % of the amplitude.
constexpr double kNoise = 0.1;
constexpr double kUpperThreshold = 0.3;
constexpr double kLowerShare = 2.0 / 3;
// The paper gives no figures for these.
constexpr double kSmallGain = 0.05;
constexpr double kSpreadHz = 2;
constexpr double kPhasorVariance = 0.06;

double noise_variance(const TrackerTuning& tuning) {
    return square(tuning.settings.noise.value_or(kNoise));
}

}  // namespace

void PaperTracker::reset(const TrackerTuning& tuning) {
    x_ = {std::polar(1.0, tuning.mains.step), 0, 0};
    error_power_ = 1;
    reset_covariance(tuning);
    p_[1][1] = p_[2][2] = 1 / noise_variance(tuning);
}

void PaperTracker::reset_covariance(const TrackerTuning& tuning) {
    p_ = {};
    p_[0][0] = square(tuning.mains.radians(kSpreadHz)) / noise_variance(tuning);
    p_[1][1] = p_[2][2] = kPhasorVariance / noise_variance(tuning);
    flag_ = false;
    age_ = 0;
}

void PaperTracker::process(const TrackerTuning& tuning, double y, const TrackerOutputs& outputs,
                           std::size_t at) {
    const Mains& mains = tuning.mains;
    const bool present = std::abs(y) < kLargestSample;
    if (present) {
        correct(tuning, y);
    } else {
        error_power_ += (std::norm(x_[1]) - error_power_) / mains.cycle;
    }
    if (!(std::abs(std::norm(x_[0]) - 1) < 0.5 && std::norm(x_[1]) < 1e6 &&
          std::abs(p_[1][1].real()) < kLargestSample)) {
        reset(tuning);
    }
    const double angle = std::arg(x_[0]);
    const double clamped = std::clamp(angle, mains.step - mains.range, mains.step + mains.range);
    if (clamped != angle) {
        x_[0] = std::polar(1.0, clamped);
    }
    age_ += 1;
    if (outputs.frequency != nullptr) {
        outputs.frequency[at] = clamped * tuning.constants.to_hz;
    }
    if (outputs.amplitude != nullptr) {
        outputs.amplitude[at] = std::abs(x_[1]);
    }
    if (outputs.phase != nullptr) {
        outputs.phase[at] = std::arg(x_[1]);
    }
    if (outputs.valid != nullptr) {
        // The fixed band means nothing far from 1 p.u.
        const double size = std::norm(x_[1]);
        outputs.valid[at] =
            static_cast<std::uint8_t>(present && clamped == angle && age_ > mains.cycle &&
                                      size > 0.25 && error_power_ < 0.05 * size);
    }
    predict(tuning);
}

void PaperTracker::correct(const TrackerTuning& tuning, double y) {
    const Complex error = y - 0.5 * (x_[1] + x_[2]);
    const double upper = tuning.settings.reset_threshold.value_or(kUpperThreshold);
    flag_ = std::abs(error) > (flag_ ? kLowerShare * upper : upper);
    error_power_ += (std::min(std::norm(error), 1e6) - error_power_) / tuning.mains.cycle;

    Vector p_h{};  // P H*
    Vector h_p{};  // H P
    for (std::size_t i = 0; i < 3; ++i) {
        p_h[i] = 0.5 * (p_[i][1] + p_[i][2]);
        h_p[i] = 0.5 * (p_[1][i] + p_[2][i]);
    }
    const double s = 0.5 * (p_h[1] + p_h[2]).real() + 1;
    for (std::size_t i = 0; i < 3; ++i) {
        const Complex k = p_h[i] / s;
        x_[i] += k * error;
        for (std::size_t j = 0; j < 3; ++j) {
            p_[i][j] -= k * h_p[j];
        }
    }
    if (flag_ && std::abs(p_h[1]) < kSmallGain * s) {
        reset_covariance(tuning);
    }
}

void PaperTracker::predict(const TrackerTuning& tuning) {
    const Complex inverse = 1.0 / x_[0];
    const Vector first_column{0, x_[1], -x_[2] * inverse * inverse};
    const Vector diagonal{1, x_[0], inverse};
    for (std::size_t i = 1; i < 3; ++i) {
        for (std::size_t j = 0; j < 3; ++j) {
            p_[i][j] = first_column[i] * p_[0][j] + diagonal[i] * p_[i][j];
        }
    }
    for (Vector& row : p_) {
        for (std::size_t j = 1; j < 3; ++j) {
            row[j] = row[0] * std::conj(first_column[j]) + row[j] * std::conj(diagonal[j]);
        }
    }
    p_[0][0] += square(tuning.mains.radians(tuning.settings.freq_drift.value_or(0))) /
                (tuning.mains.samp_rate * noise_variance(tuning));
    x_ = {x_[0], x_[0] * x_[1], x_[2] * inverse};
}

}  // namespace kalmanpmu
