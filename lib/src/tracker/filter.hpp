// SPDX-License-Identifier: GPL-3.0-or-later
// The tracker's per-sample loop.
//
// The complex state [alpha, u, conj(u)] has three real degrees of freedom once alpha is held on
// the unit circle: the angle of alpha, and u. The loop runs the EKF on those.
#pragma once

#include "common/input_guard.hpp"
#include "kalmanpmu/tracker.hpp"
#include "simd/engine.hpp"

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
    V upper;  ///< a mean error above this resets P
    V lower;  ///< and one below this allows the next reset
    V trusted;

    V mean_error;
    V previous_error;
    V armed;
    V age;  ///< samples since the last reset

    /// Over the samples since the last review.
    struct Sums {
        V count, error, error2, step2, peak, input, input2;
    } sums;
    InputGuard<V> guard;
};

struct TrackerConstants {
    Pair<double> nominal_rotation;
    double nominal_freq;
    double to_hz;
    double range;
    double smoothing;  ///< weight of the newest error in its mean
    double reset_gap;  ///< least samples between resets
    double reset_offset_variance;
    double reset_amplitude_variance;
    double reset_u_variance;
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
    const V size = where * c.reset_amplitude_variance;
    const V any_way = where * c.reset_u_variance;
    s.p_ww += offset;
    s.p_wr += offset * built_up.re;
    s.p_wi += offset * built_up.im;
    s.p_rr += offset * square(built_up.re) + size * square(s.u.re) + any_way;
    s.p_ri += offset * built_up.re * built_up.im + size * s.u.re * s.u.im;
    s.p_ii += offset * square(built_up.im) + size * square(s.u.im) + any_way;
}

/// The hysteresis band: opens the covariance when the mean error leaves it.
template <class V>
KALMANPMU_INLINE void watch_error(TrackerState<V>& s, const TrackerConstants& c, V error) {
    s.mean_error += c.smoothing * (error - s.mean_error);
    const V size = magnitude(s.mean_error);
    s.sums.error += error;
    s.sums.error2 += error * error;
    s.sums.step2 += square(error - s.previous_error);
    s.sums.peak = larger(s.sums.peak, size);
    s.previous_error = error;
    s.age += 1.0;
    s.armed = size < s.lower ? splat<V>(1) : s.armed;
    // Harmonics grow with the amplitude, which may have stepped since the band was set.
    const V upper = s.upper * larger(0.5 + 0.5 * power(s.u), splat<V>(1));
    if (const auto outside = size * s.armed > upper; any(outside)) {
        const auto reset = outside & (s.age > c.reset_gap);
        const V keep = reset ? V{} : splat<V>(1);
        open_covariance(s, c, 1.0 - keep);
        s.armed *= keep;
        s.age *= keep;
        s.trusted *= keep;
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
            put(amplitude_, row, [&] { return scale_ * root(power(u)); });
            put(phase_, row, [&] { return angle_of(u); });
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

    template <class Compute>
    KALMANPMU_INLINE void put(double* output, std::size_t row, Compute compute) const {
        if (output != nullptr) {
            prefetch(output, (row + kRowsAhead) * share_.stride, kLanes<V>);
            store(output + row * share_.stride, share_.channels, compute());
        }
    }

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

template <class V, class Wide>
Progress track(const TrackerJob& job) {
    const Share share = job.share;
    TrackerState<V> s = *static_cast<TrackerState<V>*>(share.state);
    const TrackerConstants c = *job.constants;
    const TrackerOutputs out = job.outputs;
    const V per_unit = 1.0 / s.scale;
    PolarWriter<V, Wide> polar(job, s.scale);
    for (std::size_t row = 0, at = 0; row < share.rows; ++row, at += share.stride) {
        if constexpr (kIsVector<V>) {
            prefetch(job.x, at + kRowsAhead * share.stride, kLanes<V>);
            prefetch(out.frequency != nullptr ? out.frequency : job.x,
                     at + kRowsAhead * share.stride, kLanes<V>);
        }
        const V x = load<V>(job.x + at, share.channels);
        const auto present = screen(s.guard, c.guard, x, s.level, s.scale);
        const V count = present ? splat<V>(1) : V{};
        const V z = present ? (x - s.level) * per_unit : V{};
        const V error = present ? z - s.u.re : V{};
        s.sums.count += count;
        s.sums.input += z;
        s.sums.input2 += z * z;
        watch_error(s, c, error);
        const Pair<V> alpha = times(small_rotation(s.offset), c.nominal_rotation);
        const V offset_before = s.offset;
        correct(s, c, error, count / (s.p_rr + s.r));

        if (out.frequency != nullptr) {
            store(out.frequency + at, share.channels, c.nominal_freq + c.to_hz * s.offset);
        }
        polar.write(row, s.u);
        if (out.valid != nullptr) {
            store(
                out.valid + at, share.channels,
                to_bytes(all_of(count * s.trusted > larger(s.guard.hold, V{}),
                                magnitude(s.offset) < c.range, magnitude(s.mean_error) < s.upper)));
        }
        predict(s, alpha, s.offset - offset_before);
    }
    *static_cast<TrackerState<V>*>(share.state) = s;
    return {share.rows, false};
}

}  // namespace KALMANPMU_ISA
}  // namespace kalmanpmu
