// SPDX-License-Identifier: GPL-3.0-or-later
// The tracker's extended Kalman filter: the per-sample loop. Equation numbers are those of
// P. K. Dash, R. K. Jena, G. Panda and A. Routray, "An extended complex Kalman filter for frequency
// measurement of distorted signals", IEEE Trans. Instrum. Meas. 49, 2000.
//
//     state        x = [α, u, u*],   α = exp(jωT),   u = A exp(jθ)              (6) to (8), (11)
//     transition   f(x) = [α, αu, u* / α]                                       (12)
//     measurement  y = H x + v,   H = [0, 0.5, 0.5]                             (10), (13)
//     correction   K = P H* / (H P H* + R),   x += K (y - H x),   P -= K H P    (14), (16), (17)
//     prediction   x = f(x),   P = F P F* + Q,   F = ∂f / ∂x                    (15), (18)
//
// As printed, (13) has -0.5, and (18) has no Q. With α held on the unit circle the state has three
// real degrees of freedom, the angle of α and u, and the loop runs on those. Here y is the input
// less its DC level and its harmonics (harmonics.hpp).
//
// The error bound. The estimate of frequency is the truth delayed by the filter's lag L, plus what
// noise and interference pass. A high-pass of time constant L turns a ramp into its lag error, and
// keeps the rest, which is mostly faster than L; a grid's own frequency is much slower. So the
// recent peak of the high-passed estimate measures the error, whatever its cause.
#pragma once

#include "common/input_guard.hpp"
#include "kalmanpmu/tracker.hpp"
#include "simd/engine.hpp"
#include "tracker/harmonics.hpp"
#include "tracker/writer.hpp"

namespace kalmanpmu {

/// Everything but `level`, `scale` and the guard is per unit of `scale`.
template <class V>
struct TrackerState {
    V offset;  ///< angle of alpha less the nominal step, rad a sample
    Pair<V> u;
    V p_ww, p_wr, p_wi, p_rr, p_ri, p_ii;  ///< P over (w: offset, r: u.re, i: u.im)

    // Set by the supervisor.
    V level;
    V scale;
    V inverse_scale;
    V r;
    V q_offset;
    V q_u;
    V band;  ///< a mean error above this resets P, and one below half of it allows the next reset
    V high_pass_pole;
    V bound;     ///< rad a sample, from the cycles before this one
    V tracking;  ///< 1 or 0
    V learning;  ///< 1 when the supervisor will read this cycle's correlations

    Pair<V> alpha;  ///< follows `offset`

    // The harmonics are computed ahead.
    V distortion;             ///< in the next sample
    Pair<V> direction;        ///< u / |u| there
    Pair<V> later_direction;  ///< and in the sample after it
    V later_size;             ///< |u|
    V inverse_size;

    V high_passed;  ///< `offset`, high-passed, times kBoundOverPeak
    V mean_error;
    V least_error;  ///< size of the mean error, since the last reset
    V age;          ///< samples since the last reset

