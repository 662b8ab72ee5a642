// SPDX-License-Identifier: GPL-3.0-or-later
#pragma once

#include <algorithm>
#include <cmath>

namespace kalmanpmu {

/// Counts recent events. When they come thick and fast they are the signal's nature, such as a
/// beat or a pulsing load, and the threshold for an event must rise above them.
class Unrest {
public:
    void note_event() { events_ = std::min(events_ + 1, kMost); }

    /// `near_miss`: the cycle's error came within a factor of two of the threshold.
    void pass_cycle(bool near_miss) {
        const bool recurs = near_miss && events_ > kUsual;
        events_ = std::min(kCalming * events_ + (recurs ? kNearMiss : 0), kMost);
    }

    /// For the least threshold: 1 at rest, and up to 23.
    [[nodiscard]] double factor() const {
        return events_ > kUsual ? std::exp2(1.5 * (events_ - kUsual)) : 1;
    }

    [[nodiscard]] bool restless() const { return events_ > kUsual + 1; }

private:
    static constexpr double kUsual = 2;  // a fault and its clearance
    static constexpr double kMost = 5;
    static constexpr double kNearMiss = 0.3;
    static constexpr double kCalming = 0.985;  // a cycle

    double events_ = 0;
};

}  // namespace kalmanpmu
