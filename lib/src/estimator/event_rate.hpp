// SPDX-License-Identifier: GPL-3.0-or-later
#pragma once

#include <algorithm>
#include <cmath>

#include "estimator/tuning.hpp"

namespace kalmanpmu {

/// Counts recent events. Frequent ones belong to the signal, such as a beat or a pulsing load, and
/// the threshold for an event must rise above them.
class EventRate {
public:
    void note_event() { events_ = std::min(events_ + 1, estimator_tuning::kMostEvents); }

    /// `near_miss`: the cycle's error came within a factor of two of the threshold.
    void pass_cycle(bool near_miss) {
        const double added = near_miss && excess() > 0 ? estimator_tuning::kNearMiss : 0;
        events_ = std::min(estimator_tuning::kEventMemory * events_ + added,
                           estimator_tuning::kMostEvents);
    }

    /// For the least threshold: 1 at rest, and up to 23.
    [[nodiscard]] double factor() const { return excess() > 0 ? std::exp2(1.5 * excess()) : 1; }

    [[nodiscard]] bool frequent() const { return excess() > 1; }

private:
    [[nodiscard]] double excess() const { return events_ - estimator_tuning::kUsualEvents; }

    double events_ = 0;
};

}  // namespace kalmanpmu
