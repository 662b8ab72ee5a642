// SPDX-License-Identifier: GPL-3.0-or-later
#pragma once

#include "pmu/window.hpp"

namespace kalmanpmu {

/// Decides whether one channel's P or M report can be trusted.
///
/// Mains repeats from one period to the next, however distorted it is; noise, faults and dropped
/// samples do not. So the test is on that change, against what is usual for the channel.
class Verdict {
public:
    /// `first` is the oldest sample of the report's window, and `weight` the time between reports
    /// as a share of the memory for what is usual.
    bool judge(const History& history, std::int64_t first, const Waveform& waveform,
               bool exposed_to_dc, double weight);

private:
    double usual_change_ = 0;  ///< mean square, over the amplitude squared
    double reports_ = 0;
};

}  // namespace kalmanpmu
