// SPDX-License-Identifier: GPL-3.0-or-later
#pragma once

#include <algorithm>
#include <cmath>
#include <cstddef>
#include <limits>
#include <optional>

#include "freeze_detector.hpp"
#include "kalmanpmu/smoother.hpp"
#include "ramp_filter.hpp"
#include "recent_samples.hpp"
#include "rolling_variance.hpp"
#include "turns.hpp"

namespace kalmanpmu::frames {

/// The smoother's settings, checked, in frames; an angle is in radians.
struct SteadyTuning {
    explicit SteadyTuning(const SmootherSettings& settings);

    bool ramp;  ///< the input is an angle
    std::size_t window;
    std::optional<double> q;
    double r_min;
    double hold;             ///< frames
    std::size_t lean_limit;  ///< the same, as a count
    std::size_t stride;      ///< frames between two recent samples
    std::size_t kept;        ///< recent samples
    std::size_t settling;    ///< recent samples that the first fit needs
    double spread_weight;    ///< of a frame in the spread
    double q_per_spread;     ///< sets the bandwidth in white noise
    double r_per_spread;     ///< floor of R: sets the widest bandwidth
    double youth;            ///< frames for which a fit is refined as a mean
    double release;          ///< share of a correction that each easing stage passes on a frame
};

/// What a smoother makes of one sample.
struct Smoothed {
    double value = 0;
    double r = 0;
    bool valid = false;
};

/// Input beyond this is missing, so that every square stays finite.
constexpr double kLargestValue = 1e100;
/// A standard deviation whose square, times any gain, is still far from the denormals.
constexpr double kSmallestValue = 1e-110;

/// One channel of the self-tuning smoother.
///
/// Everything scales with the spread, the mean square of the innovations that were accepted. Q is
/// in proportion to it and R is the variance in the window. So a lasting offset, which adds to the
/// spread alone, widens the filter, and a burst, which reaches the window first, narrows it.
class SteadyFilter {
public:
    explicit SteadyFilter(const SteadyTuning& tuning) : window_(tuning.window) {}

    /// Takes the next sample; an angle comes unwrapped. `Ramp` is `tuning.ramp`.
    template <bool Ramp>
    Smoothed update(double z, const SteadyTuning& tuning) {
        now_.frame += 1;
        if (!(std::abs(z) <= kLargestValue)) {
            return coast(tuning);
        }
        if (now_.missed > 0) {
            resume(z, tuning);
        }
        const double change = std::abs(z - now_.freeze.last());
        if (change < now_.resolution && change > 0) {
            now_.resolution = change;
        }
        const bool frozen = now_.freeze.update(z);
        bool lap_ends = false;
        if (now_.skip-- == 0) {
            now_.skip = tuning.stride - 1;
            lap_ends = recent_.push(now_.frame, z, tuning.kept);
        }
        if (!now_.settled) {
            return settle(z, tuning);
        }

        RampFilter& filter = now_.filter;
        const double q = tuning.q ? *tuning.q : tuning.q_per_spread * now_.spread;
        if constexpr (Ramp) {
            // A ramp's bandwidth is only the fourth root of Q / R, so an offset counts twice.
            const double offset = std::clamp(now_.spread / now_.r, 1.0, 100.0);
            filter.predict(0, tuning.q ? q : q * offset);
        } else {
            filter.p00 += q;
        }
        const double e = z - filter.x;
        if (square(e) > gate<Ramp>()) {
            return set_aside(e, tuning);
        }
        if (now_.suspicion > 0) {
            now_.suspicion = std::max(now_.suspicion - kAcquittal, 0.0);
        }
        if (now_.frame < now_.young_until) {
            keep_learning(tuning);
        }

        // R comes from the frames before: the gate has dealt with this one, and the division need
        // not wait for the window.
        double correction = 0;
        if constexpr (Ramp) {
            correction = filter.correct(e, now_.r);
        } else {
            const double k = filter.p00 / (filter.p00 + now_.r);
            correction = k * e;
            filter.x += correction;
            filter.p00 = k * now_.r;
        }
        // A correction reaches the output through two lags, which take out what is left of an
        // oscillation without slowing the filter itself.
        const double keep = 1 - tuning.release;
        const double first = now_.first_stage + correction;
        now_.first_stage = keep * first;
        now_.second_stage = keep * (now_.second_stage + tuning.release * first);

        if (!frozen) {
            now_.spread = (1 - tuning.spread_weight) * now_.spread +
                          tuning.spread_weight * (square(e) + now_.least_spread);
        }
        measure_r(e, tuning);
        if constexpr (!Ramp) {
            // Arithmetic, since in noise a branch on the side is a coin toss.
            const bool above = z > value();
            now_.lean = now_.lean * static_cast<std::size_t>(above == now_.above) + 1;
            now_.above = above;
            if (now_.lean >= tuning.lean_limit) {
                look_for_step(tuning);
            }
        }
        if (lap_ends) {
            review(tuning);
        }
        const bool trails =
            Ramp && square(z - value()) > square(kLongestLag) + square(kGate) * now_.r;
        return {value(), now_.r, !frozen && !trails && now_.suspicion == 0};
    }

