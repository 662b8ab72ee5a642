// SPDX-License-Identifier: GPL-3.0-or-later
#pragma once

#include <array>
#include <cstdint>

#include "common/mains.hpp"
#include "kalmanpmu/tracker.hpp"
#include "simd/bank.hpp"
#include "tracker/filter.hpp"

namespace kalmanpmu {

/// Checked settings, and what follows from them.
struct TrackerParameters {
    explicit TrackerParameters(const TrackerSettings& chosen);

    TrackerSettings settings;
    Mains mains;
    TrackerConstants constants;
    std::size_t period;  ///< samples between reviews: the whole number nearest to a cycle
    std::size_t orders;  ///< harmonics below this are cancelled
};

/// Once a cycle, for one channel: takes the scale, DC level, wave shape, R and hysteresis band from
/// the signal, bounds the frequency's error, and decides whether the filter is locked.
///
///     kMeasuring --(a cycle of signal)--> kAcquiring --(kLockCycles good cycles)--> kSettling
///     kSettling --(a cycle with no reset and a narrow bound)--> kTracking
///     kTracking --(a reset, or a bound that is too wide)--> kSettling
///     any state --(a bad cycle)--> kAcquiring
///     any state --(kLockCycles bad cycles, no input, or a large change of amplitude)--> kMeasuring
class TrackerSupervisor {
public:
    void reset(const TrackerParameters& params, Lane lane);

    [[nodiscard]] std::size_t samples_until_due() const { return until_due_; }

    void advance(const TrackerParameters& params, Lane lane, std::size_t samples) {
        until_due_ -= samples;
        if (until_due_ == 0) {
            review(params, lane);
        }
    }

private:
    using Filter = TrackerState<double>;

    enum class State : std::uint8_t {
        kMeasuring,  ///< the level and size of the signal, with the frequency held
        kAcquiring,
        kSettling,
        kTracking,  ///< the only state whose estimates are valid
    };

    void review(const TrackerParameters& params, Lane lane);
    void restart(const TrackerParameters& params, Filter& s, Lane lane);
    bool start(const TrackerParameters& params, Filter& s);
    bool follow(const TrackerParameters& params, Filter& s, Lane lane);
    void follow_level(const TrackerParameters& params, Filter& s);
    bool learn_harmonics(const TrackerParameters& params, const Filter& s, Lane lane);
    void bound_error(const TrackerParameters& params, Filter& s, bool undisturbed);
    void tune(const TrackerParameters& params, Filter& s) const;

    std::size_t until_due_ = 0;
    std::size_t reviews_ = 0;  ///< the same in all channels, so they learn in the same cycles

    /// What a restart forgets.
    struct Lock {
        State state = State::kMeasuring;
        double cycles = 0;  ///< since the start
        int good_cycles = 0;
        int bad_cycles = 0;
        Pair<double> last_u{};  ///< at the last review
        RecentMedian levels;
        RecentMedian error_powers;
        double error_power = 0;
        double error_peak = 0;  ///< of the mean error
        FourierSeries<double> harmonics{};
        std::array<double, tracker_tuning::kBoundCycles> bounds{};
    } lock_;
};

}  // namespace kalmanpmu
