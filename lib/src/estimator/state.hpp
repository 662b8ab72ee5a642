// SPDX-License-Identifier: GPL-3.0-or-later
// The estimator's state, as the per-sample loop and the supervisor share it.
#pragma once

#include "common/input_guard.hpp"
#include "estimator/tuning.hpp"

namespace kalmanpmu {

// States come in pairs, each with a 2 x 2 transition of its own.
constexpr std::size_t kFrequencyPair = 0;  // offset from the nominal step, and its rate
constexpr std::size_t kDcPair = 1;         // level and slope
constexpr std::size_t kDecayPair = 2;      // two exponentials
constexpr std::size_t kFirstTone = 3;      // the fundamental, then the harmonics
constexpr std::size_t kMostTones = 50;

/// P is kept as the 2 x 2 blocks on and below its diagonal; this numbers them.
constexpr std::size_t block_index(std::size_t row, std::size_t column) {
    return row * (row + 1) / 2 + column;
}

/// Where P(i, j) stands among the doubles of the blocks.
constexpr std::size_t covariance_index(std::size_t i, std::size_t j) {
    return i >= j ? 4 * block_index(i / 2, j / 2) + 2 * (i % 2) + j % 2
                  : 4 * block_index(j / 2, i / 2) + 2 * (j % 2) + i % 2;
}

/// A lane holds this, then the blocks of P, then x; all before the next sample.
template <class V>
struct EstimatorControl {
    V r;
    V q_rate;
    V q_slope;
    V q_tone;
    V q_amplitude;  ///< along the fundamental alone, as a share of its square
    V growth;       ///< of the fundamental over a sample: a control input to the transition
    V growth_gain;  ///< integrates the corrections of the amplitude into `growth`
    V gate;         ///< added to the model's own share of the squared error that makes an outlier
    V decays;       ///< 0 once the exponentials and their part of P are all zero
    V amplitude;
    V variance_limit;  ///< the largest valid error bar, squared; 0 while not locked
    V outlier_score;   ///< recent outliers; enough of them are an event
    V previous_error;

    // The error bars; adaptation.hpp has the method.
    Pair<V> error;  ///< the innovation, mixed down and low-passed; scaled to a bound on the phasor
    V error_gain;
    V error_decay;
    V usual_error;  ///< the share of the squared bar that comes from past cycles
    V frequency_per_phasor;
    V rocof_per_phasor;

    /// Over the samples since the last review.
    struct Sums {
        V count, error, error2, step2, peak, in_phase, quadrature, bar2;
    } sums;
    InputGuard<V> guard;
    V padding[3];  // NOLINT(*-avoid-c-arrays): aligns one channel's blocks as vectors
};
static_assert(sizeof(EstimatorControl<double>) % (4 * sizeof(double)) == 0);

struct EstimatorConstants {
    std::size_t tones;
    int order[kMostTones];           // NOLINT(*-avoid-c-arrays): rising, from the fundamental's 1
    std::size_t column[kMostTones];  // NOLINT(*-avoid-c-arrays): in the `harmonics` output
    Pair<double> nominal_rotation;
    // Of the nominal turns of the first four tones.
    double nominal_cosines[4];  // NOLINT(*-avoid-c-arrays)
    double nominal_sines[4];    // NOLINT(*-avoid-c-arrays)
    Pair<double> decay;         ///< of the two exponentials, over a sample
    double nominal_freq;
    double to_hz;
    double to_hz_per_s;
    double range;
    double spread2;          ///< n + lambda: the sigma points lie this many variances out
    double mean_weight;      ///< of the even part of a pair of sigma points, in x
    double curve_weight;     ///< and in P
    double widest_variance;  ///< of the frequency, that keeps those points within a radian
    double most_growth;
    double event_score;
    GuardLimits guard;
};

}  // namespace kalmanpmu
