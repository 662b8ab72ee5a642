// SPDX-License-Identifier: GPL-3.0-or-later
#include "estimator/supervisor.hpp"

namespace kalmanpmu {

namespace tuning = estimator_tuning;

namespace {

bool covariance_holds(const EstimatorModel& model, FilterView filter) {
    for (std::size_t i = 0; i < model.states; ++i) {
        // The exponentials' variances decay into rounding, which may have either sign.
        const double least = i / 2 == kDecayPair ? -1e-6 * filter.phasor_variance() : 0;
        if (!(filter.p(i, i) >= least && filter.p(i, i) < HUGE_VAL && std::isfinite(filter.x(i)))) {
            return false;
        }
    }
    return true;
}

void drop_decays(const EstimatorModel& model, FilterView filter) {
    for (const std::size_t i : {kFastDecay, kSlowDecay}) {
        filter.x(i) = 0;
        for (std::size_t j = 0; j < model.states; ++j) {
            filter.set_p(i, j, 0);
        }
    }
}

/// Sets the error bars where only the phasor's is known: the frequency may be any in its range.
void bound_phasor_only(const EstimatorModel& model, EstimatorControl<double>& s, double bar2) {
    s.usual_error = bar2 + kTiny;
    s.frequency_per_phasor = model.constants.to_hz * model.mains.range / std::sqrt(s.usual_error);
    s.rocof_per_phasor = s.frequency_per_phasor * model.mains.nominal_freq;
}

/// Stops the UKF's corrections, so that it only carries its waveform on.
void coast(const EstimatorModel& model, FilterView filter, EstimatorControl<double>& s) {
    filter.clear_p();
    filter.x(kRate) = filter.x(kSlope) = 0;
    const EstimatorControl<double> old = s;
    s = {};
    s.guard = old.guard;
    s.amplitude = old.amplitude;
    s.r = s.decays = 1;
    s.gate = HUGE_VAL;
    bound_phasor_only(model, s, square(s.amplitude) / 2);
}

}  // namespace

void EstimatorSupervisor::reset(const Context& context) {
    Control s{};
    s.guard = fresh_guard();
    prior_ = {};
    adaptation_ = {};
    cycles_unlocked_ = HUGE_VAL;
    restarts_ = recoveries_ = 0;
    begin_waiting(context, s);
    context.lane.write(s);
}

void EstimatorSupervisor::attend(const Context& context, const Span& span) {
    const EstimatorModel& model = context.model;
    if (state_ == State::kEvent || state_ == State::kSearching) {
        record_.append(span.x + span.first, span.stride, span.done.rows);
    }
    if (state_ == State::kEvent) {
        measure_event(context, span);
    }
    const bool point_done = state_ == State::kEvent && bank_.samples_into_point() == 0;
    if (until_due_ > 0 && !span.done.alarm && !point_done) {
        return;
    }
    auto s = context.lane.read<Control>();
    const FilterView filter(model, context.lane);
    const bool second_event = point_done && bank_.second_event();
    if (point_done) {
        least_variance_ = std::min(least_variance_, bank_.estimate().variance);
        bank_.write(model, filter);
        s.amplitude = std::sqrt(filter.tone_power(0));
    }
    if (s.outlier_score >= model.constants.event_score || second_event) {
        begin_event(context, s);
    } else if (until_due_ == 0) {
        switch (state_) {
            case State::kWaiting:
                cycles_unlocked_ += 1;
                adaptation_.event_rate().pass_cycle(false);
                until_due_ = model.mains.until_review(context.next_sample);
                break;
            case State::kEvent:
            case State::kSearching:
                fit(context, s);
                break;
            case State::kTracking:
                review(context, s);
        }
    }
    context.lane.write(s);
}

/// The gate is shut, so the first samples to come are outliers.
void EstimatorSupervisor::begin_waiting(const Context& context, Control& s) {
    const FilterView filter(context.model, context.lane);
    for (std::size_t i = 0; i < context.model.states; ++i) {
        filter.x(i) = 0;
    }
    filter.x(kOffset) = prior_.offset;
    coast(context.model, filter, s);
    s.amplitude = s.decays = 0;
    s.gate = -1;
    state_ = State::kWaiting;
    until_due_ = context.model.mains.until_review(context.next_sample);
}

void EstimatorSupervisor::begin_event(const Context& context, Control& s) {
    const EstimatorModel& model = context.model;
    const FilterView filter(model, context.lane);
    if (state_ != State::kWaiting && frequency_known()) {
        adaptation_.event_rate().note_event();
    }
    if (state_ == State::kEvent) {
        cycles_unlocked_ += static_cast<double>(record_.length()) / model.mains.cycle;
    }
    if (!covariance_holds(model, filter)) {
        ++recoveries_;
        begin_waiting(context, s);
    }
    ++restarts_;
    lost_cycles_ = 0;
    const double newest = s.guard.previous;
    coast(model, filter, s);
    if (!model.settings.paper) {
        if (!frequency_known()) {
            prior_.offset = 0;
            offset_variance_ = HUGE_VAL;
        }
        filter.x(kOffset) = prior_.offset;
        s.variance_limit = HUGE_VAL;
        // The last two samples were outliers, so they belong to the event.
        bank_phasor_ = times(
            Pair<double>{filter.x(kFundamental) / kSqrt2, filter.x(kFundamental + 1) / kSqrt2},
            unit_phasor(-model.mains.phase_at(model.settings.first_sample + context.next_sample)));
        bank_.begin(model, filter, 2, tuning::kSecondEvent * adaptation_.event_rate().factor());
        bank_.push(model, newest - s.guard.previous_step);
        bank_.push(model, newest);
        until_point_ = model.events->run - bank_.samples_into_point();
    }
    begin_record(context, model.settings.paper ? State::kSearching : State::kEvent);
    record_.append(&newest, 1, 1);
    schedule_fit(model);
}

void EstimatorSupervisor::begin_record(const Context& context, State state) {
    record_.clear();
    least_variance_ = HUGE_VAL;
    fit_offset_ = prior_.offset;
    state_ = state;
    schedule_fit(context.model);
}

/// The default fits one cycle only to find the frequency from which the fit of two begins.
void EstimatorSupervisor::schedule_fit(const EstimatorModel& model) {
    for (std::size_t i = 0; i < PaperEstimator::kFitCycles.size(); ++i) {
        const double cycles = PaperEstimator::kFitCycles.at(i);
        const bool wanted = model.settings.paper ? lost_cycles_ == 0 || i % 3 == 0
                                                 : cycles == 1 || cycles == tuning::kFitCycles;
        if (wanted && model.mains.samples(cycles) > record_.length()) {
            until_due_ = model.mains.samples(cycles) - record_.length();
            return;
        }
    }
}

void EstimatorSupervisor::fit(const Context& context, Control& s) {
    const EstimatorModel& model = context.model;
    const FilterView filter(model, context.lane);
    LeastSquares& solver = context.fit;
    const bool last = record_.length() >= model.mains.samples(tuning::kFitCycles);
    Misfit misfit = solver.fit_held(model, record_, prior_);
    const double offset_before = fit_offset_;
    const bool whole_cycle = record_.length() >= model.mains.samples(1);
    if (whole_cycle) {
        if (misfit.scale == 0) {
            begin_waiting(context, s);
            return;
        }
        misfit = solver.fit_free(model, record_, prior_, fit_offset_);
        fit_offset_ =
            std::abs(solver.offset()) < model.mains.range ? solver.offset() : prior_.offset;
    }
    if (misfit.scale > 0 && (last || model.settings.paper)) {
        solver.write(model, filter);
        if (state_ == State::kEvent && !hand_over(context, misfit)) {
            filter.x(kOffset) = bank_.offset();
            filter.x(kRate) = 0;
            filter.clear_p();
            bank_.write(model, filter);
            s.sums = {};
            begin_record(context, State::kEvent);
            return;
        }
        // The record's averages hide a narrow notch. Past the onset, the loop's own peak has it.
        if (state_ == State::kEvent && bank_.cycles(*model.events) > tuning::kFitCycles + 1) {
            misfit.peak = std::max(misfit.peak, s.sums.peak);
        }
        s.amplitude = std::sqrt(filter.tone_power(0));
        s.r = misfit.variance * misfit.colour;
        s.decays = 1;
        bound_phasor_only(model, s,
                          square(tuning::kTrackingCoverage) * filter.phasor_variance() / 2);
        if (model.settings.paper && whole_cycle) {
            const bool valid = paper_.judge_fit(
                model, filter, misfit, static_cast<double>(record_.length()) / model.mains.cycle,
                std::abs(solver.offset() - offset_before));
            s.variance_limit = valid ? HUGE_VAL : 0;
        }
        if (last) {
            start_filter(context, s, misfit);
            return;
        }
    }
    schedule_fit(model);
}

void EstimatorSupervisor::start_filter(const Context& context, Control& s, const Misfit& misfit) {
    const EstimatorModel& model = context.model;
    const FilterView filter(model, context.lane);
    adaptation_.start(model, filter, s, misfit,
                      frequency_known() && std::abs(filter.x(kOffset) - prior_.offset) >
                                               tuning::kMostFrequencyError * model.mains.step);
    cycles_unlocked_ += tuning::kFitCycles;
    state_ = State::kTracking;
    grant_validity(context, s, s.variance_limit > 0);
    lost_cycles_ = 0;
    s.sums = {};
    until_due_ = model.mains.until_review(context.next_sample);
}

void EstimatorSupervisor::review(const Context& context, Control& s) {
    const EstimatorModel& model = context.model;
    const FilterView filter(model, context.lane);
    cycles_unlocked_ += 1;
    if (!covariance_holds(model, filter)) {
        ++recoveries_;
        begin_waiting(context, s);
        return;
    }
    if (s.sums.count == 0) {
        begin_waiting(context, s);
        return;
    }
    s.amplitude = std::sqrt(filter.tone_power(0) + kTiny);
    adaptation_.learn(model, filter, s);
    const bool paper = model.settings.paper;
    grant_validity(context, s, paper && paper_.judge_cycle(model, filter, s, adaptation_));
    if (lost_cycles_ >= (paper ? paper_.patience() : tuning::kLostCycles)) {
        if (paper) {
            coast(model, filter, s);
        }
        cycles_unlocked_ = HUGE_VAL;
        ++restarts_;
        begin_record(context, State::kSearching);
        return;
    }
    if (s.decays > 0 && adaptation_.cycles() >= tuning::kDecayedCycles) {
        drop_decays(model, filter);
        s.decays = 0;
    }
    s.sums = {};
    relax(s.guard);
    until_due_ = model.mains.until_review(context.next_sample);
}

/// Judges the lock, and tells the loop what error bar is valid.
void EstimatorSupervisor::grant_validity(const Context& context, Control& s, bool paper_locked) {
    const EstimatorModel& model = context.model;
    const FilterView filter(model, context.lane);
    if (model.settings.paper) {
        lost_cycles_ = paper_locked ? 0 : lost_cycles_ + 1;
        s.variance_limit = paper_locked ? HUGE_VAL : 0;
        if (paper_locked) {
            prior_ = {filter.x(kLevel), filter.x(kOffset), adaptation_.variance()};
        }
        return;
    }
    const double rms2 = filter.tone_power(0) / 2;
    const bool locked = filter.holds_mains(model.mains) &&
                        adaptation_.error_bar_squared() < square(tuning::kLostUncertainty) * rms2;
    lost_cycles_ = locked && !adaptation_.astray() ? 0 : lost_cycles_ + 1;
    s.gate = adaptation_.gate(s);
    s.variance_limit = locked ? square(tuning::kMostUncertainty) * rms2 : 0;
    const double frequency_bound =
        s.frequency_per_phasor * std::sqrt(adaptation_.error_bar_squared());
    if (locked && frequency_bound < tuning::kMostFrequencyError * model.mains.nominal_freq) {
        prior_ = {filter.x(kLevel), filter.x(kOffset), adaptation_.variance()};
        offset_variance_ = square(frequency_bound / (tuning::kCoverage * model.constants.to_hz));
        cycles_unlocked_ = 0;
    }
}

}  // namespace kalmanpmu
