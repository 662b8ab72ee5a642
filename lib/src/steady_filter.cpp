// SPDX-License-Identifier: GPL-3.0-or-later
#include "frames/steady_filter.hpp"

#include "common/require.hpp"

namespace kalmanpmu::frames {
namespace {

constexpr double kLongestWindow = 1e7;  // frames: 160 MB a channel

// Time constants, in units of `hold`. With 1.5 s they leave about 3 % of a 0.8 Hz oscillation.
constexpr double kLevelTime = 4;       // of a magnitude in white noise
constexpr double kAngleTime = 2.8;     // of an angle in white noise
constexpr double kQuickestTime = 0.2;  // behind a steady drift
constexpr double kEasingTime = 0.22;
constexpr double kSpreadTime = 0.67;
constexpr double kSettlingTime = 0.33;

double flush(double x) { return std::abs(x) < kSmallestValue ? 0 : x; }

}  // namespace

SteadyTuning::SteadyTuning(const SmootherSettings& settings) : ramp(settings.angle.has_value()) {
    const double rate = settings.samp_rate;
    require_positive("samp_rate", rate);
    require_between("samp_rate", rate, 1e-6, 1e9);
    require_positive("window", settings.window);
    require(settings.window * rate <= kLongestWindow, "window", settings.window,
            "at most " + to_text(kLongestWindow / rate) + " s at this rate");
    require_between("hold", settings.hold, 1e-3, 1e6);
    require_between("q", settings.q.value_or(0), 0, kLargestValue);
    require_between("r_min", settings.r_min.value_or(0), 0, kLargestValue);

    const double to_inner = ramp ? square(kTurn / turn_in(*settings.angle)) : 1;
    if (settings.q) {
        q = *settings.q * to_inner;
    }
    r_min = settings.r_min.value_or(0) * to_inner;
    const double shortest = settings.paper ? 4 : 10;
    window = static_cast<std::size_t>(std::max(std::round(settings.window * rate), shortest));

    // The floors in frames keep the statistics sound on slow data.
    const double frames = settings.hold * rate;
    hold = std::max(std::round(frames), 5.0);
    lean_limit = static_cast<std::size_t>(hold);
    stride = static_cast<std::size_t>(std::ceil(hold / RecentSamples::kCapacity));
    kept = static_cast<std::size_t>(hold) / stride;
    settling = std::max(static_cast<std::size_t>(kSettlingTime * hold) / stride, std::size_t{5});
    spread_weight = 1 / std::max(kSpreadTime * frames, 16.0);
    release = 1 - std::exp(-1 / (kEasingTime * frames));

    // The bandwidth, in rad a frame, is (Q / R)^(1/2) for a level and (Q / R)^(1/4) for a ramp.
    const double order = ramp ? 4 : 2;
    const double slowest = std::max((ramp ? kAngleTime : kLevelTime) * frames, 4.0);
    const double quickest = std::max(kQuickestTime * frames, 1.0);
    youth = 2 * slowest;
    q_per_spread = std::pow(slowest, -order);
    r_per_spread = std::pow(quickest / slowest, order);
}

void SteadyFilter::reset() {
    now_ = {};
    window_.clear();
    recent_.clear();
}

void SteadyFilter::carry_on_from(const SteadyFilter& other) {
    now_ = other.now_;
    forget_recent();
}

void SteadyFilter::forget_recent() {
    recent_.clear();
    now_.skip = 0;
    now_.suspicion = 0;
}

Smoothed SteadyFilter::coast(const SteadyTuning& tuning) {
    now_.missed += 1;
    if (tuning.ramp) {
        now_.filter.x += now_.filter.step;
    }
    return {value(), now_.r, false};
}

// After a long gap, a sample that disagrees is more likely right than the estimate.
void SteadyFilter::resume(double z, const SteadyTuning& tuning) {
    if (now_.missed >= tuning.hold) {
        forget_recent();
        const double e = z - now_.filter.x - now_.filter.step;
        if (!now_.settled || square(e) > (tuning.ramp ? gate<true>() : gate<false>())) {
            now_.settled = false;
            now_.settling = 0;
        }
    }
    now_.missed = 0;
}

// Until there is enough to fit, the value is the mean so far; an angle passes as it is.
Smoothed SteadyFilter::settle(double z, const SteadyTuning& tuning) {
    RampFilter& filter = now_.filter;
    now_.settling += 1;
    now_.first_stage = now_.second_stage = 0;
    filter.x = tuning.ramp || now_.settling == 1 ? z : filter.x + (z - filter.x) / now_.settling;
    if (recent_.size() >= tuning.settling) {
        const Line line = recent_.fit(now_.frame, 0, tuning.ramp);
        now_.spread = 2 * line.scatter;  // so few samples may well understate it
        adopt(line, now_.settling, tuning);
        now_.settled = true;
    }
    return {value(), now_.r, false};
}

Smoothed SteadyFilter::set_aside(double e, const SteadyTuning& tuning) {
    if (now_.suspicion == 0) {
        now_.suspected_at = now_.frame;
    }
    now_.suspicion += 1;
    const double limit = kGate * std::sqrt(now_.spread);
    measure_r(std::clamp(e, -limit, limit), tuning);
    if (now_.frame - now_.suspected_at + 1 >= tuning.hold && 2 * now_.suspicion >= tuning.hold &&
        recent_.size() >= tuning.settling) {
        refit(tuning);
    }
    return {value(), std::max(now_.r, square(e)), false};
}

// A fit to part of an oscillation is off centre. While it is young, the gain is at least that of
// a fit to the later half of the samples since, which closes in faster than the filter would.
void SteadyFilter::keep_learning(const SteadyTuning& tuning) {
    const double frames = std::max((now_.frame - now_.born) / 2, 2.0);
    RampFilter floor;
    floor.p00 = now_.r / frames;
    if (tuning.ramp) {
        floor.trust_as_fit(frames, now_.r);
    }
    if (!tuning.q) {
        RampFilter& filter = now_.filter;
        filter.p00 = std::max(filter.p00, floor.p00);
        filter.p01 = std::max(filter.p01, floor.p01);
        filter.p11 = std::max(filter.p11, floor.p11);
    }
}

// A step of a few times an oscillation passes the gate, but keeps the input to one side.
void SteadyFilter::look_for_step(const SteadyTuning& tuning) {
    now_.lean = 0;
    if (recent_.size() < tuning.kept) {
        return;
    }
    const Line line = recent_.fit(now_.frame, 0, false);
    if (!line.sloped && square(line.level - value()) > 2 * line.scatter + 12 * now_.least_spread) {
        now_.spread = line.scatter;
        adopt(line, tuning.hold, tuning);
    }
}

// Once a lap of the recent samples: the chores that are too slow for every frame.
void SteadyFilter::review(const SteadyTuning& tuning) {
    RampFilter& filter = now_.filter;
    filter.x = flush(filter.x);
    filter.step = flush(filter.step);
    now_.first_stage = flush(now_.first_stage);
    now_.second_stage = flush(now_.second_stage);
    bound_spread(tuning);
    // Wild input that lasted leaves a spread so wide that nothing is an outlier any more.
    if (!tuning.ramp && recent_.far_from(filter.x, kGate * std::sqrt(now_.least_spread))) {
        now_.spread = 0;
        refit(tuning);
    }
}

// The input has changed for good: to a new level or slope, or to a wider swing about the old one.
void SteadyFilter::refit(const SteadyTuning& tuning) {
    const RampFilter& filter = now_.filter;
    const Line line = recent_.fit(now_.frame, filter.step, false);
    const double offset = square(line.level - filter.x);
    now_.suspicion = 0;
    if (offset < line.scatter && !line.sloped) {
        if (now_.suspected_at - now_.born > tuning.hold) {
            now_.young_until = 0;  // the quiet before the swing gave the better level
        }
        now_.spread = line.scatter + offset;
        bound_spread(tuning);
        window_.clear();
        now_.r = std::max(now_.spread, tuning.r_min);
        return;
    }
    if (!tuning.ramp && std::abs(line.level) < std::abs(filter.x)) {
        now_.spread *= square(line.level / filter.x);  // noise tends to shrink with the level
    }
    now_.spread = std::max(now_.spread, line.scatter);
    adopt(line, tuning.hold, tuning);
}

// Starts from `line`, trusted as a fit to so many frames.
void SteadyFilter::adopt(const Line& line, double frames, const SteadyTuning& tuning) {
    RampFilter& filter = now_.filter;
    filter = {line.level, tuning.ramp ? line.slope : 0};
    if (!tuning.ramp && line.sloped) {
        // A level filter trails a slope; that is no outlier.
        now_.spread += square(line.slope * kQuickestTime * frames);
    }
    bound_spread(tuning);
    if (tuning.ramp) {
        filter.trust_as_fit(frames, now_.spread);
    } else {
        filter.p00 = now_.spread / (2 * frames);
    }
    now_.born = now_.frame - frames;
    now_.young_until = now_.frame + tuning.youth;
    now_.lean = 0;
    now_.first_stage = now_.second_stage = 0;
    now_.r = std::max(now_.spread, tuning.r_min);
    window_.clear();
}

// One step of a quantised input is no outlier, however long the input stood still. A step above
// 0.01 % of the level (13 bits) is taken for an event, not for the resolution.
void SteadyFilter::bound_spread(const SteadyTuning& tuning) {
    const double level = std::abs(now_.filter.x);
    const double coarsest = 1e-4 * (tuning.ramp ? 1 : level);
    const double rounding = 1e-13 * level + kSmallestValue;
    now_.least_spread = square(std::min(now_.resolution, coarsest)) / 12 + square(rounding);
    now_.spread = std::max(now_.spread, now_.least_spread);
}

}  // namespace kalmanpmu::frames
