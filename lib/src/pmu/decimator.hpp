// SPDX-License-Identifier: GPL-3.0-or-later
#pragma once

#include <array>
#include <cstddef>
#include <vector>

#include "common/input_guard.hpp"
#include "pmu/history.hpp"
#include "simd/engine.hpp"

namespace kalmanpmu {

/// A fourth-order CIC decimator, computed as a polyphase FIR filter. Its nulls lie
/// on everything that would alias onto the fundamental. Clipped and stuck input shows only at the
/// full rate, so it is caught here.
class Decimator {
public:
    /// `cycle` is in input samples. A call makes at most `most_outputs` rows.
    Decimator(std::size_t factor, double cycle, std::size_t channels, std::size_t most_outputs);

    void reset();

    /// Takes up to `most_rows()` rows. Writes a row of `y` (NaN where a sample was missing) and of
    /// `shapes` at input 0, `factor`, 2 `factor` and so on, and returns how many.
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
    [[nodiscard]] std::size_t most_rows() const { return staged_.size() - factor_; }
    /// In input samples.
    [[nodiscard]] std::size_t delay() const { return 2 * (factor_ - 1); }
    [[nodiscard]] std::size_t bytes() const;

private:
    struct Channel {
        InputGuard<double> guard;
        double level;
        double amplitude;
        std::array<double, 4> sums;  ///< of the outputs under way, the next one first
    };

    void screen_runs(Channel& channel, double* x, std::size_t runs, Shape* shapes) const;
    Shape screen_run(Channel& channel, double* run) const;

    ChannelLoops loops_ = channel_loops();
    std::size_t factor_;
    GuardLimits limits_;
    std::vector<double> taps_;
    std::vector<double> staged_;  ///< one channel's samples on their way through
    std::vector<double> runs_;    ///< for each channel, the samples since the last output
    std::vector<Channel> channels_;
    std::size_t place_ = 0;
};

}  // namespace kalmanpmu
