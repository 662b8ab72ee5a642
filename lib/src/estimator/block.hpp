// SPDX-License-Identifier: GPL-3.0-or-later
// 2 x 2 blocks of the covariance. For one channel a block is itself one vector, so the same
// loop vectorises across states when it cannot across channels.
#pragma once

#include "simd/lanes.hpp"

namespace kalmanpmu {
inline namespace KALMANPMU_ISA {

template <class V>
struct Quad {
    V a, b, c, d;  // [[a, b], [c, d]]

    KALMANPMU_INLINE V operator[](std::size_t i) const {
        return i < 2 ? (i == 0 ? a : b) : (i == 2 ? c : d);
    }
    KALMANPMU_INLINE Quad operator*(const Quad& o) const {
        return {a * o.a, b * o.b, c * o.c, d * o.d};
    }
    KALMANPMU_INLINE Quad operator+(const Quad& o) const {
        return {a + o.a, b + o.b, c + o.c, d + o.d};
    }
    KALMANPMU_INLINE Quad operator-(const Quad& o) const {
        return {a - o.a, b - o.b, c - o.c, d - o.d};
    }
};

template <class V>
struct BlockOf {
    using Type = Quad<V>;
};

#ifdef __AVX2__
template <>
struct BlockOf<double> {
    using Type = double __attribute__((vector_size(4 * sizeof(double))));
};
#endif

template <class V>
using Block = typename BlockOf<V>::Type;

/// Multiplying by this scales the two rows of a block; by `across`, its two columns.
template <class V>
KALMANPMU_INLINE Block<V> down(Pair<V> p) {
    return Block<V>{p.re, p.re, p.im, p.im};
}

template <class V>
KALMANPMU_INLINE Block<V> across(Pair<V> p) {
    return Block<V>{p.re, p.im, p.re, p.im};
}

/// The 2 x 2 matrix [[same.re, other.re], [other.im, same.im]].
template <class V>
struct Transition {
    Pair<V> same;
    Pair<V> other;
};

template <class V>
KALMANPMU_INLINE Pair<V> apply(const Transition<V>& f, Pair<V> p) {
    return {f.same.re * p.re + f.other.re * p.im, f.same.im * p.im + f.other.im * p.re};
}

/// F B, for the transition F of pair number `pair`; the first pairs' are mostly ones and zeros.
template <class V>
KALMANPMU_INLINE Block<V> move_rows(const Transition<V>& f, bool shear, bool diagonal,
                                    const Block<V>& b) {
    if (diagonal) {
        return down(f.same) * b;
    }
    if (shear && kIsVector<V>) {
        return Block<V>{b[0] + b[2], b[1] + b[3], b[2], b[3]};
    }
    return down(f.same) * b + down(f.other) * Block<V>{b[2], b[3], b[0], b[1]};
}

/// B F'.
template <class V>
KALMANPMU_INLINE Block<V> move_columns(const Transition<V>& f, bool shear, bool diagonal,
                                       const Block<V>& b) {
    if (diagonal) {
        return across(f.same) * b;
    }
    if (shear && kIsVector<V>) {
        return Block<V>{b[0] + b[1], b[1], b[2] + b[3], b[3]};
    }
    return across(f.same) * b + across(f.other) * Block<V>{b[1], b[0], b[3], b[2]};
}

}  // namespace KALMANPMU_ISA
}  // namespace kalmanpmu
