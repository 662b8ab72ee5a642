// SPDX-License-Identifier: GPL-3.0-or-later
// Finds samples that are no measurement: not finite, stuck, or clipped.
#pragma once

#include "simd/lanes.hpp"

namespace kalmanpmu {

/// Samples beyond this are missing, so that their fourth powers stay finite.
constexpr double kLargestSample = 1e60;

struct GuardLimits {
    double stuck_run;  ///< repeats after which the input counts as missing
    double sag;        ///< a unit sine falls by sag * n² from its peak over a run of n samples
    double hold;       ///< samples for which clipping spoils the estimate
};

template <class V>
struct InputGuard {
    V previous;
    V previous_step;
    V repeats;
    V resolution;  ///< the ADC's step, as far as the samples show it
    V hold;        ///< above 0 while clipping is recent
};

inline namespace KALMANPMU_ISA {

inline GuardLimits guard_limits(double cycle) {
    // A half-wave rectified current rests for half a cycle, so stuck means longer than that.
    return {0.8 * cycle, square(kTurn / cycle) / 8, 1.3 * cycle};
}

inline InputGuard<double> fresh_guard() { return {0, 0, 0, kLargestSample, 0}; }

/// Call about once a cycle, so that the resolution follows a change of scale.
inline void relax(InputGuard<double>& guard) {
    guard.resolution = smaller(2 * guard.resolution, kLargestSample);
}

/// Takes the next sample, and returns whether it is a measurement. `level` is the DC under the
/// waveform and `amplitude` its peak.
template <class V>
KALMANPMU_INLINE auto screen(InputGuard<V>& guard, const GuardLimits& limits, V x, V level,
                             V amplitude) {
    const V step = x - guard.previous;
    const V bend = magnitude(step - guard.previous_step);
    guard.previous = x;
    guard.previous_step = step;
    guard.repeats = step == 0.0 ? guard.repeats + 1.0 : V{};
    // A bend is a whole number of ADC steps, or else the rounding of their scale factor.
    guard.resolution =
        bend > 1e-4 * magnitude(step) ? smaller(bend, guard.resolution) : guard.resolution;
    // A flat top is clipping when a sine would have fallen by more than coarse steps explain.
    const V fall = amplitude * (limits.sag * square(guard.repeats + 1.0) - 0.01);
    const auto clipped = (guard.repeats > 1.0) & (fall > 8.0 * guard.resolution) &
                         (magnitude(x - level) > 0.5 * amplitude);
    guard.hold = clipped ? splat<V>(limits.hold) : guard.hold - 1.0;
    return (magnitude(x) < kLargestSample) & (guard.repeats < limits.stuck_run);
}

}  // namespace KALMANPMU_ISA
}  // namespace kalmanpmu
