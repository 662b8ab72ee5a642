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

    /// Finds each tone's turn at the present frequency.
    KALMANPMU_INLINE void find_turns() {
        turned_offset_ = x_[kFrequencyPair][0];
        Powers<V> rotations(times(small_rotation(turned_offset_), c_.nominal_rotation));
        each(kFirstTone, pairs(), [&](std::size_t i) KALMANPMU_INLINE_LAMBDA {
            const Pair<V> turn = rotations.raise_to(order(i));
            f_[i] = {both(turn.re), L::duo(-turn.im, turn.im)};
        });
    }

    /// Returns H P H', and keeps P H' for `correct`.
    KALMANPMU_INLINE V predicted_variance() {
        if constexpr (kEarlyTurns) {
            find_turns();
        }
        each(0, pairs(), [&](std::size_t i) KALMANPMU_INLINE_LAMBDA {
            // P is stored on and below its diagonal, so the blocks to the right come transposed.
            Block left = no_block();
            Block below = no_block();
            each(kDcPair, pairs(), [&](std::size_t j) KALMANPMU_INLINE_LAMBDA {
                const Block b = p_[j <= i ? block_index(i, j) : block_index(j, i)];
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

    /// One channel alone waits on each result in turn, so its turns are found before the correction
    /// and then adjusted, which is far the shorter chain.
    static constexpr bool kEarlyTurns = kTones > 0 && !kIsVector<V>;

    KALMANPMU_INLINE static Duo both(V value) { return L::duo(value, value); }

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

    KALMANPMU_INLINE void update_turns(Duo times_j) {
        if constexpr (kEarlyTurns) {
            // Up to here the second-order series is exact to rounding.
            if (const V change = x_[kFrequencyPair][0] - turned_offset_;
                __builtin_expect(magnitude(change) < 1e-6, 1)) {
                each(kFirstTone, pairs(), [&](std::size_t i) KALMANPMU_INLINE_LAMBDA {
                    const Duo angle = both(order(i) * change);
                    const Duo half = angle * both(-0.5);
                    const Transition<V> f = f_[i];
                    f_[i] = {f.same + angle * (half * f.same - f.other * times_j),
                             f.other + angle * (half * f.other + f.same * times_j)};
                });
                return;
            }
        }
        find_turns();
    }

    /// Moves x, and finds F, F u, odd and even.
    KALMANPMU_INLINE void move_sigma_points(V variance, V growth) {
        const V one = splat<V>(1);
        const Duo inverse = both(1.0 / (variance + kTiny));
        const V distance2 = c_.spread2 * smaller(magnitude(variance), splat<V>(c_.widest_variance));
        const Duo mean_weight = both(splat<V>(1 / c_.spread2));
        const Duo times_j = L::duo(-one, one);  // with the two parts swapped
        const Duo p_h = both(p_h_[0][0]);
        update_turns(times_j);
        each(0, pairs(), [&](std::size_t i) KALMANPMU_INLINE_LAMBDA {
            const Duo u = (L::first_column(p_[block_index(i, 0)]) - k_[i] * p_h) * inverse;
            if (i < kDecayPair) {
                f_[i] = {both(one), L::duo(one, V{})};
            } else if (i == kDecayPair) {
                f_[i] = {L::duo(one * c_.decay.re, one * c_.decay.im), both(V{})};
            } else if (i == kFirstTone) {
                f_[i] = {f_[i].same + f_[i].same * both(growth),
                         f_[i].other + f_[i].other * both(growth)};
            }
            const Duo x = f_[i].move(i < kDecayPair, i == kDecayPair, x_[i]);
            const Duo v = f_[i].move(i < kDecayPair, i == kDecayPair, u);
            f_u_[i] = v;
            x_[i] = x;
            if (i >= kFirstTone) {
                // The two points are (x +- s v) exp(+-j h s).
                const double h = order(i);
                const Duo cosm1 = both(cosm1_series(h * h * distance2));
                const Duo sine = both(sinc_series(h * h * distance2)) *
                                 (times_j * both(splat<V>(h)));  // j sin(h s) / s
                bend_[i] = v * cosm1 + L::swapped(x) * sine;
                even_[i] = x * cosm1 + L::swapped(v) * (sine * both(distance2));
                x_[i] = x + mean_weight * even_[i];
            }
        });
    }

    /// With bend = odd - F u, which only the tones have, odd odd' - F u u' F' is
    /// bend (F u)' + odd bend'.
    KALMANPMU_INLINE void move_block_row(std::size_t i, V variance,
                                         const EstimatorControl<V>& control) {
        const bool tone = i >= kFirstTone;
        Block bend{};
        Block odd{};
        Block even{};
        if (tone) {
            bend = L::down(both(variance) * bend_[i]);
            odd = L::down(both(variance) * (bend_[i] + f_u_[i]));
            even = L::down(both(splat<V>(c_.curve_weight)) * even_[i]);
        }
        const Block k = L::down(k_[i]);
        each(0, i + 1, [&](std::size_t j) KALMANPMU_INLINE_LAMBDA {
            Block b = p_[block_index(i, j)] - k * L::across(p_h_[j]);
            b = f_[j].move_columns(j < kDecayPair, j == kDecayPair, b);
            b = f_[i].move_rows(i < kDecayPair, i == kDecayPair, b);
            if (tone) {
                b = b + bend * L::across(f_u_[j]);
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
    V turned_offset_;
    // NOLINTBEGIN(*-avoid-c-arrays)
    Duo x_[kPairs];
    Duo p_h_[kPairs];
    Duo k_[kPairs];
    Transition<V> f_[kPairs];
    Duo f_u_[kPairs];
    Duo bend_[kPairs];
    Duo even_[kPairs];
    // NOLINTEND(*-avoid-c-arrays)
};

}  // namespace KALMANPMU_ISA
}  // namespace kalmanpmu
