// SPDX-License-Identifier: GPL-3.0-or-later
#pragma once

#include "common/unrest.hpp"
#include "estimator/least_squares.hpp"

namespace kalmanpmu {

/// The parts of a cycle's error that lie along the amplitude, the phase and the DC, as signed rms
/// values. They are the filter's own lag, where they last from one cycle to the next.
struct Lag {
    double amplitude = 0;
    double phase = 0;
    double dc = 0;

    [[nodiscard]] double tone_power() const { return square(amplitude) + square(phase); }
};

/// Chooses R, Q and the outlier gate for one channel, from the filter's errors.
///
/// R is the error less its lag. Q is set through the bandwidths of three loops (phase, amplitude
/// and DC): each rests where the noise suggests, and widens while its lag stands out from it.
class SelfTuning {
public:
    using Control = EstimatorControl<double>;

    /// After the last fit. `moving` says that the frequency has just changed.
    void start(const EstimatorModel& model, FilterView filter, Control& s, const Misfit& misfit,
               bool moving);

    /// After each cycle.
    void learn(const EstimatorModel& model, FilterView filter, Control& s);

    [[nodiscard]] Unrest& unrest() { return unrest_; }
    /// Since the last fit, up to 1000.
    [[nodiscard]] int cycles() const { return cycles_; }
    /// Of the error less its lag.
    [[nodiscard]] double variance() const { return variance_; }
    /// Over the last two cycles or so.
    [[nodiscard]] const Lag& lag() const { return lag_; }
    /// The factor by which P overstates the fundamental's variance, when the error that R stands
    /// for lies far from the fundamental.
    [[nodiscard]] double pessimism(const Control& s) const;
    /// Rad a sample.
    [[nodiscard]] double phase_bandwidth(const EstimatorModel& model) const;

private:
    void apply(const EstimatorModel& model, Control& s) const;

    int cycles_ = 0;
    Unrest unrest_;
    double variance_ = 0;
    double white_variance_ = 0;
    double in_band_r_ = 0;
    Lag lag_;
    Lag last_lag_;
    double peak_ = 0;
    RecentMedian recent_peak_;
    // As shares of the nominal frequency.
    double phase_bandwidth_ = 0;
    double amplitude_bandwidth_ = 0;
    double dc_bandwidth_ = 0;
};

}  // namespace kalmanpmu
