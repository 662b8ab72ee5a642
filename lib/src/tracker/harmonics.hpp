// SPDX-License-Identifier: GPL-3.0-or-later
// The tracker's model of distortion: a fixed wave shape that follows the fundamental u = A exp(jθ),
//
//     d = A Σ_h (a_h cos hθ + b_h sin hθ),   h = 2 .. kHighestOrder.
//
// It follows a step of amplitude, phase or frequency as fast as u does, with no state of its own in
// the Kalman filter. As cos hθ = T_h(cos θ) and sin hθ = sin θ U_(h-1)(cos θ), the Chebyshev
// polynomials, the sum is p(cos θ) + sin θ q(cos θ): two multiplications an order.
#pragma once

#include "simd/lanes.hpp"
#include "tracker/tuning.hpp"

namespace kalmanpmu {

constexpr std::size_t kOrders = tracker_tuning::kHighestOrder + 1;  // from 0

// NOLINTBEGIN(*-avoid-c-arrays): the loop may use no template of the standard library

/// Row k holds the coefficients of cos^2k θ and cos^(2k+1) θ in p, and then the same in q.
template <class V>
struct WaveShape {
    V rows[kOrders / 2][4];
};

/// One cosine and one sine term for each order.
template <class V>
struct FourierSeries {
    Pair<V> orders[kOrders];
};

inline namespace KALMANPMU_ISA {

/// d / A at `direction`, exp(jθ).
template <class V>
KALMANPMU_INLINE V evaluate(const WaveShape<V>& shape, Pair<V> direction) {
    constexpr std::size_t kLast = kOrders / 2 - 1;
    const V c2 = square(direction.re);
    if constexpr (kIsVector<V>) {
        V sums[4];
        for (std::size_t i = 0; i < 4; ++i) {
            sums[i] = shape.rows[kLast][i];
            for (std::size_t k = kLast; k-- > 0;) {
                sums[i] = sums[i] * c2 + shape.rows[k][i];
            }
        }
        return (sums[0] + direction.re * sums[1]) +
               direction.im * (sums[2] + direction.re * sums[3]);
    } else {
        // One channel runs its four sums side by side.
        using Row = double __attribute__((vector_size(4 * sizeof(double))));
        Row sums;
        std::memcpy(&sums, shape.rows[kLast], sizeof sums);
        for (std::size_t k = kLast; k-- > 0;) {
            Row row;
            std::memcpy(&row, shape.rows[k], sizeof row);
            sums = sums * c2 + row;
        }
        return (sums[0] + direction.re * sums[1]) +
               direction.im * (sums[2] + direction.re * sums[3]);
    }
}

// NOLINTEND(*-avoid-c-arrays)

/// Adds error * exp(j h θ) to each harmonic's sum.
template <class V>
KALMANPMU_INLINE void correlate(FourierSeries<V>& sums, Pair<V> direction, V error) {
    const V twice_cos = 2.0 * direction.re;
    Pair<V> before{error, V{}};
    Pair<V> now{error * direction.re, error * direction.im};
    for (std::size_t h = 2; h < kOrders; ++h) {
        const Pair<V> next{twice_cos * now.re - before.re, twice_cos * now.im - before.im};
        sums.orders[h] = {sums.orders[h].re + next.re, sums.orders[h].im + next.im};
        before = now;
        now = next;
    }
}

}  // namespace KALMANPMU_ISA

/// The polynomials that equal a series.
WaveShape<double> to_wave_shape(const FourierSeries<double>& series);

}  // namespace kalmanpmu
