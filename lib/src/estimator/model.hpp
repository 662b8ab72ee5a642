// SPDX-License-Identifier: GPL-3.0-or-later
#pragma once

#include "common/mains.hpp"
#include "estimator/event_models.hpp"
#include "estimator/state.hpp"
#include "kalmanpmu/estimator.hpp"
#include "simd/bank.hpp"

namespace kalmanpmu {

// Places in x.
constexpr std::size_t kOffset = 2 * kFrequencyPair;
constexpr std::size_t kRate = kOffset + 1;
constexpr std::size_t kLevel = 2 * kDcPair;
constexpr std::size_t kSlope = kLevel + 1;
constexpr std::size_t kFastDecay = 2 * kDecayPair;
constexpr std::size_t kSlowDecay = kFastDecay + 1;
constexpr std::size_t kFundamental = 2 * kFirstTone;

/// Checked settings, and what follows from them.
struct EstimatorModel {
    explicit EstimatorModel(const EstimatorSettings& chosen);

    /// Doubles in a lane.
    [[nodiscard]] std::size_t slots() const;

    EstimatorSettings settings;
    Mains mains;
    std::vector<int> orders;  ///< as the user gave them
    std::size_t states;
    EstimatorConstants constants{};
    ChannelLoops loops = channel_loops();
    std::shared_ptr<const EventModels> events;  ///< none in the paper's form
};

/// One channel's x and P, in place.
class FilterView {
public:
    FilterView(const EstimatorModel& model, Lane lane)
        : slots_(lane.after<EstimatorControl<double>>()),
          blocks_(block_index(model.states / 2, 0)),
          tones_(model.constants.tones) {}

    [[nodiscard]] double& x(std::size_t i) const { return slots_[4 * blocks_ + i]; }

    [[nodiscard]] double p(std::size_t i, std::size_t j) const {
        return slots_[covariance_index(i, j)];
    }

    void set_p(std::size_t i, std::size_t j, double value) const {
        slots_[covariance_index(i, j)] = value;
        if (i / 2 == j / 2) {
            slots_[4 * block_index(i / 2, i / 2) + 2 * (i % 2) + j % 2] = value;
            slots_[4 * block_index(i / 2, i / 2) + 2 * (j % 2) + i % 2] = value;
        }
    }

    /// The Kalman correction for a direct measurement of state `m`.
    void observe(std::size_t m, double value, double variance) const {
        const double s = p(m, m) + variance + kTiny;
        const double innovation = value - x(m);
        std::array<double, 2 * (kFirstTone + kMostTones)> column{};
        for (std::size_t i = 0; i < 2 * (kFirstTone + tones_); ++i) {
            column.at(i) = p(i, m);
        }
        for (std::size_t i = 0; i < 2 * (kFirstTone + tones_); ++i) {
            x(i) += column.at(i) / s * innovation;
            for (std::size_t j = 0; j <= i; ++j) {
                set_p(i, j, p(i, j) - column.at(i) / s * column.at(j));
            }
        }
    }

    void scale_p(double factor) const {
        for (std::size_t i = 0; i < 4 * blocks_; ++i) {
            slots_[i] *= factor;
        }
    }

    void clear_p() const {
        for (std::size_t i = 0; i < 4 * blocks_; ++i) {
            slots_[i] = 0;
        }
    }

    [[nodiscard]] double dc() const { return x(kLevel) + x(kFastDecay) + x(kSlowDecay); }

    /// Of the fundamental's peak: the sum over its two parts.
    [[nodiscard]] double phasor_variance() const {
        return p(kFundamental, kFundamental) + p(kFundamental + 1, kFundamental + 1);
    }

    /// The squared peak of a tone; the fundamental is tone 0.
    [[nodiscard]] double tone_power(std::size_t tone) const {
        return square(x(kFundamental + 2 * tone)) + square(x(kFundamental + 2 * tone + 1));
    }

    /// The sum of that over all tones.
    [[nodiscard]] double signal_power() const {
        double total = 0;
        for (std::size_t tone = 0; tone < tones_; ++tone) {
            total += tone_power(tone);
        }
        return total;
    }

    /// Whether the fundamental is a real part of the tones, at a frequency off the clamp.
    [[nodiscard]] bool holds_mains(const Mains& mains) const {
        return tone_power(0) > square(estimator_tuning::kLeastFundamental) * signal_power() &&
               std::abs(x(kOffset)) < 0.99 * mains.range;
    }

private:
    Lane slots_;
    std::size_t blocks_;
    std::size_t tones_;
};

}  // namespace kalmanpmu
