// SPDX-License-Identifier: GPL-3.0-or-later
#pragma once

#include <algorithm>
#include <cmath>
#include <cstddef>
#include <cstdint>

#include "common/freeze_detector.hpp"
#include "smoother/filter.hpp"
#include "smoother/recent_samples.hpp"
#include "smoother/rolling_variance.hpp"

namespace kalmanpmu {

/// Runs one channel's filter: rejects outliers, restarts it after a step and decides what is valid.
///
///     kSettling --(enough samples for a fit)--> kTracking --(an outlier)--> kRejecting
///     kRejecting --(the outlier score returns to 0, or a refit after `hold`)--> kTracking
///     any state --(a long gap, then a sample that disagrees)--> kSettling
class SmootherSupervisor {
public:
    explicit SmootherSupervisor(const SmootherParameters& params) : window_(params.window) {}

    /// Takes the next sample; an angle comes unwrapped. `Ramp` is `params.ramp`.
    template <bool Ramp>
    Smoothed update(double z, const SmootherParameters& params) {
        now_.frame += 1;
        if (!(std::abs(z) <= smoother_tuning::kLargestValue)) {
            return coast(params);
        }
        if (now_.missed > 0) {
            resume(z, params);
        }
        const bool frozen = now_.freeze.update(z, params.freeze_changes);
        bool review_due = false;
        if (now_.skip-- == 0) {
            now_.skip = params.stride - 1;
            review_due = recent_.push(now_.frame, z, params.kept);
        }
        if (now_.state == State::kSettling) {
            return settle(z, params);
        }

        SmootherFilter& filter = now_.filter;
        filter.predict<Ramp>(params);
        const double e = z - filter.kalman.x;
        if (square(e) > filter.gate<Ramp>(params)) {
            return reject(e, params);
        }
        if (now_.state == State::kRejecting) {
            set_outlier_score(now_.outlier_score - smoother_tuning::kScoreDropPerInlier);
        }
        if (now_.frame < now_.refine_until) {
            refine_fit(params);
        }
        filter.correct<Ramp>(e, params);
        if (!frozen) {
            filter.power = (1 - params.power_weight) * filter.power +
                           params.power_weight * (square(e) + now_.least_power);
        }
        measure_r(e, params);
        if constexpr (!Ramp) {
            // Arithmetic, since in noise a branch on the side is unpredictable.
            const bool above = z > value();
            now_.run = now_.run * static_cast<std::size_t>(above == now_.above) + 1;
            now_.above = above;
            if (now_.run >= params.longest_run) {
                look_for_step(params);
            }
        }
        if (review_due) {
            review(params);
        }
        const bool trails =
            Ramp ? square(z - value()) > square(2 * params.angle_lag) +
                                             square(smoother_tuning::kOutlierSigmas) * filter.r
                 : now_.frame < now_.trails_until;
        return {value(), filter.r, !frozen && !trails && now_.state == State::kTracking};
    }

    /// Moves an angle by whole turns to lie nearest to `z`, whose count of turns is uncertain.
    void align(double z, const SmootherParameters& params) {
        const RampFilter& filter = now_.filter.kalman;
        const double off = z - filter.x - filter.step;
        if (square(wrap(off)) <= now_.filter.gate<true>(params) && std::abs(off) > kTurn / 2) {
            now_.filter.kalman.x += kTurn * whole_turns(off);
            forget_recent();
        }
    }

    void reset();
    /// Takes over the estimate of a filter with other settings.
    void continue_from(const SmootherSupervisor& other);
    [[nodiscard]] std::size_t heap_bytes() const { return window_.heap_bytes(); }

private:
    enum class State : std::uint8_t {
        kSettling,   ///< collects samples for a fit
        kTracking,   ///< runs the filter
        kRejecting,  ///< the same, but recent samples were outliers, so a step may have begun
    };

    [[nodiscard]] double value() const { return now_.filter.value(); }

    void measure_r(double e, const SmootherParameters& params) {
        const bool steady = window_.full() && now_.state == State::kTracking;
        now_.filter.set_r(window_.push(e), steady ? params.r_per_power : 1, params);
    }

    void set_outlier_score(double score) {
        now_.outlier_score = std::max(score, 0.0);
        if (now_.state != State::kSettling) {
            now_.state = score > 0 ? State::kRejecting : State::kTracking;
        }
    }

    Smoothed coast(const SmootherParameters& params);
    void resume(double z, const SmootherParameters& params);
    Smoothed settle(double z, const SmootherParameters& params);
    Smoothed reject(double e, const SmootherParameters& params);
    void refine_fit(const SmootherParameters& params);
    void look_for_step(const SmootherParameters& params);
    void note_ramp(const Line& line, const SmootherParameters& params);
    void review(const SmootherParameters& params);
    void refit(const SmootherParameters& params);
    void restart(const Line& line, double frames, const SmootherParameters& params);
    void bound_power(const SmootherParameters& params);
    void forget_recent();

    struct Estimate {
        State state = State::kSettling;
        SmootherFilter filter;
        double least_power = 0;
        double outlier_score = 0;  // recent outliers, less kScoreDropPerInlier for each inlier
        double first_outlier = 0;  // the frame at which it left zero
        std::size_t run = 0;       // frames in a row on one side of the value
        bool above = false;
        double frame = 0;
        double fit_start = 0;  // the first frame of the last fit
        double refine_until = 0;
        double trails_until = 0;  // a level is behind a ramp until this frame
        double missed = 0;        // frames since the last sample
        double settling = 0;      // samples seen while settling
        std::size_t skip = 0;     // frames until the next recent sample
        FreezeDetector freeze;
    };

    Estimate now_;
    RollingVariance window_;
    RecentSamples recent_;
};

}  // namespace kalmanpmu
