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
    V r;
    V q_offset;
    V q_u;
    V band;  ///< a mean error above this resets P, and one below half of it allows the next reset
    V high_pass_pole;
    V bound;     ///< Hz, from the cycles before this one
    V tracking;  ///< 1 or 0
    V learning;  ///< 1 when the supervisor will read this cycle's correlations

    // For the next sample.
    V distortion;
    Pair<V> direction;  ///< u / |u|
    V inverse_size;     ///< 1 / |u|

    V high_passed;  ///< `offset`, high-passed
    V mean_error;
    V armed;
    V age;  ///< samples since the last reset

    /// Over the samples since the last review.
    struct Sums {
        V count, error2, peak, input, input2, bound;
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
    double nominal_freq;
    double to_hz;
    double range;
    double most_valid_bound;  ///< Hz
    double unlocked_bound;    ///< Hz
    double smoothing;         ///< weight of the newest error in its mean
    double reset_gap;         ///< least samples between resets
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
    s.armed = size + size < s.band ? splat<V>(1) : s.armed;
    if (const auto outside = size * s.armed > s.band; any(outside)) {
        const auto reset = outside & (s.age > c.reset_gap);
        const V keep = reset ? V{} : splat<V>(1);
        open_covariance(s, c, 1.0 - keep);
        s.armed *= keep;
        s.age *= keep;
        s.tracking *= keep;
    }
}