    /// Moves an angle by whole turns to lie nearest to `z`, whose count of turns is in doubt.
    void align(double z) {
        const RampFilter& filter = now_.filter;
        const double off = z - filter.x - filter.step;
        if (square(wrap(off)) <= gate<true>() && std::abs(off) > kTurn / 2) {
            now_.filter.x += kTurn * whole_turns(off);
            forget_recent();
        }
    }

    void reset();
    /// Takes over the estimate of a filter with another tuning.
    void carry_on_from(const SteadyFilter& other);
    [[nodiscard]] std::size_t heap_bytes() const { return window_.heap_bytes(); }

private:
    static constexpr double kGate = 6;          // standard deviations beyond which lies an outlier
    static constexpr double kLongestLag = 0.2;  // rad by which a valid angle may trail
    static constexpr double kAcquittal = 4;     // outliers that one accepted sample cancels

    template <bool Ramp>
    [[nodiscard]] double gate() const {
        const double gate = square(kGate) * (now_.spread + now_.filter.p00);
        return Ramp ? std::min(gate, 1.0) : gate;  // a radian off is never steady
    }

    [[nodiscard]] double value() const {
        return now_.filter.x - (now_.first_stage + now_.second_stage);
    }

    void measure_r(double e, const SteadyTuning& tuning) {
        const double share = window_.full() && now_.suspicion == 0 ? tuning.r_per_spread : 1;
        double variance = window_.push(e);
        if (tuning.ramp) {
            // Averaged like the spread, or the ratio of the two would set the lag swinging.
            variance = now_.r + tuning.spread_weight * (variance - now_.r);
        }
        const double r = std::max(variance, std::max(share * now_.spread, tuning.r_min));
        if (tuning.ramp && !tuning.q) {
            // A growing lag raises R. With P left behind the gain would die, and the lag would
            // grow on in cycles; so only the ratio Q / R moves the gain.
            now_.filter.scale_covariance(r / now_.r);
        }
        now_.r = r;
    }

    Smoothed coast(const SteadyTuning& tuning);
    void resume(double z, const SteadyTuning& tuning);
    Smoothed settle(double z, const SteadyTuning& tuning);
    Smoothed set_aside(double e, const SteadyTuning& tuning);
    void keep_learning(const SteadyTuning& tuning);
    void look_for_step(const SteadyTuning& tuning);
    void review(const SteadyTuning& tuning);
    void refit(const SteadyTuning& tuning);
    void adopt(const Line& line, double frames, const SteadyTuning& tuning);
    void bound_spread(const SteadyTuning& tuning);
    void forget_recent();

    struct Estimate {
        RampFilter filter;
        double first_stage = 0;  // corrections that have not reached the output yet
        double second_stage = 0;
        double r = square(kSmallestValue);
        double spread = 0;
        double least_spread = 0;
        double resolution = std::numeric_limits<double>::infinity();  // least change seen
        double suspicion = 0;     // recent outliers, less kAcquittal for each accepted sample
        double suspected_at = 0;  // the frame at which it left zero
        std::size_t lean = 0;     // frames in a row on one side of the value
        bool above = false;
        double frame = 0;
        double born = 0;  // the first frame of the last fit
        double young_until = 0;
        double missed = 0;     // frames since the last sample
        double settling = 0;   // samples seen while settling
        std::size_t skip = 0;  // frames until the next recent sample
        FreezeDetector freeze;
        bool settled = false;
    };

    Estimate now_;
    RollingVariance window_;
    RecentSamples recent_;
};

}  // namespace kalmanpmu::frames
