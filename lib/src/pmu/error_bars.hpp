// SPDX-License-Identifier: GPL-3.0-or-later
#pragma once

#include <array>

#include "pmu/window.hpp"

namespace kalmanpmu {

/// The error bars of one channel's P or M readings, from how they scatter.
///
/// The grid moves slowly; what noise, harmonics and other tones leave in the readings is fast. So
/// magnitude, frequency and ROCOF each go through a high-pass, and its output is taken as their
/// error. A disturbance that is added to the signal moves magnitude and angle alike, so the
/// magnitude speaks for the phasor. A step, or a modulation above the corner, widens the bars too.
class ErrorBars {
public:
    /// `change` is the mean square of the samples' change over a period, over the amplitude
    /// squared. The bar of the tone is a share of it.
    Uncertainty update(const Window& window, const Waveform& waveform, double change);

    /// For a reading that fits nothing: its error may be as large as the change.
    static Uncertainty of_disturbance(const Window& window, double change);

    /// Whether the bars come from the readings yet. Until then they take the change as white noise.
    [[nodiscard]] bool measured() const;

private:
    /// Two first-order high-pass stages, which block a ramp, and the power behind them.
    struct Scatter {
        /// Returns the larger of the last two outputs.
        double push(double value, double pole, double frames, double weight);

        double input = 0;
        std::array<double, 2> stages{};
        double power = 0;
    };

    Scatter magnitude_;
    Scatter step_;
    Scatter rate_;
    double frames_ = 0;
};

}  // namespace kalmanpmu
