// SPDX-License-Identifier: GPL-3.0-or-later
// One step of the unscented filter, in O(n²) and with no factorisation.
//
// The measurement is linear, so its update is the Kalman one. The transition is nonlinear only
// through the frequency, which comes first in the Cholesky order: just one pair of sigma points
// moves it, along u = P(:, 0) / P(0, 0). All the others pass through the linear map F at the mean
// frequency. With s that pair's distance in frequency and f(x +- s u) = f(x) +- s odd + even,
//
//     x <- f(x) + even / (n + lambda)
//     P <- F P F' + P(0, 0) (odd odd' - F u u' F') + curve_weight even even' + Q,
//
// which equals the sums over all 2n + 1 points.
#pragma once

#include "estimator/block.hpp"
#include "estimator/state.hpp"

namespace kalmanpmu {
inline namespace KALMANPMU_ISA {

/// kTones fixes the orders at 1, 3, 5, ... so that the loops unroll; 0 takes them at run time.
/// Without kDecays, the exponentials are known to be zero and cost nothing.
template <class V, std::size_t kTones, bool kDecays>
class Ukf {  // NOLINT(*-member-init): the scratch arrays are written before they are read
public:
    KALMANPMU_INLINE Ukf(void* blocks, const EstimatorConstants& c)  // NOLINT(*-member-init)
        : c_(c),
          p_(static_cast<Block<V>*>(blocks)),
          x_(static_cast<Pair<V>*>(static_cast<void*>(p_ + block_index(pairs(), 0)))) {}

    [[nodiscard]] KALMANPMU_INLINE std::size_t pairs() const {
        return kFirstTone + (kTones > 0 ? kTones : c_.tones);
    }

    /// Calls visit(i) for first <= i < last, unrolled when the orders are fixed.
    template <class Visit>
    KALMANPMU_INLINE static void each(std::size_t first, std::size_t last, Visit visit) {
        if constexpr (kTones > 0) {
#pragma GCC unroll 6
            for (std::size_t i = 0; i < kPairs; ++i) {
                if (i >= first && i < last && (kDecays || i != kDecayPair)) {
                    visit(i);
                }
            }
        } else {
            for (std::size_t i = first; i < last; ++i) {
                visit(i);
            }
        }
    }

    [[nodiscard]] KALMANPMU_INLINE int order(std::size_t pair) const {
        const std::size_t tone = pair - kFirstTone;
        return kTones > 0 ? static_cast<int>(2 * tone + 1) : c_.order[tone];
    }

    [[nodiscard]] KALMANPMU_INLINE Pair<V> x(std::size_t pair) const { return x_[pair]; }
    [[nodiscard]] KALMANPMU_INLINE V dc() const { return dc_of(x_); }
    [[nodiscard]] KALMANPMU_INLINE V predicted_sample() const { return measure(x_); }

    /// How fast the predicted sample falls as the fundamental's phase advances.
    [[nodiscard]] KALMANPMU_INLINE V phase_slope() const {
        V slope = x_[kFirstTone].im;
        for (std::size_t i = kFirstTone + 1; i < pairs(); ++i) {
            slope += static_cast<double>(order(i)) * x_[i].im;
        }
        return slope;
    }

    /// Returns H P H', and keeps P H' for `correct`.
    KALMANPMU_INLINE V predicted_variance() {
        each(0, pairs(), [&](std::size_t i) KALMANPMU_INLINE_LAMBDA {
            Pair<V> sum = column(i, kDcPair, 0);
            each(kDecayPair, pairs(), [&](std::size_t j) KALMANPMU_INLINE_LAMBDA {
                for (std::size_t which = 0; which < (j == kDecayPair ? 2 : 1); ++which) {
                    const Pair<V> term = column(i, j, which);
                    sum = {sum.re + term.re, sum.im + term.im};
                }
            });
            p_h_[i] = sum;
        });
        return measure(p_h_);
    }

    /// Corrects x; P follows in `predict`. `weight` is 1 / S, or 0 to ignore the sample.
    KALMANPMU_INLINE void correct(V error, V weight) {
        each(0, pairs(), [&](std::size_t i) KALMANPMU_INLINE_LAMBDA {
            k_[i] = {p_h_[i].re * weight, p_h_[i].im * weight};
            x_[i] = {x_[i].re + k_[i].re * error, x_[i].im + k_[i].im * error};
        });
        x_[kFrequencyPair].re = limited(x_[kFrequencyPair].re, splat<V>(c_.range));
    }

    /// After `correct`: the gain along the fundamental, times its amplitude.
    [[nodiscard]] KALMANPMU_INLINE V amplitude_gain() const {
        return k_[kFirstTone].re * x_[kFirstTone].re + k_[kFirstTone].im * x_[kFirstTone].im;
    }

    KALMANPMU_INLINE void predict(const EstimatorControl<V>& control) {
        const V variance = p_[0][0] - k_[0].re * p_h_[0].re;
        move_sigma_points(variance, control.growth);
        each(0, pairs(),
             [&](std::size_t i) KALMANPMU_INLINE_LAMBDA { move_block_row(i, variance, control); });
    }

private:
    static constexpr std::size_t kPairs = kFirstTone + (kTones > 0 ? kTones : kMostTones);

    KALMANPMU_INLINE static V dc_of(const Pair<V>* v) {
        if constexpr (kDecays) {
            return v[kDcPair].re + (v[kDecayPair].re + v[kDecayPair].im);
        } else {
            return v[kDcPair].re;
        }
    }

    /// H v.
    KALMANPMU_INLINE V measure(const Pair<V>* v) const {
        V tones = v[kFirstTone].re;
        for (std::size_t i = kFirstTone + 1; i < pairs(); ++i) {
            tones += v[i].re;
        }
        return dc_of(v) + tones;
    }

    /// The covariance of pair i with member `which` of pair j.
    [[nodiscard]] KALMANPMU_INLINE Pair<V> column(std::size_t i, std::size_t j,
                                                  std::size_t which) const {
        if (j <= i) {
            const Block<V>& block = p_[block_index(i, j)];
            return {block[which], block[2 + which]};
        }
        const Block<V>& block = p_[block_index(j, i)];
        return {block[2 * which], block[2 * which + 1]};
    }

    /// Moves x, and finds F, F u, odd and even.
    KALMANPMU_INLINE void move_sigma_points(V variance, V growth) {
        const V one = splat<V>(1);
        const V inverse = 1.0 / (variance + kTiny);
        const V distance2 = c_.spread2 * smaller(magnitude(variance), splat<V>(c_.widest_variance));
        const double mean_weight = 1 / c_.spread2;
        Powers<V> rotations(times(small_rotation(x_[kFrequencyPair].re), c_.nominal_rotation));
        each(0, pairs(), [&](std::size_t i) KALMANPMU_INLINE_LAMBDA {
            const Pair<V> prior = column(i, kFrequencyPair, 0);
            const Pair<V> u{(prior.re - k_[i].re * p_h_[0].re) * inverse,
                            (prior.im - k_[i].im * p_h_[0].re) * inverse};
            if (i < kDecayPair) {
                f_[i] = {{one, one}, {one, V{}}};
                f_u_[i] = {u.re + u.im, u.im};
                x_[i].re += x_[i].im;
            } else if (i == kDecayPair) {
                f_[i] = {{one * c_.decay.re, one * c_.decay.im}, {V{}, V{}}};
                f_u_[i] = {u.re * c_.decay.re, u.im * c_.decay.im};
                x_[i] = {x_[i].re * c_.decay.re, x_[i].im * c_.decay.im};
            } else {
                const double h = order(i);
                Pair<V> turn = rotations.raise_to(order(i));
                if (i == kFirstTone) {
                    turn = {turn.re + turn.re * growth, turn.im + turn.im * growth};
                }
                f_[i] = {{turn.re, turn.re}, {-turn.im, turn.im}};
                const Pair<V> x = times(x_[i], turn);
                const Pair<V> v = times(u, turn);
                // The two points are (x +- s v) exp(+-j h s).
                const V cosm1 = cosm1_series(h * h * distance2);
                const V sine = h * sinc_series(h * h * distance2);  // sin(h s) / s
                const V lever = sine * distance2;
                f_u_[i] = v;
                bend_[i] = {v.re * cosm1 - x.im * sine, v.im * cosm1 + x.re * sine};
                even_[i] = {x.re * cosm1 - v.im * lever, x.im * cosm1 + v.re * lever};
                x_[i] = {x.re + mean_weight * even_[i].re, x.im + mean_weight * even_[i].im};
            }
        });
    }

    /// With bend = odd - F u, which only the tones have, odd odd' - F u u' F' is
    /// bend (F u)' + odd bend'.
    KALMANPMU_INLINE void move_block_row(std::size_t i, V variance,
                                         const EstimatorControl<V>& control) {
        const bool tone = i >= kFirstTone;
        Block<V> bend{};
        Block<V> odd{};
        Block<V> even{};
        if (tone) {
            bend = down(Pair<V>{variance * bend_[i].re, variance * bend_[i].im});
            odd = bend + down(Pair<V>{variance * f_u_[i].re, variance * f_u_[i].im});
            even = down(Pair<V>{c_.curve_weight * even_[i].re, c_.curve_weight * even_[i].im});
        }
        const Block<V> k = down(k_[i]);
        each(0, i + 1, [&](std::size_t j) KALMANPMU_INLINE_LAMBDA {
            Block<V> b = p_[block_index(i, j)] - k * across(p_h_[j]);
            b = move_rows(f_[i], i < kDecayPair, i == kDecayPair, b);
            b = move_columns(f_[j], j < kDecayPair, j == kDecayPair, b);
            if (tone) {
                b = b + bend * across(f_u_[j]);
            }
            if (j >= kFirstTone) {
                b = b + odd * across(bend_[j]) + even * across(even_[j]);
            }
            if (j == i) {
                // One off-diagonal entry serves for both, so P stays exactly symmetric.
                b = Block<V>{b[0], b[2], b[2], b[3]} + process_noise(i, control);
            }
            p_[block_index(i, j)] = b;
        });
    }

    [[nodiscard]] KALMANPMU_INLINE Block<V> process_noise(std::size_t i,
                                                          const EstimatorControl<V>& c) const {
        if (i < kDecayPair) {
            return Block<V>{V{}, V{}, V{}, i == kFrequencyPair ? c.q_rate : c.q_slope};
        }
        if (i == kFirstTone) {
            const Pair<V> x = x_[i];
            const V cross = c.q_amplitude * x.re * x.im;
            return Block<V>{c.q_tone + c.q_amplitude * x.re * x.re, cross, cross,
                            c.q_tone + c.q_amplitude * x.im * x.im};
        }
        const V q = i == kDecayPair ? V{} : c.q_tone;
        return Block<V>{q, V{}, V{}, q};
    }

    const EstimatorConstants& c_;
    Block<V>* p_;
    Pair<V>* x_;
    // NOLINTBEGIN(*-avoid-c-arrays)
    Pair<V> p_h_[kPairs];
    Pair<V> k_[kPairs];
    Transition<V> f_[kPairs];
    Pair<V> f_u_[kPairs];
    Pair<V> bend_[kPairs];
    Pair<V> even_[kPairs];
    // NOLINTEND(*-avoid-c-arrays)
};

}  // namespace KALMANPMU_ISA
}  // namespace kalmanpmu
