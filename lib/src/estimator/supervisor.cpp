// SPDX-License-Identifier: GPL-3.0-or-later
#include "estimator/supervisor.hpp"

#include "estimator/trust.hpp"

namespace kalmanpmu {

namespace {

constexpr double kFrequencyMemoryCycles = 10;
constexpr int kDecayedCycles = 20;  // the slower exponential is below 1e-6 by then

/// Of the record's swing: a second event within a fit, not the first one's misfit.
constexpr double kLeastEventWhileFitting = 0.15;

constexpr double kLeastBurst = 0.03;  // rms, of the amplitude
constexpr double kBurstOverNoise = 30;
constexpr int kBurstCycles = 3;

constexpr double kMostLag = 0.05;  // of the amplitude

void drop_decays(const EstimatorModel& model, FilterView filter) {
    for (const std::size_t i : {kFastDecay, kSlowDecay}) {
        filter.x(i) = 0;
        for (std::size_t j = 0; j < model.states; ++j) {
            filter.set_p(i, j, 0);
        }
    }
}

}  // namespace

void EstimatorSupervisor::reset(const Context& context) {
    Control s{};
    s.guard = fresh_guard();
    prior_ = {};
    tuning_ = {};
    cycles_untrusted_ = HUGE_VAL;
    restarts_ = recoveries_ = 0;
    wait_for_signal(context, s);
    context.lane.write(s);
}

void EstimatorSupervisor::attend(const Context& context, double last_sample) {
    auto s = context.lane.read<Control>();
    if (s.strikes >= context.model.constants.strike_limit) {
        if (mode_ != Mode::kWaiting) {
            tuning_.unrest().note_event();
        }
        restart(context, s, false);
        acquisition_.record().append(&last_sample, 1, 1);
        until_due_ = acquisition_.until_fit(context.model.mains);
    } else if (until_due_ > 0) {
        return;  // the alarm was another lane's
    } else if (mode_ == Mode::kFitting) {
        refit(context, s);
    } else if (mode_ == Mode::kTracking) {
        review(context, s);
    } else {
        cycles_untrusted_ += 1;
        tuning_.unrest().pass_cycle(false);
        until_due_ = context.model.mains.until_review(context.next_sample);
    }
    context.lane.write(s);
}

/// Rests the filter. The gate is shut, so the first samples to come raise the alarm.
void EstimatorSupervisor::wait_for_signal(const Context& context, Control& s) {
    const FilterView filter(context.model, context.lane);
    for (std::size_t i = 0; i < context.model.states; ++i) {
        filter.x(i) = 0;
    }
    filter.x(kOffset) = prior_.offset;
    filter.clear_p();
    const InputGuard<double> guard = s.guard;
    s = {};
    s.guard = guard;
    s.r = 1;
    s.gate = -1;
    mode_ = Mode::kWaiting;
    until_due_ = context.model.mains.until_review(context.next_sample);
}

/// Lets the old estimate coast until the first fit.
void EstimatorSupervisor::restart(const Context& context, Control& s, bool searching) {
    const FilterView filter(context.model, context.lane);
    if (!covariance_holds(context.model, filter)) {
        ++recoveries_;
        wait_for_signal(context, s);
    }
    ++restarts_;
    if (mode_ == Mode::kFitting) {
        cycles_untrusted_ +=
            static_cast<double>(acquisition_.record().length()) / context.model.mains.cycle;
    }
    filter.clear_p();
    filter.x(kRate) = filter.x(kSlope) = 0;
    s.q_rate = s.q_slope = s.q_fundamental = s.q_amplitude = s.q_harmonic = 0;
    s.growth = s.growth_gain = s.variance_limit = s.strikes = 0;
    s.gate = HUGE_VAL;
    s.decays = 1;
    acquisition_.begin(prior_, frequency_known(), searching);
    mode_ = Mode::kFitting;
    until_due_ = acquisition_.until_fit(context.model.mains);
}

void EstimatorSupervisor::refit(const Context& context, Control& s) {
    const EstimatorModel& model = context.model;
    const FilterView filter(model, context.lane);
    const Acquisition::Outcome outcome = acquisition_.fit(model, context.fit, filter);
    const Misfit& misfit = outcome.misfit;
    if (outcome.silent) {
        wait_for_signal(context, s);
        return;
    }
    if (misfit.scale > 0) {
        s.amplitude = std::sqrt(filter.tone_power(0));
        s.r = misfit.variance * misfit.colour;
        if (outcome.can_gate && !model.settings.paper) {
            s.gate = square(kGateSigmas) * misfit.variance +
                     square(kLeastEventWhileFitting * tuning_.unrest().factor() * misfit.scale);
        }
    }
    const bool trusted = outcome.trusted && (outcome.last || !tuning_.unrest().restless());
    s.variance_limit = trusted ? square(kMostUncertainty * s.amplitude) : 0;
    if (outcome.last) {
        start_tracking(context, s, outcome);
    } else {
        until_due_ = acquisition_.until_fit(model.mains);
    }
}

bool EstimatorSupervisor::frequency_known() const {
    return cycles_untrusted_ < kFrequencyMemoryCycles;
}

void EstimatorSupervisor::start_tracking(const Context& context, Control& s,
                                         const Acquisition::Outcome& outcome) {
    const Misfit& misfit = outcome.misfit;
    const Mains& mains = context.model.mains;
    const FilterView filter(context.model, context.lane);
    tuning_.start(context.model, filter, s, misfit,
                  frequency_known() && std::abs(filter.x(kOffset) - prior_.offset) >
                                           kMostFrequencyUncertainty * mains.step);
    if (outcome.frequency_held) {
        // The steady-state variances of the loop that now takes over.
        const double b = tuning_.phase_bandwidth(context.model);
        const double phase_noise = 2 * s.r / (filter.tone_power(0) + s.r);
        filter.set_p(kOffset, kOffset, 3 * phase_noise * b * b * b);
        filter.set_p(kRate, kRate, 2 * phase_noise * b * b * b * b * b);
    }
    const bool rough = misfit.white > square(kLeastBurst * s.amplitude) && misfit.colour < 2;
    burst_variance_ = rough && !frequency_known() ? misfit.white : 0;
    cycles_untrusted_ += Record::kCycles;
    if (s.variance_limit > 0) {
        remember(filter);
    }
    bad_cycles_ = 0;
    mode_ = Mode::kTracking;
    s.sums = {};
    until_due_ = mains.until_review(context.next_sample);
}

void EstimatorSupervisor::remember(FilterView filter) {
    prior_ = {filter.x(kLevel), filter.x(kOffset), tuning_.variance()};
    // A frequency found afresh needs a few cycles before it is good enough to hold.
    if (frequency_known() || tuning_.cycles() >= 2) {
        cycles_untrusted_ = 0;
    }
}

void EstimatorSupervisor::review(const Context& context, Control& s) {
    const EstimatorModel& model = context.model;
    const FilterView filter(model, context.lane);
    cycles_untrusted_ += 1;
    if (!covariance_holds(model, filter)) {
        restart(context, s, false);
        return;
    }
    const double count = s.sums.count;
    if (count == 0) {
        wait_for_signal(context, s);
        return;
    }
    // A first fit that caught the tail of a noise burst is quicker to repeat than to outlive.
    if (s.sums.step2 / (2 * count) < burst_variance_ / kBurstOverNoise) {
        cycles_untrusted_ = HUGE_VAL;
        restart(context, s, true);
        return;
    }
    burst_variance_ = tuning_.cycles() < kBurstCycles ? burst_variance_ : 0;
    const double size = filter.tone_power(0) + kTiny;
    s.amplitude = std::sqrt(size);
    tuning_.learn(model, filter, s);
    const double noise = tuning_.variance();
    const double slack = tuning_.pessimism(s);
    const bool trusted =
        plausible(model, filter, slack) && noise < size &&
        2 * tuning_.lag().tone_power() < square(kMostLag) * size + 12 * noise / count;
    s.variance_limit = trusted ? slack * square(kMostUncertainty) * size : 0;
    bad_cycles_ = trusted ? 0 : bad_cycles_ + 1;
    if (trusted) {
        remember(filter);
    }
    // A signal that is coming into focus through noise or harmonics gets longer than a bad fit.
    const bool buried = s.sums.step2 > s.sums.error2 || slack > 2;
    if (bad_cycles_ >= (buried && plausible(model, filter, 9 * slack) ? 8 : 3)) {
        cycles_untrusted_ = HUGE_VAL;
        restart(context, s, true);
        return;
    }
    if (s.decays > 0 && tuning_.cycles() >= kDecayedCycles) {
        drop_decays(model, filter);
        s.decays = 0;
    }
    s.sums = {};
    relax(s.guard);
    until_due_ = model.mains.until_review(context.next_sample);
}

}  // namespace kalmanpmu
