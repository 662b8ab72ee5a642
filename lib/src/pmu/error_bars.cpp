// SPDX-License-Identifier: GPL-3.0-or-later
#include "pmu/error_bars.hpp"

#include <cmath>

#include "pmu/tuning.hpp"

namespace kalmanpmu {

namespace {

/// Frequency and ROCOF are differences of the angle over about the window's rise time.
Uncertainty from_angle(const Window& window, double bound) {
    return {bound, bound / window.rise(), bound / square(window.rise())};
}

}  // namespace

double ErrorBars::Scatter::push(double value, double pole, double frames, double weight) {
    const std::array<double, 2> old = stages;
    const double gain = (1 + pole) / 2;  // for 1 at the highest frequency
    stages[0] = frames > 0 ? pole * old[0] + gain * (value - input) : 0;
    stages[1] = pole * old[1] + gain * (stages[0] - old[0]);
    input = value;
    // A step counts only in part, or it would widen the bars for seconds.
    const double most = frames > pmu_tuning::kLeastFrames && power > 0
                            ? square(pmu_tuning::kPeakChangeSigmas) * power
                            : HUGE_VAL;
    power += weight * (std::min(square(stages[1]), most) - power);
    return std::max(std::abs(stages[1]), std::abs(old[1]));
}

Uncertainty ErrorBars::update(const Window& window, const Waveform& waveform, double change) {
    // No error is far above the change, so a larger one is left over from other times.
    if (magnitude_.power > square(pmu_tuning::kPeakChangeSigmas) * change && measured()) {
        *this = {};
    }
    const double pole = 1 - kTurn * pmu_tuning::kScatterCorner / window.frames_per_period();
    const double memory = pmu_tuning::kScatterMemory * window.frames_per_period();
    const double weight = 1 / std::clamp(frames_, 1.0, memory);
    const double magnitude =
        magnitude_.push(std::log(power(waveform.tones[0]) + kTiny) / 2, pole, frames_, weight);
    const double step = step_.push(waveform.step, pole, frames_, weight);
    const double rate = rate_.push(waveform.rate, pole, frames_, weight);
    frames_ += 1;

    // The change holds the noise twice, and the mixer doubles it for each part of the phasor.
    const double white = pmu_tuning::kCoverage * std::sqrt(2 * change * window.noise_gain());
    const double coverage = pmu_tuning::kScatterCoverage * (1 + 2 * weight);  // as Student's t
    // A tone half the frame rate away can show in the angle alone.
    const double angle = std::max(magnitude_.power, step_.power * square(window.rise()));
    const Uncertainty usual =
        measured()
            ? Uncertainty{coverage * std::sqrt(magnitude_.power + angle),
                          coverage * std::sqrt(step_.power), coverage * std::sqrt(rate_.power)}
            : from_angle(window, white);
    const auto with_step = [](double bar, double present) {
        return std::max(bar, pmu_tuning::kStepMargin * present - bar);
    };
    return {with_step(usual.tone, std::sqrt(square(magnitude) + square(step * window.rise()))),
            with_step(usual.step, step), with_step(usual.rate, rate)};
}

Uncertainty ErrorBars::of_disturbance(const Window& window, double change) {
    return from_angle(window, pmu_tuning::kCoverage * std::sqrt(std::min(1.0, change)));
}

bool ErrorBars::measured() const { return frames_ > pmu_tuning::kLeastFrames; }

}  // namespace kalmanpmu
