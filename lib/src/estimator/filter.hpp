// SPDX-License-Identifier: GPL-3.0-or-later
// The unscented Kalman filter of Novanda et al., for the signal of their equation (23):
//
//     x <- f(x) + q    (10)        y = H x + r    (11)
//
// x holds the frequency ω and its rate, a DC level and its slope, two decaying offsets, and the
// cosine and sine parts of each tone h. f integrates the two rates, decays the offsets, and turns
// each tone by h ω. H sums the DC terms and the cosine parts. The prediction is their (12) to (15),
// and the correction, with the gain K and the innovation's variance S, their (16) to (23).
//
// One step takes O(n²), with no factorisation.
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
    using L = Layout<V>;
    using Block = typename L::Block;
    using Duo = typename L::Duo;

public:
    /// Works on P in place, and on a copy of x until `save`.
    KALMANPMU_INLINE Ukf(void* blocks, const EstimatorConstants& c)  // NOLINT(*-member-init)
        : c_(c), p_(static_cast<Block*>(blocks)) {
        each(0, pairs(), [&](std::size_t i) KALMANPMU_INLINE_LAMBDA {
            x_[i] = L::duo(stored_x()[i].re, stored_x()[i].im);
        });
    }

    KALMANPMU_INLINE void save() const {
        each(0, pairs(), [&](std::size_t i) KALMANPMU_INLINE_LAMBDA { stored_x()[i] = x(i); });
    }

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

    [[nodiscard]] KALMANPMU_INLINE Pair<V> x(std::size_t pair) const {
        return {x_[pair][0], x_[pair][1]};
    }
    [[nodiscard]] KALMANPMU_INLINE V dc() const { return dc_of(x_)[0]; }
    [[nodiscard]] KALMANPMU_INLINE V predicted_sample() const { return measure(x_); }

    /// How fast the predicted sample falls as the fundamental's phase advances.
    [[nodiscard]] KALMANPMU_INLINE V phase_slope() const {
        Duo slope = x_[kFirstTone];
        each(kFirstTone + 1, pairs(), [&](std::size_t i) KALMANPMU_INLINE_LAMBDA {
            slope = slope + both(splat<V>(order(i))) * x_[i];
        });
        return slope[1];
    }

    /// Returns H P H', and keeps P H' for `correct`.
    KALMANPMU_INLINE V predicted_variance() {
        each(0, pairs(), [&](std::size_t i) KALMANPMU_INLINE_LAMBDA {
            // P is stored on and below its diagonal, so the blocks to the right come transposed.
            Block left = no_block();
            Block below = no_block();
            each(kDcPair, pairs(), [&](std::size_t j) KALMANPMU_INLINE_LAMBDA {
                const Block& b = p_[j <= i ? block_index(i, j) : block_index(j, i)];
                if (j <= i) {
                    left = left + (j == kDecayPair ? b + Block{b[1], b[0], b[3], b[2]} : b);
                } else {
                    below = below + (j == kDecayPair ? b + Block{b[2], b[3], b[0], b[1]} : b);
                }
            });
            p_h_[i] = L::first_column(left) + L::first_row(below);
        });
        return measure(p_h_);
    }

    /// Corrects x; P follows in `predict`. `weight` is 1 / S, or 0 to ignore the sample.
    KALMANPMU_INLINE void correct(V error, V weight) {
        each(0, pairs(), [&](std::size_t i) KALMANPMU_INLINE_LAMBDA {
            k_[i] = p_h_[i] * both(weight);
            x_[i] = x_[i] + k_[i] * both(error);
        });
        x_[0] = L::duo(limited(x_[0][0], splat<V>(c_.range)), x_[0][1]);
    }

    /// After `correct`: the gain along the fundamental, times its amplitude.
    [[nodiscard]] KALMANPMU_INLINE V amplitude_gain() const {
        const Duo product = k_[kFirstTone] * x_[kFirstTone];
        return product[0] + product[1];
    }

    KALMANPMU_INLINE void predict(const EstimatorControl<V>& control) {
        const V variance = p_[0][0] - k_[0][0] * p_h_[0][0];
        move_sigma_points(variance, control.growth);
        each(0, pairs(),
             [&](std::size_t i) KALMANPMU_INLINE_LAMBDA { move_block_row(i, variance, control); });
    }

