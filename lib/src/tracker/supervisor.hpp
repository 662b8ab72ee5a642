// SPDX-License-Identifier: GPL-3.0-or-later
#pragma once

#include "common/mains.hpp"
#include "common/unrest.hpp"
#include "kalmanpmu/tracker.hpp"
#include "simd/bank.hpp"
#include "tracker/filter.hpp"

namespace kalmanpmu {

/// Checked settings, and what follows from them.
struct TrackerTuning {
    explicit TrackerTuning(const TrackerSettings& chosen);

    TrackerSettings settings;
    Mains mains;
    TrackerConstants constants;
};

/// Once a cycle, for one channel: takes the scale, DC level, R and the hysteresis band from the
/// signal, and decides whether the filter is locked.
class TrackerSupervisor {
public:
    void reset(const TrackerTuning& tuning, Lane lane);

    [[nodiscard]] std::size_t samples_until_due() const { return until_due_; }

    void advance(const TrackerTuning& tuning, Lane lane, std::size_t samples) {
        until_due_ -= samples;
        if (until_due_ == 0) {
            review(tuning, lane);
        }
    }

private:
    using State = TrackerState<double>;

    void review(const TrackerTuning& tuning, Lane lane);
    void survey(State& s);
    void start(const TrackerTuning& tuning, State& s);
    void judge(const TrackerTuning& tuning, State& s);
    bool follow_level(const TrackerTuning& tuning, State& s);
    void learn(State& s);
    void tune(const TrackerTuning& tuning, State& s) const;

    std::size_t until_due_ = 0;
    int cycles_ = 0;  ///< since the start, up to the number that matters; 0 while surveying
    int good_cycles_ = 0;
    int bad_cycles_ = 0;
    double last_offset_ = 0;
    Unrest unrest_;
    RecentMedian recent_excess_;
    RecentMedian recent_power_;
    RecentMedian recent_white_;
    RecentMedian recent_peak_;
    double error_power_ = 0;  ///< noise and harmonics
    double white_power_ = 0;  ///< noise alone
    double peak_ = 0;         ///< of the mean error
};

}  // namespace kalmanpmu
