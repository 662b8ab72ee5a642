// SPDX-License-Identifier: GPL-3.0-or-later
#include "unwrapper/paper.hpp"

#include "unwrapper/tuning.hpp"

namespace kalmanpmu {

Unwrapped PaperUnwrapper::update(double z, const UnwrapperParameters& params) {
    const bool present = std::abs(z) <= unwrapper_tuning::kLargestAngle;
    if (seen_ == 0) {
        if (present) {
            filter_ = {z, 0, unwrapper_tuning::kPaperR, 0, unwrapper_tuning::kPaperR};
            seen_ = 1;
        }
        return {0, filter_.x, 0, present, false};
    }
    origin_ += remove_turns(filter_);
    const RampFilter posterior = filter_;
    filter_.predict(params.q_angle, params.q_step);
    if (!present) {
        return {origin_, filter_.x, whole_turns(filter_.x), false, false};
    }
    const bool unambiguous = filter_.p00 < unwrapper_tuning::kAmbiguousVariance;
    correct(z, posterior, params);
    seen_ = std::min(seen_ + 1, unwrapper_tuning::kSettlingSamples);
    const double angle = filter_.x + wrap(z - filter_.x);
    return {origin_, filter_.x, whole_turns(angle - z), true,
            unambiguous && seen_ == unwrapper_tuning::kSettlingSamples};
}

// As correct_on_circle, but the paper measures the sigma points of the last posterior, carried
// through the transition, so both pairs move the angle and neither holds Q.
void PaperUnwrapper::correct(double z, const RampFilter& posterior,
                             const UnwrapperParameters& params) {
    const double l00 = std::sqrt(posterior.p00);
    const double l10 = posterior.p01 / l00;
    const double l11 = std::sqrt(std::max(posterior.p11 - square(l10), 0.0));
    const double first = std::sin(params.reach * (l00 + l10)) / params.reach;
    const double second = std::sin(params.reach * l11) / params.reach;
    const double s = square(first) + square(second) + params.r.value_or(unwrapper_tuning::kPaperR);
    const double k0 = ((l00 + l10) * first + l11 * second) / s;
    const double k1 = (l10 * first + l11 * second) / s;
    const double e = std::sin(z - filter_.x);
    filter_ = {filter_.x + k0 * e, filter_.step + k1 * e,
               std::max(filter_.p00 - k0 * s * k0, unwrapper_tuning::kLeastVariance),
               filter_.p01 - k0 * s * k1, std::max(filter_.p11 - k1 * s * k1, 0.0)};
}

}  // namespace kalmanpmu
