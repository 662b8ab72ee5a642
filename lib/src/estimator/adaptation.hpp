// SPDX-License-Identifier: GPL-3.0-or-later
#pragma once

#include "estimator/event_rate.hpp"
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

/// Takes R, Q, the outlier gate and the error bars of one channel from the UKF's innovations.
///
/// R is the innovation less its lag. Q is set through the bandwidths of three loops (phase,
/// amplitude and DC): each rests where the noise suggests, and widens while its lag stands out.
///
/// P is no error bar, since it takes harmonics for noise and knows nothing of lag. Instead the loop
/// mixes the innovation down and low-passes it with the filter's own gain. Far from the
/// fundamental that is the ripple which the filter lets in, close to it the lag, and for white
/// noise it has the error's variance. P gives only the ratio of the three error bars.
class Adaptation {
public:
    using Control = EstimatorControl<double>;

    /// After the fit. `moving` says that the frequency has just changed.
    void start(const EstimatorModel& model, FilterView filter, Control& s, const Misfit& misfit,
               bool moving);

    /// After each cycle.
    void learn(const EstimatorModel& model, FilterView filter, Control& s);

    /// The squared innovation, beyond the model's own share, that makes an outlier.
    [[nodiscard]] double gate(const Control& s) const;

    [[nodiscard]] EventRate& event_rate() { return event_rate_; }
    /// Since the fit, up to 1000.
    [[nodiscard]] int cycles() const { return cycles_; }
    /// Of the innovation less its lag.
    [[nodiscard]] double variance() const { return variance_; }
    /// Of the RMS phasor, over the last few cycles.
    [[nodiscard]] double error_bar_squared() const { return error_bar_squared_; }
    /// Whether the last cycle's error was too large to be valid, and not for noise.
    [[nodiscard]] bool astray() const { return astray_; }
    /// Over the last two cycles or so, and over the last alone.
    [[nodiscard]] const Lag& lag() const { return lag_; }
    [[nodiscard]] const Lag& last_lag() const { return last_lag_; }

private:
    void set_q(const EstimatorModel& model, Control& s) const;
    void set_error_bars(const EstimatorModel& model, FilterView filter, Control& s) const;

    int cycles_ = 0;
    EventRate event_rate_;
    double variance_ = 0;
    double white_variance_ = 0;
    double error_bar_squared_ = 0;
    Lag lag_;
    Lag last_lag_;
    bool astray_ = false;
    double peak_ = 0;
    RecentMedian recent_peak_;
    // As shares of the nominal frequency.
    double phase_bandwidth_ = 0;
    double amplitude_bandwidth_ = 0;
    double dc_bandwidth_ = 0;
};

}  // namespace kalmanpmu
