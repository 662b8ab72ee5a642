// SPDX-License-Identifier: GPL-3.0-or-later
#include "estimator/supervisor.hpp"

#include <array>

namespace kalmanpmu {

namespace {

/// Cycles after a restart at which the fit is repeated. The filter carries it on in between.
constexpr std::array<double, 10> kFitCycles{0.125, 0.25, 0.375, 0.5, 0.625,
                                            0.75,  1,    1.25,  1.5, Record::kCycles};
constexpr std::size_t kFirstGatedFit = 3;
constexpr std::size_t kFirstFreeFit = 6;
/// A mere search for a lock, which a dead channel repeats for ever, makes every third fit.
constexpr std::size_t kSearchStride = 3;
static_assert((kFitCycles.size() - 1) % kSearchStride == 0);
constexpr double kFrequencyMemoryCycles = 10;
constexpr int kDecayedCycles = 20;  // the slower exponential is below 1e-6 by then

/// Of the record's swing: a second event within a fit, not the first one's misfit.
constexpr double kLeastEventWhileFitting = 0.15;

constexpr double kLeastBurst = 0.005;  // rms, of the amplitude
constexpr double kBurstOverNoise = 30;
constexpr int kBurstCycles = 3;

// Trust: standard deviations, as shares of the amplitude or of the nominal frequency.
constexpr double kMostUncertainty = 0.07;
constexpr double kMostFrequencyUncertainty = 0.01;
// A short fit hides part of its misfit in its estimate, so it gets a share of those limits.
constexpr std::array<double, kFitCycles.size() - kFirstFreeFit> kFitShares{0.2, 0.3, 0.45, 0.7};
constexpr double kMostDisagreement = 0.03;
constexpr double kMostLag = 0.05;
constexpr double kLeastFundamental = 0.1;  // against the harmonics

double amplitude_power(FilterView filter) { return filter.tone_power(0); }

double phasor_variance(FilterView filter) {
    return filter.p(kFundamental, kFundamental) + filter.p(kFundamental + 1, kFundamental + 1);
}

/// Whether x and P describe a mains waveform, with the limits on variance scaled by `slack`.
bool plausible(const EstimatorModel& model, FilterView filter, double slack) {
    const double size = amplitude_power(filter);
    return phasor_variance(filter) < slack * square(kMostUncertainty) * size &&
           size > square(kLeastFundamental) * filter.signal_power() &&
           std::abs(filter.x(kOffset)) < 0.99 * model.mains.range &&
           filter.p(kOffset, kOffset) <
               slack * square(kMostFrequencyUncertainty * model.mains.step);
}

void drop_decays(const EstimatorModel& model, FilterView filter) {
    for (const std::size_t i : {kFastDecay, kSlowDecay}) {
        filter.x(i) = 0;
        for (std::size_t j = 0; j < model.states; ++j) {
            filter.set_p(i, j, 0);
        }
    }
}

bool covariance_holds(const EstimatorModel& model, FilterView filter) {
    for (std::size_t i = 0; i < model.states; ++i) {
        // The exponentials' variances decay into rounding, which may have either sign.
        const double least = i / 2 == kDecayPair ? -1e-6 * phasor_variance(filter) : 0;
        if (!(filter.p(i, i) >= least && filter.p(i, i) < HUGE_VAL && std::isfinite(filter.x(i)))) {
            return false;
        }
    }
    return true;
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
        restart(context, s, 1);
        record_.append(&last_sample, 1, 1);
        until_due_ = std::max<std::size_t>(until_due_ - 1, 1);
    } else if (until_due_ > 0) {
        return;  // the alarm was another lane's
    } else if (mode_ == Mode::kFitting) {
        refit(context, s);
    } else if (mode_ == Mode::kTracking) {
        review(context, s);
    } else {
        cycles_untrusted_ += 1;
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
void EstimatorSupervisor::restart(const Context& context, Control& s, std::size_t fit_stride) {
    const FilterView filter(context.model, context.lane);
    if (!covariance_holds(context.model, filter)) {
        ++recoveries_;
        wait_for_signal(context, s);
    }
    ++restarts_;
    if (mode_ == Mode::kFitting) {
        cycles_untrusted_ += static_cast<double>(record_.length()) / context.model.mains.cycle;
    }
    filter.clear_p();
    filter.x(kRate) = filter.x(kSlope) = 0;
    s.q_rate = s.q_slope = s.q_fundamental = s.q_amplitude = s.q_harmonic = 0;
    s.growth = s.growth_gain = s.variance_limit = s.strikes = 0;
    s.gate = HUGE_VAL;
    s.decays = 1;
    record_.clear();
    free_offset_ = prior_.offset;
    fits_ = 0;
    fit_stride_ = fit_stride;
    mode_ = Mode::kFitting;
    until_due_ = context.model.mains.samples(kFitCycles[0]);
}

void EstimatorSupervisor::refit(const Context& context, Control& s) {
    const EstimatorModel& model = context.model;
    const FilterView filter(model, context.lane);
    const bool last = fits_ + 1 == kFitCycles.size();
    const Misfit misfit = choose_fit(context, last);
    s.variance_limit = 0;
    if (misfit.scale > 0) {
        s.amplitude = std::sqrt(amplitude_power(filter));
        s.r = misfit.variance * misfit.colour;
        if (fits_ >= kFirstGatedFit && !model.settings.paper) {
            s.gate = square(kGateSigmas) * misfit.variance +
                     square(kLeastEventWhileFitting * tuning_.unrest().factor() * misfit.scale);
        }
        if (fits_ >= kFirstFreeFit && !in_doubt_ && (last || !tuning_.unrest().restless()) &&
            misfit.freedom >= 6 &&
            plausible(model, filter, square(kFitShares.at(fits_ - kFirstFreeFit)))) {
            s.variance_limit = square(kMostUncertainty * s.amplitude);
        }
    } else if (fits_ >= kFirstFreeFit) {
        wait_for_signal(context, s);
        return;
    }
    if (last) {
        start_tracking(context, s, misfit);
        return;
    }
    // At low rates two of the instants can fall on one sample.
    do {
        fits_ += fit_stride_;
    } while (model.mains.samples(kFitCycles.at(fits_)) <= record_.length());
    until_due_ = model.mains.samples(kFitCycles.at(fits_)) - record_.length();
}

/// A fault does not move the frequency, and holding it is what makes the fit quick. So it is
/// freed only when it is unknown, or when that explains the record far better.
Misfit EstimatorSupervisor::choose_fit(const Context& context, bool last) {
    const FilterView filter(context.model, context.lane);
    const Misfit held = context.fit.fit_held(context.model, record_, prior_);
    if (held.scale == 0) {
        return held;
    }
    context.fit.write(context.model, filter);
    frequency_held_ = true;
    in_doubt_ = false;
    if (fits_ < kFirstFreeFit) {
        return held;
    }
    const Misfit free = context.fit.fit_free(context.model, record_, prior_, free_offset_);
    const bool inside = std::abs(context.fit.offset()) < context.model.mains.range;
    const double move = std::abs(context.fit.offset() - free_offset_);
    free_offset_ = inside ? context.fit.offset() : prior_.offset;
    const double gain = held.variance / free.variance;
    const bool better = free.freedom >= 6 &&
                        (gain > 4 || (last && free.colour < 1.5 && (gain - 1) * free.freedom > 40));
    if (!better && cycles_untrusted_ < kFrequencyMemoryCycles) {
        // Until the record settles the question, trust only what both fits agree on.
        const Pair<double> other = context.fit.fundamental();
        in_doubt_ = gain > 1.3 && square(other.re - filter.x(kFundamental)) +
                                          square(other.im - filter.x(kFundamental + 1)) >
                                      square(kMostDisagreement) * amplitude_power(filter);
        return held;
    }
    context.fit.write(context.model, filter);
    frequency_held_ = false;
    // A short record can take a beat for a frequency, but not for the same one twice.
    in_doubt_ = move > kMostFrequencyUncertainty * context.model.mains.step;
    return free;
}

void EstimatorSupervisor::start_tracking(const Context& context, Control& s, const Misfit& misfit) {
    const Mains& mains = context.model.mains;
    const FilterView filter(context.model, context.lane);
    tuning_.start(
        context.model, filter, s, misfit,
        cycles_untrusted_ < kFrequencyMemoryCycles &&
            std::abs(filter.x(kOffset) - prior_.offset) > kMostFrequencyUncertainty * mains.step);
    if (frequency_held_) {
        // The steady-state variances of the loop that now takes over.
        const double b = tuning_.phase_bandwidth(context.model);
        const double phase_noise = 2 * s.r / (amplitude_power(filter) + s.r);
        filter.set_p(kOffset, kOffset, 3 * phase_noise * b * b * b);
        filter.set_p(kRate, kRate, 2 * phase_noise * b * b * b * b * b);
    }
    const bool rough = misfit.variance > square(kLeastBurst * s.amplitude) && misfit.colour < 2;
    burst_variance_ = rough && cycles_untrusted_ >= kFrequencyMemoryCycles ? misfit.variance : 0;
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
    if (cycles_untrusted_ < kFrequencyMemoryCycles || tuning_.cycles() >= 2) {
        cycles_untrusted_ = 0;
    }
}

void EstimatorSupervisor::review(const Context& context, Control& s) {
    const EstimatorModel& model = context.model;
    const FilterView filter(model, context.lane);
    cycles_untrusted_ += 1;
    if (!covariance_holds(model, filter)) {
        restart(context, s, 1);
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
        restart(context, s, kSearchStride);
        return;
    }
    burst_variance_ = tuning_.cycles() < kBurstCycles ? burst_variance_ : 0;
    const double size = amplitude_power(filter) + kTiny;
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
    // A weak signal that is coming into focus gets longer.
    if (bad_cycles_ >= (plausible(model, filter, 9 * slack) ? 8 : 3)) {
        cycles_untrusted_ = HUGE_VAL;
        restart(context, s, kSearchStride);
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
