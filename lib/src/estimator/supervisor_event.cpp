// SPDX-License-Identifier: GPL-3.0-or-later
// The supervisor while the bank measures an event: its outputs, and the hand-over to the UKF.
#include "estimator/supervisor.hpp"

namespace kalmanpmu {

namespace tuning = estimator_tuning;

/// Runs the bank over the span, and puts its estimate in place of the UKF's.
void EstimatorSupervisor::measure_event(const Context& context, const Span& span) {
    const EstimatorModel& model = context.model;
    const EventModels& models = *model.events;
    const EstimatorConstants& c = model.constants;
    const EventBank::Estimate& estimate = bank_.estimate();
    const EstimatorOutputs& out = span.outputs;
    const double most_slip = tuning::kMostFrequencyError * model.mains.step;
    const Pair<double> advance = small_rotation(bank_.offset());
    for (std::size_t row = 0, at = span.first; row < span.done.rows; ++row, at += span.stride) {
        bank_phasor_ = times(bank_phasor_, advance);
        if (bank_.push(model, span.x[at])) {  // always at the span's last sample
            const double past_centre = static_cast<double>(models.run - 1) / 2;
            const Pair<double> turn = unit_phasor(
                (model.mains.step + bank_.offset()) * past_centre -
                model.mains.phase_at(model.settings.first_sample + context.next_sample - 1));
            bank_phasor_ = times(estimate.tone, Pair<double>{turn.re / kSqrt2, turn.im / kSqrt2});
        }
        const double bound = tuning::kBankCoverage * std::sqrt(estimate.variance / 2);
        const double slip_bound = tuning::kCoverage * std::sqrt(estimate.slip_variance);
        // With no frequency to hold, the drift of the angle is the best guess, though a slow one.
        const double drifted = bank_.offset() + estimate.slip;
        const bool guessed = offset_variance_ == HUGE_VAL;
        const double offset = guessed ? limited(drifted, c.range) : prior_.offset;
        const double frequency_bound =
            c.to_hz * (std::abs(drifted - prior_.offset) + slip_bound +
                       (guessed ? most_slip : tuning::kCoverage * std::sqrt(offset_variance_)));
        put(out.phasor, at, std::complex<double>(bank_phasor_.re, bank_phasor_.im));
        put(out.frequency, at, c.nominal_freq + c.to_hz * offset);
        put(out.rocof, at, 0);
        put(out.dc, at, estimate.dc);
        put(out.phasor_uncertainty, at, bound);
        put(out.frequency_uncertainty, at, frequency_bound);
        // As if the frequency had moved that far within the last cycle.
        put(out.rocof_uncertainty, at, frequency_bound * c.nominal_freq);
        // Early on the models are least sure of their own errors, so the limit starts tight.
        const double cycles = bank_.cycles(models);
        const double most =
            std::min(tuning::kFirstValidUncertainty * square(cycles), tuning::kMostUncertainty);
        if (out.valid != nullptr) {  // the loop has judged the input alone
            out.valid[at] &=
                static_cast<std::uint8_t>(estimate.fits && cycles >= 1 &&
                                          square(bound) < square(most) * power(bank_phasor_) &&
                                          std::abs(estimate.slip) < most_slip + slip_bound);
        }
    }
    until_point_ = models.run - bank_.samples_into_point();
}

/// Whether the UKF, which holds a fresh fit, should take over from the bank.
bool EstimatorSupervisor::hand_over(const Context& context, const Misfit& misfit) {
    const EstimatorModel& model = context.model;
    const FilterView filter(model, context.lane);
    const EventBank::Estimate& bank = bank_.estimate();
    const Pair<double> tone = bank_.next_tone(*model.events);
    const double cycles = bank_.cycles(*model.events);
    const bool locked = square(tuning::kBankCoverage) * bank.variance <
                        square(tuning::kLostUncertainty) * power(tone);
    const bool first = cycles < tuning::kFitCycles + 1;
    if (!first && locked) {
        // The turn of the bank's phasor from one fit to the next tells more than a fit does.
        const auto samples = static_cast<double>(record_.length());
        const Pair<double> back = unit_phasor(-(model.mains.step + bank_.offset()) * samples);
        const double turn =
            angle_of(times(times(tone, back), Pair<double>{last_tone_.re, -last_tone_.im}));
        prior_.offset = limited(bank_.offset() + turn / samples, model.mains.range);
        offset_variance_ = (bank.variance + last_variance_) / (2 * power(tone) * square(samples));
    }
    last_tone_ = tone;
    last_variance_ = bank.variance;
    const auto differs = [&](double offset, double margin, double variance) {
        return std::abs(filter.x(kOffset) - offset) >
               margin +
                   tuning::kFrequencyStepSigmas * std::sqrt(filter.p(kOffset, kOffset) + variance);
    };
    // A short record can take a beat for a frequency, so a known one gets a second fit, unless
    // this one fits about as well as the filter did before the event.
    if ((!first || !frequency_known() || misfit.variance < 2 * prior_.variance) &&
        differs(bank_.offset(), tuning::kMostFrequencyError * model.mains.step, 0)) {
        return true;
    }
    if (!differs(prior_.offset, 0, offset_variance_)) {
        filter.observe(kOffset, prior_.offset, offset_variance_);
        filter.observe(kRate, 0,
                       square(tuning::kRateAfterEvent * model.mains.step / model.mains.cycle));
    }
    // The fit takes the phasor as constant, so while that drifts it is further from the bank than
    // its own variance admits.
    const double apart =
        square(filter.x(kFundamental) - tone.re) + square(filter.x(kFundamental + 1) - tone.im);
    const bool at_start =
        static_cast<double>(context.next_sample) < (tuning::kFitCycles + 1) * model.mains.cycle;
    if (at_start && filter.phasor_variance() < square(tuning::kGoodFirstFit) * power(tone)) {
        return true;
    }
    return apart + filter.phasor_variance() <
               std::max(least_variance_, square(tuning::kGoodFit) * power(tone)) ||
           tuning::kFarBetter * filter.phasor_variance() < least_variance_ || (!first && !locked) ||
           cycles + 1 > tuning::kMostBankCycles;
}

}  // namespace kalmanpmu
