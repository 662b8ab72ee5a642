// SPDX-License-Identifier: GPL-3.0-or-later
#include "estimator/event_bank.hpp"

#include <cmath>
#include <numeric>

namespace kalmanpmu {

namespace tuning = estimator_tuning;

namespace {

constexpr std::size_t kModels = EventModels::kModels;

/// Calls visit(order, place in the UKF, place in the bank) for each tone that both have.
template <class Visit>
void for_shared_tones(const EstimatorModel& model, Visit visit) {
    visit(1, kFundamental, 2 * EventModels::kPhasor);
    for (std::size_t tone = 1; tone < model.constants.tones; ++tone) {
        const int order = model.constants.order[tone];
        const auto i = static_cast<std::size_t>(
            std::find(kBankOrders.begin(), kBankOrders.end(), order) - kBankOrders.begin());
        if (i < kBankOrders.size()) {
            visit(order, kFundamental + 2 * tone, 2 * (EventModels::kHarmonic + i));
        }
    }
}

/// Samples from the centre of a point to the first sample of the next.
double past_centre(const EventModels& models) { return static_cast<double>(models.run + 1) / 2; }

}  // namespace

void EventBank::begin(const EstimatorModel& model, FilterView filter, double lead,
                      double least_event) {
    *this = {};
    least_event_ = least_event;
    offset_ = filter.x(kOffset);
    step_ = model.mains.step + offset_;
    states_.f = model.events->transition(step_);
    for_shared_tones(model, [&](int order, std::size_t from, std::size_t to) {
        const Pair<double> tone =
            times(Pair<double>{filter.x(from), filter.x(from + 1)},
                  unit_phasor(-order * step_ * (lead + past_centre(*model.events))));
        states_.x[to].fill(tone.re);
        states_.x[to + 1].fill(tone.im);
    });
    before_ = {states_.x[0][0], states_.x[1][0]};
    dc_before_ = filter.dc();
    states_.x[2 * EventModels::kDc].fill(dc_before_);
    weight_.fill(1.0 / kModels);
    estimate_ = {before_, power(before_), dc_before_, 0, square(model.mains.range), false};
}

bool EventBank::push(const EstimatorModel& model, double sample) {
    const EventModels& models = *model.events;
    sum_ += sample;
    if (++samples_ < models.run) {
        return false;
    }
    const double z = sum_ / static_cast<double>(samples_);
    model.loops.predict_models(states_, models, z);
    before_ = times(before_, Pair<double>{states_.f[0].same.re, states_.f[0].turn});
    estimate_.fits = false;
    if (std::abs(z) < kLargestSample) {
        correct(model, z);
    }
    weigh(models);
    ++points_;
    sum_ = 0;
    samples_ = 0;
    return true;
}

double EventBank::mean(const Each& values) const {
    return std::transform_reduce(values.begin(), values.end(), weight_.begin(), 0.0);
}

void EventBank::correct(const EstimatorModel& model, double z) {
    const EventModels& models = *model.events;
    const EventModels::Step& step = models.step_at(points_);
    const Each& innovation = states_.innovation;
    const double error = mean(innovation);
    double variance = kTiny;
    for (std::size_t m = 0; m < kModels; ++m) {
        variance += weight_[m] * (unit_[m] / step.inverse_s[m] + square(innovation[m] - error));
    }
    if (count_ >= tuning::kPriorPoints) {
        const double misfit = square(error) / variance;
        if (static_cast<double>(points_) > tuning::kSecondEventCycles * models.points &&
            misfit > square(tuning::kGateSigmas) &&
            square(error) > square(least_event_) * power(estimate_.tone)) {
            outlier_score_ += 1;
            return;
        }
        recent_misfit_ += (std::min(misfit, 1e3) - recent_misfit_) *
                          std::min(1.0, 1 / (tuning::kMisfitCycles * models.points));
    }
    outlier_score_ = std::max(outlier_score_ - tuning::kScoreDropPerInlier, 0.0);
    estimate_.fits = outlier_score_ == 0;
    model.loops.correct_models(states_, models, points_);
    const double keep = 1 - tuning::kForgetting / models.points;
    for (std::size_t m = 0; m < kModels; ++m) {
        misfit_[m] = keep * misfit_[m] + square(innovation[m]) * step.inverse_s[m];
        log_s_[m] = keep * log_s_[m] + step.log_s[m];
    }
    count_ = keep * count_ + 1;
    swing_ = std::max(swing_, std::abs(z - before_.re - dc_before_));
}

void EventBank::weigh(const EventModels& models) {
    const EventModels::Step& step = models.step_at(points_);
    // The prior on the unit is worth a few points, as large as the swing suggests.
    const double freedom = count_ + tuning::kPriorPoints;
    const double assumed = tuning::kPriorPoints * square(swing_) / 2 + kTiny;
    for (std::size_t m = 0; m < kModels; ++m) {
        unit_[m] = (assumed + misfit_[m]) / freedom;
        weight_[m] = -tuning::kLikelihoodPower * (log_s_[m] + freedom * std::log(unit_[m])) / 2;
    }
    // A weight under exp(-15) changes nothing, and is not worth its exponential.
    const double best = *std::max_element(weight_.begin(), weight_.end());
    double total = 0;
    for (double& weight : weight_) {
        weight = weight > best - 15 ? std::exp(weight - best) : 0;
        total += weight;
    }
    for (double& weight : weight_) {
        weight /= total;
    }

    const Pair<double> tone{mean(states_.x[0]), mean(states_.x[1])};
    const Pair<double> drift{mean(states_.x[2]), mean(states_.x[3])};
    double variance = 0;
    double drift_variance = 0;
    for (std::size_t m = 0; m < kModels; ++m) {
        variance +=
            weight_[m] * (unit_[m] * step.phasor_variance[m] + square(states_.x[0][m] - tone.re) +
                          square(states_.x[1][m] - tone.im));
        drift_variance +=
            weight_[m] * (unit_[m] * step.drift_variance[m] + square(states_.x[2][m] - drift.re) +
                          square(states_.x[3][m] - drift.im));
    }
    // Leave the old phasor only as far as the evidence goes, so that a relay does not overreach.
    const Pair<double> move{tone.re - before_.re, tone.im - before_.im};
    const double doubt = tuning::kCaution * variance *
                         std::max(0.0, 1 - square(static_cast<double>(points_) /
                                                  (tuning::kCautionCycles * models.points)));
    const double held = doubt / (doubt + power(move) + kTiny);
    const double size = power(tone) + variance + kTiny;
    const auto run = static_cast<double>(models.run);
    estimate_.tone = {tone.re - held * move.re, tone.im - held * move.im};
    estimate_.variance =
        variance * std::max(recent_misfit_, tuning::kLeastMisfit) + square(held) * power(move);
    estimate_.slip = (tone.re * drift.im - tone.im * drift.re) / (size * run);
    estimate_.slip_variance = drift_variance / (2 * size * run * run);
    estimate_.dc = 0;
    for (std::size_t i = 2 * EventModels::kDc; i < 2 * EventModels::kRinging; ++i) {
        estimate_.dc += mean(states_.x[i]);
    }
}

double EventBank::age(const EventModels& models) const {
    return past_centre(models) + static_cast<double>(samples_);
}

Pair<double> EventBank::next_tone(const EventModels& models) const {
    return times(estimate_.tone, unit_phasor(step_ * age(models)));
}

void EventBank::write(const EstimatorModel& model, FilterView filter) const {
    for_shared_tones(model, [&](int order, std::size_t to, std::size_t from) {
        const Pair<double> tone =
            times(order == 1 ? estimate_.tone
                             : Pair<double>{mean(states_.x[from]), mean(states_.x[from + 1])},
                  unit_phasor(order * step_ * age(*model.events)));
        filter.x(to) = tone.re;
        filter.x(to + 1) = tone.im;
    });
    filter.x(kLevel) = estimate_.dc;
    filter.x(kSlope) = filter.x(kFastDecay) = filter.x(kSlowDecay) = 0;
}

}  // namespace kalmanpmu
