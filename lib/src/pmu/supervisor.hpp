// SPDX-License-Identifier: GPL-3.0-or-later
#pragma once

#include <cstdint>

#include "pmu/window.hpp"

namespace kalmanpmu {

/// Decides whether one channel's P or M report is valid.
///
/// Mains repeats from one period to the next, however distorted it is; noise, faults and dropped
/// samples do not. So the test is on that change, against what is usual for the channel.
///
///     kLearning --(kLearningShare of the memory has passed)--> kMonitoring
class PmuSupervisor {
public:
    /// `first` is the oldest sample of the report's window, and `weight` the time between reports
    /// as a share of the memory for what is usual.
    bool is_valid(const History& history, std::int64_t first, const Waveform& waveform,
                  bool exposed_to_dc, double weight);

private:
    enum class State : std::uint8_t {
        kLearning,    ///< the usual change is the plain mean of the reports so far
        kMonitoring,  ///< it grows slowly, so that an event does not raise its own limit
    };

    void learn(double change, double weight);

    State state_ = State::kLearning;
    double usual_change_ = 0;  ///< mean square, over the amplitude squared
    double reports_ = 0;
};

}  // namespace kalmanpmu