private:
    static constexpr std::size_t kPairs = kFirstTone + (kTones > 0 ? kTones : kMostTones);

    /// For one channel, the sines and cosines of all the tones are found in one vector.
    static constexpr bool kAcrossTones = kTones > 0 && !kIsVector<V> && kFourIsOneVector;
    static constexpr Four kOrders{1, 3, 5, 0};

    KALMANPMU_INLINE static Duo both(V value) { return L::duo(value, value); }

    /// Multiplies a pair by j, once its two parts are swapped.
    KALMANPMU_INLINE static Duo times_j() { return L::duo(splat<V>(-1), splat<V>(1)); }

    /// Minus zeros: the compiler drops their addition, as it may not that of zeros.
    KALMANPMU_INLINE static Block no_block() { return Block{-V{}, -V{}, -V{}, -V{}}; }

    [[nodiscard]] KALMANPMU_INLINE Pair<V>* stored_x() const {
        return static_cast<Pair<V>*>(static_cast<void*>(p_ + block_index(pairs(), 0)));
    }

    /// The first item is the DC.
    KALMANPMU_INLINE static Duo dc_of(const Duo* v) {
        if constexpr (kDecays) {
            return v[kDcPair] + (v[kDecayPair] + L::swapped(v[kDecayPair]));
        } else {
            return v[kDcPair];
        }
    }

    /// H v.
    KALMANPMU_INLINE V measure(const Duo* v) const {
        Duo harmonics = both(-V{});
        each(kFirstTone + 1, pairs(),
             [&](std::size_t i) KALMANPMU_INLINE_LAMBDA { harmonics = harmonics + v[i]; });
        return ((dc_of(v) + v[kFirstTone]) + harmonics)[0];
    }

    /// Finds each tone's turn at the present frequency; the fundamental's includes its growth.
    KALMANPMU_INLINE void find_turns(V growth) {
        const V offset = x_[kFrequencyPair][0];
        if constexpr (kAcrossTones) {
            if (__builtin_expect(magnitude(offset) * order(kPairs - 1) < kExactSeries, 1)) {
                const Block size = growth * Block{1, 0, 0, 0} + 1;
                const Pair<Block> turns =
                    times(small_rotation(offset * kOrders),
                          Pair<Block>{size * load<Block>(c_.nominal_cosines, 4),
                                      size * load<Block>(c_.nominal_sines, 4)});
                each(kFirstTone, pairs(), [&](std::size_t i) KALMANPMU_INLINE_LAMBDA {
                    f_[i] = {both(turns.re[i - kFirstTone]),
                             both(turns.im[i - kFirstTone]) * times_j()};
                });
                return;
            }
        }
        Powers<V> rotations(times(small_rotation(offset), c_.nominal_rotation));
        each(kFirstTone, pairs(), [&](std::size_t i) KALMANPMU_INLINE_LAMBDA {
            Pair<V> turn = rotations.raise_to(order(i));
            if (i == kFirstTone) {
                turn = {turn.re + turn.re * growth, turn.im + turn.im * growth};
            }
            f_[i] = {both(turn.re), L::duo(-turn.im, turn.im)};
        });
    }

    /// A tone's two sigma points are (x +- s F u) exp(+-j h s). These are the terms of that turn.
    template <class T>
    struct SigmaTurn {
        T cosm1;               ///< cos(h s) - 1
        T cosm1_per_variance;  ///< that over P(0, 0), which its series gives with no division
        T sine;                ///< sin(h s) / s
    };

    /// `distance2` is s², and `spread2` is that over P(0, 0). The sine comes as for `times_j`.
    [[nodiscard]] KALMANPMU_INLINE SigmaTurn<Duo> sigma_turn(std::size_t pair, V distance2,
                                                             V spread2) const {
        const auto of_order = [&](auto h) KALMANPMU_INLINE_LAMBDA {
            const auto a2 = h * h * distance2;
            const auto per_a2 = a2 * cosine_tail(a2) - 0.5;
            return SigmaTurn<decltype(h)>{a2 * per_a2, h * h * spread2 * per_a2,
                                          h * sinc_series(a2)};
        };
        if constexpr (kAcrossTones) {
            const SigmaTurn<Block> all = of_order(kOrders);
            const std::size_t tone = pair - kFirstTone;
            return {both(all.cosm1[tone]), both(all.cosm1_per_variance[tone]),
                    both(all.sine[tone]) * times_j()};
        } else {
            const SigmaTurn<V> one = of_order(splat<V>(order(pair)));
            return {both(one.cosm1), both(one.cosm1_per_variance), L::duo(-one.sine, one.sine)};
        }
    }

    /// Moves x, and finds F, F p, bend and even, where p = P(:, 0) = u P(0, 0).
    KALMANPMU_INLINE void move_sigma_points(V variance, V growth) {
        const V one = splat<V>(1);
        const V distance2 = c_.spread2 * smaller(magnitude(variance), splat<V>(c_.widest_variance));
        V spread2 = splat<V>(c_.spread2);
        const auto usual = all_of(variance >= 0.0, variance <= c_.widest_variance);
        if (__builtin_expect(any(usual == 0), 0)) {
            spread2 = usual ? spread2 : distance2 / variance;
        }
        const Duo mean_weight = both(splat<V>(c_.mean_weight));
        const Duo p_h = both(p_h_[0][0]);
        find_turns(growth);
        each(0, pairs(), [&](std::size_t i) KALMANPMU_INLINE_LAMBDA {
            const Duo p = L::first_column(p_[block_index(i, 0)]) - k_[i] * p_h;
            if (i < kDecayPair) {
                f_[i] = {both(one), L::duo(one, V{})};
            } else if (i == kDecayPair) {
                f_[i] = {L::duo(one * c_.decay.re, one * c_.decay.im), both(V{})};
            }
            const Duo x = f_[i].move(i < kDecayPair, i == kDecayPair, x_[i]);
            const Duo v = f_[i].move(i < kDecayPair, i == kDecayPair, p);
            f_p_[i] = v;
            x_[i] = x;
            if (i >= kFirstTone) {
                const SigmaTurn<Duo> turn = sigma_turn(i, distance2, spread2);
                bend_[i] = v * turn.cosm1_per_variance + L::swapped(x) * turn.sine;
                even_[i] = x * turn.cosm1 + L::swapped(v) * (turn.sine * both(spread2));
                x_[i] = x + mean_weight * even_[i];
            }
        });
    }

    /// With bend = odd - F u, which only the tones have, P(0, 0) (odd odd' - F u u' F') is
    /// bend (F p)' + P(0, 0) odd bend'.
    KALMANPMU_INLINE void move_block_row(std::size_t i, V variance,
                                         const EstimatorControl<V>& control) {
        const bool tone = i >= kFirstTone;
        Block bend{};
        Block odd{};
        Block even{};
        if (tone) {
            bend = L::down(bend_[i]);
            odd = L::down(both(variance) * bend_[i] + f_p_[i]);
            even = L::down(both(splat<V>(c_.curve_weight)) * even_[i]);
        }
        const Block k = L::down(k_[i]);
        each(0, i + 1, [&](std::size_t j) KALMANPMU_INLINE_LAMBDA {
            Block b = p_[block_index(i, j)] - k * L::across(p_h_[j]);
            b = f_[j].move_columns(j < kDecayPair, j == kDecayPair, b);
            b = f_[i].move_rows(i < kDecayPair, i == kDecayPair, b);
            if (tone) {
                b = b + bend * L::across(f_p_[j]);
            }
            if (j >= kFirstTone) {
                b = b + odd * L::across(bend_[j]) + even * L::across(even_[j]);
            }
            if (j == i) {
                // One off-diagonal entry serves for both, so P stays exactly symmetric.
                b = Block{b[0], b[2], b[2], b[3]} + process_noise(i, control);
            }
            p_[block_index(i, j)] = b;
        });
    }

    [[nodiscard]] KALMANPMU_INLINE Block process_noise(std::size_t i,
                                                       const EstimatorControl<V>& c) const {
        if (i < kDecayPair) {
            return Block{V{}, V{}, V{}, i == kFrequencyPair ? c.q_rate : c.q_slope};
        }
        const V q = i == kDecayPair ? V{} : c.q_tone;
        const Block diagonal{q, V{}, V{}, q};
        if (i == kFirstTone) {
            return diagonal + L::down(x_[i]) * L::across(x_[i]) * L::across(both(c.q_amplitude));
        }
        return diagonal;
    }

    const EstimatorConstants& c_;
    Block* p_;
    // NOLINTBEGIN(*-avoid-c-arrays)
    Duo x_[kPairs];
    Duo p_h_[kPairs];
    Duo k_[kPairs];
    Transition<V> f_[kPairs];
    Duo f_p_[kPairs];
    Duo bend_[kPairs];
    Duo even_[kPairs];
    // NOLINTEND(*-avoid-c-arrays)
};

}  // namespace KALMANPMU_ISA
}  // namespace kalmanpmu
