// SPDX-License-Identifier: GPL-3.0-or-later
#pragma once

#include <cstdint>

#include "pmu/error_bars.hpp"

namespace kalmanpmu {

/// Decides whether one channel's P or M reading is valid, and gives its error bars.
///
/// Mains repeats from one period to the next, however distorted it is; noise, faults and dropped
/// samples do not. So the test is on that change, against what is usual for the channel. Where it
/// fails as a rule, as for hum under noise or speech, the error bar decides instead: it shows only
/// the noise near the tone.
///
///     kLearning --(kLearningShare of the memory has passed)--> kMonitoring
class PmuSupervisor {
public:
    /// `first` is the oldest sample of the window, and `weight` the time between frames as a share
    /// of the memory for what is usual. `settled`: the window found the frequency.
    Reading judge(const History& history, std::int64_t first, const Window& window,
                  const Waveform& waveform, bool settled, double weight);

private:
    enum class State : std::uint8_t {
        kLearning,    ///< the usual change is the plain mean of the reports so far
        kMonitoring,  ///< it grows slowly, so that an event does not raise its own limit
    };

    struct Change {
        double power;  ///< mean square, over the amplitude squared
        double share;  ///< of the waveform's power that is the fundamental's
        bool usual;
    };

    Change test_change(const History& history, std::int64_t first, const Waveform& waveform,
                       bool exposed_to_dc, double weight);
    void learn(double change, double weight);

    State state_ = State::kLearning;
    double usual_change_ = 0;  ///< mean square, over the amplitude squared
    double reports_ = 0;
    double unusual_periods_ = HUGE_VAL;  ///< since the change was last usual
    ErrorBars error_bars_;
};

}  // namespace kalmanpmu
