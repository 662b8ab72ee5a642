// SPDX-License-Identifier: GPL-3.0-or-later
#pragma once

#include <cstddef>
#include <cstdint>
#include <memory>
#include <optional>

namespace kalmanpmu {

struct TrackerSettings {
    double samp_rate = 0;      ///< S/s
    double nominal_freq = 50;  ///< Hz
    /// Hz either side of nominal at which the frequency is clamped; unset: 10.
    std::optional<double> freq_range;
    /// Process noise: the rms wander of the frequency over a second, Hz. More follows faster.
    std::optional<double> freq_drift;
    /// Error, as a share of the amplitude, that resets the covariance; unset: learned.
    std::optional<double> reset_threshold;
    /// Square root of R, as a share of the amplitude; unset: learned.
    std::optional<double> noise;
    /// The filter of Dash et al. as published, for input near 1 p.u.
    bool paper = false;
};

/// One item a sample and channel. Null outputs are skipped.
struct TrackerOutputs {
    double* frequency = nullptr;  ///< Hz
    double* amplitude = nullptr;  ///< peak
    double* phase = nullptr;      ///< rad: the fundamental is amplitude * cos(phase)
    std::uint8_t* valid = nullptr;
    double* frequency_uncertainty = nullptr;  ///< Hz: a 95 % bound on the error
};

/// Complex extended Kalman filter for the frequency, amplitude and phase of a fundamental.
///
/// Causal, at any signal scale. It follows a step of amplitude or frequency within a cycle, by a
/// covariance reset, and cancels harmonics up to the 13th. `valid` promises that the filter is
/// locked to a whole, unclipped input, and that `frequency_uncertainty` is under 2 % of nominal.
/// One thread at a time.
class FrequencyTracker {
public:
    /// Throws std::invalid_argument for a bad setting.
    explicit FrequencyTracker(const TrackerSettings& settings, std::size_t channels = 1);
    ~FrequencyTracker();
    FrequencyTracker(FrequencyTracker&& other) noexcept;
    FrequencyTracker& operator=(FrequencyTracker&& other) noexcept;
    FrequencyTracker(const FrequencyTracker&) = delete;
    FrequencyTracker& operator=(const FrequencyTracker&) = delete;

    /// `x` holds `rows` rows of one sample a channel. Allocates nothing.
    void process(const double* x, std::size_t rows, const TrackerOutputs& outputs);
    void reset();
    /// Keeps the estimate, unless the rate, the nominal frequency or `paper` changes.
    void retune(const TrackerSettings& settings);

    [[nodiscard]] std::size_t channels() const;
    [[nodiscard]] std::size_t state_bytes() const;

private:
    struct Impl;
    std::unique_ptr<Impl> impl_;
};

}  // namespace kalmanpmu