    /// Over the samples since the last review.
    struct Sums {
        V missing;
        V error2;
        V peak;                 ///< of the mean error
        V input;                ///< with the prediction in place of a missing sample
        V measured, measured2;  ///< without it; only while learning
        V bound;                ///< the peak of `high_passed`
    } sums;
    InputGuard<V> guard;
};

/// All that the loop keeps for a group of channels.
template <class V>
struct TrackerMemory {
    TrackerState<V> state;
    WaveShape<V> shape;
    FourierSeries<V> correlations;  ///< of the innovation, since the last review
};

struct TrackerConstants {
    Pair<double> nominal_rotation;
    TrackerScales scales;
    double smoothing;  ///< weight of the newest error in its mean
    double reset_gap;  ///< least samples between resets
    double reset_offset_variance;
    double reset_delay;  ///< samples from a step of frequency to its reset
    GuardLimits guard;
};

struct TrackerJob {
    Share share;
    const TrackerConstants* constants;
    const double* x;
    TrackerOutputs outputs;
};

inline namespace KALMANPMU_ISA {

/// The reset: adds what a step of amplitude, of phase or of frequency would leave unknown. The
/// last happened a while before it showed, so it comes with the phase error that it has built up.
template <class V>
KALMANPMU_INLINE void open_covariance(TrackerState<V>& s, const TrackerConstants& c, V where) {
    const Pair<V> built_up{-c.reset_delay * s.u.im, c.reset_delay * s.u.re};
    const V offset = where * c.reset_offset_variance;
    const V size = where * tracker_tuning::kResetAmplitudeVariance;
    const V any_direction = where * tracker_tuning::kResetPhasorVariance;
    s.p_ww += offset;
    s.p_wr += offset * built_up.re;
    s.p_wi += offset * built_up.im;
    s.p_rr += offset * square(built_up.re) + size * square(s.u.re) + any_direction;
    s.p_ri += offset * built_up.re * built_up.im + size * s.u.re * s.u.im;
    s.p_ii += offset * square(built_up.im) + size * square(s.u.im) + any_direction;
}

/// The hysteresis band: opens the covariance when the mean error leaves it.
template <class V>
KALMANPMU_INLINE void watch_error(TrackerState<V>& s, const TrackerConstants& c, V error) {
    s.mean_error += c.smoothing * (error - s.mean_error);
    const V size = magnitude(s.mean_error);
    s.sums.error2 += error * error;
    s.sums.peak = larger(s.sums.peak, size);
    s.age += 1.0;
    s.least_error = smaller(s.least_error, size);
    if (const auto outside = size > s.band; any(outside)) {
        const auto reset = all_of(outside, 2.0 * s.least_error<s.band, s.age> c.reset_gap);
        const V keep = reset ? V{} : splat<V>(1);
        open_covariance(s, c, 1.0 - keep);
        s.least_error = reset ? size : s.least_error;
        s.age *= keep;
        s.tracking = outside ? V{} : s.tracking;
    }
}

/// Measures Re(u). `weight` is 1 / S, or 0 for a missing sample.
template <class V>
KALMANPMU_INLINE void correct(TrackerState<V>& s, const TrackerConstants& c, V error, V weight) {
    const V k_w = s.p_wr * weight;
    const V k_r = s.p_rr * weight;
    const V k_i = s.p_ri * weight;
    s.offset = limited(s.offset + k_w * error, splat<V>(c.scales.range));
    s.u = {s.u.re + k_r * error, s.u.im + k_i * error};
    s.p_ww -= k_w * s.p_wr;
    s.p_wi -= k_w * s.p_ri;
    s.p_ii -= k_i * s.p_ri;
    s.p_wr -= k_r * s.p_wr;
    s.p_ri -= k_r * s.p_ri;
    s.p_rr -= k_r * s.p_rr;
}

/// u <- alpha u. The Jacobian is a shear by d(u)/d(offset) = j u, then the rotation.
/// `alpha` is from before the correction, which `turn` then applies to first order, as the complex
/// filter does. So the rotation need not wait for the gain.
template <class V>
KALMANPMU_INLINE void predict(TrackerState<V>& s, V turn) {
    const Pair<V> alpha = s.alpha;
    const Pair<V> shear{-s.u.im, s.u.re};
    const Pair<V> cross{s.p_wr + shear.re * s.p_ww, s.p_wi + shear.im * s.p_ww};
    const V rr = s.p_rr + shear.re * (s.p_wr + cross.re);
    const V ri = s.p_ri + shear.re * s.p_wi + shear.im * cross.re;
    const V ii = s.p_ii + shear.im * (s.p_wi + cross.im);
    // A rotation leaves the trace alone and turns the rest by twice its angle.
    const V mean = 0.5 * (rr + ii) + s.q_u;
    const Pair<V> rest = times(Pair<V>{0.5 * (rr - ii), ri}, times(alpha, alpha));
    const Pair<V> turned = times(cross, alpha);
    s.p_rr = mean + rest.re;
    s.p_ii = mean - rest.re;
    s.p_ri = rest.im;
    s.p_wr = turned.re;
    s.p_wi = turned.im;
    s.p_ww += s.q_offset;
    s.u = times(Pair<V>{s.u.re + turn * shear.re, s.u.im + turn * shear.im}, alpha);
    // To second order; the supervisor makes it exact once a cycle.
    s.alpha = times(alpha, Pair<V>{1.0 - 0.5 * square(turn), turn});
}

/// Predicts the harmonics, in two stages that are a sample apart and take u from before the
/// correction. So this long calculation runs beside the filter's and not in series with it.
template <class V>
KALMANPMU_INLINE void predict_distortion(TrackerState<V>& s, const WaveShape<V>& shape) {
    s.direction = s.later_direction;
    s.distortion = s.later_size * evaluate(shape, s.direction);
    // One Newton step follows 1 / |u|. It errs only low, so the polynomials stay in their range.
    // The small terms keep the step away from its fixed points at zero and infinity.
    const V size2 = s.u.re * s.u.re + (s.u.im * s.u.im + 1e-12);
    const V inverse = s.inverse_size * larger(1.5 - (0.5 * square(s.inverse_size)) * size2, V{});
    const Pair<V> later = times(s.u, times(s.alpha, s.alpha));
    s.later_direction = {inverse * later.re, inverse * later.im};
    s.later_size = inverse * size2;
    s.inverse_size = inverse + 1e-4;
}

/// Filters one sample.
template <bool Learning, class V, class Writer>
KALMANPMU_INLINE void filter_sample(TrackerState<V>& s, TrackerMemory<V>& memory,
                                    const TrackerConstants& c, V x, Writer& writer,
                                    std::size_t slot) {
    const auto present = screen(s.guard, c.guard, x, s.level, s.scale);
    const V z = present ? (x - s.level) * s.inverse_scale - s.distortion : s.u.re;
    const V error = z - s.u.re;
    s.sums.missing = present ? s.sums.missing : s.sums.missing + 1.0;
    s.sums.input += z;
    if constexpr (Learning) {
        s.sums.measured += present ? z : V{};
        s.sums.measured2 += present ? z * z : V{};
        correlate(memory.correlations, s.direction, error);
    }
    watch_error(s, c, error);
    predict_distortion(s, memory.shape);
    const V offset_before = s.offset;
    correct(s, c, error, present ? 1.0 / (s.p_rr + s.r) : V{});
    const V turn = s.offset - offset_before;
    s.high_passed = s.high_pass_pole * s.high_passed + tracker_tuning::kBoundOverPeak * turn;
    s.sums.bound = larger(s.sums.bound, magnitude(s.high_passed));
    const auto locked = all_of(present, s.tracking > 0.0, s.guard.hold < 1.0);
    writer.keep(slot, s.u, s.offset, locked ? larger(s.bound, s.sums.bound) : splat<V>(-1));
    predict(s, turn);
}

template <class V, class Wide, bool Learning>
[[gnu::noinline]] void track_rows(const TrackerJob& job) {
    const Share share = job.share;
    TrackerMemory<V>& memory = *static_cast<TrackerMemory<V>*>(share.state);
    TrackerState<V> s = memory.state;
    const TrackerConstants c = *job.constants;
    const double* x = job.x;
    TrackerWriter<V, Wide> writer;
    for (std::size_t first = 0; first < share.rows; first += writer.kRows) {
        const std::size_t rows = smaller(share.rows - first, writer.kRows);
        for (std::size_t row = 0; row < rows; ++row) {
            const std::size_t at = (first + row) * share.stride;
            if constexpr (kIsVector<V>) {
                prefetch(x, at + kRowsAhead * share.stride, kLanes<V>);
            }
            filter_sample<Learning>(s, memory, c, load<V>(x + at, share.channels), writer, row);
        }
        writer.write(job.outputs, share, c.scales, s.scale, first, rows);
    }
    memory.state = s;
}

template <class V, class Wide>
Progress track(const TrackerJob& job) {
    // Spare lanes have no supervisor to end their learning; `load` leaves them out.
    const void* learning = &static_cast<const TrackerMemory<V>*>(job.share.state)->state.learning;
    if (any(load<V>(static_cast<const double*>(learning), job.share.channels) > 0.0)) {
        track_rows<V, Wide, true>(job);
    } else {
        track_rows<V, Wide, false>(job);
    }
    return {job.share.rows, false};
}

}  // namespace KALMANPMU_ISA
}  // namespace kalmanpmu
