// SPDX-License-Identifier: GPL-3.0-or-later
#include "smoother/supervisor.hpp"

namespace kalmanpmu {
namespace {

double flush(double x) { return std::abs(x) < smoother_tuning::kSmallestValue ? 0 : x; }

}  // namespace

void SmootherSupervisor::reset() {
    now_ = {};
    window_.clear();
    recent_.clear();
}

void SmootherSupervisor::continue_from(const SmootherSupervisor& other) {
    now_ = other.now_;
    forget_recent();
}

void SmootherSupervisor::forget_recent() {
    recent_.clear();
    now_.skip = 0;
    set_outlier_score(0);
}

Smoothed SmootherSupervisor::coast(const SmootherParameters& params) {
    now_.missed += 1;
    if (params.ramp) {
        now_.filter.kalman.x += now_.filter.kalman.step;
    }
    return {value(), now_.filter.r, false};
}

// After a long gap, a sample that disagrees is more likely right than the estimate.
void SmootherSupervisor::resume(double z, const SmootherParameters& params) {
    if (now_.missed >= params.hold) {
        forget_recent();
        const double e = z - now_.filter.kalman.x - now_.filter.kalman.step;
        if (now_.state == State::kSettling ||
            square(e) >
                (params.ramp ? now_.filter.gate<true>(params) : now_.filter.gate<false>(params))) {
            now_.state = State::kSettling;
            now_.settling = 0;
        }
    }
    now_.missed = 0;
}

// Until there is enough to fit, the value is the mean so far; an angle passes as it is.
Smoothed SmootherSupervisor::settle(double z, const SmootherParameters& params) {
    RampFilter& filter = now_.filter.kalman;
    now_.settling += 1;
    now_.filter.clear_lags();
    filter.x = params.ramp || now_.settling == 1 ? z : filter.x + (z - filter.x) / now_.settling;
    if (recent_.size() >= params.settling) {
        const Line line = recent_.fit(now_.frame, 0, params.ramp);
        now_.filter.power = smoother_tuning::kFirstFitMargin * line.scatter;
        restart(line, now_.settling, params);
        now_.state = State::kTracking;
    }
    return {value(), now_.filter.r, false};
}

Smoothed SmootherSupervisor::reject(double e, const SmootherParameters& params) {
    if (now_.state == State::kTracking) {
        now_.first_outlier = now_.frame;
    }
    set_outlier_score(now_.outlier_score + 1);
    const double limit = smoother_tuning::kOutlierSigmas * std::sqrt(now_.filter.power);
    measure_r(std::clamp(e, -limit, limit), params);
    if (now_.frame - now_.first_outlier + 1 >= params.hold &&
        2 * now_.outlier_score >= params.hold && recent_.size() >= params.settling) {
        refit(params);
    }
    return {value(), std::max(now_.filter.r, square(e)), false};
}

// A fit to part of an oscillation is off centre. Soon after it, the gain is at least that of
// a fit to the later half of the samples since, which converges faster than the filter would.
void SmootherSupervisor::refine_fit(const SmootherParameters& params) {
    const double frames = std::max((now_.frame - now_.fit_start) / 2, 2.0);
    RampFilter floor;
    floor.p00 = now_.filter.r / frames;
    if (params.ramp) {
        floor.set_fit_covariance(frames, now_.filter.r);
    }
    if (!params.q) {
        RampFilter& filter = now_.filter.kalman;
        filter.p00 = std::max(filter.p00, floor.p00);
        filter.p01 = std::max(filter.p01, floor.p01);
        filter.p11 = std::max(filter.p11, floor.p11);
    }
}

// A step of a few times an oscillation passes the gate, but keeps the input to one side.
void SmootherSupervisor::look_for_step(const SmootherParameters& params) {
    now_.run = 0;
    if (recent_.size() < params.kept) {
        return;
    }
    const Line line = recent_.fit(now_.frame, 0, false);
    note_ramp(line, params);
    if (!line.sloped &&
        square(line.level - value()) >
            smoother_tuning::kStepOverScatter * line.scatter + 12 * now_.least_power) {
        now_.filter.power = line.scatter;
        restart(line, params.hold, params);
    }
}

// A level filter stays about `hold` behind a ramp. The flag outlasts the next look for a step.
void SmootherSupervisor::note_ramp(const Line& line, const SmootherParameters& params) {
    const double noise = line.scatter + now_.least_power;
    if (square(line.slope * params.hold) > square(smoother_tuning::kRampSigmas) * noise) {
        now_.trails_until = now_.frame + 2 * params.hold;
    }
}

// Runs each time the recent samples have all been replaced: checks too slow for every frame.
void SmootherSupervisor::review(const SmootherParameters& params) {
    RampFilter& filter = now_.filter.kalman;
    filter.x = flush(filter.x);
    filter.step = flush(filter.step);
    now_.filter.mean_lag = flush(now_.filter.mean_lag);
    now_.filter.first_lag = flush(now_.filter.first_lag);
    now_.filter.second_lag = flush(now_.filter.second_lag);
    bound_power(params);
    // Wild input that lasted leaves a power so large that nothing is an outlier any more.
    if (!params.ramp &&
        recent_.far_from(filter.x, smoother_tuning::kOutlierSigmas * std::sqrt(now_.least_power))) {
        now_.filter.power = 0;
        refit(params);
    }
}

// The input has changed for good: to a new level or slope, or to a wider swing about the old one.
void SmootherSupervisor::refit(const SmootherParameters& params) {
    const RampFilter& filter = now_.filter.kalman;
    const Line line = recent_.fit(now_.frame, filter.step, false);
    const double offset = square(line.level - filter.x);
    set_outlier_score(0);
    if (offset < line.scatter && !line.sloped) {
        if (now_.first_outlier - now_.fit_start > params.hold) {
            now_.refine_until = 0;  // the quiet before the swing gave the better level
        }
        now_.filter.power = line.scatter + offset;
        bound_power(params);
        window_.clear();
        now_.filter.r = std::max(now_.filter.power, params.r_min);
        return;
    }
    if (!params.ramp && std::abs(line.level) < std::abs(filter.x)) {
        now_.filter.power *= square(line.level / filter.x);  // noise tends to shrink with the level
    }
    now_.filter.power = std::max(now_.filter.power, line.scatter);
    restart(line, params.hold, params);
}

// Starts from `line`, with the covariance of a fit to so many frames.
void SmootherSupervisor::restart(const Line& line, double frames,
                                 const SmootherParameters& params) {
    RampFilter& filter = now_.filter.kalman;
    filter = {line.level, params.ramp ? line.slope : 0};
    if (!params.ramp && line.sloped) {
        // A level filter trails a slope; that is no outlier.
        now_.filter.power += square(line.slope * smoother_tuning::kShortestTime * frames);
    }
    bound_power(params);
    note_ramp(line, params);
    if (params.ramp) {
        filter.set_fit_covariance(frames, now_.filter.power);
    } else {
        filter.p00 = now_.filter.power / (2 * frames);
    }
    now_.fit_start = now_.frame - frames;
    now_.refine_until = now_.frame + params.refining;
    now_.run = 0;
    now_.filter.clear_lags();
    now_.filter.r = std::max(now_.filter.power, params.r_min);
    window_.clear();
}

// One step of a quantised input is no outlier, however long the input stood still.
void SmootherSupervisor::bound_power(const SmootherParameters& params) {
    const double level = std::abs(now_.filter.kalman.x);
    const double coarsest = smoother_tuning::kCoarsestResolution * (params.ramp ? 1 : level);
    const double rounding =
        smoother_tuning::kRoundingShare * level + smoother_tuning::kSmallestValue;
    now_.least_power = square(std::min(now_.freeze.resolution(), coarsest)) / 12 + square(rounding);
    now_.filter.power = std::max(now_.filter.power, now_.least_power);
}

}  // namespace kalmanpmu
