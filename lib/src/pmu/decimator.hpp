// SPDX-License-Identifier: GPL-3.0-or-later
#pragma once

#include <array>
#include <cstddef>
#include <vector>

#include "common/input_guard.hpp"
#include "pmu/history.hpp"

namespace kalmanpmu {

/// A fourth-order CIC decimator, computed as a polyphase FIR filter. Its nulls lie
/// on everything that would alias onto the fundamental. Clipped and stuck input shows only at the
/// full rate, so it is caught here.
class Decimator {
public:
    /// `cycle` is in input samples.
    Decimator(std::size_t factor, double cycle, std::size_t channels);

    void reset();

    /// Takes `rows` rows. Writes a row of `y` (NaN where a sample was missing) and of `shapes` at
    /// input 0, `factor`, 2 `factor` and so on, and returns how many.
    template <class Sample>
    std::size_t process(const Sample* x, std::size_t rows, double* y, Shape* shapes);

    /// Tells the guard what the waveform looks like; call about once a report.
    void describe(std::size_t channel, double level, double amplitude);

    /// The response at a frequency in radians an output sample. It is real: the delay is apart.
    [[nodiscard]] double gain(double step) const;

    /// Whether the channel's newest sample was not a number at all, as against a stuck one.
    [[nodiscard]] bool absent(std::size_t channel) const {
        return !(magnitude(channels_[channel].guard.previous) < kLargestSample);
    }

    [[nodiscard]] std::size_t factor() const { return factor_; }
    /// In input samples.
    [[nodiscard]] std::size_t delay() const { return 2 * (factor_ - 1); }
    [[nodiscard]] std::size_t bytes() const;

private:
    struct Channel {
        InputGuard<double> guard;
        double level;
        double amplitude;
        std::array<double, 4> sums;  ///< of the outputs under way, the next one first
        Shape shape;
    };

    template <class Sample>
    bool gather(const Sample* x, std::size_t rows);
    template <class Sample>
    bool pass_ordinary(Channel& channel, const Sample* run) const;
    template <class Sample>
    void accumulate(Channel& channel, const Sample* run) const;
    void screen_run(Channel& channel, double* run) const;

    std::size_t factor_;
    GuardLimits limits_;
    std::size_t padded_;        ///< the factor, rounded up to whole vectors
    std::vector<double> taps_;  ///< for each of `sums`, the weights of a run's samples
    std::vector<double> runs_;  ///< for each channel, the samples since the last output
    std::vector<Channel> channels_;
    std::size_t place_ = 0;
};

}  // namespace kalmanpmu