/// Measures Re(u). `weight` is 1 / S, or 0 for a missing sample.
template <class V>
KALMANPMU_INLINE void correct(TrackerState<V>& s, const TrackerConstants& c, V error, V weight) {
    const V k_w = s.p_wr * weight;
    const V k_r = s.p_rr * weight;
    const V k_i = s.p_ri * weight;
    s.offset = limited(s.offset + k_w * error, splat<V>(c.range));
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
/// filter does. So the series for alpha need not wait for the gain.
template <class V>
KALMANPMU_INLINE void predict(TrackerState<V>& s, Pair<V> alpha, V turn) {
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
}

/// Predicts the harmonics in the next sample. It takes u from before the correction, so that this
/// long calculation runs beside the filter's and not in series with it.
template <class V>
KALMANPMU_INLINE void predict_distortion(TrackerState<V>& s, const WaveShape<V>& shape,
                                         Pair<V> alpha) {
    // One Newton step follows 1 / |u|. It errs only low, so the polynomials stay in their range.
    const V size2 = power(s.u);
    const V inverse = s.inverse_size * larger(1.5 - (0.5 * square(s.inverse_size)) * size2, V{});
    const Pair<V> next = times(s.u, alpha);
    s.direction = {inverse * next.re, inverse * next.im};
    s.distortion = (inverse * size2) * evaluate(shape, s.direction);
    s.inverse_size = smaller(larger(inverse, splat<V>(1 / tracker_tuning::kMostAmplitudeChange)),
                             splat<V>(tracker_tuning::kMostAmplitudeChange));
}

/// Writes item `at` of an output, if it is wanted.
template <class V>
KALMANPMU_INLINE void write_item(double* output, std::size_t at, const Share& share, V value) {
    if (output != nullptr) {
        if constexpr (kIsVector<V>) {
            prefetch(output, at + kRowsAhead * share.stride, kLanes<V>);
        }
        store(output + at, share.channels, value);
    }
}

/// Writes amplitude and phase. One channel's samples are gathered to fill a vector.
template <class V, class Wide>
class PolarWriter {
public:
    KALMANPMU_INLINE PolarWriter(const TrackerJob& job, V scale)
        : scale_(scale),
          amplitude_(job.outputs.amplitude),
          phase_(job.outputs.phase),
          share_(job.share) {}

    KALMANPMU_INLINE void write(std::size_t row, Pair<V> u) {
        if constexpr (kIsVector<V>) {
            if (amplitude_ != nullptr) {
                write_item(amplitude_, row * share_.stride, share_, scale_ * root(power(u)));
            }
            if (phase_ != nullptr) {
                write_item(phase_, row * share_.stride, share_, angle_of(u));
            }
        } else {
            re_[row % kGathered] = u.re;
            im_[row % kGathered] = u.im;
            if ((row + 1) % kGathered == 0 || row + 1 == share_.rows) {
                flush(row - row % kGathered, row % kGathered + 1);
            }
        }
    }

private:
    static constexpr std::size_t kGathered = kIsVector<V> ? 1 : 64;

    [[gnu::noinline]] void flush(std::size_t first, std::size_t rows) const {
        for (std::size_t i = 0; i < rows; i += kLanes<Wide>) {
            const auto count = smaller(rows - i, kLanes<Wide>);
            const auto scatter = [&](double* output, Wide values) {
                for (std::size_t lane = 0; lane < count; ++lane) {
                    output[(first + i + lane) * share_.stride] = values[lane];
                }
            };
            const Pair<Wide> u{load<Wide>(&re_[i], count), load<Wide>(&im_[i], count)};
            if (amplitude_ != nullptr) {
                scatter(amplitude_, scale_ * root(power(u)));
            }
            if (phase_ != nullptr) {
                scatter(phase_, angle_of(u));
            }
        }
    }

    V scale_;
    double* amplitude_;
    double* phase_;
    Share share_;
    double re_[kGathered]{};  // NOLINT(*-avoid-c-arrays)
    double im_[kGathered]{};  // NOLINT(*-avoid-c-arrays)
};

template <class V, class Wide, bool Learning>
[[gnu::noinline]] void track_rows(const TrackerJob& job) {
    const Share share = job.share;
    TrackerMemory<V>& memory = *static_cast<TrackerMemory<V>*>(share.state);
    TrackerState<V> s = memory.state;
    const TrackerConstants c = *job.constants;
    const TrackerOutputs out = job.outputs;
    const V per_unit = 1.0 / s.scale;
    const double to_bound = tracker_tuning::kBoundOverPeak * c.to_hz;
    PolarWriter<V, Wide> polar(job, s.scale);
    for (std::size_t row = 0, at = 0; row < share.rows; ++row, at += share.stride) {
        if constexpr (kIsVector<V>) {
            prefetch(job.x, at + kRowsAhead * share.stride, kLanes<V>);
        }
        const V x = load<V>(job.x + at, share.channels);
        const auto present = screen(s.guard, c.guard, x, s.level, s.scale);
        const V count = present ? splat<V>(1) : V{};
        const V z = present ? (x - s.level) * per_unit - s.distortion : V{};
        const V error = present ? z - s.u.re : V{};
        s.sums.count += count;
        s.sums.input += z;
        if constexpr (Learning) {
            s.sums.input2 += z * z;
            correlate(memory.correlations, s.direction, error);
        }
        watch_error(s, c, error);
        const Pair<V> alpha = times(small_rotation(s.offset), c.nominal_rotation);
        predict_distortion(s, memory.shape, alpha);
        const V offset_before = s.offset;
        correct(s, c, error, count / (s.p_rr + s.r));
        const V turn = s.offset - offset_before;
        s.high_passed = s.high_pass_pole * s.high_passed + turn;
        s.sums.bound = larger(s.sums.bound, to_bound * magnitude(s.high_passed));
        const auto locked = all_of(count * s.tracking > larger(s.guard.hold, V{}),
                                   magnitude(s.offset) < c.range, magnitude(s.mean_error) < s.band);
        const V bound = locked ? larger(s.bound, s.sums.bound) : splat<V>(c.unlocked_bound);

        write_item(out.frequency, at, share, c.nominal_freq + c.to_hz * s.offset);
        write_item(out.frequency_uncertainty, at, share, bound);
        polar.write(row, s.u);
        if (out.valid != nullptr) {
            store(out.valid + at, share.channels, to_bytes(bound < c.most_valid_bound));
        }
        predict(s, alpha, turn);
    }
    memory.state = s;
}

template <class V, class Wide>
Progress track(const TrackerJob& job) {
    if (any(static_cast<const TrackerMemory<V>*>(job.share.state)->state.learning > 0.0)) {
        track_rows<V, Wide, true>(job);
    } else {
        track_rows<V, Wide, false>(job);
    }
    return {job.share.rows, false};
}

}  // namespace KALMANPMU_ISA
}  // namespace kalmanpmu
