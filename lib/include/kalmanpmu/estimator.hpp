// SPDX-License-Identifier: GPL-3.0-or-later
#pragma once

#include <complex>
#include <cstddef>
#include <cstdint>
#include <memory>
#include <optional>
#include <vector>

namespace kalmanpmu {

struct EstimatorSettings {
    double samp_rate = 0;      ///< S/s
    double nominal_freq = 50;  ///< Hz
    /// Orders modelled beside the fundamental, 2 to 50; unset: 3 and 5, if below Nyquist.
    std::optional<std::vector<int>> harmonics;
    /// Hz either side of nominal at which the frequency is clamped; unset: 10.
    std::optional<double> freq_range;
    /// Of the tracking loops, Hz; it sets Q. Unset: follows the noise and the signal's movement.
    std::optional<double> bandwidth;
    /// Square root of R, as a share of the amplitude; unset: learned.
    std::optional<double> noise;
    /// The unscented transform's constants; kappa unset: 3 less the number of states.
    double alpha = 1;
    double beta = 2;
    std::optional<double> kappa;
    /// The method of Novanda et al. as published: one least-squares start, then fixed Q and R.
    bool paper = false;
    /// The count of the first sample. Phasors refer to a cosine that peaks at count 0.
    std::int64_t first_sample = 0;
};

/// One item a sample and channel; `harmonics` has one for each order. Null outputs are skipped.
struct EstimatorOutputs {
    std::complex<double>* phasor = nullptr;     ///< RMS
    double* frequency = nullptr;                ///< Hz
    double* rocof = nullptr;                    ///< Hz/s
    double* dc = nullptr;                       ///< steady plus decaying
    std::complex<double>* harmonics = nullptr;  ///< RMS, against that multiple of the reference
    std::uint8_t* valid = nullptr;
    // 95 % bounds on the errors, in the same units.
    double* phasor_uncertainty = nullptr;
    double* frequency_uncertainty = nullptr;
    double* rocof_uncertainty = nullptr;
    /// Rows before this one are sure to get only `frequency`, `dc` and `valid`, which saves time.
    std::size_t first_full_row = 0;
};

/// One channel's filter before its next sample, in input units and radians a sample. The states:
/// frequency offset and its rate; DC and its slope; two decaying DC terms; then the cosine and
/// sine parts of the fundamental and of each harmonic, in rising order.
struct EstimatorState {
    std::vector<double> x;
    std::vector<double> p;  ///< row by row
    std::vector<double> q;  ///< the diagonal of Q
    /// Q also holds this times the outer product of the fundamental's pair with itself.
    double q_amplitude = 0;
    double growth = 0;  ///< the transition also scales the fundamental by 1 + growth
    double r = 0;
    std::uint64_t restarts = 0;    ///< events and searches for a lock so far
    std::uint64_t recoveries = 0;  ///< those that a failed covariance caused
};

/// Unscented Kalman filter on raw samples: fundamental, harmonics, DC, frequency and ROCOF.
///
/// Causal, at any signal scale. After a sudden change a bank of filters takes over, which measures
/// a fault in about a cycle. `valid` promises that the input is sound and the phasor's error bar is
/// under 10 %. One thread at a time.
class PhasorEstimator {
public:
    /// Throws std::invalid_argument for a bad setting.
    explicit PhasorEstimator(const EstimatorSettings& settings, std::size_t channels = 1);
    ~PhasorEstimator();
    PhasorEstimator(PhasorEstimator&& other) noexcept;
    PhasorEstimator& operator=(PhasorEstimator&& other) noexcept;
    PhasorEstimator(const PhasorEstimator&) = delete;
    PhasorEstimator& operator=(const PhasorEstimator&) = delete;

    /// `x` holds `rows` rows of one sample a channel. Allocates nothing.
    void process(const double* x, std::size_t rows, const EstimatorOutputs& outputs);
    void reset();
    /// Keeps the estimate, unless the rate, nominal frequency, harmonics or `paper` change.
    void retune(const EstimatorSettings& settings);

    /// The orders in the `harmonics` output.
    [[nodiscard]] const std::vector<int>& orders() const;
    [[nodiscard]] EstimatorState state(std::size_t channel) const;
    [[nodiscard]] std::size_t channels() const;
    [[nodiscard]] std::size_t state_bytes() const;

private:
    struct Impl;
    std::unique_ptr<Impl> impl_;
};

}  // namespace kalmanpmu
