// SPDX-License-Identifier: GPL-3.0-or-later
// Finds samples that are not measurements: not finite, stuck, or clipped.
#pragma once

#include "simd/lanes.hpp"

namespace kalmanpmu {

/// Samples beyond this are missing, so that their fourth powers stay finite.
constexpr double kLargestSample = 1e60;

// The guard's thresholds. Those "chosen" have no derivation, and the tests named cover them.

/// Cycles of equal samples after which the input is stuck. Derived: above the half cycle for which
/// a half-wave rectified current rests, and below a whole one.
constexpr double kStuckCycles = 0.8;
/// Cycles for which clipping makes the estimate invalid. Derived: above one, so that clipping on
/// one polarity alone is flagged without a break.
constexpr double kClipHoldCycles = 1.3;
/// A flat top is clipping when a sine would have fallen by kLeastClipFall of its amplitude plus
/// kClipAdcSteps steps of the ADC, and it lies beyond kLeastClipLevel of the amplitude. Chosen;
/// test_coarse_steps_are_not_taken_for_clipping and
/// test_a_second_of_rubbish_is_flagged_and_survived.
constexpr double kLeastClipFall = 0.01;
constexpr double kClipAdcSteps = 8;
constexpr double kLeastClipLevel = 0.5;
/// A second difference under this share of the first is rounding, not an ADC step. Chosen well
/// above the rounding of single precision.
constexpr double kLeastAdcStep = 1e-4;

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
    return {kStuckCycles * cycle, square(kTurn / cycle) / 8, kClipHoldCycles * cycle};
}

inline InputGuard<double> fresh_guard() { return {0, 0, 0, kLargestSample, 0}; }

/// Call about once a cycle, so that the resolution follows a change of scale.
inline void relax(InputGuard<double>& guard) {
    guard.resolution = smaller(2 * guard.resolution, kLargestSample);
}

/// The resolution after two more steps. Their difference is a whole number of ADC steps, or else
/// the rounding of their scale factor.
template <class V>
KALMANPMU_INLINE V finer(V resolution, V step, V step_before) {
    const V curvature = magnitude(step - step_before);
    return curvature > kLeastAdcStep * magnitude(step) ? smaller(curvature, resolution)
                                                       : resolution;
}

/// Takes the next sample, and returns whether it is a measurement. `level` is the DC under the
/// waveform and `amplitude` its peak.
template <class V>
KALMANPMU_INLINE auto screen(InputGuard<V>& guard, const GuardLimits& limits, V x, V level,
                             V amplitude) {
    const V step = x - guard.previous;
    const V step_before = guard.previous_step;
    guard.previous = x;
    guard.previous_step = step;
    guard.repeats = step == 0.0 ? guard.repeats + 1.0 : V{};
    guard.resolution = finer(guard.resolution, step, step_before);
    if constexpr (!kIsVector<V>) {
        if (__builtin_expect(step != 0.0, 1)) {  // the same result, sooner
            guard.hold -= 1.0;
            return static_cast<int>(magnitude(x) < kLargestSample);
        }
    }
    const V fall = amplitude * (limits.sag * square(guard.repeats + 1.0) - kLeastClipFall);
    const auto clipped = (guard.repeats > 1.0) & (fall > kClipAdcSteps * guard.resolution) &
                         (magnitude(x - level) > kLeastClipLevel * amplitude);
    guard.hold = clipped ? splat<V>(limits.hold) : guard.hold - 1.0;
    return (magnitude(x) < kLargestSample) & (guard.repeats < limits.stuck_run);
}

}  // namespace KALMANPMU_ISA
}  // namespace kalmanpmu
