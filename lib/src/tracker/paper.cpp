// SPDX-License-Identifier: GPL-3.0-or-later
#include "tracker/paper.hpp"

#include <cmath>

namespace kalmanpmu {

namespace {

double noise_variance(const TrackerParameters& params) {
    return square(params.settings.noise.value_or(tracker_tuning::kPaperNoise));
}

}  // namespace

void PaperTracker::reset(const TrackerParameters& params) {
    x_ = {std::polar(1.0, params.mains.step), 0, 0};
    error_power_ = 1;
    reset_covariance(params);
    p_[1][1] = p_[2][2] = 1 / noise_variance(params);
}

void PaperTracker::reset_covariance(const TrackerParameters& params) {
    p_ = {};
    p_[0][0] = square(params.mains.radians(tracker_tuning::kPaperResetHz)) / noise_variance(params);
    p_[1][1] = p_[2][2] = tracker_tuning::kPaperResetVariance / noise_variance(params);
    flag_ = false;
    age_ = 0;
}

void PaperTracker::process(const TrackerParameters& params, double y, const TrackerOutputs& outputs,
                           std::size_t at) {
    const Mains& mains = params.mains;
    const bool present = std::abs(y) < kLargestSample;
    if (present) {
        correct(params, y);
    } else {
        error_power_ += (std::norm(x_[1]) - error_power_) / mains.cycle;
    }
    if (!(std::abs(std::norm(x_[0]) - 1) < 0.5 && std::norm(x_[1]) < 1e6 &&
          std::abs(p_[1][1].real()) < kLargestSample)) {
        reset(params);
    }
    const double angle = std::arg(x_[0]);
    const double clamped = std::clamp(angle, mains.step - mains.range, mains.step + mains.range);
    if (clamped != angle) {
        x_[0] = std::polar(1.0, clamped);
    }
    age_ += 1;
    if (outputs.frequency != nullptr) {
        outputs.frequency[at] = clamped * params.constants.scales.to_hz;
    }
    if (outputs.frequency_uncertainty != nullptr) {
        // Two standard deviations by the filter's own covariance, which knows of no drift.
        outputs.frequency_uncertainty[at] = 2 *
                                            std::sqrt(std::abs(p_[0][0]) * noise_variance(params)) *
                                            params.constants.scales.to_hz;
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
    predict(params);
}

void PaperTracker::correct(const TrackerParameters& params, double y) {
    const Complex error = y - 0.5 * (x_[1] + x_[2]);
    const double upper = params.settings.reset_threshold.value_or(tracker_tuning::kPaperUpperBand);
    flag_ = std::abs(error) > (flag_ ? tracker_tuning::kPaperLowerShare * upper : upper);
    error_power_ += (std::min(std::norm(error), 1e6) - error_power_) / params.mains.cycle;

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
    if (flag_ && std::abs(p_h[1]) < tracker_tuning::kPaperSmallGain * s) {
        reset_covariance(params);
    }
}

void PaperTracker::predict(const TrackerParameters& params) {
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
    p_[0][0] += square(params.mains.radians(params.settings.freq_drift.value_or(0))) /
                (params.mains.samp_rate * noise_variance(params));
    x_ = {x_[0], x_[0] * x_[1], x_[2] * inverse};
}

}  // namespace kalmanpmu
